"""Whether a least-squares orbit deserves belief."""

import numpy as np

from ..orbits.columns import AMBIGUOUS, NO_CONVERGENCE, OK, POOR_FIT, TOO_SHORT
from ..planets import GM
from ..utils.vectors import dot, norm
from .outliers import Solution
from .problem import Problem
from .solver import Point

#: The largest relative uncertainty of an orbit that counts as fixed. The observations
#: depend on the inverse of the distance, and the size of the orbit on that of the
#: energy. With a relative sigma s, the linear theory misplaces a point at 3 sigma by
#: 9 s sigmas, which this keeps below one.
LOOSEST = 0.1

#: An orbit this loose has no least-squares minimum worth seeking.
HOPELESS = 1.0

#: A difference of chi squared that makes one orbit a thousand times as likely.
DECISIVE = 2 * np.log(1000)

#: Orbits that are so many sigmas apart are different solutions.
DISTINCT = 5.0

# Three of some 1.5 million known bodies have come from the stars.
_INTERSTELLAR = 2 * np.log(5e5)

# An outlier counts against an orbit as much as a residual of 5 sigma.
_OUTLIER = 25.0

#: A fit is poor beyond this RMS of residual over sigma, or this share of outliers.
WORST_RMS, _MOST_DROPPED = 3.0, 0.5


def _inverse_axis(point: Point) -> tuple[np.ndarray, np.ndarray]:
    """Return 1 / a, and its sigma."""
    x, v = point.values[:, :3], point.values[:, 3:6]
    gradient = -2 * np.hstack([x / norm(x)[:, None] ** 3, v / GM["sun"]])
    sigma = norm((gradient[:, None] @ point.spread()[:, :6])[:, 0])
    return 2 / norm(x) - dot(v, v) / GM["sun"], sigma


def looseness(point: Point, problem: Problem) -> np.ndarray:
    """Return the largest relative sigma of distance, velocity and energy."""
    x, v, spread = point.values[:, :3], point.values[:, 3:6], point.spread()
    inverse_a, sigma = _inverse_axis(point)
    position, velocity = (norm(norm(spread[:, k : k + 3])) for k in (0, 3))
    shares = (
        position / norm(x - problem.earth[:3]),
        velocity / np.maximum(norm(v), np.sqrt(GM["sun"] / norm(x))),
        sigma / np.maximum(np.abs(inverse_a), 1 / norm(x)),
    )
    return np.where(point.is_regular(), np.max(shares, axis=0), np.inf)


def variance_factor(solution: Solution) -> float:
    """Return by how much the covariance exceeds the inverse of the normal matrix."""
    spare = solution.scalars - len(solution.values)
    return max(1.0, solution.rms) ** 2 * (
        solution.scalars / spare if spare > 0 else 1.0
    )


def _scatter(solution: Solution) -> float:
    """Return the variance of unit weight, if the residuals show it above one."""
    spare = max(1, solution.scalars - len(solution.values))
    return max(1.0, solution.rms**2 * solution.scalars / spare)


def _score(solution: Solution, scatter: float) -> float:
    """Return minus twice the log of an orbit's probability, but for a constant."""
    squares = solution.squares[solution.problem.arc.recoverable] / scatter
    (inverse_a,), (sigma,) = _inverse_axis(solution.point)
    unbound = min((min(inverse_a, 0.0) / sigma) ** 2 / scatter, _INTERSTELLAR)
    return float(np.fmin(squares, _OUTLIER).sum() + unbound)


def own_status(solution: Solution, has_prior: bool = False) -> str:
    """Return the status of a solution, without regard to others."""
    arc, point = solution.problem.arc, solution.point
    if not solution.is_found:
        return NO_CONVERGENCE
    dropped = (arc.used & ~solution.used).sum() / max(1, arc.used.sum())
    # The cost includes the strain on a prior.
    rms = np.sqrt(
        point.cost[0] / max(1, solution.scalars + has_prior * len(point.values[0]))
    )
    if max(rms, solution.rms) > WORST_RMS or dropped > _MOST_DROPPED:
        # Where the orbit is all but free, no correction was tried.
        free = not has_prior and looseness(point, solution.problem)[0] > HOPELESS
        return POOR_FIT if solution.converged or free else NO_CONVERGENCE
    if not has_prior:
        loose = looseness(point, solution.problem)[0]
        exact = solution.scalars <= len(solution.values)
        if exact or loose * np.sqrt(_scatter(solution)) > LOOSEST:
            return TOO_SHORT
    return OK if solution.converged else NO_CONVERGENCE


def judge(solutions: list[Solution]) -> tuple[Solution, str]:
    """Return the likeliest of some solutions, and its status.

    The first is preferred to any that is not clearly better.
    """
    found = [s for s in solutions if s.is_found]
    if not found:
        return solutions[0], NO_CONVERGENCE
    scatter = min(_scatter(solution) for solution in found)
    scores = np.array([_score(solution, scatter) for solution in found])
    best = found[int(np.argmax(scores < scores.min() + 1))]
    if (status := own_status(best)) == TOO_SHORT:
        # The order is that of plausibility, which now counts for more than the fit.
        return found[int(np.argmax(scores < scores.min() + DECISIVE))], status
    if status != OK:
        return best, status
    for other, score in zip(found, scores, strict=True):
        if other is not best and score < scores.min() + DECISIVE:
            epochs = other.problem.epoch_mjd, best.problem.epoch_mjd
            values, _ = other.problem.body.moved(other.values, *epochs)
            sigmas = best.point.sigmas_to(values[None])[0]
            if not sigmas < DISTINCT * np.sqrt(variance_factor(best)):
                return best, AMBIGUOUS
    return best, OK
