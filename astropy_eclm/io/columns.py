"""Columns of text as arrays, for catalogues too long to read line by line.

This needs no compiling, so the first read of a process is as quick as the next. It
is quickest on some 20,000 rows at a time; `joined` and `gathered` put such parts of a
file together.
"""

import functools
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

BLANK, NEWLINE, _ZERO, _POINT = b" \n0."
#: The widest column of numbers, and the largest power of ten that is done in bulk.
WIDEST, LARGEST_POWER = 255, 200
_MOST_DIGITS = 18  # more might overflow 64 bits

#: Arrays of equal length by their names. The parts of a file also have ``line``.
NamedArrays = dict[str, np.ndarray]
_MOST_EXPECTED = 2_000_000  # rows for which room is made on the word of a file's size


def transposed(rows: np.ndarray, width: int | None = None) -> np.ndarray:
    """Return rows of bytes with each column in one piece, as all work here wants.

    With a ``width``, the rows are cut to it or filled with blanks.
    """
    rows = rows[:, :width]
    used = rows.shape[1]
    result = np.empty((width or used, len(rows)), np.uint8)
    result[used:] = BLANK
    step = 2**16 // max(used, 1) + 1  # in tiles, which stay in the cache
    for start in range(0, len(rows), step):
        result[:used, start : start + step] = rows[start : start + step].T
    return result


def cut(
    text: np.ndarray, starts: np.ndarray, ends: np.ndarray, width: int
) -> np.ndarray:
    """Return stretches of an array of bytes as rows, cut or filled with blanks."""
    lengths = ends - starts
    used = min(width, lengths.max(initial=1))
    if starts.max(initial=0) + used > len(text):
        text = np.concatenate([text, np.full(used, BLANK, np.uint8)])
    windows = sliding_window_view(text, used).view(f"V{used}")[:, 0]
    chars = np.empty((width, len(starts)), np.uint8)
    chars[used:], step = BLANK, 2**16 // used + 1  # in tiles, as in transposed
    for k in range(0, len(starts), step):
        tile = windows[starts[k : k + step]].view(np.uint8).reshape(-1, used)
        chars[:used, k : k + step] = tile.T
    for k in range(lengths.min(initial=used), used):
        chars[k] += (BLANK - chars[k]) * (lengths <= k)
    return chars.T


def reuse_memory() -> None:
    """Have the C library keep the memory of one block's arrays for the next block's.

    glibc returns free memory to the system beyond twice the largest allocation, of up
    to 32 MiB, that was ever freed. Fetching it again takes a third of a first read.
    """
    np.empty(31 * 2**20, np.uint8)


def line_rows(piece: bytes, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the lines of a text as rows of ``width`` bytes, and their own lengths."""
    text = np.frombuffer(piece if piece.endswith(b"\n") else piece + b"\n", np.uint8)
    ends = np.flatnonzero(text == NEWLINE)
    starts = np.concatenate([[0], ends[:-1] + 1])
    lengths = ends - starts
    if (lengths == lengths[0]).all():
        return transposed(text.reshape(len(ends), -1)[:, :-1], width).T, lengths
    return cut(text, starts, ends, width), lengths


def strings(rows: np.ndarray) -> np.ndarray:
    """Return rows of ASCII as text, less the blanks at their ends."""
    codes = rows.astype(np.uint32, order="C")
    return np.char.strip(codes.view(f"U{rows.shape[1]}")[:, 0])


def trimmed(chars: np.ndarray) -> np.ndarray:
    """Return bytes of shape (width, N) as byte strings, less the blanks at the ends."""
    filled = chars > BLANK
    used = np.flatnonzero(filled.any(axis=1))
    if not used.size:
        return np.zeros(chars.shape[1], "S1")
    chars, filled = (x[used[0] : used[-1] + 1] for x in (chars, filled))
    for k in reversed(range(len(chars) - 1)):
        filled[k] |= filled[k + 1]
    chars = chars * filled
    for _ in chars:
        if not (late := (chars[0] <= BLANK) & (chars[0] > 0)).any():
            break
        chars[:-1] += (chars[1:] - chars[:-1]) * late
        chars[-1] *= ~late
    return np.ascontiguousarray(chars.T).view(f"S{len(chars)}")[:, 0]


def widened(words: np.ndarray) -> np.ndarray:
    """Return ASCII byte strings as strings, many times faster than ``astype``."""
    return words.view(np.uint8).astype(np.uint32).view(f"U{words.itemsize}")


@functools.cache
def powers_of_ten() -> np.ndarray:
    """Return each from -LARGEST_POWER up as a sum of two floats, good to 32 digits."""
    exact = (Fraction(10) ** k for k in range(-LARGEST_POWER, LARGEST_POWER + 1))
    return np.array([(float(x), float(x - Fraction(float(x)))) for x in exact])


def _halves(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    large = 134217729.0 * x
    upper = large - (large - x)
    return upper, x - upper


def _scaled(digits: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return digits * 10^power as `float` would, or NaN if too close to call."""
    x, (highs, lows) = digits.astype(float), powers_of_ten().T
    if digits.max() <= 2**53 and power.min() >= -22 and power.max() <= 0:
        return x / highs.take(LARGEST_POWER - power)  # both are exact
    high, low = (
        part.take(power + LARGEST_POWER, mode="clip") for part in (highs, lows)
    )
    product = x * high
    (a, b), (c, d) = _halves(x), _halves(high)
    rest = ((a * c - product) + a * d + b * c) + b * d  # Dekker's exact remainder
    rest += x * low + (digits - x.astype(np.int64)) * high
    doubt = product * 1e-29
    value = product + (rest + doubt)
    value[(value != product + (rest - doubt)) | (np.abs(power) > LARGEST_POWER)] = (
        np.nan
    )
    return value


def _spelled(digits: np.ndarray) -> np.ndarray:
    """Return the numbers that rows of digits spell, in the smallest integers."""
    if not (half := len(digits) // 2):
        return digits[0]
    kind = np.min_scalar_type(10 ** len(digits))
    upper = np.multiply(_spelled(digits[:-half]), 10**half, dtype=kind)
    return np.add(upper, _spelled(digits[-half:]), out=upper)


def _runs(low: np.ndarray, high: np.ndarray) -> list[range]:
    """Group places, given the range of each one's characters.

    Neighbours that hold a digit in every row, or a blank, can be checked as one.
    """
    runs: list[range] = []
    previous = None
    for k, (least, most) in enumerate(zip(low.tolist(), high.tolist(), strict=True)):
        kind = "digit" if _ZERO <= least <= most <= _ZERO + 9 else None
        kind = "blank" if least == most == BLANK else kind
        if kind and kind == previous and len(runs[-1]) < 8:
            runs[-1] = range(runs[-1].start, k + 1)
        else:
            runs.append(range(k, k + 1))
        previous = kind
    return runs


def _whole(text: np.ndarray, runs: list[range], used: np.ndarray) -> np.ndarray:
    """Return the number that the used runs of digits spell in each column."""
    total = np.zeros(text.shape[1], np.int64)
    for run, rows, count in zip(runs, used, map(np.count_nonzero, used), strict=True):
        if count:
            value, scale = _spelled(text[run.start : run.stop] - _ZERO), 10 ** len(run)
            total *= scale if count == len(rows) else 1 + (scale - 1) * rows
            total += value if count == len(rows) else value * rows
    return total


def _count(mask: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    counts = mask.view(np.uint8)
    return (counts if weights is None else counts * weights).sum(axis=0, dtype=np.uint8)


def _signs(minus: np.ndarray) -> Any:
    return 1 - 2 * minus.any(axis=0).view(np.int8)


def _after(mask: np.ndarray) -> np.ndarray:
    """Mark what follows the first true value of each column."""
    result = np.zeros_like(mask)
    for k in range(1, len(mask)):
        np.logical_or(result[k - 1], mask[k - 1], out=result[k])
    return result


def _aligned(text: np.ndarray, low: list[int], high: list[int]) -> np.ndarray | None:
    """Read numbers without signs whose points are aligned; None if they are not such.

    Most columns of a catalogue are, and this takes a third of the general way's time.
    """
    ranges = list(zip(low, high, strict=True))
    point = ranges.index((_POINT,) * 2) if (_POINT,) * 2 in ranges else len(text)
    if not 0 < point <= len(text) <= 15 or low[point - 1] < _ZERO:
        return None
    if min(low) < BLANK or max(high) > _ZERO + 9:
        return None
    places = [k for k in range(len(text)) if k != point and high[k] > BLANK]
    digits = np.zeros((1 << (len(places) - 1).bit_length(), text.shape[1]), np.uint8)
    for row, k in zip(digits[-len(places) :], places, strict=True):
        np.bitwise_and(text[k], 15, out=row)  # which makes 0 of a blank
        inward = k + 1 if k < point else k - 1
        if low[k] < _ZERO or (inward != point and low[inward] < _ZERO):
            good = text[k] >= _ZERO
            if inward != point:
                good &= text[inward] >= _ZERO
            if not (good | (text[k] == BLANK)).all():
                return None
    scale = 10
    while len(digits) > 1:
        upper = np.multiply(digits[::2], scale, dtype=np.min_scalar_type(scale**2 - 1))
        digits, scale = np.add(upper, digits[1::2], out=upper), scale**2
    return digits[0] / 10.0 ** max(places[-1] - point, 0)


def parse_numbers(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Read one number from each row of an array of bytes, as `float` would.

    A number has a sign, digits, a point and an exponent with E or e, as it needs, and
    may stand anywhere among blanks. Rows are at most `WIDEST` long.

    Returns
    -------
    values : ndarray
        Correctly rounded; NaN for a row that is blank or bad.
    bad : ndarray of bool
        The rows that hold anything but blanks or one finite number.
    """
    text = rows.T if rows.strides[0] == 1 else transposed(rows)
    if len(text) > WIDEST:
        raise ValueError(f"a column of numbers may be at most {WIDEST} wide")
    if not text.size:
        return np.full(len(rows), np.nan), np.zeros(len(rows), bool)
    low, high = text.min(axis=1), text.max(axis=1)
    if len(rows) > 1 and (low == high).all():
        values, bad = parse_numbers(rows[:1])
        return values.repeat(len(rows)), bad.repeat(len(rows))
    if (low == BLANK).all() and (empty := (text == BLANK).all(axis=0)).any():
        if empty.all():
            return np.full(len(rows), np.nan), ~empty
        # A few blank rows must not cost the others their shortcuts.
        text = text + (text[:, [np.argmin(empty)]] - BLANK) * empty
        values, bad = parse_numbers(text.T)
        return np.where(empty, np.nan, values), bad & ~empty
    if (aligned := _aligned(text, low.tolist(), high.tolist())) is not None:
        return aligned, np.zeros(len(rows), bool)
    runs = _runs(low, high)
    chars = text[[run.start for run in runs]]
    widths = np.array([[len(run)] for run in runs], np.uint8)
    digit, point, minus = chars - _ZERO < 10, chars == _POINT, chars == ord("-")
    letter, sign = (chars | 32) == ord("e"), minus | (chars == ord("+"))
    filled = chars != BLANK
    first = filled.copy()
    first[1:] &= ~filled[:-1]
    words, letters = _count(first), _count(letter)
    fitting = digit | point | letter | (sign & first)
    power = np.zeros(len(rows), np.int64)
    bad, long = (words > 1) | (_count(point) > 1), np.zeros(len(rows), bool)
    if letters.any():
        fitting[1:] |= sign[1:] & letter[:-1]
        tail = _after(letter)
        exponent, digit = digit & tail, digit & ~tail
        count = _count(exponent, widths)
        bad |= (letters > np.minimum(count, 1)) | (point & tail).any(axis=0)
        long = count > 3
        power = _whole(text, runs, exponent) * _signs(minus & tail)
    count = _count(digit, widths)
    bad |= (filled ^ fitting).any(axis=0) | (words > count)
    long |= count > _MOST_DIGITS
    power -= _count(digit & _after(point), widths)
    plain = ~(bad | long) & (words == 1)
    values = _scaled(_whole(text, runs, digit) * plain, power * plain)
    values *= _signs(minus & first)
    values[~plain] = np.nan
    for k in np.flatnonzero(np.isnan(values) & ~bad & (words == 1)):
        values[k] = float(rows[k].tobytes())
        if np.isinf(values[k]):
            values[k], bad[k] = np.nan, True
    return values, bad


def joined(parts: list[NamedArrays], key: str) -> np.ndarray:
    """Take a column out of all parts, with blanks for those that lack it."""
    present = [part[key] for part in parts if key in part]
    shape = max(values.shape[1:] for values in present)
    blank = {"U": "", "S": b""}.get(present[0].dtype.kind, np.nan)
    blocks = []
    for part in parts:
        values = part.pop(key, None)
        if values is None:
            values = np.full((len(part["line"]), *shape), blank)
        elif values.shape[1:] != shape:
            lacking = np.isnan(values[:, 0, 0])
            values = np.pad(values, [(0, 0), *[(0, shape[0] - values.shape[1])] * 2])
            values[lacking] = np.nan
        blocks.append(values)
    return np.concatenate(blocks) if blocks[1:] else np.ascontiguousarray(blocks[0])


def gathered(parts: Iterable[NamedArrays], expected: int) -> list[NamedArrays]:
    """Return a list of at most one part, with the rows of parts that have equal keys.

    Each part is copied as it comes into arrays for the ``expected`` rows, which grow
    if need be. That takes half the fresh memory of `joined`, which is slow to get.
    """
    store: NamedArrays = {}
    count, room = 0, min(expected, _MOST_EXPECTED)
    for part in parts:
        end = count + len(part["line"])
        room = room if end <= room else max(end, 2 * room)
        for key, values in part.items():
            old = store.setdefault(key, values[:0])
            kind = np.promote_types(old.dtype, values.dtype)
            if len(old) < room or kind != old.dtype:
                store[key] = np.zeros((room, *values.shape[1:]), kind)
                store[key][:count] = old[:count]
            # Zeros cost nothing while they are not touched.
            if values.dtype != "U1" or values.view(np.uint32).any():
                store[key][count:end] = values
        count = end
    return [{key: values[:count] for key, values in store.items()}] if store else []
