"""A compiled scanner for the bulk of a file whose records differ, or span lines.

It understands nothing. It cuts records into a name, numbers, and a hash of all else,
and gives up on whatever is unusual; the parser says what each hash means.
"""

from collections.abc import Callable

import numba
import numpy as np

from ...utils.compiling import cached
from ..columns import LARGEST_POWER, powers_of_ten
from .spec import IN_NAME

_NEWLINE, _BLANK, _BANG, _QUOTE, _PLUS, _MINUS, _POINT, _ZERO = b"\n !'+-.0"
_E, _SMALL_E = b"Ee"
_POWERS = powers_of_ten()

# Counting references to the text at every byte would take most of the time.
_OPTIONS: dict = {"_nrt": False}
_inlined: Callable = numba.njit(forceinline=True, **_OPTIONS)

# Columns of the array of records.
START, NAME_START, NAME_END, LINE, FIRST_NUMBER, SHAPE = range(6)


@_inlined
def _byte(text: np.ndarray, at: int) -> int:
    return np.int64(text[np.uint64(at)])  # type: ignore[return-value]  # no wraparound


@_inlined
def _halves(x: float) -> tuple[float, float]:
    large = 134217729.0 * x
    upper = large - (large - x)
    return upper, x - upper


@_inlined
def _scaled(digits: int, power: int) -> float:
    """Return digits * 10^power as `float` would, or NaN if too close to call.

    numba cannot compile the form for arrays, in ``io.columns``, without allocating.
    """
    if abs(power) > LARGEST_POWER:
        return np.nan
    high, low = _POWERS[power + LARGEST_POWER, 0], _POWERS[power + LARGEST_POWER, 1]
    x = float(digits)
    product = x * high
    (a, b), (c, d) = _halves(x), _halves(high)
    rest = ((a * c - product) + a * d + b * c) + b * d  # Dekker's exact remainder
    rest += x * low + (digits - int(x)) * high
    # Whole numbers of moderate size are exact so far, and can be true ties.
    exact = 0 <= power <= (22 if digits == int(x) else 15)
    doubt = 0.0 if exact else product * 1e-29
    value = product + (rest + doubt)
    return value if value == product + (rest - doubt) else np.nan


@_inlined
def _digits(text: np.ndarray, at: int, value: int) -> tuple[int, int]:
    """Append a run of digits to a value, and return it with the end of the run."""
    while _ZERO <= _byte(text, at) <= _ZERO + 9:
        value = 10 * value + (_byte(text, at) - _ZERO)
        at += 1
    return value, at


@_inlined
def _number(text: np.ndarray, at: int) -> tuple[float, int, bool]:
    """Return the number at a place or NaN, its end, and whether it has a point."""
    negative = _byte(text, at) == _MINUS
    at += negative or _byte(text, at) == _PLUS
    first = at
    digits, at = _digits(text, at, 0)
    count, power, point = at - first, 0, _byte(text, at) == _POINT
    if point:
        first = at + 1
        digits, at = _digits(text, first, digits)
        count, power = count + at - first, first - at
    if not 0 < count <= 18:  # more would overflow
        return np.nan, at, False
    if _byte(text, at) == _E or _byte(text, at) == _SMALL_E:
        sign = -1 if _byte(text, at + 1) == _MINUS else 1
        at += 2 if sign < 0 or _byte(text, at + 1) == _PLUS else 1
        first = at
        exponent, at = _digits(text, at, 0)
        if not 0 < at - first <= 3:
            return np.nan, at, False
        power += sign * exponent
    value = (
        _scaled(digits, power)
        if _byte(text, at) == _BLANK or _byte(text, at) == _NEWLINE
        else np.nan
    )
    return -value if negative else value, at, point


@cached(**_OPTIONS)
def scan(
    text: np.ndarray,
    one_line: bool,
    longest: int,
    records: np.ndarray,
    numbers: np.ndarray,
) -> tuple[int, int]:
    """Fill the arrays from text that ends in a newline; count records and lines.

    The count of records is -1 if the text is not tidy.
    """
    at = line = found = 0
    count = -1
    while at < len(text):
        start, line = at, line + 1
        if _byte(text, at) == _BANG:
            while _byte(text, at) != _NEWLINE:
                at += 1
        elif _byte(text, at) != _NEWLINE:
            named = _byte(text, at) != _BLANK
            if named:
                count += 1
                if count + 1 >= len(records):
                    return -1, 0
                quoted = one_line and _byte(text, at) == _QUOTE
                at += quoted
                first, lowest = at, 255
                while IN_NAME[_byte(text, at)]:
                    lowest = min(lowest, _byte(text, at))
                    at += 1
                record = records[count]
                record[START], record[NAME_START], record[NAME_END] = start, first, at
                record[LINE], record[FIRST_NUMBER], record[SHAPE] = (
                    line * one_line,
                    found,
                    0,
                )
                # Letters alone at the start of a row could be a keyword.
                odd = (
                    _byte(text, at) != _QUOTE
                    if quoted
                    else one_line and lowest > _ZERO + 9
                )
                at += quoted and not odd
                if (
                    odd
                    or lowest == 255
                    or _byte(text, at) != (_BLANK if one_line else _NEWLINE)
                ):
                    return -1, 0
            elif one_line or count < 0:
                return -1, 0
            elif records[count, LINE] == 0:
                records[count, LINE] = line
            shape = records[count, SHAPE]
            while _byte(text, at) != _NEWLINE:
                if _byte(text, at) == _BLANK:
                    at += 1
                    continue
                value, end, decimal = _number(text, at)
                if not np.isnan(value):
                    if found == len(numbers):
                        return -1, 0
                    numbers[found], found = value, found + 1
                if decimal and not np.isnan(value):
                    # The parser also minds whether it is zero or has a full exponent.
                    full = end - at > 4 and _byte(text, end - 4) == _E
                    shape, at = shape ^ (512 if full else 1024 * (value == 0)), end
                while _byte(text, at) != _BLANK and _byte(text, at) != _NEWLINE:
                    shape = (
                        shape ^ _byte(text, at)
                    ) * 1099511628211  # as in the FNV hash
                    at += 1
                shape = (shape ^ 256) * 1099511628211
            records[count, SHAPE] = (shape ^ 257) * 1099511628211
        if at - start > longest:
            return -1, 0
        at += 1
    records[count + 1, START], records[count + 1, FIRST_NUMBER] = at, found
    return count + 1, line
