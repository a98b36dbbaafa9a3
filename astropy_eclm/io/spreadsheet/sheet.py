"""Records of cells under headings, as checked columns."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from astropy.table import Table
from astropy.time import Time

from ...constants import GM_SUN_OEF
from ...errors import InputError
from ...orbits import UNITS
from ...patterns import regex
from ...times import as_time, in_scale, names_scale
from ..faults import Faults, LineError
from ..flat_tables import typed_column
from . import cells
from .headings import DATES, SCALES, WORDS, Meaning, meanings
from .rows import ELEMENTS, FARTHEST_MJD, lacking, orbits_of

#: Every cell of a column takes the memory of the longest, so text is limited.
LONGEST_NAME, LONGEST_CELL, MOST_COLUMNS = 100, 1000, 300
_ROWS_AT_ONCE, _MOST_CHARACTERS = 10_000, 10**8
# The years 1998 to 2036, in a spreadsheet's count of days.
_SERIAL = regex(r"\s*(3[6-9]|4\d)\d{3}([.,]\d*)?\s*")

_ASK_EPOCH = (
    "there is no column 'epoch'; add it, or give the epoch of the elements with epoch= "
    "(--file-epoch on the command line): a date, or 'perihelion' for each row's own"
)
_ASK_SCALE = (
    "the time scale of the dates is not given, and TT and UTC are some 2,000 km apart; "
    "head the column as in 'epoch (TT)', or give time_scale='tt', 'tdb' or 'utc' "
    "(--file-scale on the command line). The MPC uses TT, and JPL TDB"
)


class Sheet:
    """The columns of a file of elements; `orbits` makes the table of them.

    Attributes
    ----------
    columns : dict
        Arrays by our names, in our units. Dates are MJDs.
    lines : numpy.ndarray
        The line of each row.
    found : dict
        The `meanings` of the headings.
    """

    def __init__(
        self,
        headings: list[str],
        line: int | None,
        records: Iterable[tuple[int, Sequence[str]]],
        faults: Faults,
        *,
        scale: str | None,
        jpl: bool = False,
    ) -> None:
        self.headings, self.line, self.faults = headings, line, faults
        self._scale, self._jpl, self._mark = scale, jpl, ""
        if len(headings) > MOST_COLUMNS:
            raise faults.error(line, f"it is past the limit of {MOST_COLUMNS} columns")
        try:
            self.found = meanings(headings)
        except LineError as error:
            raise faults.error(line, error.cause) from None
        used = [place for place, _ in self.found.values()]
        self._others: dict[int, list[str]] = {
            k: [] for k in range(len(headings)) if k not in used
        }
        self._parts: dict[str, list[np.ndarray]] = {}
        rest = iter(records)
        self._add(list(itertools.islice(rest, _ROWS_AT_ONCE)))
        while batch := list(itertools.islice(rest, _ROWS_AT_ONCE)):
            self._add(batch)
        self.columns = {
            k: np.concatenate(self._parts.pop(k)) for k in list(self._parts)
        }
        self.lines = self.columns.pop("line")
        self._scales = {k: self.columns.pop(f"{k} scale", "") for k in DATES}

    def _dates(self, texts: list[str], said: Meaning, name: str, bad: Any) -> Any:
        def read(cell: str) -> tuple[float, str]:
            if self._jpl and said.unit == "cal":
                return cells.jpl_date(cell), ""
            if self._jpl and not said.unit and said.key != "epoch":
                return cells.mjd_of_jd(cell), ""
            return cells.date(cell, said.unit, self._mark, said.scale or scale)

        scale = self._scale or "tt"
        pairs = [x or (np.nan, "") for x in cells.each(read, texts, name, bad)]
        if not (said.unit or self._jpl) and any(map(_SERIAL.fullmatch, texts)):
            doubt = (
                f"{name!r} is taken as an MJD, before 1996, but a spreadsheet saves "
                "today's dates as such numbers; if it is right, put MJD in the heading"
            )
            if not any(note.endswith(doubt) for note in self.faults.notes):
                self.faults.note(self.line, doubt)
        named = np.array([pair[1] or said.scale for pair in pairs], dtype="U3")
        return np.array([pair[0] for pair in pairs]), named

    def _add(self, batch: list[tuple[int, Sequence[str]]]) -> None:
        """Convert some records, and reject those with a cell that cannot be read."""
        texts = [
            [row[k] if k < len(row) else "" for _, row in batch]
            for k in range(len(self.headings))
        ]
        if not self._mark:
            sample = "".join(
                "".join(texts[k]) for x, (k, _) in self.found.items() if x in ELEMENTS
            )
            self._mark = max(".,", key=sample.count)
        bad: dict[int, str] = {}
        new = {"line": np.array([line for line, _ in batch], dtype=int)}
        words = [k for key, (k, _) in self.found.items() if key in WORDS]
        for k, column in enumerate(texts):
            limit = LONGEST_NAME if k in words else LONGEST_CELL
            if max(map(len, column), default=0) > limit:
                for row in [j for j, cell in enumerate(column) if len(cell) > limit]:
                    column[row] = ""
                    bad[row] = f"a cell is past the limit of {limit} characters"
        for key, (k, said) in self.found.items():
            name = self.headings[k]
            if key in DATES:
                new[key], new[f"{key} scale"] = self._dates(texts[k], said, name, bad)
            elif key in WORDS:
                new[key] = np.array([cell.strip() for cell in texts[k]], dtype=str)
            else:
                with np.errstate(over="ignore"):
                    values = cells.numbers(texts[k], name, self._mark, bad)
                    new[key] = values * said.factor
        for row in sorted(bad):
            name = str(new["name"][row]) if "name" in new else ""
            self.faults.reject(batch[row][0], f"{name}: " * bool(name) + bad[row])
        kept = np.delete(np.arange(len(batch)), list(bad))
        for key, values in new.items():
            self._parts.setdefault(key, []).append(values[kept])
        for k, pieces in self._others.items():
            chosen = [texts[k][row] for row in kept] if bad else texts[k]
            pieces.append("".join(f"{x.strip().replace(chr(0), '')}\0" for x in chosen))

    def take(self, heading: str) -> list[str] | None:
        """Remove one of the other columns, and return its cells if it is there."""
        for k in self._others:
            if self.headings[k] == heading:
                return "".join(self._others.pop(k)).split("\0")[:-1]
        return None

    def _carried(self) -> dict[str, Any]:
        """Return the other columns, under names that mean nothing else in our table."""
        carried: dict[str, Any] = {}
        for k in list(self._others):
            name = self.headings[k]
            texts = self.take(name) or []
            if not any(texts):  # it has no type, by which to join it to others
                continue
            if max(map(len, texts), default=0) * len(texts) > _MOST_CHARACTERS:
                self.faults.note(self.line, f"{name!r:.40} is too large to be kept")
                continue
            name = name or f"column{k + 1}"
            while name in (*UNITS, *ELEMENTS, "epoch", "coord", "elements", *carried):
                name += "_given"
            carried[name] = typed_column(name, texts, self._mark)
        return carried

    def _fill_epochs(self, epoch: Any) -> None:
        size = len(self.lines)
        mjd = self.columns.get("epoch", np.full(size, np.nan))
        if isinstance(epoch, str) and epoch.lower() == "perihelion":
            if "perihelion_time" not in self.columns:
                raise self.faults.error(self.line, "there is no time of perihelion")
            given = self.columns["perihelion_time"]
            scale = self._scales["perihelion_time"]
        else:
            epoch = str(epoch) if isinstance(epoch, int | float) else epoch
            time = as_time(epoch, "epoch", scale=self._scale or "tt")
            if not time.isscalar:
                raise InputError("epoch must be a single time")
            given, scale = time.mjd, time.scale * names_scale(epoch)
        if not (blank := np.isnan(mjd)).any():
            self.faults.note(None, "it has its own epochs; the one given is not used")
        self.columns["epoch"] = np.where(blank, given, mjd)
        self._scales["epoch"] = np.where(blank, scale, self._scales["epoch"])

    def _to_one_scale(self) -> str:
        """Bring all dates to TDB if all are in it, or else to TT."""
        size = len(self.lines)
        stated = np.char.lower(self.columns.pop("scale", np.full(size, "")))
        for word in np.unique(stated[stated != ""]):
            if word not in SCALES:
                line = self.lines[stated == word][0]
                raise self.faults.error(line, f"{str(word)!r} is not a time scale")
            stated = np.where(stated == word, SCALES[word], stated)
        scales = {
            key: np.where(self._scales[key] == "", stated, self._scales[key])
            for key in DATES
            if key in self.columns
        }
        if self._scale and not np.isin(scales["epoch"], ("", self._scale)).all():
            self.faults.note(None, "where a time scale is named, that one is used")
        # A date that names no scale is in the one given, or else in that of the other.
        for key, other in itertools.product(scales, (self._scale, *scales.values())):
            if other is not None:
                scales[key] = np.where(scales[key] == "", other, scales[key])
        for key in scales:
            scales[key] = np.where(np.isnan(self.columns[key]), "-", scales[key])
        present = {str(x) for values in scales.values() for x in np.unique(values)}
        if "" in present:
            raise self.faults.error(self.line, _ASK_SCALE)
        target = "tdb" if present <= {"tdb", "-"} else "tt"
        for key, scale in itertools.product(scales, present - {target, "-"}):
            rows = (scales[key] == scale) & (np.abs(self.columns[key]) < FARTHEST_MJD)
            if rows.any():
                times = Time(self.columns[key][rows], format="mjd", scale=scale)
                self.columns[key][rows] = in_scale(times, target).mjd
        return target

    def _check_frame(self) -> None:
        """Refuse a file that says it is not heliocentric, in the ecliptic of J2000."""
        for key, pattern in ("frame", "ecl|2000"), ("origin", "sun|helio|10"):
            words = np.char.lower(self.columns.pop(key, np.array([""])))
            for word in map(str, np.unique(words[words != ""])):
                known = any(part in word for part in pattern.split("|"))
                if not known or any(x in word for x in ("1950", "equat", "icr", "eme")):
                    raise self.faults.error(
                        self.lines[words == word][0],
                        f"the {key} is {word!r}, but a table of elements must be about "
                        "the Sun, in the ecliptic of J2000; make_orbits takes others",
                    )

    def orbits(self, names: np.ndarray, epoch: Any, gm: float = GM_SUN_OEF) -> Table:
        """Return the orbit table; ``epoch`` is that of the rows that have none."""
        asks = [_ASK_EPOCH] if epoch is None and "epoch" not in self.found else []
        if gaps := lacking(ELEMENTS.intersection(self.found)):
            other = " (or 'perihelion_time')" * (gaps[-1] == "mean_anomaly")
            what = " or ".join(map(repr, gaps))
            asks.insert(0, f"there is no column {what}{other}, so these are no orbits")
        if asks:
            raise self.faults.error(self.line, "; and ".join(asks))
        self._check_frame()
        if epoch is not None:
            self._fill_epochs(epoch)
        scale = self._to_one_scale()
        columns = self.columns | self._carried()
        columns.pop("name", None)
        mjd = columns.pop("epoch")
        return orbits_of(names, self.lines, mjd, scale, columns, self.faults, gm)
