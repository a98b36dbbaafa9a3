"""The visibility of one block of orbits, on plain arrays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..dynamics.integration import Solution, solve
from ..dynamics.particles import Particles
from ..observers.light_time import Integrated, Sight, look
from ..observers.observables import observables
from ..observers.photometry import magnitude_by
from ..observers.viewpoint import Viewpoint
from ..utils.parallel import stop_if_cancelled
from ..utils.vectors import angle, norm
from .diurnal import Days, Paths, apparent, least, merged
from .nights import Nights

TIMES = "rise", "transit", "set", "first_time", "best_time", "last_time"
#: The columns of an ephemeris that are given for the best time.
SEEN = (
    *("altitude", "azimuth", "V", "ra", "dec", "ra_rate", "dec_rate", "delta"),
    *("elongation", "lunar_elongation", "moon_illumination", "moon_altitude"),
)

# How many cubics make a night's path. It gets the next number if half as many would be
# wrong by the tolerance, or if one spans more than a share of the body's distance.
_PIECES = 2, 16, 128, 2048
_TOLERANCE_RAD, _SHARE = 1e-6, 0.1
_NODES_AT_ONCE = 2**16

# Between two such nodes the distance changes V by at most 0.2, and the phase by less.
_SPARE_MAG = 0.5

# At about this distance, in au, the Earth's radius is 0.1 of it and alters V as much.
_NEAR_AU = 4e-4


class Limits(NamedTuple):
    """What counts as high enough, and which rows are wanted."""

    altitude_deg: float
    magnitude: float
    hours: float


def observe_nights(
    job: tuple[Particles, np.ndarray], nights: Nights, limits: Limits
) -> tuple[dict[str, np.ndarray], Solution]:
    """Return the columns of a block's rows, and the record of its impacts."""
    particles, laws = job
    days = nights.days
    source = Integrated(_brought_to(particles, days.start_mjd[0]))
    parts = [
        {"orbit": orbit, "day": paths.day} | _circumstances(paths, nights, limits)
        for orbit, paths in _paths(source, days, laws, limits.magnitude)
    ]
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.lexsort((found["day"], found["orbit"]))
    order = order[found["hours"][order] > limits.hours]
    found = {name: values[order] for name, values in found.items()}
    if not order.size:
        return found, source.impacts

    highest = found["best_time"]
    unseen = np.isnan(highest)
    mjd = np.where(unseen, days.middle_mjd[found["day"]], highest)
    view = Viewpoint.at(mjd, nights.site_km)
    seen = observables(look(source, found["orbit"], view), view)
    seen["V"] = magnitude_by(
        laws[:, found["orbit"]], seen["r"], seen["delta"], np.radians(seen["phase"])
    )
    seen["altitude"][unseen] = seen["azimuth"][unseen] = np.nan
    highest[found["hours"] == 0] = np.nan
    found |= {name: seen[name] for name in SEEN}
    kept = ~(found["V"] > limits.magnitude)
    return {name: values[kept] for name, values in found.items()}, source.impacts


def _brought_to(particles: Particles, mjd: float) -> Particles:
    """Travel the way from the epochs once; a body that is not there keeps its own."""
    states = solve(particles, np.array([mjd])).states[:, 0]
    lost = np.isnan(states[:, 0])
    states[lost] = particles.states[lost]
    return particles.moved(states, np.where(lost, particles.epoch_mjd, mjd))


def _nodes(sight: Sight, laws: np.ndarray) -> np.ndarray:
    """Return the apparent states, with V as a seventh number."""
    from_sun, distance = sight.heliocentric[..., :3], norm(sight.position)
    V = magnitude_by(laws, norm(from_sun), distance, angle(from_sun, sight.position))
    states = apparent(sight.position, sight.rate, sight.observer)
    return np.concatenate([states, V[..., None]], axis=-1)


def _too_rough(nodes: np.ndarray) -> np.ndarray:
    """Tell which paths need more nodes: those that bend, pass close by or end."""
    x, v = nodes[..., :3], nodes[..., 3:6] / (nodes.shape[1] - 1)
    distance = norm(x)
    guess = (x[:, :-2:2] + x[:, 2::2]) / 2 + (v[:, :-2:2] - v[:, 2::2]) / 4
    bent = norm(guess - x[:, 1::2]) > _TOLERANCE_RAD * distance[:, 1::2]
    lost = np.isnan(distance)
    ends = lost.any(axis=1) & ~lost.all(axis=1)
    return bent.any(axis=1) | (norm(v) > _SHARE * distance).any(axis=1) | ends


def _paths(
    source: Integrated, days: Days, laws: np.ndarray, faintest: float
) -> Iterator[tuple[np.ndarray, Paths]]:
    """Yield groups of paths with their orbits, but not those that are too faint."""
    size, count = len(source.particles), len(days.start_mjd)
    orbit, day = np.divmod(np.arange(size * count), count)
    mjd = np.append(
        np.column_stack([days.start_mjd, days.middle_mjd]), days.stop_mjd[-1]
    )
    sight = look(source, np.arange(size)[:, None], Viewpoint.at(mjd))
    nodes = _nodes(sight, laws[..., None])[orbit[:, None], 2 * day[:, None] + [0, 1, 2]]

    def sorted_out(
        orbit: np.ndarray, day: np.ndarray, nodes: np.ndarray, level: int
    ) -> Iterator[tuple[np.ndarray, Paths]]:
        stop_if_cancelled()
        rough = _too_rough(nodes) & (level + 1 < len(_PIECES))
        faint = (nodes[..., 6] > faintest + _SPARE_MAG) & (
            norm(nodes[..., :3]) > _NEAR_AU
        )
        done = ~rough & ~faint.all(axis=1)
        yield orbit[done], Paths(days, day[done], nodes[done, :, :6])
        if rough.any():
            pieces, rest = _PIECES[level + 1], np.flatnonzero(rough)
            for some in np.array_split(rest, len(rest) * pieces // _NODES_AT_ONCE + 1):
                rows = orbit[some].repeat(pieces + 1)
                view = Viewpoint.at(days.times(day[some], pieces).ravel())
                finer = _nodes(look(source, rows, view), laws[:, rows])
                finer = finer.reshape(len(some), pieces + 1, -1)
                yield from sorted_out(orbit[some], day[some], finer, level + 1)

    return sorted_out(orbit, day, nodes, 0)


def _circumstances(
    paths: Paths, nights: Nights, limits: Limits
) -> dict[str, np.ndarray]:
    """Return the times and the hours; ``best_time`` is given even if it is too low."""
    size, day = len(paths.day), paths.day
    rises, sets = nights.ups_and_downs(paths.crossings(nights.horizon_deg), day)
    found = {
        "rise": rises,
        "transit": paths.transits().nearest(nights.days.middle_mjd[day]),
        "set": sets,
    }
    # Nothing changes within a stretch between these times, so its middle speaks for it.
    high = paths.crossings(limits.altitude_deg)
    path, mjd = merged(paths.knots, high, nights.changes(day))
    k = np.flatnonzero((np.diff(path) == 0) & (np.diff(mjd) > 0))
    k = k[nights.is_dark((mjd[k] + mjd[k + 1]) / 2, day[path[k]])]

    ends = np.union1d(k, k + 1)
    heights = paths.height(mjd[ends], path[ends])
    ends, heights = ends[~np.isnan(heights)], heights[~np.isnan(heights)]
    best = ends[least(path[ends], -heights)]
    found["best_time"] = np.full(size, np.nan)
    found["best_time"][path[best]] = mjd[best]

    level = np.sin(np.radians(limits.altitude_deg))
    k = k[paths.height((mjd[k] + mjd[k + 1]) / 2, path[k]) >= level]
    path, begin, end = path[k], mjd[k], mjd[k + 1]
    moonless = nights.is_moonless((begin + end) / 2, day[path])
    for name, counts in ("hours", 1), ("moonless_hours", moonless):
        found[name] = 24.0 * np.bincount(path, (end - begin) * counts, size)
    for name, pick, times in (
        ("first_time", np.fmin, begin),
        ("last_time", np.fmax, end),
    ):
        found[name] = np.full(size, np.nan)
        pick.at(found[name], path, times)
    return found
