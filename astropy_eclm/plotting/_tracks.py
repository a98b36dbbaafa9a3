"""The tracks of an ephemeris, as smooth curves on the sphere."""

from collections import Counter, defaultdict
from typing import Any, NamedTuple

import erfa
import numpy as np
from astropy import units as u
from astropy.table import Table
from astropy.time import Time

from ..dynamics.results import values_in
from ..errors import InputError
from ..orbits.columns import finite_rows, text
from ..orbits.designations import labels
from ..times import iso_text
from ..utils.vectors import angle, sky_axes, unit
from ._common import clock_mjd

_MOST_HALVINGS = 14


class Track(NamedTuple):
    """One body's rows of an ephemeris, in order of time."""

    label: str
    rows: np.ndarray
    mjd: np.ndarray  # by the clock of the table's scale
    position: np.ndarray  # (M, 3); directions if there are no distances
    velocity: np.ndarray  # (M, 3) a day; NaN if unknown

    def at(self, mjd: np.ndarray) -> np.ndarray:
        """Return the directions at times within the track.

        The curve is fitted in space, where even a flyby is nearly straight.
        """
        from scipy.interpolate import CubicHermiteSpline, CubicSpline

        if len(self.mjd) == 1:
            return np.tile(unit(self.position), (len(mjd), 1))
        if np.isfinite(self.velocity).all():
            return unit(CubicHermiteSpline(self.mjd, self.position, self.velocity)(mjd))
        return unit(CubicSpline(self.mjd, self.position)(mjd))

    def dense(self, step_rad: float) -> tuple[np.ndarray, np.ndarray]:
        """Return times and directions that are at most so far apart."""
        mjd, points = self.mjd, unit(self.position)
        for _ in range(_MOST_HALVINGS):
            if not (far := angle(points[:-1], points[1:]) > step_rad).any():
                break
            mjd = np.union1d(mjd, (mjd[:-1] + mjd[1:])[far] / 2)
            points = self.at(mjd)
        return mjd, points


def quantity(table: Table, name: str, wanted: Any) -> np.ndarray:
    """Return a column in a unit, or NaN if the table lacks it."""
    if name not in table.columns:
        return np.full(len(table), np.nan)
    if table[name].unit is None:
        raise InputError(f"column {name!r} has no unit; save ephemerides as ECSV")
    return values_in(table, name, wanted)


def tracks_of(table: Any) -> list[Track]:
    """Check an ephemeris, and return its tracks. Clones share a name."""
    columns = getattr(table, "columns", {})
    if not (
        isinstance(table, Table)
        and {"name", "time", "ra", "dec"} <= set(columns)
        and isinstance(table["time"], Time)
    ):
        raise InputError("expected a table from ephemeris(), with name, time, ra, dec")
    with np.errstate(invalid="ignore"):
        toward = erfa.s2c(*(quantity(table, name, u.rad) for name in ("ra", "dec")))
    known, delta = finite_rows(toward), quantity(table, "delta", u.au)[:, None]
    velocity = np.full_like(toward, np.nan)
    if not (delta[known] > 0).all():
        delta = np.ones_like(delta)
    elif table.meta.get("observer") == "500":  # a site's rates hold for hours only
        rates = [quantity(table, f"{k}_rate", u.rad / u.day) for k in ("ra", "dec")]
        velocity = delta * np.einsum("kn,nki->ni", rates, sky_axes(toward))
        velocity += toward * quantity(table, "delta_rate", u.au / u.day)[:, None]

    names, mjd = labels(table), clock_mjd(table["time"])
    bodies = names.tolist()
    if "orbit_row" in columns:
        bodies = list(zip(bodies, text(table["orbit_row"]).tolist(), strict=True))
    seen: Counter = Counter()
    groups = defaultdict(list)
    for row, key in enumerate(zip(bodies, mjd.tolist(), strict=True)):
        seen[key] += 1
        if known[row]:
            groups[key[0], seen[key]].append(row)
    if not groups:
        raise InputError("the ephemeris has no positions to draw")
    position = toward * delta
    ordered = (np.array(rows)[np.argsort(mjd[rows])] for rows in groups.values())
    return [
        Track(str(names[k[0]]), k, mjd[k], position[k], velocity[k]) for k in ordered
    ]


def span_text(table: Table) -> str:
    """Return the first and the last time of an ephemeris, and the site."""
    mjd = clock_mjd(table["time"])
    ends = table["time"][[mjd.argmin(), mjd.argmax()]]
    dates = (date[:16].replace("T", " ") for date in iso_text(ends, ends.scale))
    span = f"{' to '.join(dict.fromkeys(dates))} {ends.scale.upper()}"
    site = table.meta.get("observer")
    site = {"500": "the geocentre", "various": "various sites"}.get(site, site)
    return span if site is None else f"{span}, from {site}"
