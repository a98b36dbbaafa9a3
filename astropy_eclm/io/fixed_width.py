"""Lines with fields at fixed columns, of which many are read at once."""

from collections.abc import Sequence

import numpy as np

from ..tables.faults import Check, Faults
from ..tables.source import decode_line
from .columns import BLANK, line_rows, parse_numbers, strings

#: A line's number in its file, and its text.
Line = tuple[int, str]


class FixedLines:
    """Lines of a file, and the faults that are found in them.

    Columns count from 1 and a field includes its last column, as in the descriptions of
    the formats. Lines are cut or padded to ``width``, with ``?`` for what is not ASCII.

    Attributes
    ----------
    lengths, numbers : ndarray
        Each line's length, and its number in the file.
    foreign : ndarray of bool
        The lines that are not ASCII.
    checks : list
        The faults so far, for `reject_bad`.
    """

    def __init__(self, piece: bytes, width: int, first_number: int = 1) -> None:
        self._piece = piece
        self._texts: list[str] = []
        if not piece.isascii() or b"\x1a" in piece:
            self._texts = [decode_line(line) for line in piece.split(b"\n")]
            piece = "\n".join(self._texts).encode("ascii", errors="replace")
        rows, self.lengths = line_rows(piece, width)
        self._chars, self._places = rows.T, np.arange(len(rows))
        self.numbers = first_number + self._places
        self.foreign = np.zeros(len(rows), bool)
        if self._texts:
            self.foreign[:] = [not text.isascii() for text in self._texts[: len(rows)]]
        self.checks: list[Check] = []

    @classmethod
    def of_lines(cls, lines: Sequence[Line], width: int) -> "FixedLines":
        """Return lines that have been decoded and picked from a file."""
        joined = "\n".join(text for _, text in lines).replace("\x1a", "?")
        result = cls(joined.encode("ascii", "replace"), width)
        result.numbers = np.array([number for number, _ in lines])
        return result

    def __len__(self) -> int:
        return len(self.lengths)

    def keep(self, rows: np.ndarray) -> None:
        """Drop all lines but those of a mask, before any is checked."""
        if not rows.all():
            self._chars = self._chars.compress(rows, axis=1)
            self._places, self.numbers = self._places[rows], self.numbers[rows]
            self.lengths, self.foreign = self.lengths[rows], self.foreign[rows]

    def line(self, row: int | np.integer) -> str:
        """Return one whole line, with its accents."""
        if not self._texts:
            self._texts = self._piece.decode().split("\n")
        return self._texts[self._places[row]]

    def column(self, place: int) -> np.ndarray:
        """Return the byte that each line has in one column."""
        return self._chars[place - 1]

    def field(self, first: int, last: int) -> np.ndarray:
        """Return the bytes of a field, with the shape (width, N)."""
        return self._chars[first - 1 : last]

    def text(self, first: int, last: int = 0) -> np.ndarray:
        """Return a field or a single column as text, without blanks at its ends."""
        return strings(self.field(first, last or first).T)

    def is_blank(self, first: int, last: int) -> np.ndarray:
        """Tell which lines have nothing in a field."""
        return (self.field(first, last) == BLANK).all(axis=0)

    def has_gaps(self, columns: Sequence[int]) -> np.ndarray:
        """Tell which lines are blank in all of some columns."""
        return (self._chars[np.subtract(columns, 1)] == BLANK).all(axis=0)

    def among(self, column: int, letters: str, what: str = "") -> np.ndarray:
        """Tell where a column holds one of the letters; with ``what``, it must."""
        found = np.isin(self.column(column), list(letters.encode()))
        if what:
            allowed = " or ".join(map(repr, letters))
            self.check(~found, f"column {column}, {what}, must hold {allowed}")
        return found

    def parse(self, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a field's numbers, NaN where it has none, and where it is garbled."""
        return parse_numbers(self.field(first, last).T)

    def check(self, bad: np.ndarray, cause: str) -> None:
        """Mark lines as bad."""
        self.checks.append((bad, cause))

    def reject_bad(self, faults: Faults) -> np.ndarray:
        """Reject the lines that are marked, and return a mask of the others."""
        good = np.zeros(len(self), bool)
        good[faults.reject_rows(self.checks, self.numbers.tolist())] = True
        return good
