"""The Minor Planet Center's packed numbers and designations.

These functions know one spelling of each designation, the MPC's own. The others are
the business of `designations`.
"""

import functools
import string
from collections.abc import Iterable

import numpy as np

from ..utils.patterns import regex

__all__ = ["packed_form", "unpack_designations", "unpacked_form", "with_year"]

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

_NUMBER = regex(r"[0-9A-Za-z][0-9]{4}|~[0-9A-Za-z]{4}")
_SURVEY = regex(r"(PL|T[123])S([0-9]{4})")
_EXTENDED = regex(r"_([0-9A-Za-z])([A-HJ-Y])([0-9A-Za-z]{4})")
_PROVISIONAL = regex(
    r"([ACDIPX]?)([-./0-9A-L][0-9]{2})([A-HJ-Y])([0-9A-Za-z][0-9])([0A-HJ-Za-z])"
)
_COMET_NUMBER = regex(r"([0-9]{4})([PDI])(?: *([a-z]{1,2})| ?(\S{7}))?")

_PLAIN_COMET_NUMBER = regex(r"([0-9]{1,4})([PDI])(?:-([A-Z]{1,2}))?")
_PLAIN_SURVEY = regex(r"([0-9]{4}) ([PT])-([L123])")
_PLAIN_PROVISIONAL = regex(
    r"(?:([ACDIPX])/)?(A?-?[0-9]+) ([A-HJ-Y])([A-HJ-Z]?)([0-9]*)(?:-([A-Z]))?"
)


def _value(digits: str) -> int:
    return sum(_DIGITS.index(c) * 62**k for k, c in enumerate(reversed(digits)))


def _four_digits(value: int) -> str | None:
    if value >= 62**4:
        return None
    return "".join(_DIGITS[value // 62**k % 62] for k in (3, 2, 1, 0))


def with_year(year: int, code: str) -> str:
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
        return f"{kind}/{year} {code}" if kind else with_year(year, code)
    if cycle == 0:
        return None
    fragment = "" if last == "0" else f"-{last.upper()}"
    return f"{kind}{'/' if kind else ''}{year} {half}{cycle}{fragment}"


def unpacked_form(text: str) -> str | None:
    """Return what a packed number or designation stands for, or None if it is none."""
    if _NUMBER.fullmatch(text):
        if text[0] == "~":
            return str(_FIRST_TILDE_NUMBER + _value(text[1:]))
        number = _value(text[0]) * 10_000 + int(text[1:])
        return str(number) if number else None
    if match := _PROVISIONAL.fullmatch(text):
        return _unpacked_provisional(*match.groups())
    if match := _SURVEY.fullmatch(text):
        return f"{match[2]} {'-'.join(match[1])}"
    kind = text[0] if len(text) == 8 and text[0] in "ACDIPX" else ""
    if match := _EXTENDED.fullmatch(text, len(kind)):
        cycle, letter = divmod(_value(match[3]), len(_LETTERS))
        code = f"{match[2]}{_LETTERS[letter]}{cycle + _FIRST_EXTENDED_CYCLE}"
        return f"{kind}{'/' if kind else ''}{2000 + _value(match[1])} {code}"
    if (match := _COMET_NUMBER.fullmatch(text)) and int(match[1]):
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
