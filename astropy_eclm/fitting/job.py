"""The fit of one body, from its arrays to a verdict."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from astropy.time import Time

from ..constants import J2000_MJD
from ..errors import EclmError
from ..observers.photometry import DEFAULT_G
from ..orbits.columns import AMBIGUOUS, NO_CONVERGENCE, OK, TOO_SHORT
from ..times import mjd_tdb
from .arc import Arc
from .first_orbits import anchors, first_orbits
from .linearity import MOST_BEND, Expression, expressed
from .magnitudes import absolute_magnitude
from .outliers import Solution, correct, solution_at
from .problem import Body, Constraint, Problem
from .remarks import BENT_AT_EPOCH, ENDS_EARLY, remarks
from .verdict import HOPELESS, judge, looseness, own_status, variance_factor

# No second solution is sought beside a start that is fixed this well by more nights
# than the three that allow two exact ones.
_FIRM, _FEW_NIGHTS = 1e-3, 3

# Among more nights than this, no single one can lead the orbit astray.
_MOST_SUSPECTS = 12


@dataclass(frozen=True)
class Job:
    """One body to fit."""

    body: Body
    arc: Arc
    reject: bool
    epoch_mjd: float | None  # of the result; by default at mid-arc
    G: float = DEFAULT_G
    start: np.ndarray | None = None  # values
    start_mjd: float = np.nan
    constraints: tuple[Constraint, ...] = ()
    has_prior: bool = False  # if so, the constraints hold at start_mjd only


@dataclass
class Outcome:
    """What became of a job. All that could not be found is NaN."""

    status: str
    epoch_mjd: float
    values: np.ndarray
    spread: np.ndarray  # the covariance is this times its transpose
    used: np.ndarray
    residuals: np.ndarray
    chi: np.ndarray
    rms: float = np.nan
    H: float = np.nan
    element_type: str = "CAR"
    remarks: list[str] = field(default_factory=list)


def _problem(job: Job, epoch_mjd: float, values: np.ndarray) -> Problem:
    return Problem(job.body, job.arc, epoch_mjd, job.constraints).with_timing(values)


def _from_start(job: Job, start: np.ndarray) -> Solution:
    mjd = job.start_mjd
    if not job.has_prior:  # the problem is most nearly linear amid the observations
        times = job.arc.mjd[job.arc.used]
        mjd = times[len(times) // 2]
        start, _ = job.body.moved(start, job.start_mjd, mjd)
    return correct(_problem(job, mjd, start), start, job.arc.used, job.reject)


def _finished(job: Job, values: np.ndarray, mjd: float) -> Solution:
    """Return the least-squares solution next to a first orbit."""
    used = job.arc.used
    problem = _problem(job, mjd, values)
    if job.reject and problem.admits(values[None])[0]:  # none can follow an impact
        used = used & np.isfinite(problem.compare(values[None]).residuals[0, :, 0])
    first = solution_at(problem, values, used)
    if job.reject and first.is_found:
        # The first orbit is robust, and so shows blunders that would wreck this one.
        size = np.sqrt(first.squares)
        blunder = size > 10 * max(1.0, np.quantile(size[used], 0.75))
        used = used & ~(blunder & ~job.arc.radar & job.arc.accompanied(used & ~blunder))
    if looseness(first.point, problem)[0] < HOPELESS:
        solution = correct(problem, values, used, job.reject)
        if not looseness(solution.point, problem)[0] > HOPELESS:
            return solution
    return solution_at(problem, values, used)


def _searches(job: Job) -> Iterator[list[Solution]]:
    """Yield the solutions that are found from one part of the arc after another."""
    optical = job.arc[job.arc.used & ~job.arc.radar]
    if not len(optical) or not np.ptp(optical.mjd):
        return
    # Three observations can prove no orbit right, so one attempt will do.
    for anchor in anchors(optical)[: None if job.arc.used.sum() > 3 else 1]:
        found = first_orbits(job.body, optical, anchor)
        yield [_finished(job, values, optical.mjd[anchor]) for values in found]


def _solved(job: Job) -> tuple[Solution | None, str]:
    solutions, best, status = [], None, TOO_SHORT
    if not job.arc.used.any():
        return best, status
    if job.start is not None:
        best = _from_start(job, job.start)
        status = own_status(best, job.has_prior)
        if job.has_prior or (
            status == OK
            and looseness(best.point, best.problem)[0] < _FIRM
            and len(job.arc[best.used].nights()) > _FEW_NIGHTS
        ):
            return best, status
        solutions.append(best)
    for found in _searches(job):
        solutions += found
        best, status = judge(solutions) if solutions else (None, NO_CONVERGENCE)
        if job.arc.measured[job.arc.used].sum() <= 6 + len(job.body.solve_for):
            return best, TOO_SHORT
        # An arc may seem short only because a wrong orbit has dropped half of it.
        whole = best is not None and best.used.sum() >= 0.9 * job.arc.used.sum()
        if whole and status in (OK, TOO_SHORT, AMBIGUOUS):
            break
    return best, status


def _reconsidered(job: Job, best: Solution, status: str) -> tuple[Solution, str]:
    """Return the verdict once each night in turn has been suspected.

    The orbit of a few nights bends to a bad one at its end, and then good ones seem to
    be the outliers.
    """
    arc, series = job.arc, job.arc.series()
    nights = np.unique(series[arc.used])
    lost = np.setdiff1d(nights, series[best.used])
    if not (job.reject and lost.size and _FEW_NIGHTS < len(nights) <= _MOST_SUSPECTS):
        return best, status
    solutions = [best]
    for night in nights:
        others = arc.used & (series != night)
        if arc.accompanied(others)[series == night].all():
            solutions.append(correct(best.problem, best.values, others, reject=True))
    rival, verdict = judge(solutions)
    return (best, status) if rival is best and status != OK else (rival, verdict)


def _mid_arc(mjd: np.ndarray) -> float:
    """Return the middle of some times; at 0 h TT if they span weeks."""
    middle = (mjd[0] + mjd[-1]) / 2
    if mjd[-1] - mjd[0] < 20:
        return float(middle)
    return float(mjd_tdb(Time(np.rint(middle), format="mjd", scale="tt")))


def _expression(job: Job, solution: Solution, test: bool) -> Expression:
    """Return a solution at the epoch asked for, or where its covariance holds."""
    factor = 1.0 if job.has_prior else np.sqrt(variance_factor(solution))
    times = job.arc.mjd[solution.used]
    epochs = [job.start_mjd if job.has_prior else _mid_arc(times)]
    epochs += [times[len(times) // 2], times[0], times[-1]]
    tried = []
    for mjd in dict.fromkeys(epochs) if job.epoch_mjd is None else [job.epoch_mjd]:
        tried.append(expressed(solution, mjd, factor, test))
        if tried[-1].bend <= MOST_BEND:
            break
    return min(tried, key=lambda expression: expression.bend)


def _outcome(job: Job, solution: Solution, status: str) -> Outcome:
    used = solution.used
    residuals, _, sight = solution.problem.compare(solution.point.values)
    regular = solution.converged and solution.point.is_regular()[0]
    found = home = _expression(job, solution, regular)
    said = list(remarks(solution, job.reject)) if status == OK else []
    if found.bend > MOST_BEND and job.epoch_mjd is not None:
        home = _expression(dataclasses.replace(job, epoch_mjd=None), solution, regular)
        if not np.isfinite(found.values).all():
            found = home
            said.append(ENDS_EARLY)
        elif home.bend <= MOST_BEND and status == OK:
            said.append(BENT_AT_EPOCH)
    if home.bend > MOST_BEND and status == OK:
        status = TOO_SHORT
    return Outcome(
        status,
        found.epoch_mjd,
        found.values,
        found.spread if regular else np.full_like(found.spread, np.nan),
        used,
        job.arc.in_coordinates(residuals[0]),
        solution.chi,
        solution.rms,
        absolute_magnitude(sight, job.arc, used, job.G),
        found.element_type,
        said,
    )


def _without_orbit(job: Job, status: str) -> Outcome:
    size, count = len(job.arc), 6 + len(job.body.solve_for)
    epoch_mjd = job.epoch_mjd or (_mid_arc(job.arc.mjd) if size else J2000_MJD)
    values, spread, residuals, chi = (
        np.full(shape, np.nan) for shape in (count, (count, count), (size, 2), size)
    )
    outcome = Outcome(
        status, epoch_mjd, values, spread, np.zeros(size, bool), residuals, chi
    )
    if size and job.arc.radar.all() and job.start is None:
        outcome.remarks.append("radar alone gives no first orbit; pass one as start")
    return outcome


def run(job: Job) -> Outcome:
    """Fit one body. Whatever goes wrong with it is its status, and no error."""
    try:
        # Trial orbits may be wild; what is not finite is refused where it matters.
        with np.errstate(all="ignore"):
            solution, status = _solved(job)
            if solution is None or not solution.is_found:
                return _without_orbit(job, status)
            if not job.has_prior:
                solution, status = _reconsidered(job, solution, status)
            return _outcome(job, solution, status)
    except (EclmError, np.linalg.LinAlgError) as error:
        return dataclasses.replace(
            _without_orbit(job, NO_CONVERGENCE), remarks=[str(error)]
        )
