"""The second phase of the search: each candidate's closest approach, exactly."""

import numpy as np

from ..constants import DAY_S
from ..dynamics.trajectory import Trajectory
from ..observers.light_time import Sight, fitted, look
from ..observers.viewpoint import Viewpoint
from ..stars.astrometry import Stars
from ..utils.parallel import stop_if_cancelled
from ..utils.roots import roots
from ..utils.vectors import dot, norm
from .axis import occulted_direction, shadow_motion
from .screen import Candidates

#: How far from the axis' nearest pass its least separation is sought, in days.
LONGEST_SHIFT_D = 0.05
_SHIFTS_D = LONGEST_SHIFT_D * np.r_[8.0 ** np.arange(-5, -1), np.arange(1, 17) / 16]

_TOLERANCE_D = 1e-5 / DAY_S
_MOST_NEWTON_STEPS = 8

# Two passes whose least separations are this close are one event.
_SAME_EVENT_D = 1e-4


def _on_the_sky(
    sight: Sight, star: np.ndarray, star_rate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the body's direction less the star's, and the rate of that."""
    distance = norm(sight.position)[:, None]
    body, rate = sight.position / distance, sight.rate
    body_rate = (rate - body * dot(body, rate)[:, None]) / distance
    return body - star, body_rate - star_rate


class _Encounters:
    """The geometry of candidates, each with its star, from a trajectory."""

    def __init__(
        self, arc: Trajectory, candidates: Candidates, stars: Stars, bending: bool
    ) -> None:
        self.source, self.candidates = fitted(arc), candidates
        self.stars, self.bending = stars, bending

    def view(
        self, mjd: np.ndarray, rows: np.ndarray
    ) -> tuple[Sight, np.ndarray, np.ndarray]:
        stop_if_cancelled()
        sight = look(self.source, self.candidates.orbit[rows], Viewpoint.at(mjd))
        return sight, *occulted_direction(
            sight, self.stars[rows].direction, self.bending
        )

    def miss(self, mjd: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the distance from the geocentre to the axis, behind the body."""
        sight, star, star_rate = self.view(mjd, rows)
        distance = norm(shadow_motion(sight, star, star_rate)[0])
        return np.where(dot(sight.position, star) > 0, distance, np.inf)

    def recession(self, mjd: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return a rate that is negative while the axis approaches the geocentre."""
        return dot(*shadow_motion(*self.view(mjd, rows)))

    def separation_rate(self, mjd: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return a rate that is negative while body and star approach on the sky."""
        return dot(*_on_the_sky(*self.view(mjd, rows)))

    def straight_passes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the times of least separation, and the misses, by Newton's method.

        The miss is NaN for a pass that is not straight or whose time does not settle.
        """
        candidates = self.candidates
        mjd, miss = candidates.mjd.copy(), np.full(len(candidates.mjd), np.nan)
        rows = np.flatnonzero(~np.isnan(mjd))
        previous = np.zeros(len(rows))
        for _ in range(_MOST_NEWTON_STEPS):
            if not len(rows):
                break
            view = self.view(mjd[rows], rows)
            gap, rate = _on_the_sky(*view)
            step = -dot(gap, rate) / dot(rate, rate)
            mjd[rows] += step
            # Each step is shorter than the one before by about the same factor.
            settled = step**2 <= _TOLERANCE_D * np.maximum(previous, _TOLERANCE_D)
            axis, velocity = shadow_motion(*view)
            across = norm(np.cross(axis, velocity)) / norm(velocity)
            miss[rows[settled]] = across[settled]
            going = ~settled & (np.abs(mjd - candidates.mjd)[rows] < LONGEST_SHIFT_D)
            rows, previous = rows[going], np.abs(step[going])
        return mjd, miss

    def other_passes(
        self, rows: np.ndarray, reach_au: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the candidates whose axis passes within reach, and their times."""
        start, stop = self.candidates.start_mjd, self.candidates.stop_mjd
        rows = rows[self.recession(start[rows], rows) < 0]
        rows = rows[self.recession(stop[rows], rows) >= 0]
        mjd = roots(self.recession, start[rows], stop[rows], rows)
        hits = self.miss(mjd, rows) <= reach_au[rows]
        return rows[hits], self.least_angle(mjd[hits], rows[hits])

    def least_angle(self, mjd: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the times of least separation that belong to passes.

        They differ because the body's distance changes. A body that comes nearly
        head-on can have none while its shadow is near, and keeps the time of its pass.
        """
        sign = np.where(self.separation_rate(mjd, rows) < 0, 1.0, -1.0)
        other, todo = np.full(len(rows), np.nan), np.arange(len(rows))
        for days in _SHIFTS_D:
            if not len(todo):
                break
            trial = mjd[todo] + sign[todo] * days
            turned = sign[todo] * self.separation_rate(trial, rows[todo]) >= 0
            other[todo[turned]], todo = trial[turned], todo[~turned]
        some, result = np.isfinite(other), mjd.copy()
        ends = np.sort([mjd[some], other[some]], axis=0)
        result[some] = roots(self.separation_rate, ends[0], ends[1], rows[some])
        near = self.miss(result, rows) <= 1.1 * self.miss(mjd, rows)
        return np.where(near, result, mjd)


def refine(
    arc: Trajectory,
    candidates: Candidates,
    stars: Stars,
    reach_au: np.ndarray,
    bending: bool,
) -> np.ndarray:
    """Return the time of each candidate's event, or NaN if it has none.

    There is one of ``stars`` and of ``reach_au`` for each candidate.
    """
    encounters = _Encounters(arc, candidates, stars, bending)
    mjd, miss = encounters.straight_passes()
    mjd[~(miss <= reach_au)] = np.nan
    if len(rest := np.flatnonzero(np.isnan(miss))):
        rows, times = encounters.other_passes(rest, reach_au)
        mjd[rows] = times
    return mjd


def distinct_events(orbit: np.ndarray, star: np.ndarray, mjd: np.ndarray) -> np.ndarray:
    """Return the rows of events, less the repeats that adjacent intervals give."""
    rows = np.lexsort((mjd, star, orbit))
    same = (np.diff(orbit[rows]) == 0) & (np.diff(star[rows]) == 0)
    return np.delete(rows, np.flatnonzero(same & (np.diff(mjd[rows]) < _SAME_EVENT_D)))
