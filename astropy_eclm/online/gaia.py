"""The stars along an orbit's track, from the Gaia archive."""

from collections.abc import Callable
from functools import partial
from typing import Any

import erfa
import numpy as np
from astropy import units as u
from astropy.table import Table, unique, vstack
from astropy.time import Time

from ..constants import AU_KM, J2000_MJD
from ..dynamics import Particles, get_model
from ..errors import TooLargeError
from ..occultation.neighbours import DEFAULT_APERTURE, aperture_rad
from ..occultation.search import corridors
from ..occultation.sizes import DEFAULT_ALBEDO, diameters_km, reach_km
from ..orbits import unpack
from ..stars.astrometry import GAIA_COLUMNS, MAS_RAD, YEAR_D, as_magnitude
from ..times import time_span
from ..utils.parallel import progress_bar
from ..utils.vectors import angle, dot, norm, sky_axes, unit
from ._service import timeout_s
from ._tap import Archive, GaiaError

ARCHIVE_URL = "https://gea.esac.esa.int/tap-server/tap"
_CATALOGUE = "gaiadr3.gaia_source"
_EPOCH_MJD = J2000_MJD + 16 * YEAR_D

# A strip is widened by what a star can have moved since the catalogue's epoch. The
# few fast stars get a wider one of their own; Barnard's Star moves 10,394 mas/yr.
_SLOW_MAS_YR, _FASTEST_MAS_YR, _LARGEST_PARALLAX_MAS = 200.0, 10500.0, 800.0
_SLOW = f"(pm IS NULL OR pm <= {_SLOW_MAS_YR})"
_FAST = f"pm > {_SLOW_MAS_YR}"

_STRIPS_PER_QUERY = 40
_MOST_STRIPS = 4000
_WIDEST_RAD = 0.5


def _rectangles(first: np.ndarray, last: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Return the corners (N, 4, 3) of polygons that hold strips along short arcs."""
    centre = unit(first + last)
    along = last - first - centre * dot(last - first, centre)[:, None]
    along = np.where(norm(along)[:, None] > 1e-12, along, sky_axes(centre)[:, 0])
    along = unit(along)
    # In the plane tangent at the centre, great circles are straight.
    half = angle(first, last) / 2 + width
    length = along * np.tan(half)[:, None]
    breadth = np.cross(centre, along) * (np.tan(width) / np.cos(half))[:, None]
    signs = (1, 1), (1, -1), (-1, -1), (-1, 1)  # anticlockwise, seen from within
    return unit(np.stack([centre + a * length + b * breadth for a, b in signs], axis=1))


def _regions(first: np.ndarray, last: np.ndarray, width: np.ndarray) -> list[str]:
    """Return a condition in ADQL for each strip."""
    wide = width > _WIDEST_RAD
    corners = _rectangles(first, last, np.minimum(width, _WIDEST_RAD))
    regions = []
    for k in range(len(first)):
        points = unit(first[k] + last[k])[None] if wide[k] else corners[k]
        ra, dec = np.degrees(erfa.c2s(points))
        values = np.column_stack([ra % 360, dec]).ravel().tolist()
        if wide[k]:
            values.append(np.degrees(width[k] + angle(first[k], last[k]) / 2))
        numbers = ", ".join(f"{value:.8f}" for value in values)
        shape = f"{'CIRCLE' if wide[k] else 'POLYGON'}('ICRS', {numbers})"
        regions.append(f"1 = CONTAINS(POINT('ICRS', ra, dec), {shape})")
    return regions


def _fetch(
    ask: Callable[[str], Table], condition: str, regions: list[str]
) -> list[Table]:
    """Return all the stars of some regions, as the archive's own count confirms."""
    source = f"FROM {_CATALOGUE} WHERE {condition} AND ({' OR '.join(regions)})"
    counted = ask(f"SELECT COUNT(*) AS total {source}")
    stars = ask(f"SELECT {', '.join(GAIA_COLUMNS)} {source}")
    complete = set(GAIA_COLUMNS) <= set(stars.colnames) and counted.colnames == [
        "total"
    ]
    if not complete or len(counted) != 1:
        raise GaiaError("the Gaia archive's reply is not the table that was asked for")
    total = int(counted["total"][0])
    if len(stars) == total:
        return [stars]
    if len(regions) == 1 or not 0 < len(stars) < total:
        raise GaiaError(
            f"the Gaia archive sent {len(stars):,} of the {total:,} stars in one part "
            "of the corridor; try again, or choose a brighter magnitude limit"
        )
    half = len(regions) // 2
    parts = regions[:half], regions[half:]
    return [table for part in parts for table in _fetch(ask, condition, part)]


def _show_phase(bar: Any, phase: str) -> None:
    if bar is not None:
        bar.set_description(f"Gaia archive, {phase}")


def gaia_stars(
    orbits: Any,
    start: Time | str,
    stop: Time | str,
    magnitude_limit: float,
    *,
    diameter: u.Quantity | None = None,
    albedo: float = DEFAULT_ALBEDO,
    margin: u.Quantity = 0 * u.km,
    aperture: u.Quantity = DEFAULT_APERTURE,
    preset: str = "jpl",
    url: str = ARCHIVE_URL,
    timeout: float | u.Quantity = 600,
    progress: bool | None = None,
) -> Table:
    """Fetch the Gaia DR3 stars that orbits can occult, from ESA's archive.

    Only a corridor along each track is asked for. It allows for the Earth's radius,
    the body's size, the stars' parallax and motion since 2016, and the neighbours
    that would dilute a drop. Each reply is checked against the archive's count, and
    one that was cut short is asked for again in parts. This needs pyvo and the
    network; see :ref:`live-services`.

    Parameters
    ----------
    orbits : `~astropy.table.Table` or `~astropy.table.Row`
        An orbit table, of a few orbits.
    start, stop : `~astropy.time.Time` or str
        The span of the search.
    magnitude_limit : float
        The faintest G magnitude.
    diameter, albedo, margin, aperture, preset
        As you will give them to `occultations`.
    url : str
        The TAP service, for a mirror that has ``gaiadr3.gaia_source``.
    timeout : float or `~astropy.units.Quantity`
        How long to wait for each job, in the queue and running; a number is in
        seconds. A job that outlasts it, or that Ctrl-C ends, is aborted on the server.
    progress : bool, optional
        Whether to show a bar, with the phase of the current job. The default shows
        one in a terminal or a notebook.

    Returns
    -------
    `~astropy.table.Table`
        The stars' astrometry with its errors, for `occultations`.

    Raises
    ------
    ServiceError
        If the archive fails, a job outlasts ``timeout``, or a reply stays incomplete.
    TooLargeError
        If the tracks have more than 4,000 steps, of a day or less each.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    >>> span = "2025-11-01", "2025-12-01"
    >>> stars = eclm.gaia_stars(sierks, *span, 15)  # doctest: +REMOTE_DATA
    """
    limit, seconds = as_magnitude(magnitude_limit), timeout_s(timeout)
    blend_rad = aperture_rad(aperture)
    arrays, span = unpack(orbits), time_span(start, stop)
    reach_au = reach_km(diameters_km(arrays, diameter, albedo)[0], margin) / AU_KM
    particles = Particles.from_orbits(arrays, get_model(preset))
    years = max(abs(mjd - _EPOCH_MJD) for mjd in span) / YEAR_D

    regions: dict[str, list[str]] = {_SLOW: [], _FAST: []}
    for part in corridors(particles, arrays.name, reach_au, span):
        for kind, rate in (_SLOW, _SLOW_MAS_YR), (_FAST, _FASTEST_MAS_YR):
            wander = 1.05 * (rate * years + _LARGEST_PARALLAX_MAS) * MAS_RAD
            wander += blend_rad
            regions[kind] += _regions(part.first, part.last, part.width_rad + wander)
        if len(regions[_SLOW]) > _MOST_STRIPS:
            raise TooLargeError(
                f"these tracks have over {_MOST_STRIPS:,} steps, too many to ask of "
                "the Gaia archive; take fewer orbits or days, or search a downloaded "
                "catalogue"
            )
    queries = [
        (
            f"phot_g_mean_mag <= {limit:.6f} AND {kind}",
            strips[k : k + _STRIPS_PER_QUERY],
        )
        for kind, strips in regions.items()
        for k in range(0, len(strips), _STRIPS_PER_QUERY)
    ]
    archive, tables = Archive(url, seconds), []
    with progress_bar(progress, len(queries), "Gaia archive") as bar:
        ask = partial(archive.ask, report=partial(_show_phase, bar))
        for condition, strips in queries:
            tables += _fetch(ask, condition, strips)
            if bar is not None:
                bar.update()
    if not tables:
        return Table(
            names=GAIA_COLUMNS, dtype=["i8"] + ["f8"] * (len(GAIA_COLUMNS) - 1)
        )
    stars = vstack(tables, metadata_conflicts="silent")
    stars.meta = {"catalog": _CATALOGUE, "g_limit": limit}
    return unique(stars, keys="source_id") if len(stars) else stars
