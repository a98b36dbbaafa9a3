"""The search for the least distances between orbits and a major body.

An approach is a rising zero of r·v, with r and v relative to the body. The window is
cut into intervals, and each is halved until it is seen to hold at most one zero. The
integrator supplies every point, so no result rests on interpolation.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..constants import AU_KM
from ..dynamics.blocks import BlockResults, blocks_of_size
from ..dynamics.integration import Solution, joined_impacts, solve
from ..dynamics.particles import Particles
from ..planets import BODIES, SPAN_MJD, body_state
from ..utils.parallel import stop_if_cancelled
from ..utils.roots import roots
from ..utils.vectors import dot, norm

# A point is a row of numbers: the time, the heliocentric state, and the position,
# velocity and acceleration relative to the body. An interval is two points.
_MJD, _STATE = 0, slice(1, 7)
_POSITION, _VELOCITY, _ACCELERATION = slice(7, 10), slice(10, 13), slice(13, 16)

# An event is a point followed by the row of its orbit, and 1 if it is an impact.
_ROW, _IMPACT = 16, 17

_FIRST_STEP_D = dict.fromkeys(BODIES, 8.0) | {"moon": 2.0, "mercury": 4.0}
_SHORTEST_D = 1e-8  # a millisecond
_SHALLOWEST_AU = 1e-3 / AU_KM  # a dip of less than a metre is not resolved
_BLOCK_POINTS, _BLOCK_ORBITS = 2**16, 1024


class Minima(NamedTuple):
    """Approaches and impacts, orbit by orbit and then by time, in au and days."""

    rows: np.ndarray
    mjd: np.ndarray
    states: np.ndarray  # heliocentric
    acceleration: np.ndarray  # relative to the body
    distance: np.ndarray
    speed: np.ndarray
    impact: np.ndarray  # whether this is the last point above the surface

    def take(self, which: np.ndarray) -> "Minima":
        """Return some of the minima."""
        return Minima(*(part[which] for part in self))


def body_motion(body: str, mjd: np.ndarray) -> np.ndarray:
    """Return a body's heliocentric position, velocity and acceleration."""
    times = np.clip([mjd, mjd - 1e-3, mjd + 1e-3], *SPAN_MJD)
    now, before, after = body_state(body, times) - body_state("sun", times)
    acceleration = (after - before)[..., 3:] / (times[2] - times[1])[..., None]
    return np.concatenate([now, acceleration], axis=-1)


def find_minima(
    particles: Particles,
    span: tuple[float, float],
    body: str,
    limit_au: float,
    **work: Any,
) -> tuple[Minima, Solution]:
    """Return the approaches within a distance, and the record of all impacts.

    ``work`` goes to `map_chunks`.
    """
    grid = np.linspace(*span, 2 + int((span[1] - span[0]) / _FIRST_STEP_D[body]))
    size = min(max(1, _BLOCK_POINTS // len(grid)), _BLOCK_ORBITS)
    results = BlockResults(
        functools.partial(_search, grid=grid, body=body, limit_au=limit_au),
        blocks_of_size(len(particles), size),
        lambda block: particles[block],
        label="Searching",
        **work,
    )
    parts = [np.empty((0, _IMPACT + 1))]
    for block, events in results:
        events[:, _ROW] += block.start
        parts.append(events)
    found = np.concatenate(parts)
    found = found[np.lexsort([found[:, _MJD], found[:, _ROW]])]
    minima = Minima(
        found[:, _ROW].astype(int),
        found[:, _MJD],
        found[:, _STATE],
        found[:, _ACCELERATION],
        norm(found[:, _POSITION]),
        norm(found[:, _VELOCITY]),
        found[:, _IMPACT] > 0,
    )
    return minima, results.impacts()


def _points(solution: Solution, mjd: np.ndarray, body: str) -> np.ndarray:
    motion = np.concatenate([solution.states, solution.accelerations], axis=-1)
    times = np.broadcast_to(mjd[..., None], (*motion.shape[:2], 1))
    relative = motion - body_motion(body, mjd)
    return np.concatenate([times, solution.states, relative], axis=-1)


def _step(
    particles: Particles, origin: np.ndarray, mjd: np.ndarray, body: str
) -> np.ndarray:
    """Return the point that each particle reaches from its origin."""
    stop_if_cancelled()
    moved = particles.moved(origin[:, _STATE], origin[:, _MJD])
    solution = solve(moved, mjd[:, None], accelerations=True)
    return _points(solution, mjd[:, None], body)[:, 0]


def _receding(points: np.ndarray) -> np.ndarray:
    """Return r·v, which is positive while the distance grows."""
    return dot(points[..., _POSITION], points[..., _VELOCITY])


def _classify_intervals(
    ends: np.ndarray, limit_au: float
) -> tuple[np.ndarray, np.ndarray]:
    """Tell which intervals hold just one minimum, and which are still in doubt."""
    r, v, a = (ends[..., part] for part in (_POSITION, _VELOCITY, _ACCELERATION))
    width = ends[1, :, _MJD] - ends[0, :, _MJD]
    h = width[:, None]
    # Whatever happens between the ends, such as a flyby of another body, shows as
    # a failure of their derivatives to explain the change from one to the other.
    unexplained = norm(v[1] - v[0] - h * (a[0] + a[1]) / 2) + 4 * norm(
        (r[1] - r[0]) / h - (v[0] + v[1]) / 2 + h * (a[1] - a[0]) / 12
    )
    distance = norm(r)
    reach = width * (norm(v).max(axis=0) + width * norm(a).max(axis=0) + unexplained)
    margin = unexplained * (distance.max(axis=0) + reach)

    # The cubic through r·v and its slopes stays within its four Bezier points.
    f, slope = _receding(ends), (dot(v, v) + dot(r, a)) * width / 3
    hull = np.array([f[0], f[0] + slope[0], f[1] - slope[1], f[1]])
    rises = np.diff(hull, axis=0)
    settled = (
        (hull > margin).all(axis=0)
        | (hull < -margin).all(axis=0)
        | (rises > margin).all(axis=0)
        | (rises < -margin).all(axis=0)
        | ((np.abs(hull).max(axis=0) + margin) * width < _SHALLOWEST_AU * distance[0])
        | (width < _SHORTEST_D)
    )
    far = distance.sum(axis=0) - reach > 2 * limit_au
    lost = np.isnan(f).all(axis=0)
    return settled & ~far & (f[0] < 0) & (f[1] >= 0), ~(settled | far | lost)


def _minima(particles: Particles, ends: np.ndarray, body: str) -> np.ndarray:
    """Return the point of least distance in each interval."""

    def receding(mjd: np.ndarray, k: np.ndarray) -> np.ndarray:
        values = _receding(_step(particles[k], ends[0, k], mjd, body))
        # A second integration to the far end could lose the bracket to rounding.
        return np.where(mjd == ends[1, k, _MJD], _receding(ends[1, k]), values)

    mjd = roots(receding, ends[0, :, _MJD], ends[1, :, _MJD], np.arange(len(particles)))
    return _step(particles, ends[0], mjd, body)


def _first_intervals(
    particles: Particles, solution: Solution, grid: np.ndarray, body: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the orbit's row and the two end points of each interval of the grid."""
    points = _points(solution, grid, body)
    ends = np.stack([points[:, :-1], points[:, 1:]]).reshape(2, -1, points.shape[-1])
    rows = np.repeat(np.arange(len(particles)), len(grid) - 1)
    # An orbit may rise from a surface and fall back between two points of the grid.
    for row in np.flatnonzero((solution.impacts >= 0).all(axis=1)):
        epoch = particles.epoch_mjd[row : row + 1]
        if np.isnan(points[row, :, _STATE]).all() and grid[0] < epoch[0] < grid[-1]:
            at_epoch = solve(particles[row : row + 1], epoch, accelerations=True)
            cut = np.concatenate([points[row, :1], _points(at_epoch, epoch, body)[0]])
            cut = np.concatenate([cut, points[row, -1:]])
            ends = np.concatenate([ends, [cut[:2], cut[1:]]], axis=1)
            rows = np.append(rows, [row, row])
    return rows, ends


def _search(
    particles: Particles, grid: np.ndarray, body: str, limit_au: float
) -> tuple[np.ndarray, Solution]:
    """Return a block's approaches, and the record of its impacts."""
    solution = solve(particles, grid, accelerations=True)
    rows, ends = _first_intervals(particles, solution, grid, body)
    other = particles.perturber[rows] != BODIES.index(body)
    rows, ends = rows[other], ends[:, other]
    events, brackets = [np.empty((0, _IMPACT + 1))], []

    def record(rows: np.ndarray, points: np.ndarray, impact: bool) -> None:
        events.append(np.column_stack([points, rows, np.full(len(rows), impact)]))

    while True:
        single, doubtful = _classify_intervals(ends, limit_au)
        brackets.append((rows[single], ends[:, single]))
        # An interval with one end past an impact has been halved down to the surface.
        gone = np.isnan(ends[..., _STATE.start])
        for side in 0, 1:
            hit = ~doubtful & gone[side] & ~gone[1 - side]
            hit[hit] = solution.impacts[rows[hit], side] == BODIES.index(body)
            record(rows[hit], ends[1 - side, hit], impact=True)
        if not doubtful.any():
            break
        rows, (left, right) = rows[doubtful], ends[:, doubtful]
        origin = np.asarray(np.where(gone[0, doubtful, None], right, left))
        middle = _step(particles[rows], origin, (left + right)[:, _MJD] / 2, body)
        rows = np.tile(rows, 2)
        ends = np.concatenate([[left, middle], [middle, right]], axis=1)

    rows = np.concatenate([part for part, _ in brackets])
    if rows.size:
        ends = np.concatenate([part for _, part in brackets], axis=1)
        record(rows, _minima(particles[rows], ends, body), impact=False)
    found = np.concatenate(events)
    wanted = (norm(found[:, _POSITION]) <= limit_au) | (found[:, _IMPACT] > 0)
    return found[wanted], joined_impacts([solution])
