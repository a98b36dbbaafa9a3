"""The index of tracks: each orbit's corridor on the sky, and the stars in it.

Over a step of length h, a body whose acceleration is at most a stays within
a h^2 / 8 of the straight line between the step's ends. That line is an arc of a
great circle on the sky, so a strip along the arc holds every direction in which the
body is seen from anywhere within a given reach of the geocentre.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..constants import AU_KM, LIGHT_SPEED_AU_D
from ..dynamics import Particles, Solution
from ..dynamics.integration import solve
from ..dynamics.trajectory import Trajectory, subdivided
from ..observers.light_time import fitted, look
from ..observers.viewpoint import Viewpoint
from ..stars.astrometry import Stars
from ..utils.parallel import stop_if_cancelled
from ..utils.vectors import angle, dot, norm, unit

_TOLERANCE_AU = 1 / AU_KM
_LONGEST_D, _SHORTEST_D = 1.0, 1e-5
_LONGEST_ARC_RAD = 0.05

# The Earth's acceleration at perihelion, with the Moon's pull and the Sun's own.
_EARTH_ACCELERATION_AU_D2 = 3.1e-4

# The Sun bends light by this much times cot(elongation / 2), at 0.98 au.
_BENDING_RAD = 2.02e-8
_MOST_BENDING_RAD = 3e-5

# For the curvature that a changing light time adds, which is under a tenth of this.
_SPARE_RAD = 5e-7

_BALLS_AT_ONCE = 4096
_STARS_PER_BALL = 32

# One star in this many tells how crowded a field is.
_SAMPLING = 32
_BAND_RAD = 0.01


class Corridor(NamedTuple):
    """Steps of orbits: their ends in time and on the sky, and a half-width."""

    orbit: np.ndarray
    start_mjd: np.ndarray
    stop_mjd: np.ndarray
    first: np.ndarray
    last: np.ndarray
    width_rad: np.ndarray
    sag_au: np.ndarray  # the most that the body leaves the straight line
    nearest_au: np.ndarray  # the least that its distance can be


def fit_seen(
    particles: Particles, start_mjd: float, stop_mjd: float, tolerance_au: float
) -> Trajectory:
    """Fit the arc whose light reaches the Earth between two times."""
    radii = norm(solve(particles, np.array([start_mjd])).states[:, 0, :3])
    # An orbit that has yet to leave a planet will be no farther away than Pluto.
    farthest = np.nan_to_num(radii, nan=50.0).max(initial=0) + 1.1
    lead = 1.05 * farthest / LIGHT_SPEED_AU_D
    return Trajectory.fit(particles, start_mjd - lead, stop_mjd, tolerance_au)


def cut_corridor(
    job: tuple[Particles, np.ndarray], start_mjd: float, stop_mjd: float
) -> tuple[Corridor, Solution]:
    """Return the corridors of orbits, as seen from within reach of the geocentre."""
    particles, reach_au = job
    arc = fit_seen(particles, start_mjd, stop_mjd, _TOLERANCE_AU)
    size = len(particles)
    orbit = np.arange(size)
    start, stop = np.full(size, start_mjd), np.full(size, stop_mjd)
    pieces = np.ceil((stop - start) / _LONGEST_D).astype(np.intp)
    found: list[list[np.ndarray]] = []
    while len(orbit) or not found:
        stop_if_cancelled()
        parent, start, stop = subdivided(start, stop, pieces)
        orbit = orbit[parent]
        steps, pieces = _steps(arc, orbit, start, stop, reach_au[orbit])
        found.append([part[pieces == 1] for part in steps])
        orbit, start, stop, pieces = (
            part[pieces > 1] for part in (orbit, start, stop, pieces)
        )
    return Corridor(*map(np.concatenate, zip(*found, strict=True))), arc.impacts


def _steps(
    arc: Trajectory,
    orbit: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    reach: np.ndarray,
) -> tuple[Corridor, np.ndarray]:
    """Return steps, and into how many pieces to cut each; none if it has no orbit."""
    # Most steps end where the next one starts, so that place is computed once.
    last = np.ones(len(orbit), dtype=bool)
    last[:-1] = (orbit[1:] != orbit[:-1]) | (start[1:] != stop[:-1])
    rows, mjd = np.r_[orbit, orbit[last]], np.r_[start, stop[last]]
    sight = look(fitted(arc), rows, Viewpoint.at(mjd))
    begins = np.arange(len(orbit))
    ends = np.where(last, len(orbit) + np.cumsum(last) - 1, begins + 1)
    a, b = sight.position[begins], sight.position[ends]

    acceleration = _EARTH_ACCELERATION_AU_D2 + 1.01 * arc.acceleration_bound(
        orbit, sight.emitted_mjd[begins], sight.emitted_mjd[ends]
    )
    sag = acceleration * (stop - start) ** 2 / 8
    chord = norm(b - a)
    nearest = (norm(a) + norm(b) - chord) / 2 - sag
    nearest = np.maximum(nearest, 1e-9)
    needed = np.maximum(np.sqrt(sag / (2 * reach)), chord / nearest / _LONGEST_ARC_RAD)
    pieces = np.clip(np.ceil(np.nan_to_num(needed, nan=16)), 1, 16).astype(np.intp)
    pieces[stop - start < _SHORTEST_D] = 1
    lost = np.isnan(a[:, 0]), np.isnan(b[:, 0])
    pieces[(lost[0] & lost[1]) | ((lost[0] | lost[1]) & (pieces == 1))] = 0

    width = np.arcsin(np.minimum((reach + sag + _TOLERANCE_AU) / nearest, 1))
    length = angle(a, b)
    elongation = angle(a, (sight.sun - sight.observer)[begins, :3])
    # The Sun moves by up to 0.02 rad in a step.
    elongation = np.maximum(elongation - length - width - 0.02, 1e-4)
    width += np.minimum(_BENDING_RAD / np.tan(elongation / 2), _MOST_BENDING_RAD)
    width += _SPARE_RAD
    return Corridor(orbit, start, stop, unit(a), unit(b), width, sag, nearest), pieces


def _distance_from_chord(point: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return no more than the angle from directions to short arcs of great circles."""
    along = b - a
    share = dot(point - a, along) / np.maximum(dot(along, along), 1e-300)
    foot = unit(a + np.clip(share, 0, 1)[:, None] * along)
    # That foot is the nearest point of the arc to a part in a thousand.
    return 0.99 * norm(point - foot)


class StarIndex:
    """A k-d tree of the stars' directions in the middle of a span of time."""

    def __init__(self, stars: Stars, start_mjd: float, stop_mjd: float) -> None:
        from scipy.spatial import KDTree

        directions = stars.direction((start_mjd + stop_mjd) / 2, np.zeros(3))
        # With neighbours on the sky together in memory, a look-up stays in the cache.
        bands = np.floor(stars.dec_rad / _BAND_RAD)
        self._rows = np.argsort(16 * bands + stars.ra_rad)
        directions = directions[self._rows]
        self._tree = KDTree(directions, leafsize=32, balanced_tree=False)
        self._sample = KDTree(directions[::_SAMPLING], balanced_tree=False)
        self._wander = stars.wander_rad((stop_mjd - start_mjd) / 2)[self._rows]
        self._most_wander = self._wander.max(initial=0)

    def within(self, corridor: Corridor) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of a step and a star that lies in its strip."""
        first, last = corridor.first, corridor.last
        width = corridor.width_rad + self._most_wander
        half = angle(first, last) / 2
        counts = _SAMPLING * self._sample.query_ball_point(
            unit(first + last), half + width, return_length=True
        )
        # In a crowded field a row of small balls holds far fewer stars than one ball.
        pieces = np.ceil(np.minimum(counts / _STARS_PER_BALL, half / width))
        pieces = np.maximum(pieces, 1).astype(np.intp)
        step, low, high = subdivided(np.zeros(len(half)), np.ones(len(half)), pieces)
        poles = np.cross(first, last - first)
        limits = width * norm(poles) + 1e-15
        pairs = [np.empty(0, dtype=np.int64)]
        for begin in range(0, len(step), _BALLS_AT_ONCE):
            part = slice(begin, begin + _BALLS_AT_ONCE)
            rows, share = step[part], (low[part] + high[part])[:, None] / 2
            centres = unit(first[rows] + share * (last[rows] - first[rows]))
            radii = 1.01 * half[rows] / pieces[rows] + width[rows]
            lists = self._tree.query_ball_point(centres, radii, return_sorted=False)
            star = np.fromiter(itertools.chain.from_iterable(lists), np.int64)
            rows = np.repeat(rows, np.fromiter(map(len, lists), np.intp))
            # Most stars of a ball are far from the plane of the arc.
            points = self._tree.data[star]
            close = np.abs(dot(points, poles[rows])) <= limits[rows]
            rows, star = rows[close], star[close]
            gap = _distance_from_chord(points[close], first[rows], last[rows])
            inside = gap <= corridor.width_rad[rows] + self._wander[star]
            pairs.append(
                rows[inside] * np.int64(self._tree.n) + self._rows[star[inside]]
            )
        return np.divmod(np.unique(np.concatenate(pairs)), max(self._tree.n, 1))
