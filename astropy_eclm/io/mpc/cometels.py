"""CometEls.txt and its relatives: a comet a line."""

import re

import numpy as np
from astropy.table import Table

from ...orbits.designations import parse_name, unpacked_form
from ...tables.faults import Faults
from ...tables.source import Source
from ...utils.patterns import regex
from ..columns import BLANK, NamedArrays, trimmed
from ..fixed_width import FixedLines
from .dates import calendar_mjd, whole_day_mjd
from .reading import comets, numbers_in, part_of, read_lines, tabulate

# The first and the last column of each field, as in the MPC's description.
_PACKED, _EPOCH, _READABLE, _REFERENCE = (1, 12), (82, 89), (103, 158), (160, 180)
_NUMBERS = {
    "the year": (15, 18),
    "the month": (20, 21),
    "the day": (23, 29),
    "q": (31, 39),
    "e": (41, 49),
    "peri": (52, 59),
    "node": (62, 69),
    "i": (72, 79),
    "H": (92, 95),
    "slope": (97, 100),
}
_GAPS = [13, 14, 19, 22, 30, 40, 50, 51, 60, 61, 70, 71, 80, 81, 90, 91, 96, 101]
_LAST_POINT = 75

_DATE_AND_Q = r"[ \d-]{3}\d [ 01]\d [ \d]\d[. ][ \d]{4} [ \d]\d\.\d[ \d]{6} \d\.\d"
_RECORD = regex(r"^[ \d]{4}[ACDIPX ].{7}  " + _DATE_AND_Q, re.M)
_SECOND_RECORD = regex(_DATE_AND_Q)


def recognise(head: str) -> bool:
    """Tell whether a text has a line of this format."""
    return bool(_RECORD.search(head))


def comet_names(packed: str, readable: str) -> tuple[str, str, str]:
    """Return the name, the designation and the proper name that two fields give."""
    found = parse_name(readable.replace("/- ", "/-"))
    name = unpacked_form(packed.strip())
    # Older lists have a fragment's letter only in the packed form.
    if name and (found.name == found.proper_name or name.startswith(f"{found.name}-")):
        found = parse_name(name)._replace(proper_name=found.proper_name)
    proper = "" if found.proper_name == found.name else found.proper_name
    return found.name or packed[5:].strip(), found.designation, proper


def _part(lines: FixedLines, faults: Faults) -> NamedArrays:
    columns, wrong = numbers_in(lines, _NUMBERS, optional=("H", "slope"))
    texts = [lines.line(k) for k in range(len(lines))]
    names = [
        comet_names(part_of(line, _PACKED), part_of(line, _READABLE)) for line in texts
    ]
    keys = "name", "designation", "proper_name"
    columns |= zip(keys, map(np.array, zip(*names, strict=True)), strict=True)
    date = [columns.pop(f"the {part}") for part in ("year", "month", "day")]
    epoch = [lines.parse(*field)[0] for field in ((82, 85), (86, 87), (88, 89))]
    columns |= {"T": calendar_mjd(*date), "mjd": whole_day_mjd(*epoch)}
    columns |= {"line": lines.numbers, "reference": trimmed(lines.field(*_REFERENCE))}
    placed = lines.has_gaps(_GAPS) & lines.among(_LAST_POINT, ". ")
    columns["mjd"][(lines.field(*_EPOCH) == BLANK).any(axis=0)] = np.nan
    two = [bool(_SECOND_RECORD.search(line, _EPOCH[0] - 1)) for line in texts]
    checks = [
        (
            lines.lengths < _NUMBERS["slope"][1],
            "the line is too short for an orbit in CometEls' format; is it cut off?",
        ),
        (~placed, "the fields are not in CometEls' columns"),
        (np.array(two), "a second orbit follows on the same line"),
        (columns["name"] == "", "there is neither a designation nor a name"),
        (
            np.isnan(columns["mjd"]) & ~lines.is_blank(*_EPOCH),
            "the epoch (columns 82 to 89) is not a date as YYYYMMDD",
        ),
        *wrong,
    ]
    return comets(columns, checks, faults)


def read(source: Source) -> Table:
    """Read CometEls.txt or another file in its format as an orbit table.

    An orbit without an epoch gets its time of perihelion as one. The magnitudes go to
    ``M1`` and ``K1``. ``skip_bad=True`` leaves out and reports the lines that cannot
    be used. See `astropy_eclm.read_orbits`.
    """
    pieces = read_lines(source, _REFERENCE[1], _RECORD)
    return tabulate([_part(lines, source.faults) for lines in pieces], source.faults)
