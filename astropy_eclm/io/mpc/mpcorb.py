"""MPCORB.DAT and its relatives: a minor planet a line."""

import re

import numpy as np
from astropy.table import Table

from ...orbits.designations import identify, parse_name, unpack_designations
from ...tables.faults import Check, Faults
from ...tables.source import Source
from ...utils.patterns import regex
from ..columns import BLANK, NamedArrays, gathered, trimmed, widened
from ..fixed_width import FixedLines
from .dates import packed_mjd
from .reading import minor_planets, numbers_in, part_of, read_lines, tabulate

# The first and the last column of each field, as in the MPC's description.
_PACKED, _EPOCH, _U, _READABLE = (1, 7), (21, 25), (106, 106), (167, 194)
_NUMBERS = {
    "H": (9, 13),
    "G": (15, 19),
    "M": (27, 35),
    "peri": (38, 46),
    "node": (49, 57),
    "i": (60, 68),
    "e": (71, 79),
    "n": (81, 91),
    "a": (93, 103),
}
_GAPS = [8, 14, 20, 26, 36, 37, 47, 48, 58, 59, 69, 70, 80, 92, 104]
_COUNTS = {
    "observations": (117, 122),
    "oppositions": (124, 126),
    "residual_rms": (138, 141),
}
_WORDS = {
    "reference": (108, 116),
    "arc": (128, 136),
    "perturbers": (143, 149),
    "computer": (151, 160),
    "flags": (162, 165),
    "last_observation": (195, 202),
}
_LENGTH, _SHORT_LENGTH = 202, 160
# An extended line goes on with the JD of perihelion and with other designations.
_JD_POINT, _OTHER_DESIGNATION = 211, (218, 228)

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


def _names(lines: FixedLines) -> NamedArrays:
    names = unpack_designations(lines.field(*_PACKED).T)
    codes = names.view(np.uint32).reshape(len(names), -1)
    other = lines.field(*_OTHER_DESIGNATION)
    spelled = np.zeros((max(codes.shape[1], len(other)), len(names)), np.uint8)
    spelled[: codes.shape[1]] = codes.astype(np.uint8).T
    start = spelled[:7]
    numbered = ((start - ord("0") < 10) | (start == 0)).all(axis=0)
    numbered &= start[0] > ord("0")
    unnumbered = _is_designation(start)

    rest = _after_number(lines.field(*_READABLE))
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
        line = lines.line(k)
        readable = parse_name(part_of(line, _READABLE))
        if numbered[k] or unnumbered[k]:
            proper = readable.proper_name if readable.number else ""
            known = identify(names[k], columns["designation"][k], proper)
        else:
            known = readable if readable.name else parse_name(part_of(line, _PACKED))
        proper = "" if known.proper_name == known.name else known.proper_name
        found.append((known.name, known.designation, proper))
    for key, words in zip(list(columns), zip(*found, strict=True), strict=False):
        kind = np.result_type(columns[key], np.array(words))
        columns[key] = columns[key].astype(kind, copy=False)
        columns[key][rows] = words
    return columns


def _layout_faults(lines: FixedLines) -> list[Check]:
    lengths, point = lines.lengths, ord(".")
    no_n, no_a = lines.is_blank(*_NUMBERS["n"]), lines.is_blank(*_NUMBERS["a"])
    cut = lengths < np.where(no_a, _NUMBERS["n"][1], _NUMBERS["a"][1])
    # A character lost anywhere moves the points of the last two numbers.
    placed = (no_n | (lines.column(83) == point)) & (
        no_a | (lines.field(96, 102) == point).any(axis=0)
    )
    # A character lost within the semi-major axis leaves its last column blank.
    placed &= no_a | (lines.column(103) != BLANK) | (lines.column(91) == BLANK)
    two = (lengths > _LENGTH) & ((lines.column(_JD_POINT) != point) | (lengths > 300))
    for k in np.flatnonzero(two):
        two[k] = bool(_SECOND_RECORD.search(lines.line(k), _NUMBERS["a"][0] - 1))
    return [
        (cut, "the line is too short for an orbit in MPCORB's format; is it cut off?"),
        (two, "a second orbit follows on the same line"),
        (~(lines.has_gaps(_GAPS) & placed), "the fields are not in MPCORB's columns"),
    ]


def _part(lines: FixedLines, faults: Faults) -> NamedArrays:
    columns, wrong = numbers_in(lines, _NUMBERS, optional=("H", "G", "n", "a"))
    columns |= _names(lines)
    columns |= {"line": lines.numbers, "mjd": packed_mjd(lines.field(*_EPOCH))}
    columns |= {key: lines.parse(*field)[0] for key, field in _COUNTS.items()}
    columns["U"] = widened(trimmed(lines.field(*_U)))
    columns |= {key: trimmed(lines.field(*field)) for key, field in _WORDS.items()}
    checks = [
        (lines.is_blank(*_PACKED), "there is no designation in columns 1 to 7"),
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
    pieces = read_lines(source, _OTHER_DESIGNATION[1], _RECORD)
    parts = (_part(lines, source.faults) for lines in pieces)
    expected = source.stored_bytes // _SHORT_LENGTH
    return tabulate(gathered(parts, expected), source.faults)
