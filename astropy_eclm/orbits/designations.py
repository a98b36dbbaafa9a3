"""The numbers, designations and names of small bodies, in all their spellings.

The MPC's packed forms come first; those functions know only the MPC's own spelling.
`parse_name` then takes any other.
"""

import functools
import re
import string
from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..tables.arrays import text_column
from ..utils.patterns import regex

_DIGITS = string.digits + string.ascii_uppercase + string.ascii_lowercase
_DIGIT_OF_BYTE = bytes(_DIGITS.find(chr(k)) % 256 for k in range(256))  # or 255
_LETTERS = string.ascii_uppercase.replace("I", "")
_FIRST_TILDE_NUMBER = 620_000
_FIRST_EXTENDED_CYCLE = 620
# Designations before this year were given afterwards, and are written A801 for 1801.
_FIRST_MODERN_YEAR = 1925
# The centuries before the year 0 stand, like these characters, in front of "0".
_CENTURIES = "-./" + _DIGITS[:22]
_FIRST_YEAR = -299

_PACKED_NUMBER = regex(r"[0-9A-Za-z][0-9]{4}|~[0-9A-Za-z]{4}")
_PACKED_SURVEY = regex(r"(PL|T[123])S([0-9]{4})")
_PACKED_EXTENDED = regex(r"_([0-9A-Za-z])([A-HJ-Y])([0-9A-Za-z]{4})")
_PACKED_PROVISIONAL = regex(
    r"([ACDIPX]?)([-./0-9A-L][0-9]{2})([A-HJ-Y])([0-9A-Za-z][0-9])([0A-HJ-Za-z])"
)
_PACKED_COMET_NUMBER = regex(r"([0-9]{4})([PDI])(?: *([a-z]{1,2})| ?(\S{7}))?")

_PLAIN_COMET_NUMBER = regex(r"([0-9]{1,4})([PDI])(?:-([A-Z]{1,2}))?")
_PLAIN_SURVEY = regex(r"([0-9]{4}) ([PT])-([L123])")
_PLAIN_PROVISIONAL = regex(
    r"(?:([ACDIPX])/)?(A?-?[0-9]+) ([A-HJ-Y])([A-HJ-Z]?)([0-9]*)(?:-([A-Z]))?"
)

_FLAGS = re.IGNORECASE | re.ASCII
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")  # in print, 2024 YR₄
_YEAR = r"1[89]\d\d|2[01]\d\d"
_FRAGMENT = r"[A-Z]{1,2}\d?"
_NUMBER = regex(r"\(? ?0*([1-9]\d{0,8}) ?\)?", _FLAGS)
_ASTEROID = regex(rf"({_YEAR}|A[89]\d\d)[ _]?([A-HJ-Y][A-HJ-Z])0*(\d*)", _FLAGS)
_SURVEY = regex(r"(\d{4})[ _]?(?:(P)-?(L)|(T)-([123]))", _FLAGS)
_COMET = regex(
    rf"(?:([ACDIPX])(?: ?/ ?|[ _]|(?=\d{{4}}))(-?\d{{1,4}})|({_YEAR}))[ _]?"
    rf"([A-HJ-Y](?:[A-HJ-Z]\d*|[1-9]\d*))(?:-({_FRAGMENT}))?(?: (.+))?",
    _FLAGS,
)
_COMET_NUMBER = regex(
    rf"0*([1-9]\d{{0,3}})([PDI])(?:-({_FRAGMENT}))?(?:(?: ?/ ?| )(.*))?", _FLAGS
)
_NUMBER_AND_MORE = regex(r"\(0*([1-9]\d{0,8})\) ?(.+)|0*([1-9]\d{0,8}) (.+)")
_BRACKETS_AT_END = regex(r"(.*?) ?\(([^()]+)\)")
_FRAGMENT_AT_END = regex(rf"(.+)-({_FRAGMENT})")
_LOWER_CASE_PACKED = regex(r"[ijk]\d\d[a-y]\d\d[a-z]")
# No designation and name together come near this, and patterns need not see more.
_LONGEST = 200


def _value(digits: str) -> int:
    return sum(_DIGITS.index(c) * 62**k for k, c in enumerate(reversed(digits)))


def _four_digits(value: int) -> str | None:
    if value >= 62**4:
        return None
    return "".join(_DIGITS[value // 62**k % 62] for k in (3, 2, 1, 0))


def _with_year(year: int, code: str) -> str:
    """Return an asteroid's designation, with the year as the MPC writes it."""
    return f"A{year - 1000} {code}" if year < _FIRST_MODERN_YEAR else f"{year} {code}"


def _unpacked_provisional(
    kind: str, packed_year: str, half: str, packed_cycle: str, last: str
) -> str | None:
    year = (_CENTURIES.index(packed_year[0]) - 3) * 100 + int(packed_year[1:])
    year += year < 0
    cycle = _value(packed_cycle[0]) * 10 + int(packed_cycle[1])
    if not kind and year < 1800:
        return None
    if last.isupper():
        code = f"{half}{last}{cycle or ''}"
        return f"{kind}/{year} {code}" if kind else _with_year(year, code)
    if cycle == 0:
        return None
    fragment = "" if last == "0" else f"-{last.upper()}"
    return f"{kind}{'/' if kind else ''}{year} {half}{cycle}{fragment}"


def unpacked_form(text: str) -> str | None:
    """Return what a packed number or designation stands for, or None if it is none."""
    if _PACKED_NUMBER.fullmatch(text):
        if text[0] == "~":
            return str(_FIRST_TILDE_NUMBER + _value(text[1:]))
        number = _value(text[0]) * 10_000 + int(text[1:])
        return str(number) if number else None
    if match := _PACKED_PROVISIONAL.fullmatch(text):
        return _unpacked_provisional(*match.groups())
    if match := _PACKED_SURVEY.fullmatch(text):
        return f"{match[2]} {'-'.join(match[1])}"
    kind = text[0] if len(text) == 8 and text[0] in "ACDIPX" else ""
    if match := _PACKED_EXTENDED.fullmatch(text, len(kind)):
        cycle, letter = divmod(_value(match[3]), len(_LETTERS))
        code = f"{match[2]}{_LETTERS[letter]}{cycle + _FIRST_EXTENDED_CYCLE}"
        return f"{kind}{'/' if kind else ''}{2000 + _value(match[1])} {code}"
    if (match := _PACKED_COMET_NUMBER.fullmatch(text)) and int(match[1]):
        fragment = match[3] or ""
        if match[4]:  # observations give the provisional designation too
            if unpacked_form("P" + match[4]) is None:
                return None
            fragment = match[4][-1] if match[4][-1].islower() else ""
        return f"{int(match[1])}{match[2]}{'-' if fragment else ''}{fragment.upper()}"
    return None


def _packed_provisional(
    kind: str, plain_year: str, half: str, letter: str, count: str, fragment: str
) -> str | None:
    year, cycle = int(plain_year.replace("A", "1")), int(count or 0)
    if (letter and fragment) or not _FIRST_YEAR <= year < 2200:
        return None
    if cycle >= _FIRST_EXTENDED_CYCLE:
        if not letter or not 2000 <= year < 2062:
            return None
        serial = (cycle - _FIRST_EXTENDED_CYCLE) * 25 + _LETTERS.index(letter)
        digits = _four_digits(serial)
        return digits and f"{kind}_{_DIGITS[year - 2000]}{half}{digits}"
    century, rest = divmod(year - (year < 0), 100)
    return (
        f"{kind}{_CENTURIES[century + 3]}{rest:02d}{half}"
        f"{_DIGITS[cycle // 10]}{cycle % 10}{letter or fragment.lower() or '0'}"
    )


def packed_form(text: str) -> str | None:
    """Return a number or a designation packed, or None if it has no packed form."""
    if text.isascii() and text.isdigit():
        if (number := int(text)) < _FIRST_TILDE_NUMBER:
            return f"{_DIGITS[number // 10_000]}{number % 10_000:04d}"
        digits = _four_digits(number - _FIRST_TILDE_NUMBER)
        return digits and f"~{digits}"
    if match := _PLAIN_COMET_NUMBER.fullmatch(text):
        return f"{match[1]:0>4}{match[2]}{(match[3] or '').lower():>7}".rstrip()
    if match := _PLAIN_SURVEY.fullmatch(text):
        return f"{match[2]}{match[3]}S{match[1]}"
    if match := _PLAIN_PROVISIONAL.fullmatch(text):
        return _packed_provisional(*match.groups(default=""))
    return None


def _words(texts: Iterable[str]) -> np.ndarray:
    """Return short texts as integers, whose lowest byte is the first character."""
    return np.array(list(texts), "S8").view("<u8")


@functools.cache
def _spellings() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return as `_words` all groups of four digits, the years and the cycles."""
    digits = np.indices((10,) * 4, np.uint8).reshape(4, -1).T.copy() + ord("0")
    years = _words(f"{k} " for k in range(2200))
    cycles = _words(str(k or "") for k in range(620))
    return digits.view("<u4")[:, 0].astype(np.uint64), years, cycles


def _number_words(number: np.ndarray) -> np.ndarray:
    """Return numbers of up to eight digits as `_words`."""
    fours, upper = _spellings()[0], number // 10_000
    word = fours.take(upper, mode="clip")
    word |= fours.take(number - upper * 10_000) << 32
    zeros = sum((number < 10**k).view(np.uint8) for k in range(1, 8))
    return word >> (8 * zeros)


def unpack_designations(packed: np.ndarray) -> np.ndarray:
    """Unpack a whole column of numbers and designations.

    Parameters
    ----------
    packed : `~numpy.ndarray`
        Byte strings of shape (N,), or their bytes as ``uint8`` of shape (N, width).

    Returns
    -------
    `~numpy.ndarray`
        Strings of shape (N,). A field that is not packed, such as an observer's
        temporary name, comes back as it is, without the blanks around it.

    Examples
    --------
    >>> unpack_designations(np.array([b"00433  ", b"K24Y04R", b"HGB4004"])).tolist()
    ['433', '2024 YR4', 'HGB4004']
    """
    packed = np.asarray(packed)
    if packed.dtype != np.uint8:
        packed = np.ascontiguousarray(packed, dtype="S")
        packed = packed.view(np.uint8).reshape(len(packed), packed.itemsize)
    count, width = packed.shape
    byte = np.zeros((max(width, 7), count), np.uint8)
    byte[:width] = packed.T
    blank = (byte == 0) | (byte == ord(" "))
    digit = np.frombuffer(byte[:7].tobytes().translate(_DIGIT_OF_BYTE), np.int8)
    digit = digit.reshape(7, count)
    decimal = (digit >= 0) & (digit < 10)
    words = np.zeros((count, max(-(-width // 8), 2)), "<u8")
    out = words.view(np.uint8)

    # Numbers and ordinary designations are all but a few rows of any catalogue.
    tilde = (byte[0] == ord("~")) & (digit[1:5] >= 0).all(axis=0)
    plain = (digit[0] >= 0) & decimal[1:5].all(axis=0) & digit[:5].any(axis=0)
    numbered = (tilde | plain) & blank[5:].all(axis=0)
    if numbered.any():
        base, number = 10 + np.int32(52) * tilde, digit[0] * plain
        for column in range(1, 5):
            number = number * base + digit[column]
        number += np.int32(_FIRST_TILDE_NUMBER) * tilde
        words[:, 0] = _number_words(number) * numbered

    year = (digit[0] * np.int16(10) + digit[1]) * np.int16(10) + digit[2]
    ordinary = (year >= _FIRST_MODERN_YEAR) & (year < 2200) & (digit[4] >= 0)
    ordinary &= decimal[[1, 2, 5]].all(axis=0) & blank[7:].all(axis=0)
    for letter, last in (byte[3], "Y"), (byte[6], "Z"):
        ordinary &= (letter >= ord("A")) & (letter <= ord(last)) & (letter != ord("I"))
    if ordinary.any():
        _, years, cycles = _spellings()
        cycle = cycles.take(digit[4] * np.int16(10) + digit[5], mode="clip") * ordinary
        letters = (byte[3] | byte[6].astype(np.uint64) << 8) << 40
        words[:, 0] |= (
            years.take(year, mode="clip") | letters
        ) * ordinary | cycle << 56
        words[:, 1] = cycle >> 8

    for row in np.flatnonzero(~(numbered | ordinary | blank.all(axis=0))):
        text = packed[row].tobytes().decode("latin-1").strip(" \0")
        name = (unpacked_form(text) or text).encode("latin-1")
        out[row, : len(name)] = memoryview(name)
    filled = np.array([np.bitwise_or.reduce(column) for column in words.T], "<u8")
    used = len(filled.tobytes().rstrip(b"\0")) or 1
    return out[:, :used].astype(np.uint32).view(f"U{used}")[:, 0]


class Identity(NamedTuple):
    """What is known of a body's names, in the MPC's spelling; the rest is empty."""

    number: str = ""  #: ``433``, ``1P`` or ``73P-BT``
    designation: str = ""  #: ``2024 YR4``, ``A801 AA``, ``6344 P-L`` or ``C/1995 O1``
    proper_name: str = ""  #: ``Eros``, or any text that is neither of the others

    @property
    def name(self) -> str:
        """The name in an orbit table: the number, or else the designation."""
        return self.number or self.designation or self.proper_name

    @property
    def is_comet(self) -> bool:
        """Whether the number or the designation is of the kind that comets get."""
        if self.number:
            return not self.number.isdigit()
        return bool(re.match(r"./|\d+ [A-Z]\d", self.designation))

    @property
    def label(self) -> str:
        """The name for a reader: ``(4) Vesta``, ``1P/Halley``, ``2024 YR4``."""
        if not self.proper_name or self.proper_name == self.name:
            return self.name
        if self.number.isdigit():
            return f"({self.number}) {self.proper_name}"
        if self.number:
            return f"{self.number}/{self.proper_name}"
        return f"{self.designation} ({self.proper_name})"


def _designation(text: str) -> Identity | None:
    """Return the parts of a text that begins with a provisional designation."""
    if match := _ASTEROID.fullmatch(text):
        year = int(match[1].upper().replace("A", "1"))
        return Identity("", _with_year(year, match[2].upper() + match[3]))
    if match := _SURVEY.fullmatch(text):
        survey = "-".join(filter(None, match.groups()[1:]))
        return Identity("", f"{match[1]} {survey.upper()}")
    if (match := _COMET.fullmatch(text)) and (match[1] or not match[6]):
        kind = f"{match[1]}/" if match[1] else ""
        fragment = f"-{match[5]}" if match[5] else ""
        designation = f"{kind}{int(match[2] or match[3])} {match[4]}{fragment}"
        return Identity("", designation.upper(), match[6] or "")
    return None


def _numbered_comet(number: str, kind: str, fragment: str, rest: str) -> Identity:
    found = _designation(f"P/{rest}")
    if found:  # 1P/1982 U1
        designation = f"{kind.upper()}{found.designation[1:]}"
        rest = found.proper_name
    else:
        designation = ""
        # JPL puts the fragment last: 73P/Schwassmann-Wachmann 3-BV.
        match = None if fragment else _FRAGMENT_AT_END.fullmatch(rest)
        if match and (match[2].isupper() or rest.islower()):
            rest, fragment = match.groups()
    number = f"{number}{kind}{'-' if fragment else ''}{fragment}"
    return Identity(number.upper(), designation, rest)


def _unbracketed(text: str) -> Identity:
    if match := _NUMBER.fullmatch(text):
        return Identity(match[1])
    packed = text.upper() if _LOWER_CASE_PACKED.fullmatch(text) else text
    text = unpacked_form(packed) or text
    if text.isascii() and text.isdigit() and _NUMBER.fullmatch(text):
        return Identity(text)
    if found := _designation(text):
        return found
    if match := _COMET_NUMBER.fullmatch(text):
        return _numbered_comet(*match.groups(default=""))
    if match := _NUMBER_AND_MORE.fullmatch(text):
        number, rest = match[1] or match[3], match[2] or match[4]
        if found := _designation(rest):
            return found._replace(number=number)
        # A mistyped designation must not pass for the asteroid with its year's number.
        code_like = len(rest) < 3 or (len(rest) == 3 and not rest.istitle())
        mistyped = code_like and re.fullmatch(_YEAR, number)
        if match[1] or not (mistyped or re.search(r"\d", rest)):
            return Identity(number, "", rest)
    return Identity("", "", text)


def parse_name(name: Any) -> Identity:
    """Split any spelling of a body's name into number, designation and proper name.

    It takes the MPC's packed and readable forms, OrbFit's and JPL's, in either case.
    A text that holds neither a number nor a designation is a proper name.

    Examples
    --------
    >>> parse_name("     1 Ceres (A801 AA)")
    Identity(number='1', designation='A801 AA', proper_name='Ceres')
    >>> [parse_name(text).name for text in ("(17030)", "2024yr4", "K24Y04R")]
    ['17030', '2024 YR4', '2024 YR4']
    >>> parse_name("73P/Schwassmann-Wachmann 3-BV").label
    '73P-BV/Schwassmann-Wachmann 3'
    """
    if isinstance(name, bytes):
        name = name.decode(errors="replace")
    if isinstance(name, bool) or not isinstance(name, str | Integral):
        raise InputError(
            "name a body by its number, designation or name, such as 433, "
            f"'2024 YR4' or 'Vesta', not by {name!r:.60}"
        )
    text = " ".join(str(name).split())
    if not text.isascii():
        text = text.translate(_SUBSCRIPTS)
    if len(text) > _LONGEST:
        return Identity("", "", text)
    match = _BRACKETS_AT_END.fullmatch(text) if text.endswith(")") else None
    if match is None:
        return _unbracketed(text)
    before, within = parse_name(match[1]), _unbracketed(match[2].strip())
    if not before.name:
        return within
    if within.designation and not before.designation:
        if before.number or not before.proper_name[0].isdigit():
            return before._replace(designation=within.designation)
    elif within.number:
        # Horizons may add its own id: 101955 Bennu (1999 RQ36) (2101955).
        if before.number:
            return before
    elif within.proper_name and before.name != before.proper_name:
        return before._replace(proper_name=before.proper_name or within.proper_name)
    return Identity("", "", text)


def identify(name: Any, designation: str = "", proper_name: str = "") -> Identity:
    """Return all that the three name columns of an orbit table's row say together."""
    found = parse_name(name)
    if designation and not found.designation:
        found = found._replace(designation=parse_name(designation).designation)
    return found._replace(proper_name=proper_name) if proper_name else found


def pack_designation(name: Any) -> str:
    """Return the packed form of a number or a designation, given in any spelling.

    An asteroid's number has 5 characters and its designation 7. A comet's are columns
    1 to 12 of the MPC's formats, without the blanks around them.

    Raises
    ------
    InputError
        If the name has no packed form.

    Examples
    --------
    >>> [pack_designation(x) for x in (890927, "2024YR4", "C/1995 O1", "1P", "73P-BT")]
    ['~18Tn', 'K24Y04R', 'CJ95O010', '0001P', '0073P     bt']
    """
    found = parse_name(name)
    if (packed := packed_form(found.number or found.designation)) is None:
        raise InputError(f"{name!r:.70} has no packed form in the MPC's formats")
    return packed


def unpack_designation(packed: str) -> str:
    """Return the number or the designation that a packed one stands for.

    Raises
    ------
    InputError
        If the text is not a packed number or designation.

    Examples
    --------
    >>> [unpack_designation(x) for x in ("A0345", "_EW002J", "PLS6344", "DJ93F02a")]
    ['100345', '2014 WT625', '6344 P-L', 'D/1993 F2-A']
    """
    name = unpacked_form(packed.strip()) if isinstance(packed, str) else None
    if name is None:
        raise InputError(f"{packed!r:.70} is not a packed number or designation")
    return name


def label(name: Any, proper_name: str = "") -> str:
    """Return a row's name for a reader; without a proper name it stays as it is.

    Examples
    --------
    >>> label("4", "Vesta"), label("C/1995 O1", "Hale-Bopp"), label("17030")
    ('(4) Vesta', 'C/1995 O1 (Hale-Bopp)', '17030')
    """
    if not proper_name or proper_name is np.ma.masked:
        return str(name)
    found = parse_name(name)
    if found.number or found.designation:
        return found._replace(proper_name=str(proper_name)).label
    return str(name)


def labels(table: Any) -> np.ndarray:
    """Return the `label` of each row of a table with the column ``name``."""
    names, proper = text_column(table, "name"), text_column(table, "proper_name")
    rows = np.flatnonzero(proper != "")
    pairs = list(zip(names[rows].tolist(), proper[rows].tolist(), strict=True))
    known = {pair: label(*pair) for pair in set(pairs)}
    found = np.array([known[pair] for pair in pairs], dtype=str)
    result = names.astype(np.result_type(names, found))
    result[rows] = found
    return result
