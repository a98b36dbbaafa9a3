"""Events as they come back from a user, who may have saved or edited them.

An edit to a column from which the shadow is rebuilt takes effect. An edit to one that
only reports on the shadow could not, so it is refused.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from astropy.table import Row, Table

from ..constants import AU_KM, DAY_S, LIGHT_SPEED_AU_D
from ..dynamics import Particles
from ..errors import EclmWarning, InputError
from ..orbits import NONGRAV_COLUMNS, warn_of_rows
from ..orbits.columns import row_error
from ..orbits.designations import labels
from ..tables.arrays import text, text_column
from ..tables.columns import EVENTS, times_in, values_in
from ..times import any_year, mjd_tdb
from .columns import OF_SITE, SHARED, STATE
from .neighbours import diluted_drop, magnitude_drop
from .record import (
    DERIVED,
    GEOMETRY,
    edited_groups,
    flags,
    model_of,
    model_texts,
    nongravitational,
)

_SIZES = ("diameter", "sigma_time", "sigma_path", "correlation")

# A rebuilt shadow is within this of where the search found it.
_SLACK_KM = 0.01

_MOVE = (
    "The path follows the star's 'ra' and 'dec' and the body's state, so to move it, "
    "edit those, or correct the star or the orbit and call occultations again"
)
# A report, and the column that must be edited in its place.
_REPORTS = {
    "albedo": "diameter",
    "duration": "diameter",
    "sigma_path_orbit": "sigma_path",
    "sigma_path_star": "sigma_path",
}


def is_local(table: Table) -> bool:
    """Tell whether a table is a site's, with its events' columns."""
    return {"offset", "event_sigma_time"} <= set(table.colnames)


def _events_of(local: Table) -> Table:
    """Return the events of a site's table, row for row."""
    own = {
        name + end for name in (*SHARED, *OF_SITE) for end in ("", "_scale", "_local")
    }
    names = [name for name in local.colnames if name not in own]
    return Table(
        {name.removeprefix("event_"): local[name] for name in names},
        meta=local.meta,
        copy=False,
    )


def _is_rounded(stored: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Tell which values are the exact ones, written with fewer digits."""
    near = [np.abs(stored - exact.round(k)) < 1e-9 for k in range(6)]
    return np.any(near, axis=0) & (np.abs(stored - exact) <= 0.1 * np.abs(exact))


class EventRows:
    """Rows of `occultations`. Indexing gives a column in its standard unit, or NaN."""

    def __init__(self, events: Any) -> None:
        table = events.table[[events.index]] if isinstance(events, Row) else events
        if not isinstance(table, Table):
            raise InputError(
                "expected rows of the result of occultations, not "
                f"{type(events).__name__}"
            )
        if is_local(table):
            table = _events_of(table)
        elif "ground_distance" in table.columns:
            raise InputError(
                "this table of a site lacks its events' columns; make it again, and "
                "keep all the columns"
            )
        for name in "name", "star", "light_bending", "distance", *GEOMETRY, *_SIZES:
            if name not in table.columns:
                raise InputError(
                    f"the events lack the column {name!r}; keep all the columns that "
                    "occultations gives"
                )
        self.table, self.models = table, model_texts(table)
        self.name, self.star = text(table["name"]), text(table["star"])
        self.proper_name, self.label = text_column(table, "proper_name"), labels(table)
        self.bending = flags(table, "light_bending")
        for name in "distance", *GEOMETRY:
            self._refuse(~np.isfinite(self[name]), f"{name!r} is missing")
        for name in _SIZES[:3]:
            self._refuse(self[name] < 0, f"{name!r} is negative")
        for name, most in ("dec", 90), ("correlation", 1), ("diameter", AU_KM):
            self._refuse(np.abs(self[name]) > most, f"{name!r} is beyond {most:.0f}")
        self.mjd = self["state_mjd"] + self["distance"] / LIGHT_SPEED_AU_D
        self._vouched, self._edited = edited_groups(table)
        self._check_reports()

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.table.columns:
            return np.full(len(self), np.nan)
        return values_in(self.table, name, EVENTS[name].unit)

    def by_model(self) -> Iterator[tuple[np.ndarray, "EventRows"]]:
        """Yield a mask and the rows for each force model; stacked tables have many."""
        for model in set(self.models) or {""}:
            chosen = self.models == model
            yield chosen, self if chosen.all() else EventRows(self.table[chosen])

    def distinct(self) -> "EventRows":
        """Return the events without the repeats that several sites give."""
        numbers = (map(repr, self[name].tolist()) for name in (*GEOMETRY, *_SIZES))
        first: dict[tuple, int] = {}
        for row, key in enumerate(zip(self.name, self.star, *numbers, strict=True)):
            first.setdefault(key, row)
        return EventRows(self.table[np.array(list(first.values()), dtype=np.intp)])

    def guessed(self) -> np.ndarray:
        """Tell which diameters come from H and an albedo, and were not edited since."""
        if "diameter_guessed" in self.table.columns:
            marked = flags(self.table, "diameter_guessed")
        else:
            marked = ~np.isnan(self["albedo"])
        return marked & ~self._edited["diameter"]

    def particles(self) -> Particles:
        """Return the bodies under their force model, which they must share."""
        (description,) = set(self.models) or {"jpl"}
        model, terms = model_of(description), None
        if model.nongravitational and set(NONGRAV_COLUMNS) & set(self.table.colnames):
            terms = np.column_stack(
                [nongravitational(self.table, name) for name in NONGRAV_COLUMNS]
            )
        states = np.column_stack([self[name] for name in STATE])
        return Particles.from_states(states, self["state_mjd"], model, terms, self.name)

    def drop(self) -> np.ndarray:
        """Return ``magnitude_drop``, which follows an edit to either magnitude."""
        edited = self._edited
        stale = (edited["star_magnitude"] | edited["V"]) & ~edited["magnitude_drop"]
        fresh = magnitude_drop(self["star_magnitude"], self["V"])
        return np.where(stale & ~np.isnan(fresh), fresh, self["magnitude_drop"])

    def diluted_drop(self) -> np.ndarray:
        """Return the drop with the light of any neighbours."""
        count, others = self["neighbours"], self["neighbour_magnitude"]
        blended = diluted_drop(self["star_magnitude"], self["V"], count, others)
        return np.where(count > 0, blended, self.drop())

    def _refuse(self, rows: np.ndarray, cause: str) -> None:
        if rows.any():
            raise row_error(self.name, rows, cause)

    def _check_reports(self) -> None:
        for name, source in _REPORTS.items():
            rows = self._edited[name] & ~self._edited[source] & ~np.isnan(self[name])
            if name == "duration" and rows.any():
                exact = self["diameter"] / np.abs(self["velocity"])
                rows &= ~_is_rounded(self[name], exact)
            self._refuse(
                rows,
                f"{name!r} was edited, but the path depends on {source!r} alone; "
                f"edit that instead, or remove the column {name!r}",
            )
        stated, exact = (
            self["geocentric_duration"],
            self["diameter"] / np.abs(self["velocity"]),
        )
        rows = self._vouched & ~self._edited["diameter"] & ~self._edited["derived"]
        self._refuse(
            rows
            & (np.abs(stated - exact) > 0.01 * exact)
            & ~_is_rounded(stated, exact),
            "'geocentric_duration' was edited, but the path depends on 'diameter' "
            "alone; edit that instead, or remove the column",
        )
        self._refuse(
            self._edited["force_model"],
            "the force model or a non-gravitational term was edited, but the event "
            "was found with the original; call occultations again with the new one",
        )

    def _time_was_edited(self) -> np.ndarray:
        wrong = np.zeros(len(self), dtype=bool)
        if "time" not in self.table.columns or not len(self):
            return wrong
        try:
            # Text has lost its scale.
            readings = [times_in(self.table, "time", s) for s in ("utc", "tt", "tdb")]
        except InputError as error:
            message = f"{error}; the path is that of the event as it was found"
            warnings.warn(message, EclmWarning, stacklevel=5)
            return wrong
        rows, time = readings[0]
        dates = [mjd_tdb(time) for _, time in readings]
        if time.scale == "utc":  # a table may follow astropy, which lacks Delta T
            with any_year():
                dates.append(time.tdb.mjd)
        gap_s = np.abs(dates - self.mjd[rows]).min(axis=0) * DAY_S
        with any_year():
            whole = np.abs((time.ymdhms["second"] + 0.5) % 1 - 0.5) < 1e-5
        wrong[rows] = gap_s > np.where(whole, 0.501, 0.001)
        return wrong

    def compare(self, rebuilt: dict[str, np.ndarray]) -> np.ndarray:
        """Check the columns that describe the shadows against the rebuilt ones.

        Return the rows whose geometry may have been edited.
        """
        slack: dict[str, Any] = {
            "distance": _SLACK_KM / AU_KM,
            "separation": np.degrees(_SLACK_KM / AU_KM / rebuilt["distance"]) * 3600,
            "miss_distance": _SLACK_KM,
            "position_angle": np.degrees(_SLACK_KM / (rebuilt["miss_distance"] + 1e-9)),
            "velocity": 1e-5,
        }
        moved, late = self._edited["geometry"], self._time_was_edited()
        doubtful = {}
        for name in DERIVED[0], "time", *DERIVED[1:]:
            if name == "time":
                differs, certain = late, late
            else:
                gap = np.abs(self[name] - rebuilt[name])
                gap = np.minimum(gap, 360 - gap) if name == "position_angle" else gap
                digit = (
                    10.0 ** -int(spec[1]) if (spec := EVENTS[name].table_format) else 0
                )
                differs = gap > slack[name] + digit
                differs &= self._edited["derived"] | ~self._vouched
                certain = differs & self._vouched
                certain &= ~_is_rounded(self[name], rebuilt[name])
            undo = (
                "Undo the edit"
                if name == "distance"
                else "Undo it or remove the column"
            )
            self._refuse(
                certain & ~moved,
                f"{name!r} was edited: it disagrees with the columns from which the "
                f"path is made, and cannot act on it. {undo}. {_MOVE}",
            )
            if differs.any():
                doubtful[name] = differs
        rows = np.any([np.zeros_like(moved), *doubtful.values()], axis=0)
        cause = f"the path disagrees with {', '.join(map(repr, doubtful))}, on which "
        warn_of_rows(
            self.name, rows, f"{cause}it does not depend. {_MOVE}", stacklevel=4
        )
        return moved | (rows & ~self._vouched)
