"""The elements and the epoch in which an orbit's error is normal.

The orbits that fit a short arc form a needle, which is straight in Cartesian
coordinates near the observations. Those that link two seasons are straighter in
elements. Where the needle is bent, the true orbit lies outside the covariance, and
clones miss the very observations. So some clones are tried on them.
"""

from typing import NamedTuple

import numpy as np

from ..dynamics.integration import solve
from ..elements import convert, jacobian
from ..errors import InputError
from ..rotation import STATE_TO_ICRF
from ..utils.vectors import norm
from .outliers import Solution

#: How far from the foreseen residuals a clone at 3 sigma may be, in sigmas. At this
#: limit, the squared Mahalanobis distance of the truth averages 6.3 in place of 6.
MOST_BEND = 3.0

# The clones, in sigmas along the two longest axes of the error.
_PROBES = 3 * np.array([[1, 0], [-1, 0], [0, 1], [0.5**0.5, 0.5**0.5]])


class Expression(NamedTuple):
    """A solution at some epoch, with the elements that suit it there."""

    epoch_mjd: float
    values: np.ndarray
    spread: np.ndarray  # the covariance of the values is this times its transpose
    element_type: str
    bend: float


def _usual_type(state: np.ndarray) -> str:
    _, e, i = convert(state, "CAR", "COT")[:3]
    if not np.isfinite(e + i):
        return "CAR"
    return "EQU" if e < 0.97 and i < 170 else "COM" if e > 0.1 else "CAR"


def _clones(values: np.ndarray, steps: np.ndarray, code: str, mjd: float) -> np.ndarray:
    """Return where some steps lead, if they are taken straight in some elements."""
    state, clones = values[:6] @ STATE_TO_ICRF, values + steps
    if code != "CAR":
        by_state = jacobian(state, "CAR", code, mjd) @ STATE_TO_ICRF.T
        elements = convert(state, "CAR", code, mjd) + steps[:, :6] @ by_state.T
        clones[:, :6] = convert(elements, code, "CAR", mjd) @ STATE_TO_ICRF.T
    return np.asarray(clones)


def _bend(
    solution: Solution, clones: np.ndarray, mjd: float, steps: np.ndarray
) -> float:
    """Return how far the residuals of clones at a time are from those foreseen.

    ``steps`` lead to the clones at first order, at the solution's own epoch.
    """
    problem, used = solution.problem, solution.used
    if not np.isfinite(clones).all():
        return np.inf
    particles = problem.body.particles(clones, mjd)
    states = solve(particles, np.array([problem.epoch_mjd])).states.reshape(-1, 6)
    values = np.vstack([solution.values, np.hstack([states, clones[:, 6:]])])
    if not problem.admits(values).all():
        return np.inf
    _, matrices = problem.system(values, used)
    foreseen = matrices[0, :, -1] - steps @ matrices[0, :, :-1].T
    return float(np.nan_to_num(norm(matrices[1:, :, -1] - foreseen).max(), nan=np.inf))


def expressed(solution: Solution, mjd: float, factor: float, test: bool) -> Expression:
    """Return a solution at a time, with its sigmas scaled by a factor.

    The elements are the usual ones, unless a ``test`` finds Cartesian ones straighter.
    The values are NaN beyond an impact.
    """
    problem, own = solution.problem, factor * solution.point.spread()[0]
    values, partials = problem.body.moved(solution.values, problem.epoch_mjd, mjd)
    spread = partials @ own
    if not np.isfinite(values).all():
        return Expression(mjd, values, spread, "CAR", np.inf)
    usual = _usual_type(values[:6] @ STATE_TO_ICRF)
    if not test:
        return Expression(mjd, values, spread, usual, 0.0)
    scale = np.repeat(norm(values[:6].reshape(2, 3)), 3)[:, None]
    _, sigmas, axes = np.linalg.svd(spread[:6] / scale)
    # The second order is about the square of the first, and mostly far too small.
    if (3 * sigmas[0]) ** 2 < 0.01 * sigmas[-1]:
        return Expression(mjd, values, spread, usual, 0.0)
    draws, bends = _PROBES @ axes[:2], {}
    for code in dict.fromkeys([usual, "CAR"]):
        try:
            clones = _clones(values, draws @ spread.T, code, mjd)
            bends[code] = _bend(solution, clones, mjd, draws @ own.T) / factor
        except InputError:  # a step has left the elements' range
            bends[code] = np.inf
        if bends[code] < 1:
            break
    code = min(bends, key=bends.__getitem__)
    return Expression(mjd, values, spread, code, bends[code])
