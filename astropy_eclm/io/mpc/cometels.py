"""CometEls.txt and its relatives: a comet a line."""

import re

import numpy as np
from astropy.table import Table

from ...orbits.designations import parse_name
from ...orbits.packing import unpacked_form
from ...tables.faults import Faults
from ...tables.source import Source
from ...utils.patterns import regex
from ..columns import BLANK
from ..parts import Columns
from .dates import calendar_mjd, whole_day_mjd
from .fixed import Lines, read_lines, trimmed
from .tabulate import comets, tabulate

# Columns count from 0 here, and from 1 in the MPC's description and in messages.
_PACKED, _EPOCH, _READABLE, _REFERENCE = np.s_[0:12, 81:89, 102:158, 159:180]
_NUMBERS = {
    "the year": np.s_[14:18],
    "the month": np.s_[19:21],
    "the day": np.s_[22:29],
    "q": np.s_[30:39],
    "e": np.s_[40:49],
    "peri": np.s_[51:59],
    "node": np.s_[61:69],
    "i": np.s_[71:79],
    "H": np.s_[91:95],
    "slope": np.s_[96:100],
}
_GAPS = [12, 13, 18, 21, 29, 39, 49, 50, 59, 60, 69, 70, 79, 80, 89, 90, 95, 100]
_LAST_POINT = 74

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


def _part(lines: Lines, faults: Faults) -> Columns:
    columns, wrong = lines.parse(_NUMBERS, optional=("H", "slope"))
    texts = [lines.text(k) for k in range(len(lines))]
    names = [comet_names(line[_PACKED], line[_READABLE]) for line in texts]
    keys = "name", "designation", "proper_name"
    columns |= zip(keys, map(np.array, zip(*names, strict=True)), strict=True)
    date = [columns.pop(f"the {part}") for part in ("year", "month", "day")]
    epoch = [lines.values(field) for field in np.s_[81:85, 85:87, 87:89]]
    columns |= {"T": calendar_mjd(*date), "mjd": whole_day_mjd(*epoch)}
    columns |= {"line": lines.numbers, "reference": trimmed(lines.chars[_REFERENCE])}
    placed = lines.blank(_GAPS) & np.isin(lines.chars[_LAST_POINT], [ord("."), BLANK])
    columns["mjd"][(lines.chars[_EPOCH] == BLANK).any(axis=0)] = np.nan
    two = [bool(_SECOND_RECORD.search(line, _EPOCH.start)) for line in texts]
    checks = [
        (
            lines.lengths < _NUMBERS["slope"].stop,
            "the line is too short for an orbit in CometEls' format; is it cut off?",
        ),
        (~placed, "the fields are not in CometEls' columns"),
        (np.array(two), "a second orbit follows on the same line"),
        (columns["name"] == "", "there is neither a designation nor a name"),
        (
            np.isnan(columns["mjd"]) & ~lines.blank(_EPOCH),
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
    pieces = read_lines(source, _REFERENCE.stop, _RECORD)
    return tabulate([_part(lines, source.faults) for lines in pieces], source.faults)
