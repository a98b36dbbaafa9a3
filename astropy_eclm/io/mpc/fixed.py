"""Lines with fields at fixed columns, read some thousands at a time."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...tables.source import Source, count_lines, decode_line
from ...utils.patterns import regex
from ..columns import BLANK, line_rows, parse_numbers, reuse_memory
from ..parts import Columns
from ..usable import Check

#: The limit on a line, in bytes.
LONGEST_LINE = 4096

_MOST_LINES = 50_000  # at a time, however short they are
_DASHES = regex(rb"^-{20,}[ \t]*$", re.M)
_HEADING = regex(rb"(Des'n|Object) +H +G +Epoch")


class Lines:
    """The lines of a piece of a file that are neither blank nor comments.

    Attributes
    ----------
    chars : ndarray
        Bytes of shape (width, N), with ``?`` for what is not ASCII.
    lengths, numbers : ndarray
        Each line's length, and its number in the file.
    foreign : ndarray of bool
        The lines that are not ASCII.
    """

    def __init__(self, first: int, piece: bytes, width: int) -> None:
        self._first, self._piece = first, piece
        self._texts: list[str] = []
        plain = piece.isascii() and b"\x1a" not in piece
        if not plain:
            self._texts = [decode_line(line) for line in piece.split(b"\n")]
            piece = "\n".join(self._texts).encode("ascii", errors="replace")
        rows, lengths = line_rows(piece, width)
        chars = rows.T
        used = (chars.max(axis=0) > BLANK) | (lengths > width)
        used &= chars[0] != ord("#")
        for k in np.flatnonzero((chars[20] == ord("E")) & (chars[21] == ord("p"))):
            used[k] &= not _HEADING.match(chars[:, k].tobytes())
        self.chars = chars if used.all() else chars.compress(used, axis=1)
        self.lengths, self.numbers = lengths[used], first + np.flatnonzero(used)
        self.foreign = np.zeros(len(self), bool)
        if not plain:
            self.foreign[:] = [not self.text(k).isascii() for k in range(len(self))]

    def __len__(self) -> int:
        return len(self.lengths)

    def text(self, row: int | np.integer) -> str:
        """Return one whole line."""
        if not self._texts:
            self._texts = self._piece.decode().split("\n")
        return self._texts[self.numbers[row] - self._first]

    def blank(self, columns: slice | Sequence[int]) -> np.ndarray:
        """Tell which lines have nothing in some columns."""
        return (self.chars[columns] == BLANK).all(axis=0)

    def values(self, field: slice) -> np.ndarray:
        """Return a field's numbers, NaN where it has none."""
        return parse_numbers(self.chars[field].T)[0]

    def parse(
        self, fields: Mapping[str, slice], optional: Sequence[str]
    ) -> tuple[Columns, list[Check]]:
        """Return the numbers of some fields, and what is wrong with them."""
        columns = {}
        checks: list[Check] = []
        for name, field in fields.items():
            columns[name], bad = parse_numbers(self.chars[field].T)
            place = f"{name} (columns {field.start + 1} to {field.stop})"
            checks.append((bad, f"{place} is not a number"))
            if name not in optional:
                checks.append((np.isnan(columns[name]), f"{place} is blank"))
        return columns, checks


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


def _short_pieces(first: int, piece: bytes) -> Iterator[tuple[int, bytes]]:
    step = len(piece) if count_lines(piece) <= _MOST_LINES else _MOST_LINES
    start = 0
    while start < len(piece):
        end = piece.find(b"\n", start + step) + 1 or len(piece)
        yield first, piece[start:end]
        if end < len(piece):
            first += piece.count(b"\n", start, end)
        start = end


def read_lines(source: Source, width: int, record: re.Pattern) -> Iterator[Lines]:
    """Yield a file's lines, less any header that ends in dashes before a ``record``."""
    reuse_memory()
    for first, piece in source.pieces(LONGEST_LINE):
        dashes = _DASHES.search(piece, 0, len(source.start)) if first == 1 else None
        if dashes and not record.search(decode_line(piece[: dashes.end()])):
            first += piece.count(b"\n", 0, dashes.end())
            piece = piece[dashes.end() :]
        for part in _short_pieces(first, piece):
            if len(lines := Lines(*part, width)):
                yield lines
