"""Chebyshev segments, each split until it holds its orbit to a tolerance."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..utils.parallel import stop_if_cancelled
from ..utils.vectors import norm
from .blocks import by_orbit
from .integration import Solution, solve
from .particles import Particles

TERMS = 16

#: The longest segment in days. It is sampled densely enough to see the Sun's reflex
#: to Mercury, which is in every heliocentric orbit.
LONGEST_D = 64.0
_SHORTEST_D = 1e-5

# The bound cannot fall far below this share of the distance from the Sun.
_ROUNDING = 16 * np.finfo(float).eps

# A segment is sampled for twice the terms that it keeps, so its error is the sum of
# the dropped terms plus twice that of the unseen ones. The unseen terms are far
# smaller on a smooth arc, and as large at the kink of an unresolved flyby, where the
# series falls as 1/k^2: that makes three times the dropped terms.
_NODES = -np.cos(np.linspace(0, np.pi, 2 * TERMS + 1))
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, 2 * TERMS))
_TAIL_FACTOR = 4.0

# The velocities are not fitted, so they are a second witness of what lies between
# the nodes.
_SLOPES = chebyshev.chebval(_NODES, chebyshev.chebder(np.eye(TERMS))).T
_GAPS = np.gradient(_NODES)


class Segments(NamedTuple):
    """Series of shape (S, TERMS, 3), with each one's orbit, span and error bound."""

    orbit: np.ndarray
    start_mjd: np.ndarray
    stop_mjd: np.ndarray
    coefficients: np.ndarray
    bound_au: np.ndarray

    def take(self, rows: np.ndarray) -> "Segments":
        """Return some of the segments."""
        return Segments(*(part[rows] for part in self))


def joined(parts: list[Segments]) -> Segments:
    """Return several sets of segments as one."""
    return Segments(*map(np.concatenate, zip(*parts, strict=True)))


def subdivided(
    start: np.ndarray, stop: np.ndarray, pieces: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut intervals evenly; return each piece's parent, start and stop."""
    parent = np.repeat(np.arange(len(pieces)), pieces)
    index = np.arange(len(parent)) - (np.cumsum(pieces) - pieces)[parent]
    start, stop, pieces = start[parent], stop[parent], pieces[parent]
    step = (stop - start) / pieces
    ends = np.where(index + 1 == pieces, stop, start + (index + 1) * step)
    return parent, start + index * step, ends


def _sample(
    particles: Particles, orbit: np.ndarray, mjd: np.ndarray, arc: np.ndarray
) -> np.ndarray:
    """Integrate to the nodes (S, K) of segments."""
    states = np.empty((*mjd.shape, 6))
    for rows, index in by_orbit(orbit):
        # With the ends of the arc among the times, an impact stays where it was found.
        nodes = mjd[index].reshape(len(rows), -1)
        times = np.hstack([nodes, np.tile(arc, (len(rows), 1))])
        shared = (times == times[0]).all()
        solution = solve(particles[rows], times[0] if shared else times)
        states[index] = solution.states[:, :-2].reshape(*index.shape, -1, 6)
    return states


def _fitted(
    particles: Particles,
    orbit: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    arc: np.ndarray,
) -> Segments:
    half = (stop - start)[:, None] / 2
    elapsed = half * (_NODES + 1)
    mjd = np.minimum(start[:, None] + elapsed, stop[:, None])
    states = _sample(particles, orbit, mjd, arc)
    velocity = states[..., 3:]
    # A date is rounded to 0.6 microseconds, in which an asteroid moves a centimetre.
    rounding = elapsed - (mjd - start[:, None])
    origin = states[:, TERMS, None, :3]
    series = _TO_SERIES @ (states[..., :3] - origin + velocity * rounding[..., None])
    tail = norm(series[:, TERMS:]).sum(axis=1)
    kept = series[:, :TERMS].copy()
    drift = norm(_SLOPES @ kept - velocity * half[..., None])
    kept[:, :1] += origin
    bound = np.maximum(_TAIL_FACTOR * tail, (drift * _GAPS).max(axis=1))
    bound += 4 * np.finfo(float).eps * norm(origin[:, 0])
    return Segments(orbit, start, stop, kept, bound)


def fit_arcs(
    particles: Particles, start_mjd: float, stop_mjd: float, tolerance_au: float
) -> tuple[Segments, Solution]:
    """Fit each orbit from start to stop, or as far as it goes before an impact.

    Return the segments in order, and the solution at the two ends.
    """
    arc = np.array([start_mjd, stop_mjd])
    ends = solve(particles, arc)
    # The arc ends a millisecond short of an impact.
    first = np.fmax(start_mjd, ends.impact_dates[:, 0] + 1e-8)
    last = np.fmin(stop_mjd, ends.impact_dates[:, 1] - 1e-8)
    last[np.isnan(particles.states[:, 0])] = -np.inf
    pieces = np.ceil(np.maximum(last - first, 0) / LONGEST_D).astype(np.intp)
    orbit, start, stop = subdivided(first, last, pieces)
    nothing = np.empty(0)
    done = [Segments(orbit[:0], nothing, nothing, np.empty((0, TERMS, 3)), nothing)]
    previous, stalls = np.full(len(orbit), np.inf), np.zeros(len(orbit), dtype=int)
    while len(orbit):
        stop_if_cancelled()
        trial = _fitted(particles, orbit, start, stop, arc)
        bound = trial.bound_au
        # Splitting cannot remove the integrator's own roughness: give up on a segment
        # whose error has hardly fallen through several splits.
        stalls = np.where((bound < 0.7 * previous) & (stalls <= 5), 0, stalls + 1)
        rounding = _ROUNDING * norm(trial.coefficients[:, 0])
        settled = bound <= np.maximum(tolerance_au, rounding)
        settled |= (stop - start < _SHORTEST_D) | (stalls > 5)
        # The integrator's steps depend on the times asked for. So that an orbit's
        # segments all come from one integration, each pass samples all of them.
        rest = np.isin(orbit, orbit[~settled])
        done.append(trial.take(~rest))
        pieces = np.where(settled, 1, np.where(bound > 1e4 * tolerance_au, 4, 2))[rest]
        stalls[settled & (stalls <= 5)], bound = 0, np.where(settled, np.inf, bound)
        parent, start, stop = subdivided(start[rest], stop[rest], pieces)
        orbit, previous, stalls = (x[rest][parent] for x in (orbit, bound, stalls))
    segments = joined(done)
    order = np.lexsort((segments.start_mjd, segments.orbit))
    return segments.take(order), ends
