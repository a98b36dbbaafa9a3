"""The view of a result that is printed: some of its columns, with fewer digits."""

from collections.abc import Iterable

import numpy as np
from astropy import units as u
from astropy.coordinates import Angle
from astropy.table import Table

from ..tables.columns import ResultColumns


def formatted(
    table: Table,
    kind: ResultColumns,
    names: Iterable[str],
    *,
    keep_empty: bool = False,
    **formats: str,
) -> Table:
    """Return a copy of those named columns that a table has, with their print formats.

    A column with no values is left out unless ``keep_empty`` is true. ``formats`` are
    for columns that are not in ``kind``, such as one that only a command shows.
    """
    names = [name for name in names if name in table.columns]
    if len(table) and not keep_empty:
        names = [k for k in names if not np.all(getattr(table[k], "mask", False))]
    shown = table[names]
    for name in names:
        if format := kind[name].print_format if name in kind else formats.get(name):
            shown[name].format = format
    return shown


def sexagesimal(degrees: np.ndarray, hours: bool) -> np.ndarray:
    """Return angles as text, in hours or in degrees, with minutes and seconds."""
    values, decimals = (degrees / 15, 3) if hours else (degrees, 2)
    if hours:  # so that rounding gives 00:00:00.000 and never 24 h
        values = np.round(values * 3600, decimals) % 86400 / 3600
    return Angle(values, u.deg).to_string(
        sep=":", precision=decimals, pad=True, alwayssign=not hours
    )


def make_sexagesimal(shown: Table) -> None:
    """Replace a view's right ascensions and declinations by `sexagesimal` text."""
    for name in "ra", "dec", "ra_apparent", "dec_apparent":
        if name in shown.columns:
            shown[name] = sexagesimal(shown[name].value, name.startswith("ra"))
