"""The second phase of the search: each candidate's closest approach."""

from typing import NamedTuple

import numpy as np

from ..constants import AU_KM
from ..dynamics import Particles
from ..dynamics.trajectory import Trajectory, subdivided
from ..observers.light_time import Integrated, Sight, fitted, look
from ..observers.viewpoint import Viewpoint
from ..stars.astrometry import Stars
from ..utils.parallel import stop_if_cancelled
from ..utils.roots import roots
from ..utils.vectors import angle, dot, norm
from .axis import occulted_direction, shadow_motion
from .screen import Corridor, fit_seen

_TOLERANCE_AU = 1e-3 / AU_KM
_CANDIDATES_AT_ONCE = 2048

# A slow step can hold two closest approaches, so it is examined in parts that are
# straight to within this.
_GREATEST_SAG_AU = 2 / AU_KM

#: How far from the axis' nearest pass its least separation is sought, in days.
LONGEST_SHIFT_D = 0.05
_SHIFTS_D = LONGEST_SHIFT_D * np.r_[8.0 ** np.arange(-5, -1), np.arange(1, 17) / 16]


class Candidates(NamedTuple):
    """Steps in which an orbit may hide a star, with all that is needed to tell."""

    particles: Particles
    reach_au: np.ndarray
    covariance: np.ndarray  # (N, n, n) for each particle, in the ICRF; NaN for none
    parameters: tuple[str, ...]
    orbit: np.ndarray  # from here on, one for each candidate, sorted by orbit
    stars: Stars
    start_mjd: np.ndarray
    stop_mjd: np.ndarray
    parts: np.ndarray


class Passes(NamedTuple):
    """Closest approaches."""

    candidate: np.ndarray
    sight: Sight
    covariance: np.ndarray  # (K, 3, 3) of the body's position, in au^2


def parts_per_step(corridor: Corridor, steps: np.ndarray) -> np.ndarray:
    """Return in how many parts some steps must be examined."""
    some = Corridor(*(part[steps] for part in corridor))
    # On a faster step the squared distance of any star's shadow is convex.
    shortest_fast = 24 * some.sag_au / some.nearest_au + 2 * some.width_rad
    slow = angle(some.first, some.last) < shortest_fast
    parts = np.ceil(np.sqrt(some.sag_au / _GREATEST_SAG_AU))
    return np.where(slow, parts, 1).astype(np.intp)


class _Encounters:
    """The geometry of candidates, from a trajectory."""

    def __init__(self, job: Candidates, arc: Trajectory, bending: bool) -> None:
        self.job, self.source, self.bending = job, fitted(arc), bending

    def view(
        self, mjd: np.ndarray, rows: np.ndarray
    ) -> tuple[Sight, np.ndarray, np.ndarray]:
        stop_if_cancelled()
        sight = look(self.source, self.job.orbit[rows], Viewpoint.at(mjd))
        return sight, *occulted_direction(
            sight, self.job.stars[rows].direction, self.bending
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
        sight, star, star_rate = self.view(mjd, rows)
        distance = norm(sight.position)[:, None]
        body = sight.position / distance
        rate = sight.rate
        body_rate = (rate - body * dot(body, rate)[:, None]) / distance
        return dot(body - star, body_rate - star_rate)

    def brackets(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return intervals in which an axis passes the geocentre, and whose it is."""
        job = self.job
        parent, start, stop = subdivided(
            job.start_mjd[rows], job.stop_mjd[rows], job.parts[rows]
        )
        rows = rows[parent]
        before = self.recession(start, rows)
        after, last = np.roll(before, -1), np.r_[np.diff(parent) != 0, True]
        after[last] = self.recession(stop[last], rows[last])
        turns = (before < 0) & (after >= 0)
        return start[turns], stop[turns], rows[turns]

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


def refine(job: Candidates, span: tuple[float, float], bending: bool) -> Passes:
    """Find the events within a span of time, and integrate each to its own time."""
    ends = job.start_mjd.min() - LONGEST_SHIFT_D, job.stop_mjd.max() + LONGEST_SHIFT_D
    arc = fit_seen(job.particles, *ends, _TOLERANCE_AU)
    encounters, found = _Encounters(job, arc, bending), []
    for first in range(0, len(job.orbit), _CANDIDATES_AT_ONCE):
        rows = np.arange(first, min(first + _CANDIDATES_AT_ONCE, len(job.orbit)))
        found.append(encounters.brackets(rows))
    start, stop, rows = map(np.concatenate, zip(*found, strict=True))
    mjd = roots(encounters.recession, start, stop, rows)
    hits = encounters.miss(mjd, rows) <= job.reach_au[job.orbit[rows]]
    mjd, rows = encounters.least_angle(mjd[hits], rows[hits]), rows[hits]
    inside = (mjd >= span[0]) & (mjd < span[1])
    mjd, rows = mjd[inside], rows[inside]
    orbit = job.orbit[rows]
    known = np.isfinite(job.covariance[orbit, 0, 0]).any()
    source = Integrated(job.particles, job.parameters if known else None)
    sight = look(source, orbit, Viewpoint.at(mjd))
    covariance = np.full((len(orbit), 3, 3), np.nan)
    if known:
        partials = sight.partials[:, :3]
        covariance = partials @ job.covariance[orbit] @ partials.swapaxes(1, 2)
    return Passes(rows, sight._replace(partials=sight.partials[..., :0]), covariance)
