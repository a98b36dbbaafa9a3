"""Choosing bodies with ``--name``, without the warnings that other rows draw.

A reader warns before any row is chosen, and names only the first row of each kind. A
warning is withheld only where it is certain that it concerns none of the chosen rows.
"""

import re
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from astropy.table import Table

from ..errors import EclmWarning
from ..orbits import NONGRAV_COLUMNS, unpack
from ..orbits.columns import nongrav_faults
from ..orbits.doubts import doubt_states, doubt_values
from ..orbits.selection import find_rows
from ..planets import SPAN_MJD
from ..tables.arrays import text

# "a.csv, line 3: Eros and 2 more: cause", or "row 3 (Eros) and 2 more: cause"
_ABOUT_ROWS = (
    r"(?:row \d+ \((?P<row>.+?)\)|.+?(?:, line|: row) \d+: (?P<record>.+?))"
    r"(?P<more> and \d+ more)?: (?P<cause>.+)"
)


def _row_faults(orbits: Table) -> set[str]:
    """Return the causes for warning of rows that can be told from the table itself."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        arrays = unpack(orbits)
        doubt_states(arrays.name, arrays.states)
        doubt_values(orbits, arrays.name)
    matches = (re.fullmatch(_ABOUT_ROWS, str(each.message)) for each in caught)
    causes = {match["cause"] for match in matches if match}
    terms = {k: arrays.values(k) for k in NONGRAV_COLUMNS if k in orbits.columns}
    causes |= {cause for rows, cause in nongrav_faults(terms) if rows.any()}
    mjd = arrays.epoch_mjd_tdb
    if ((mjd < SPAN_MJD[0]) | (mjd > SPAN_MJD[1])).any():
        causes.add("the epoch is outside")
    return causes


def _is_about_others(note: str, orbits: Table, rows: np.ndarray) -> bool:
    """Tell whether a reader's note is certain to concern none of some rows."""
    names = text(orbits["name"])
    if re.match(r"\d+ bad records were left out", note):
        skipped = " ".join(orbits.meta["skipped"])
        return not any(
            re.search(rf"(?<!line )\b{re.escape(name)}\b", skipped)
            for name in set(names[rows])
        )
    if not (match := re.fullmatch(_ABOUT_ROWS, note)):
        return False
    named = np.flatnonzero(names == (match["row"] or match["record"]))
    if not named.size or np.isin(named, rows).any():
        return False
    if not match["more"] or rows.max() < named[0]:
        return True
    of_others = _row_faults(orbits) - _row_faults(orbits[rows])
    return match["cause"].startswith(tuple(of_others))


def _notes(message: str, files: Sequence[str]) -> list[str]:
    """Split a warning into the notes that it joins, which each begin with a file."""
    if not message.startswith(tuple(files)):
        return [message]
    any_file = "|".join(map(re.escape, files))
    return re.split(rf"; (?=(?:{any_file})[,:] |and \d+ more$)", message)


def read_selected(
    read: Callable[[], Table], names: Sequence[str], files: Sequence[str]
) -> Table:
    """Read the orbits of some files, and return the rows of the named bodies."""
    orbits, rows = None, None
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EclmWarning)
            orbits = read()
        rows = find_rows(orbits, names)
        return orbits[rows]
    finally:  # if a body is not found, any warning may tell why
        for warning in caught:
            notes = _notes(str(warning.message), files)
            if orbits is not None and rows is not None:
                notes = [k for k in notes if not _is_about_others(k, orbits, rows)]
            if notes:
                warnings.warn("; ".join(notes), warning.category, stacklevel=2)
