"""Orbits from observations alone.

A few observations give a place and a motion on the sky, but no distance and no radial
velocity. So those two are tried on a grid, from within the Moon's orbit to beyond the
Kuiper belt, and every guess is corrected under the full gravity of the planets. That
needs no case for impactors or hyperbolas, and finds the several solutions that Gauss's
method has for three nights. The survivors are then fitted to ever more of the arc.
"""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from ..constants import LIGHT_SPEED_AU_D
from ..planets import GM
from ..rotation import STATE_TO_ICRF
from ..utils.vectors import angle, dot, norm
from .arc import ARCSEC_RAD, Arc
from .problem import Body, Problem
from .solver import Point, descend
from .verdict import DECISIVE, DISTINCT, LOOSEST, WORST_RMS, looseness

# The first piece of the arc reaches so far to each side, in time and on the sky.
_FIRST_REACH_D, _FIRST_REACH_RAD = 16.0, np.radians(25)
_GROWTH = 3.0

# A piece is thinned to about so many observations.
_SAMPLE = 48

_DISTANCES, _NEAREST_AU, _FARTHEST_AU = 20, 1e-4, 120.0
_MOST_KEPT, _MOST_ANCHORS = 4, 4

# New observations are fitted from one guess if it predicts them this well.
_SURE_RAD, _MOST_VARIANTS = np.radians(3), 30

# Years of integration that the guesses for one piece may take in each pass, and the
# span beyond which the grid is too coarse to be of use.
_ORBIT_YEARS, _LONGEST_GRID_D = 600, 1500.0

# The arc is grown no further from an orbit that misses it by this many sigmas.
_LOST = 3000.0

# The sizes of a lively comet's parameters, and of a rocket stage's.
_USUAL = {"A1": 1e-7, "A2": 1e-8, "A3": 1e-8, "DT": 50.0, "AMRAT": 0.01}

# The cross product with the pole of the ecliptic, as a matrix.
_ABOUT_POLE = np.cross(np.eye(3), STATE_TO_ICRF[:3, 2])


def _plausible(values: np.ndarray, observer: np.ndarray, body: Body) -> np.ndarray:
    """Return weak equations that keep an orbit finite where the data do not.

    They expect the distance within a factor of 12 of 2 au, and the velocity to differ
    from that of a prograde circle by less than the speed of escape. Parameters stay
    near their first guesses.
    """
    x, v, offset = values[:, :3], values[:, 3:6], values[:, :3] - observer
    count = values.shape[1]
    equations = np.zeros((len(values), count - 2, count + 1))
    equations[:, 0, :3] = offset / (2.5 * dot(offset, offset))[:, None]
    equations[:, 0, -1] = np.log(2 / norm(offset)) / 2.5
    slowness = np.sqrt(norm(x) / (2 * GM["sun"]))[:, None]
    outward = x / dot(x, x)[:, None]
    turn = _ABOUT_POLE / (np.sqrt(2) * norm(x))[:, None, None]
    circular = (turn @ x[..., None])[..., 0]
    by_distance = v * slowness / 2 + circular
    equations[:, 1:4, :3] = by_distance[:, :, None] * outward[:, None] - turn
    equations[:, 1:4, 3:6] = np.eye(3) * slowness[..., None]
    equations[:, 1:4, -1] = circular - v * slowness
    weights = np.array([1 / _USUAL[name] for name in body.solve_for])
    equations[:, 4:, 6:-1] = np.diag(weights)
    equations[:, 4:, -1] = (body.values(np.zeros(6)) - values)[:, 6:] * weights
    return equations


def anchors(arc: Arc) -> list[int]:
    """Return observations to begin at: amid the months that have the most nights."""
    nights = arc.mjd[arc.nights()]
    ends = np.searchsorted(nights, nights + 2 * _FIRST_REACH_D)
    lengths = nights[ends - 1] - nights
    merit = ends - np.arange(len(nights)) + lengths / (2 * _FIRST_REACH_D)
    found: list[int] = []
    months: list[np.ndarray] = []
    while len(months) < _MOST_ANCHORS - 1 and merit.max() > 0:
        first = nights[merit.argmax()]
        months.append(
            arc.mjd[(arc.mjd >= first) & (arc.mjd < first + 2 * _FIRST_REACH_D)]
        )
        merit[np.abs(nights - first) < 2 * _FIRST_REACH_D] = 0
    middles = [(month[0] + month[-1]) / 2 for month in months]
    for mjd in (*middles, *np.quantile(months[0], [0.2, 0.8, 0.5])):
        if (k := int(np.abs(arc.mjd - mjd).argmin())) not in found:
            found.append(k)
    return found[:_MOST_ANCHORS]


def _partner(arc: Arc, anchor: int) -> int:
    """Return the observation that shows best how the body moved at the anchor."""
    lapse = np.abs(arc.mjd - arc.mjd[anchor])
    noise = np.hypot(norm(arc.sigma), norm(arc.sigma[anchor])) * ARCSEC_RAD
    moved = angle(arc.direction, arc.direction[anchor])
    # The relative errors from noise, from curvature, and from an unknown parallax.
    error = noise / (moved + noise) + moved + lapse / 200
    error += 0.05 * (arc.station != arc.station[anchor]) / (1 + lapse)
    return int(np.where(lapse > 0, error, np.inf).argmin())


def _guesses(arc: Arc, anchor: int, span_d: float) -> np.ndarray:
    """Return states at the anchor's time, for a grid of distances and their rates."""
    pair = [anchor, _partner(arc, anchor)]
    (here, there), (now, then) = arc.direction[pair], arc.mjd[pair]
    first, second = arc.view.state[pair, :3] - arc.view.sun[pair, :3]
    # A body that stayed nearer for so long would be the Earth's satellite.
    nearest = min(_NEAREST_AU * (1 + 3 * span_d), 0.1)
    distance = np.repeat(np.geomspace(nearest, _FARTHEST_AU, _DISTANCES), 2)
    x = first + distance[:, None] * here
    circular = np.sqrt(GM["sun"] / norm(x))
    # A far body recedes as the observer does; a near one shares the observer's motion.
    drift = dot(first - second, here) / (then - now) * distance / (distance + 0.3)
    rate = drift + 0.3 * circular * np.resize([-1, 1], len(distance))
    later = np.maximum(distance + rate * (then - now), distance / 10)
    v = (second + later[:, None] * there - x) / (then - now)
    v += x * (GM["sun"] / norm(x) ** 3 * np.clip(then - now, -30, 30) / 2)[:, None]
    x += v * (distance / LIGHT_SPEED_AU_D)[:, None]
    excess = norm(v) / np.maximum(5 * circular, 0.06)
    return np.hstack([x, v])[excess <= max(1.0, np.sort(excess)[3])]


def _reaches(arc: Arc, anchor: int) -> Iterator[np.ndarray]:
    """Yield ever longer pieces of the arc, as indices, and at last all of it."""
    lapse = np.abs(arc.mjd - arc.mjd[anchor])
    # An observation that lies apart from its neighbours is a blunder, and no turn.
    apart = angle(arc.direction, arc.direction[anchor]) > _FIRST_REACH_RAD
    turned = np.sort(lapse[apart])[1:2]
    reach = max(min([_FIRST_REACH_D, *turned]), lapse[lapse > 0].min())
    while True:
        yield np.flatnonzero(lapse <= reach)
        if reach >= lapse.max():
            return
        reach = max(_GROWTH * reach, 1.2 * lapse[lapse > reach].min())


def _thinned(arc: Arc, rows: np.ndarray) -> Arc:
    """Return a sample of some rows: half spread evenly by count, and half by time."""
    if len(rows) > _SAMPLE:
        mjd, shares = arc.mjd[rows], np.linspace(0, 1, _SAMPLE // 2)
        by_time = np.searchsorted(mjd[:-1], mjd[0] + shares * (mjd[-1] - mjd[0]))
        by_count = np.rint(shares * (len(rows) - 1)).astype(int)
        rows = rows[np.unique([by_time, np.maximum(by_time - 1, 0), by_count])]
    return arc[rows]


def _variants(problem: Problem, kept: Point) -> np.ndarray:
    """Return the kept orbits, and others along their uncertainty if that is large."""
    partials = problem.compare(kept.values).partials * ARCSEC_RAD
    found = [kept.values]
    years = np.ptp(problem.arc.mjd) / 365.25
    most = min(_MOST_VARIANTS, int(_ORBIT_YEARS / (1 + years) / (2 * len(partials))))
    for values, spread, by_state in zip(
        kept.values, kept.spread(), partials, strict=True
    ):
        reach = np.nan_to_num(by_state.reshape(-1, len(values)) @ spread)
        widest = reach[norm(reach).argmax()]
        if (count := min(int(3 * norm(widest) / _SURE_RAD), most)) > 0:
            sigmas = np.linspace(-3, 3, 2 * count)[:, None]
            found.append(values + sigmas * (spread @ widest) / norm(widest))
    return np.concatenate(found)


def _survivors(points: Point, equations: int) -> Point:
    """Return the distinct orbits that more observations could yet prove right."""
    order = np.argsort(points.cost)
    least = points.cost[order[0]]
    order = order[points.cost[order] < least + 3 * DECISIVE * max(1, least / equations)]
    kept: list[int] = []
    while order.size and len(kept) < _MOST_KEPT:
        kept.append(order[0])
        order = order[points.take(kept[-1:]).sigmas_to(points.values[order]) > DISTINCT]
    return points.take(kept)


def _leaders(points: Point) -> Point:
    """Return the best dozen of the points, without those that have met."""
    order = np.argsort(points.cost)[: np.isfinite(points.cost).sum()]
    # What the cost would be at the foot of each slope.
    foreseen = points.cost - dot(points.pull, points.pull)
    least = points.cost[order[0]]
    order = order[foreseen[order] < max(30 * least, least + 30 * DECISIVE)]
    kept: list[int] = []
    while order.size and len(kept) < 12:
        kept.append(order[0])
        order = order[points.take(kept[-1:]).sigmas_to(points.values[order]) > 1]
    return points.take(kept)


def first_orbits(body: Body, arc: Arc, anchor: int) -> np.ndarray:
    """Return values (K, n) at the anchor's time that suit an arc, the best first.

    The arc is optical, with two times or more.
    """
    tolerance = max(body.model.tolerance, 1e-10)
    model = dataclasses.replace(body.model, asteroids=False, tolerance=tolerance)
    body, epoch_mjd = dataclasses.replace(body, model=model), arc.mjd[anchor]
    observer = arc.view.state[anchor, :3] - arc.view.sun[anchor, :3]
    weak = (functools.partial(_plausible, observer=observer, body=body),)
    kept, settled = None, False
    for rows in _reaches(arc, anchor):
        piece = _thinned(arc, rows)
        problem = Problem(body, piece, epoch_mjd, weak, robust=True)
        guesses = [] if kept is None else [_variants(problem, kept)]
        span_d = np.ptp(piece.mjd)
        if kept is None or (not settled and span_d < _LONGEST_GRID_D):
            states = _guesses(arc, anchor, span_d)
            stride = 1 + int(len(states) * span_d / 365.25 / _ORBIT_YEARS)
            guesses.append(np.array([body.values(x) for x in states[::stride]]))
        points, _ = descend(problem, np.concatenate(guesses), steps=12, enough=0.1)
        if not np.isfinite(points.cost).any():
            break
        # Most guesses have met by now, or have shown themselves hopeless.
        points, _ = descend(problem, _leaders(points).values, steps=50, enough=0.05)
        kept = _survivors(points, 2 * len(piece))
        miss = np.sqrt(np.quantile(problem.equations(kept.values[:1]).squares, 0.75))
        settled = miss < 1.5 * WORST_RMS and looseness(kept, problem)[0] < LOOSEST / 2
        if miss > _LOST:
            return kept.values[:1]
    return np.empty((0, 6)) if kept is None else kept.values
