"""The bodies of a field as regions for SAOImage DS9."""

import os
import re

import numpy as np
from astropy import units as u
from astropy.table import Table

from ..errors import InputError
from ..orbits.designations import labels
from ..tables.columns import values_in
from ..utils.files import replacing

_MARK_ARCSEC, _MARK_PIXELS = 10, 10
_ENDS = "x_start", "y_start", "x_end", "y_end"


def ds9_regions(table: Table, sigma: float = 3.0, pixels: bool | None = None) -> str:
    """Return the text of the file that `write_regions` writes."""
    if not {"name", "ra", "dec"} <= set(getattr(table, "colnames", ())):
        raise InputError("expected a result of field_search, image_search or ephemeris")
    has_pixels = "x" in table.columns
    if pixels is None:
        pixels = (
            has_pixels and len({*zip(table["field"], table["hdu"], strict=True)}) < 2
        )
    if pixels and not has_pixels:
        raise InputError("regions in pixels need a result of image_search")

    def column(name: str, unit: u.Unit) -> np.ndarray:
        if name not in table.columns:
            return np.full(len(table), np.nan)
        return values_in(table, name, unit)

    ra, dec, V = column("ra", u.deg), column("dec", u.deg), column("V", u.mag)
    # DS9 counts pixels from 1.
    x, y, *ends = (column(name, u.pix) + 1 for name in ("x", "y", *_ENDS))
    major, minor = (sigma * column(f"sigma_{k}", u.arcsec) for k in ("major", "minor"))
    # DS9 counts angles from the west through the north.
    tilt = (column("sigma_angle", u.deg) + 90) % 180
    lines = ["# Region file format: DS9 version 4.1", "global color=green"]
    for k, name in enumerate(labels(table)):
        if np.isnan(ra[k]):
            continue
        text = re.sub(r"[{}\r\n]", " ", name).replace(";", ",")
        if np.isfinite(V[k]):
            text += f" V={V[k]:.1f}"
        place = f"{ra[k]:.7f},{dec[k]:.7f}"
        mark = f'icrs; circle({place},{_MARK_ARCSEC}")'
        if pixels and np.isfinite(x[k]):
            mark = f"image; circle({x[k]:.3f},{y[k]:.3f},{_MARK_PIXELS})"
        lines.append(f"{mark} # text={{{text}}}")
        trail = [end[k] for end in ends]
        if pixels and np.isfinite(trail).all() and trail[:2] != trail[2:]:
            points = ",".join(f"{value:.3f}" for value in trail)
            lines.append(f"image; line({points}) # line=0 1 color=cyan")
        if major[k] >= 0.001:
            axes = f'{major[k]:.3f}",{max(minor[k], 0.001):.3f}"'
            lines.append(f"icrs; ellipse({place},{axes},{tilt[k]:.3f}) # color=yellow")
    return "\n".join(lines) + "\n"


def write_regions(
    table: Table,
    path: str | os.PathLike,
    *,
    sigma: float = 3.0,
    pixels: bool | None = None,
    overwrite: bool = False,
) -> None:
    """Write a DS9 region file: a labelled circle, a trail and an ellipse for each row.

    Parameters
    ----------
    table : `~astropy.table.Table`
        A result of `field_search`, `image_search` or `ephemeris`.
    path : str or path
        The file, usually ``.reg``.
    sigma : float
        The size of the error ellipses, in standard errors; 0 leaves them out.
    pixels : bool, optional
        Place circles and trails by pixel, counted from 1 as DS9 does, so that DS9 need
        not know the distortion. That is the default for the rows of one image.
        Otherwise circles are in the ICRS, and there are no trails.
    overwrite : bool
        Replace an existing file.

    Examples
    --------
    >>> import tempfile
    >>> import astropy_eclm as eclm
    >>> rows = eclm.ephemeris(eclm.read_orbits(eclm.EXAMPLE_EQ1), "2025-11-28")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     eclm.write_regions(rows, f"{folder}/sierks.reg")
    """
    text = ds9_regions(table, sigma, pixels)
    with replacing(path, overwrite) as draft:
        draft.write_text(text, encoding="utf-8")
