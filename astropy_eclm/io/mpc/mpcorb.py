"""MPCORB.DAT and its relatives: a minor planet a line."""

import re

import numpy as np
from astropy.table import Table

from ...orbits.designations import identify, parse_name, unpack_designations
from ...tables.faults import Faults
from ...tables.source import Source
from ...utils.patterns import regex
from ..columns import BLANK
from ..parts import Columns, gathered
from ..usable import Check
from .dates import packed_mjd
from .fixed import Lines, read_lines, trimmed, widened
from .tabulate import minor_planets, tabulate

# Columns count from 0 here, and from 1 in the MPC's description and in messages.
_PACKED, _EPOCH, _U, _READABLE = np.s_[0:7, 20:25, 105:106, 166:194]
_NUMBERS = {
    "H": np.s_[8:13],
    "G": np.s_[14:19],
    "M": np.s_[26:35],
    "peri": np.s_[37:46],
    "node": np.s_[48:57],
    "i": np.s_[59:68],
    "e": np.s_[70:79],
    "n": np.s_[80:91],
    "a": np.s_[92:103],
}
_GAPS = [7, 13, 19, 25, 35, 36, 46, 47, 57, 58, 68, 69, 79, 91, 103]
_COUNTS = {
    "observations": np.s_[116:122],
    "oppositions": np.s_[123:126],
    "residual_rms": np.s_[137:141],
}
_WORDS = {
    "reference": np.s_[107:116],
    "arc": np.s_[127:136],
    "perturbers": np.s_[142:149],
    "computer": np.s_[150:160],
    "flags": np.s_[161:165],
    "last_observation": np.s_[194:202],
}
_LENGTH, _SHORT_LENGTH = 202, 160
# An extended line goes on with the JD of perihelion and with other designations.
_JD_POINT, _OTHER_DESIGNATION = 210, np.s_[217:228]

_ELEMENTS = r" [A-Z]\d\d[1-9A-C][1-9A-V] (?:[ \d-]{3}\.[ \d]{5}  ){3}"
_RECORD = regex(r"^.{19}" + _ELEMENTS, re.M)
_SECOND_RECORD = regex(_ELEMENTS)


def recognise(head: str) -> bool:
    """Tell whether a text has the header or a line of this format."""
    return head.startswith("MINOR PLANET CENTER ORBIT DATABASE") or bool(
        _RECORD.search(head)
    )


def _is_designation(chars: np.ndarray) -> np.ndarray:
    """Tell which texts, of shape (width, N), begin like 2024 YR4 or A801 AA."""
    year = ((chars[0] - ord("0") < 10) | (chars[0] == ord("A"))) & (chars[4] == BLANK)
    year &= (chars[1:4] - ord("0") < 10).all(axis=0)
    return year & (chars[5] - ord("A") < 26) & (chars[6] < ord("a"))


def _after_number(readable: np.ndarray) -> np.ndarray:
    """Return what follows the number of ``(4) Vesta``; blanks if there is none."""
    rest = np.full(readable.shape, BLANK, np.uint8)
    left = np.ones(readable.shape[1], bool)
    for k in range(len(readable) - 2):
        if (rows := left & (readable[k] == ord(")"))).any():
            rest[: -k - 2] += (readable[k + 2 :] - BLANK) * rows
            left &= ~rows
    return rest


def _names(lines: Lines) -> Columns:
    names = unpack_designations(lines.chars[_PACKED].T)
    codes = names.view(np.uint32).reshape(len(names), -1)
    other = lines.chars[_OTHER_DESIGNATION]
    spelled = np.zeros((max(codes.shape[1], len(other)), len(names)), np.uint8)
    spelled[: codes.shape[1]] = codes.astype(np.uint8).T
    start = spelled[:7]
    numbered = ((start - ord("0") < 10) | (start == 0)).all(axis=0)
    numbered &= start[0] > ord("0")
    unnumbered = _is_designation(start)

    rest = _after_number(lines.chars[_READABLE])
    unnamed = _is_designation(rest)
    designation = spelled * unnumbered
    designation[: len(other)] += rest[: len(other)] * (unnamed & ~unnumbered)
    designation[: len(other)] += other * (
        _is_designation(other) & ~unnamed & ~unnumbered
    )
    columns = {
        "name": names,
        "designation": widened(trimmed(designation)),
        "proper_name": widened(trimmed(rest * ~unnamed)),
    }
    # Comets, temporary names and accents are few.
    rows = np.flatnonzero(~(numbered | unnumbered) | lines.foreign)
    found = []
    for k in rows:
        line = lines.text(k)
        readable = parse_name(line[_READABLE])
        if numbered[k] or unnumbered[k]:
            proper = readable.proper_name if readable.number else ""
            known = identify(names[k], columns["designation"][k], proper)
        else:
            known = readable if readable.name else parse_name(line[_PACKED])
        proper = "" if known.proper_name == known.name else known.proper_name
        found.append((known.name, known.designation, proper))
    for key, words in zip(list(columns), zip(*found, strict=True), strict=False):
        kind = np.result_type(columns[key], np.array(words))
        columns[key] = columns[key].astype(kind, copy=False)
        columns[key][rows] = words
    return columns


def _layout_faults(lines: Lines) -> list[Check]:
    chars, lengths, point = lines.chars, lines.lengths, ord(".")
    no_n, no_a = lines.blank(_NUMBERS["n"]), lines.blank(_NUMBERS["a"])
    cut = lengths < np.where(no_a, _NUMBERS["n"].stop, _NUMBERS["a"].stop)
    # A character lost anywhere moves the points of the last two numbers.
    placed = (no_n | (chars[82] == point)) & (
        no_a | (chars[95:102] == point).any(axis=0)
    )
    placed &= no_a | (chars[102] != BLANK) | (chars[90] == BLANK)  # or shortens a
    two = (lengths > _LENGTH) & ((chars[_JD_POINT] != point) | (lengths > 300))
    for k in np.flatnonzero(two):
        two[k] = bool(_SECOND_RECORD.search(lines.text(k), _NUMBERS["a"].start))
    return [
        (cut, "the line is too short for an orbit in MPCORB's format; is it cut off?"),
        (two, "a second orbit follows on the same line"),
        (~(lines.blank(_GAPS) & placed), "the fields are not in MPCORB's columns"),
    ]


def _part(lines: Lines, faults: Faults) -> Columns:
    columns, wrong = lines.parse(_NUMBERS, optional=("H", "G", "n", "a"))
    columns |= _names(lines)
    columns |= {"line": lines.numbers, "mjd": packed_mjd(lines.chars[_EPOCH])}
    columns |= {key: lines.values(field) for key, field in _COUNTS.items()}
    columns["U"] = widened(trimmed(lines.chars[_U]))
    columns |= {key: trimmed(lines.chars[field]) for key, field in _WORDS.items()}
    checks = [
        (lines.blank(_PACKED), "there is no designation in columns 1 to 7"),
        *_layout_faults(lines),
        (np.isnan(columns["mjd"]), "the epoch (columns 21 to 25) is not a packed date"),
        *wrong,
    ]
    return minor_planets(columns, checks, faults)


def read(source: Source) -> Table:
    """Read MPCORB.DAT, NEA.txt or another file in their format as an orbit table.

    The header is optional, and lines may stop after ``a`` or be extended.
    ``skip_bad=True`` leaves out and reports the lines that cannot be used. See
    `astropy_eclm.read_orbits`.
    """
    pieces = read_lines(source, _OTHER_DESIGNATION.stop, _RECORD)
    parts = (_part(lines, source.faults) for lines in pieces)
    expected = source.stored_bytes // _SHORT_LENGTH
    return tabulate(gathered(parts, expected), source.faults)
