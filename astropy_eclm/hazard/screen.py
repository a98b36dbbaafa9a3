"""Setting aside the clones that stay far from every major body.

While a cloud of clones is small compared with its distance from each attracting body,
a clone's position is nearly linear in its random draws. A few integrated clones, the
scouts, then tell where all the others are. Any other cloud is halved, until each part
is either clear of every body or small enough to be integrated whole. The screen only
ever decides that a clone misses; every hit comes from the integrator.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from ..constants import AU_KM
from ..dynamics import Model, Particles
from ..dynamics.integration import solve
from ..orbits import OrbitArrays, row_error, unpack
from ..orbits.covariance import parameter_names
from ..orbits.sampling import clones_at, normal_draws
from ..planets import RADIUS_KM, body_state
from ..utils.arguments import as_count
from ..utils.parallel import map_chunks, progress_bar
from ..utils.vectors import dot, norm

_BATCH = 2**17  # clones in memory at a time
_SMALLEST_CLOUD = 400  # a cloud this small costs less to integrate than to halve again
_SCOUTS = 24

# The first step of the grid of times. Near a body a step is divided into eight, and
# that is repeated up to six times.
_STEP_D, _SUBDIVISIONS, _REFINEMENTS = 4.0, 8, 6

# A cloud is clear of a body whose surface is this many cloud radii from its centre.
_CLEARANCE = 2.0

# A cloud's radius includes this many times the largest residual of a scout from the
# linear fit.
_NONLINEAR_MARGIN = 3.0


class _Cloud(NamedTuple):
    """Some clones of one orbit. After a halving they are in order along the cloud."""

    rows: np.ndarray
    draws: np.ndarray
    scouts: Particles


def integer_seed(seed: Any) -> int:
    """Return a whole number that repeats the draws, for any seed."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**31))
    return as_count(seed, "seed", at_least=0)


def clone_count(clones: Any) -> int:
    """Check a number of clones, which may be a whole float such as ``1e6``."""
    if isinstance(clones, float) and clones.is_integer():
        clones = int(clones)
    return as_count(clones, "clones")


def require_covariances(arrays: OrbitArrays) -> None:
    """Refuse, before any work, a table in which an orbit has no covariance."""
    matrices = arrays.covariance()
    rows = np.ones(len(arrays), bool)
    if matrices is not None:
        rows = np.isnan(matrices[:, 0, 0])
    if rows.any():
        cause = "there is no covariance to draw clones from"
        if "clone" in arrays.table.columns:
            cause += "; give the orbit itself, not its clones"
        raise row_error(arrays.name, rows, cause)


def screened_clones(
    orbit: OrbitArrays,
    size: int,
    seed: int,
    span: tuple[float, float],
    model: Model,
    height_km: float = 0.0,
    **work: Any,
) -> Iterator[tuple[Table, Particles]]:
    """Yield, in batches, those clones of one orbit that may come near a surface.

    They are among those of ``sample_orbits(orbit, size, seed=seed)``. The others stay
    above ``height_km`` on every body, between the epoch and both ends of the span.
    ``work`` goes to `map_chunks`.
    """
    generator, epoch = np.random.default_rng(seed), orbit.epoch_mjd_tdb[0]
    width = 6 + len(parameter_names(orbit.fitted[0]))
    span = min(span[0], epoch), max(span[1], epoch)
    examine = functools.partial(_examine, span=span, height_km=height_km)
    for first in range(0, size, _BATCH):
        draws = normal_draws(1, min(_BATCH, size - first), generator)
        clones = clones_at(orbit, draws)
        clones["clone"] += first
        clones.columns.pop("status", None)  # a failed fit has had its warning
        particles = Particles.from_orbits(unpack(clones, defer_elements=True), model)
        rows = _screen_batch(particles, draws[0, :, :width], examine, **work)
        yield clones[rows], particles[rows]


def _screen_batch(
    particles: Particles,
    draws: np.ndarray,
    examine: Callable[[_Cloud], list[np.ndarray]],
    progress: bool | None,
    **work: Any,
) -> np.ndarray:
    """Return the rows of the clones that are in no clear cloud."""
    kept, doubtful = [np.empty(0, int)], [np.arange(len(draws))]
    with progress_bar(progress, len(draws), "Screening") as bar:
        while doubtful:
            before = sum(map(len, doubtful))
            kept += [rows for rows in doubtful if len(rows) <= _SMALLEST_CLOUD]
            clouds = [
                _Cloud(rows, draws[rows], particles[rows[_scouts(len(rows))]])
                for rows in doubtful
                if len(rows) > _SMALLEST_CLOUD
            ]
            doubtful = []
            for parts in map_chunks(examine, clouds, progress=False, **work):
                if len(parts) == 2:  # the cloud was halved
                    doubtful += parts
                else:
                    kept += parts
            if bar is not None:
                bar.update(before - sum(map(len, doubtful)))
    return np.sort(np.concatenate(kept))


def _scouts(size: int) -> np.ndarray:
    return np.linspace(0, size - 1, _SCOUTS).astype(int)


def _body_states(bodies: tuple[str, ...], mjd: np.ndarray) -> np.ndarray:
    """Return heliocentric states, shape (bodies, times, 6)."""
    return np.array([body_state(body, mjd) for body in bodies]) - body_state("sun", mjd)


@functools.lru_cache(maxsize=1)
def _first_grid(
    bodies: tuple[str, ...], span: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    mjd = np.linspace(*span, 2 + int((span[1] - span[0]) / _STEP_D))
    return mjd, _body_states(bodies, mjd)


def _chords(relative: np.ndarray, mjd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least distance along each chord, and how far the path may leave it."""
    r, change = relative[:, :-1, :3], np.diff(relative, axis=1)
    chord = change[..., :3]
    share = np.clip(-dot(r, chord) / np.maximum(dot(chord, chord), 1e-300), 0, 1)
    # A path that turns all at once, midway, leaves its chord by a quarter of this.
    return norm(r + share[..., None] * chord), norm(change[..., 3:]) * np.diff(mjd) / 4


def _distances(
    scout: Particles, bodies: tuple[str, ...], span: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return times, and lower bounds on a scout's distances from bodies in between."""
    mjd, centres = _first_grid(bodies, span)
    relative = solve(scout, mjd).states - centres
    distance, sag = _chords(relative, mjd)
    for _ in range(_REFINEMENTS):
        if not (coarse := np.flatnonzero((sag > distance / 8).any(axis=0))).size:
            break
        between = np.linspace(mjd[coarse], mjd[coarse + 1], _SUBDIVISIONS + 1)[
            1:-1
        ].T.ravel()
        more = solve(scout, between).states - _body_states(bodies, between)
        places = np.repeat(coarse + 1, _SUBDIVISIONS - 1)
        mjd = np.insert(mjd, places, between)
        relative = np.insert(relative, places, more, axis=1)
        distance, sag = _chords(relative, mjd)
    return mjd, distance - sag


def _examine(
    cloud: _Cloud, span: tuple[float, float], height_km: float
) -> list[np.ndarray]:
    """Return the parts of a cloud that may come near a body, as arrays of rows.

    There is no part if the cloud is clear, one if it must be integrated whole, and two
    if its halves are to be examined again.
    """
    bodies, middle = ("sun", *cloud.scouts.model.planets), _SCOUTS // 2
    mjd, distance = _distances(cloud.scouts[middle : middle + 1], bodies, span)
    solution = solve(cloud.scouts, mjd)
    ended = (solution.impacts >= 0).any(axis=1)
    alive = ~np.isnan(solution.states[..., 0]).any(axis=0)
    if ended.mean() > 0.75 or alive.sum() < 2:
        return [cloud.rows]

    # Each clone is at the scouts' mean place plus its coordinates times the axes.
    places = solution.states[:, alive, :3] - solution.states[middle, alive, :3]
    coordinates, axes, centre, departure = _linear_motion(cloud.draws, places)
    extents = np.abs(coordinates).max(axis=0)[:, None] * norm(axes)
    radius = np.full(len(mjd), np.nan)
    radius[alive] = norm(centre) + extents.sum(axis=0) + _NONLINEAR_MARGIN * departure
    radii_km = np.array([RADIUS_KM[body] for body in bodies])
    surfaces = (radii_km * 1.01 + height_km) / AU_KM
    room = (distance - surfaces[:, None]).min(axis=0)
    clear = room > _CLEARANCE * np.maximum(radius[:-1], radius[1:])
    if clear.all() and not ended.any():
        return []

    # The cloud is halved across the axis that is longest when it first comes too near.
    times, crowded = mjd[alive], mjd[:-1][~clear] if not clear.all() else mjd
    when = crowded[np.abs(crowded - cloud.scouts.epoch_mjd[0]).argmin()]
    longest = extents[:, np.abs(times - when).argmin()].argmax()
    return np.array_split(cloud.rows[np.argsort(coordinates[:, longest])], 2)


def _linear_motion(draws: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, ...]:
    """Fit the scouts' places, (S, T, 3), as linear in the draws of a cloud, (N, n).

    Return the clones' coordinates (N, n), the axes that those multiply (n, T, 3), the
    place of their origin (T, 3), and the largest residual of a scout (T,).
    """
    centred = draws - draws.mean(axis=0)
    variances, directions = np.linalg.eigh(centred.T @ centred / len(draws))
    white = centred @ directions / np.sqrt(variances)
    design = np.column_stack([np.ones(_SCOUTS), white[_scouts(len(draws))]])
    flat = places.reshape(_SCOUTS, -1)
    fit = np.linalg.pinv(design) @ flat
    departure = norm((flat - design @ fit).reshape(places.shape)).max(axis=0)
    # Rotate to the principal axes of the spread, so that a box fits the cloud tightly.
    turn = np.linalg.eigh(fit[1:] @ fit[1:].T)[1]
    axes = (turn.T @ fit[1:]).reshape(len(turn), -1, 3)
    return white @ turn, axes, fit[0].reshape(-1, 3), departure
