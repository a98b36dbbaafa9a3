"""The compiled loop that adds numbers, as Python would print them, to checksums."""

import math

import numpy as np

from ..utils.compiling import cached


def _crc_table() -> np.ndarray:
    """Return the remainder of each byte in zlib's CRC-32."""
    table = np.arange(256, dtype=np.int64)
    for _ in range(8):
        table = (table >> 1) ^ (table & 1) * 0xEDB88320
    return table


_TABLE, _ALL_BITS = _crc_table(), 0xFFFFFFFF
_POWERS = np.array([float(10**k) for k in range(23)])  # all of them are exact
_ZERO, _POINT, _MINUS, _SPACE, _N, _A = b"0.- na"


@cached()
def add_numbers(
    sums: np.ndarray, values: np.ndarray, precision: int, fixed: bool, space: bool
) -> np.ndarray:
    """Continue each CRC-32 with a value's text, after a space if one is asked for.

    The format is ``f`` if ``fixed``, and otherwise ``g``. Return the rows that are left
    to the caller: those that need an exponent or may be halfway between two roundings.
    """
    left = np.ones(len(values), np.bool_)
    backwards = np.empty(32, np.int64)
    for row in range(len(values)):
        size = abs(values[row])
        if math.isnan(size):
            backwards[0], backwards[1], backwards[2], count = _N, _A, _N, 3
        else:
            decimals, general = precision, not fixed and size != 0
            if general:
                if not 1e-4 <= size < _POWERS[precision]:
                    continue
                decimals = max(precision - 1 - math.floor(math.log10(size)), 0)
            # The product's own rounding can take it to a half, but never past one.
            scaled = size * _POWERS[decimals]
            if scaled > 1e15 or scaled - np.floor(scaled) == 0.5:
                continue
            digits = int(np.rint(scaled))
            if general and (
                scaled < _POWERS[precision - 1] or digits >= _POWERS[precision]
            ):
                continue
            while not fixed and decimals and digits % 10 == 0:
                digits, decimals = digits // 10, decimals - 1
            count = 0
            while digits or count <= decimals + (decimals > 0):
                if decimals and count == decimals:
                    backwards[count] = _POINT
                else:
                    backwards[count], digits = _ZERO + digits % 10, digits // 10
                count += 1
            if math.copysign(1.0, values[row]) < 0:
                backwards[count] = _MINUS
                count += 1
        backwards[count] = _SPACE
        crc = sums[row] ^ _ALL_BITS
        for k in range(count + space - 1, -1, -1):
            crc = _TABLE[(crc ^ backwards[k]) & 255] ^ (crc >> 8)
        sums[row], left[row] = crc ^ _ALL_BITS, False
    return left
