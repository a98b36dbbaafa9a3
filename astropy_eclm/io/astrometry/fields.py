"""Fields at fixed places in many lines, read at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...constants import AU_KM, DAY_S
from ...tables.faults import Faults
from ...tables.source import Source
from ..columns import BLANK, line_rows, parse_numbers, strings
from .records import LARGEST_FILE
from .table import SPACE, Columns

Line = tuple[int, str]


def filled_lines(source: Source, keep_tabs: bool = False) -> list[Line]:
    """Return the lines that are not blank, after their numbers."""
    lines, size = [], 0
    for number, text in source.lines():
        if (size := size + len(text) + 1) > LARGEST_FILE:
            limit = f"{LARGEST_FILE / 1e6:.0f} MB"
            raise source.faults.error(number, f"it is past the limit of {limit}")
        if text.strip():
            lines.append((number, text if keep_tabs else text.rstrip().expandtabs()))
    return lines


def paired(
    lines: list[Line], faults: Faults, place: int, kinds: str, key: Callable[[str], Any]
) -> dict[str, tuple[list[Line], list[Line]]]:
    """Sort records by the letter at ``place``, into first and second lines.

    Those of ``kinds`` have a second line, with the letter in lower case and the same
    ``key``. The others are all under "".
    """
    groups: dict[str, tuple[list, list]] = {kind: ([], []) for kind in ("", *kinds)}
    k = 0
    while k < len(lines):
        number, text = line = lines[k]
        kind, k = text[place : place + 1] or " ", k + 1
        if kind in kinds:
            after = lines[k][1] if k < len(lines) else ""
            if after[place : place + 1] == kind.lower() and key(after) == key(text):
                groups[kind][0].append(line)
                groups[kind][1].append(lines[k])
                k += 1
            else:
                cause = (
                    f"its second line, with {kind.lower()!r} and its date, is missing"
                )
                faults.reject(number, cause)
        elif kind.upper() in kinds:
            faults.reject(number, "this second line of a record has no first")
        else:
            groups[""][0].append(line)
    return groups


class Fields:
    """Lines and their faults. Columns count from 1, and a field includes its last."""

    def __init__(self, lines: list[Line], width: int) -> None:
        self.lines = np.array([number for number, _ in lines])
        text = "\n".join(text for _, text in lines).encode("ascii", "replace")
        self.rows, self.lengths = line_rows(text, width)
        self.checks: list[tuple[np.ndarray, str]] = []

    def check(self, bad: np.ndarray, cause: str) -> None:
        """Mark lines as bad."""
        self.checks.append((bad, cause))

    def sound(self, faults: Faults) -> np.ndarray:
        """Reject the bad lines, and return a mask of the others."""
        good = np.zeros(len(self.lines), bool)
        good[faults.reject_rows(self.checks, self.lines.tolist())] = True
        return good

    def text(self, first: int, last: int = 0) -> np.ndarray:
        """Return a field as text."""
        return strings(self.rows[:, first - 1 : last or first])

    def among(self, column: int, letters: str, what: str = "") -> np.ndarray:
        """Tell where a column holds one of the letters; with ``what``, it must."""
        found = np.isin(self.rows[:, column - 1], list(letters.encode()))
        if what:
            allowed = " or ".join(map(repr, letters))
            self.check(~found, f"column {column}, {what}, must hold {allowed}")
        return found

    def _parsed(self, rows: np.ndarray, what: str, needed: bool) -> np.ndarray:
        values, bad = parse_numbers(rows)
        bad |= abs(values) > 1e30
        self.check(bad, f"{what} is not a number")
        if needed:
            self.check(np.isnan(values), f"{what} is missing")
        return np.where(bad, np.nan, values)

    def number(
        self, first: int, last: int, what: str, needed: bool = False
    ) -> np.ndarray:
        """Return a field's numbers, NaN where it is blank or Fortran's row of stars."""
        rows = self.rows[:, first - 1 : last]
        if (stars := (rows == ord("*")).all(axis=1)).any():
            rows = np.where(stars[:, None], np.uint8(BLANK), rows)
        return self._parsed(rows, f"{what} (columns {first}-{last})", needed)

    def signed(self, first: int, last: int, what: str, point: int = 0) -> np.ndarray:
        """Return numbers whose sign may stand apart, with a point after ``point``."""
        rows = self.rows[:, first - 1 : last].copy()
        minus = rows[:, 0] == ord("-")
        rows[minus | (rows[:, 0] == ord("+")), 0] = BLANK
        if point:
            blank = (rows == BLANK).all(axis=1)
            rows = np.insert(
                rows, point - first + 1, np.where(blank, BLANK, 46), axis=1
            )
        values = self._parsed(rows, f"{what} (columns {first}-{last})", not point)
        return np.where(minus, -values, values)

    def step(self, first: int, last: int) -> np.ndarray:
        """Return the value of the last digit in a field."""
        rows = self.rows[:, first - 1 : last]
        decimals = (np.cumsum(rows == ord("."), axis=1) > 0) & (rows - 48 < 10)
        return 10.0 ** -decimals.sum(axis=1)

    def date(self, first: int, last: int, whole_seconds: bool = False) -> dict:
        """Return the parts of ``YYYY MM DD.ddd``."""
        self.among(first + 7, " ", "before the day")
        year = self.number(first, first + 3, "the year", True)
        self.check(year < 1000, "the year must have four digits")
        month = self.number(first + 5, first + 6, "the month", True)
        day, fraction = np.divmod(self.number(first + 8, last, "the day", True), 1)
        minutes, second = np.divmod(
            np.round(fraction * DAY_S, 0 if whole_seconds else 7), 60
        )
        late = minutes == 1440
        hour, minute = np.divmod(minutes - late, 60)
        second += 60 * late
        return {
            "year": year,
            "month": month,
            "day": day,
            "hour": hour,
            "minute": minute,
            "second": second,
        }

    def _sexagesimal(self, first: int, last: int, what: str) -> tuple[np.ndarray, ...]:
        """Return the value and its precision in seconds; it may end in minutes."""
        what = f"{what} (columns {first}-{last})"
        rows = self.rows[:, first - 1 : last]
        decimal, blank = rows[:, 5:6] == ord("."), np.uint8(BLANK)
        apart = (rows[:, 2] == BLANK) & (decimal[:, 0] | (rows[:, 5] == BLANK))
        self.check(
            ~apart | (rows[:, :6] == ord("-")).any(axis=1), f"{what} is malformed"
        )
        in_minutes = decimal | (np.arange(rows.shape[1]) < 5)
        whole = self._parsed(rows[:, :2], what, True)
        minutes = self._parsed(np.where(in_minutes, rows, blank)[:, 3:], what, True)
        seconds = self._parsed(np.where(decimal, blank, rows[:, 6:]), what, False)
        self.check(seconds < 0, f"{what} has negative seconds")  # OrbFit writes -0.00
        self.check((minutes > 60) | (seconds > 60), f"{what} has a part over 60")
        step = self.step(first, last) * np.where(np.isnan(seconds), 60, 1)
        return whole * 3600 + minutes * 60 + np.nan_to_num(seconds), step

    def position(self, ra_first: int, dec_first: int) -> dict:
        """Return ra and dec, of 12 columns each, with their precision."""
        ra, ra_step = self._sexagesimal(ra_first, ra_first + 11, "the right ascension")
        self.among(dec_first, "+-", "the sign of the declination")
        dec, step = self._sexagesimal(dec_first + 1, dec_first + 11, "the declination")
        dec = np.where(self.among(dec_first, "-"), -dec, dec) / 3600
        ra_step *= 15 * np.cos(np.radians(dec))
        return {
            "ra": ra / 240,
            "dec": dec,
            "precision_ra": ra_step,
            "precision_dec": step,
        }

    def station(self, first: int) -> np.ndarray:
        """Return the three characters of an observatory's code."""
        codes = self.text(first, first + 2)
        bad = (np.char.str_len(codes) != 3) | ~np.char.isalnum(codes)
        self.check(bad, f"columns {first}-{first + 2} hold no observatory code")
        return codes

    def notes(self, column: int) -> dict:
        """Return the MPC's note 1, which is a note if a letter and else a programme."""
        text = self.text(column)
        letter = np.char.isalpha(text)
        return {
            "note": np.where(letter, text, ""),
            "programme": np.where(letter, "", text),
        }

    def in_space(self, column: int, vector: list[np.ndarray]) -> Columns:
        """Return an observer's position in km, given the column of its unit."""
        self.among(column, "12", "the unit")
        scale = np.where(self.among(column, "2"), AU_KM, 1.0)
        return Columns({k: x * scale for k, x in zip(SPACE, vector, strict=True)})


def each_distinct(function: Callable[[str], Any], texts: np.ndarray) -> np.ndarray:
    """Apply a function to texts, once for each that differs."""
    distinct, index = np.unique(texts, return_inverse=True)
    return np.array([function(text) for text in distinct.tolist()])[index]
