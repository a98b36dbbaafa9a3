"""An orbit table made ready for a one-line format: at 0h TT, and rounded."""

import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
from astropy.table import Table
from astropy.time import Time

from ...elements import convert
from ...errors import InputError
from ...orbits import FITTABLE, UNITS, OrbitArrays, unpack
from ...orbits.designations import Identity, identify, text_column
from ...tables.faults import Losses
from ...times import as_time, mjd_tt
from ...utils.vectors import norm
from ..writing import note_other_columns, table_to_write
from .tabulate import DETAILS

Propagate = Callable[[Table, Time], Table]

# Within this of midnight an epoch is not moved: TDB is 2 ms from TT, which is 50 m.
_SAME_TIME_D = 1e-7
# Midnight in UTC may stand for midnight in TT without a warning.
_SAME_MIDNIGHT_D = 1e-3
# The most that rounding may move a body without a warning, as seen from the Sun.
_ROUNDING_ARCSEC = 10


def plain(text: str) -> str:
    """Return a text in printable ASCII, with single blanks."""
    if not (text.isascii() and text.isprintable()):
        letters = unicodedata.normalize("NFKD", " ".join(text.split()))
        kept = (c for c in letters if not unicodedata.combining(c))
        text = "".join(c if " " <= c <= "~" else "?" for c in kept)
    return text


def _midnight(epoch: Any, losses: Losses) -> float:
    time = as_time(epoch, "epoch", scale="tt")
    if time.size != 1:
        raise InputError("epoch must be one time, for all the orbits")
    day = round(mjd := mjd_tt(time).item())
    if abs(mjd - day) > _SAME_MIDNIGHT_D:
        losses.add("the epoch must be 0h TT, so the nearest is used", [f"MJD {day}"])
    return day


class Export:
    """The orbits to be written, and the record of what is lost.

    Attributes
    ----------
    arrays : OrbitArrays
        The table as it was given.
    mjd : ndarray
        The epochs to write, in TT.
    elements : ndarray
        The elements at these epochs, not finite for a row that has none.
    """

    def __init__(self, orbits: Any, code: str, losses: Losses) -> None:
        self.arrays: OrbitArrays = unpack(table_to_write(orbits))
        self._code, self._losses = code, losses
        self._states = self.arrays.states.copy()
        self.mjd = np.array(mjd_tt(self.arrays.epoch), dtype=float)
        self.elements = convert(self._states, "CAR", code, self.mjd)
        own = (self.arrays.element_type == code) & ~np.isnan(self._states[:, 0])
        self.elements[own] = self.arrays[own].elements()
        self._note_columns()

    def note(self, what: str, rows: Any) -> None:
        """Note a loss for the rows of a mask."""
        self._losses.add(what, self.arrays.name[np.asarray(rows, dtype=bool)])

    def _note_columns(self) -> None:
        arrays = self.arrays
        terms = np.any([arrays.values(name, 0.0) != 0 for name in FITTABLE], axis=0)
        self.note("the non-gravitational terms are left out", terms)
        if (matrices := arrays.covariance()) is not None:
            self.note("the covariance is left out", ~np.isnan(matrices[:, 0, 0]))
        known = {*UNITS, *DETAILS} - {"mass", "diameter", "albedo"}
        note_other_columns(arrays.table, known, self._losses)

    def move(self, epoch: Any, propagate: Propagate, exempt: Any = False) -> None:
        """Bring the orbits to an epoch, or else all but some to their own midnights."""
        if epoch is None:
            days = np.where(exempt, self.mjd, np.rint(self.mjd))
        else:
            days = np.full(len(self.mjd), _midnight(epoch, self._losses), dtype=float)
        moving = np.abs(days - self.mjd) > _SAME_TIME_D
        if epoch is None:
            self.note("an orbit is propagated to the nearest 0h TT", moving)
        for day in np.unique(days[moving]):
            rows = moving & (days == day)
            time = Time(day, format="mjd", scale="tt")
            self._states[rows] = unpack(propagate(self.arrays.table[rows], time)).states
            self.elements[rows] = convert(self._states[rows], "CAR", self._code, day)
        self.mjd = days

    def round(self, decimals: tuple[int, ...]) -> None:
        """Round the elements to the format's digits, with angles below 360."""
        for k, count in enumerate(decimals):
            self.elements[:, k] = np.round(self.elements[:, k], count) + 0.0
        angles = slice(3, 6 if self._code == "KEP" else 5)
        with np.errstate(invalid="ignore"):
            self.elements[:, angles] %= 360

    def identities(self) -> list[Identity]:
        """Return each row's names."""
        columns = (self.words(key) for key in ("designation", "proper_name"))
        rows = zip(self.arrays.name.tolist(), *columns, strict=True)
        return [identify(*row) for row in rows]

    def words(self, column: str) -> list[str]:
        """Return a column as text, empty where it is masked, absent or not flat."""
        table = self.arrays.table
        if column in table.columns and table[column].ndim != 1:
            return [""] * len(table)
        return text_column(table, column).tolist()

    def numbers(self, column: str) -> np.ndarray:
        """Return a column of numbers, NaN where it is masked, absent or not such."""
        try:
            values = self.arrays.values(column)
        except InputError:
            return np.full(len(self.mjd), np.nan)
        return values if values.ndim == 1 else np.full(len(self.mjd), np.nan)

    def text(self, lines: list[str | None], cause: str) -> str:
        """Return the file's text; ``cause`` is why some rows have no line."""
        absent = np.array([line is None for line in lines], dtype=bool)
        ended = np.isnan(self._states[:, 0])
        if len(lines) and absent.all():
            why = "it has ended in an impact" if ended[0] else cause
            raise InputError(f"there is nothing to write: {self.arrays.name[0]}: {why}")
        self.note("an orbit that has ended in an impact is left out", ended)
        self.note(f"an orbit is left out, as {cause}", absent & ~ended)
        elements = np.where(absent[:, None], np.nan, self.elements)
        place = convert(elements, self._code, "CAR", self.mjd)[:, :3]
        true = self._states[:, :3]
        shift = norm(place - true) / norm(true)
        self.note(
            f"rounding moves a body by more than {_ROUNDING_ARCSEC} arcsec",
            np.degrees(shift) * 3600 > _ROUNDING_ARCSEC,
        )
        return "".join(f"{line}\n" for line in lines if line is not None)
