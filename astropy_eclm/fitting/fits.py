"""Orbits from observations."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table
from astropy.time import Time

from ..dynamics.model import get_model
from ..errors import EclmWarning, InputError
from ..orbits import unpack, warn_of_rows
from ..orbits.columns import FAILURES, NO_CONVERGENCE, POOR_FIT
from ..planets import check_span
from ..times import as_time, mjd_tdb
from ..utils.arguments import as_flag
from ..utils.parallel import map_chunks
from .intake import SIGMA_FLOOR, Intake, take_in
from .job import Job, Outcome, run
from .pairing import orbit_rows, radii_au
from .remarks import SUSPECTS
from .results import orbit_table
from .starts import checked_parameters, from_nothing, with_starts


def _epochs(epoch: Time | None, count: int) -> list[Any]:
    if epoch is None:
        return [None] * count
    if epoch.size not in (1, count):
        raise InputError(
            f"give one epoch, or one for each body ({count}), not {epoch.size}"
        )
    check_span(mjd := mjd_tdb(epoch), "epoch")
    return list(np.broadcast_to(mjd, count))


def _report(intake: Intake, outcomes: list[Outcome], used: np.ndarray) -> None:
    """Give one warning for each kind of trouble."""
    failures = {k: [f"{meaning} (status {k!r})"] for k, meaning in FAILURES.items()}
    for status in POOR_FIT, NO_CONVERGENCE:
        failures[status][0] += f"; {SUSPECTS}"
    said = [failures.get(o.status, []) + o.remarks for o in outcomes]
    for cause in dict.fromkeys(cause for causes in said for cause in causes):
        rows = np.array([cause in causes for causes in said])
        warn_of_rows(intake.names, rows, cause, stacklevel=3)
    if count := np.count_nonzero(intake.unbiased & used):
        warnings.warn(
            f"no bias was applied to {count} positions that rest on star catalogues "
            "from before Gaia, with errors of up to some tenths of an arcsecond; "
            "pass JPL's bias.dat as bias_table",
            EclmWarning,
            stacklevel=3,
        )


def fit_orbits(
    observations: Table,
    start: Any = None,
    *,
    solve_for: str | Sequence[str] = (),
    reject: bool = True,
    epoch: Time | str | None = None,
    prior: Any = None,
    bias_table: Any = None,
    sigma_floor: u.Quantity = SIGMA_FLOOR,
    preset: str = "jpl",
    executor: Executor | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> tuple[Table, Table]:
    """Fit an orbit to the observations of each body, by least squares.

    Parameters
    ----------
    observations : `~astropy.table.Table`
        An observation table, as from `read_observations`. Its ``name`` tells the
        bodies apart.
    start : `~astropy.table.Table` or `~astropy.table.Row`, optional
        Orbits to begin from, matched by name. They also give the non-gravitational
        terms, ``G`` and the ``diameter``. A body without one gets a first orbit from
        its observations.
    solve_for : str or list of str
        Which of ``A1``, ``A2``, ``A3``, ``DT`` and ``AMRAT`` to fit as well. The others
        keep their values from ``start``.
    reject : bool
        Drop outliers, and recover those rows with ``used`` false that fit. Otherwise
        the column ``used`` holds as it is.
    epoch : `~astropy.time.Time` or str, optional
        Of the orbits: one, or one for each body. The default is the middle of each
        arc, or the prior's epoch, if the error is normal there; else a time among the
        observations.
    prior : `~astropy.table.Table` or `~astropy.table.Row`, optional
        In place of ``start``, orbits whose covariances stand for earlier observations.
        Pass only the observations that they do not include.
    bias_table, sigma_floor
        As for `residuals`.
    preset, executor, threads, progress, **settings
        As for `propagate`.

    Returns
    -------
    orbits : `~astropy.table.Table`
        An orbit table with a row for each body: its ``covariance``, ``H``, ``rms`` (of
        residual over sigma), ``n_used``, ``n_dropped``, ``arc_length`` and ``status``.
        That is ``"ok"``, ``"too short"``, ``"ambiguous"``, ``"poor fit"`` or
        ``"no convergence"``; see :ref:`fit-status`.
    residuals : `~astropy.table.Table`
        As from `residuals`, with ``used`` as in the fit. ``chi`` allows for the
        uncertainty of the orbit.

    Warns
    -----
    EclmWarning
        Of each status but ``"ok"``, of observations that cannot be used, and if old
        star catalogues went without a bias.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> observations = eclm.read_observations(eclm.EXAMPLE_OBSERVATIONS)
    >>> orbits, residuals = eclm.fit_orbits(observations)
    >>> print(orbits["status"][0], f"a = {orbits['a'][0]:.3f} au")
    ok a = 3.173 au
    """
    model = get_model(preset, **settings)
    parameters = checked_parameters(solve_for, model)
    reject = as_flag(reject, "reject")
    if prior is not None and start is not None:
        raise InputError("give the orbits either as start or as prior, not both")
    chosen = None if epoch is None else as_time(epoch, "epoch").ravel()
    intake = take_in(observations, bias_table, sigma_floor)
    names, arcs = intake.names, intake.arcs
    if prior is not None and np.any(intake.table.columns.get("used_mag", False)):
        warnings.warn(
            "these observations were in a published fit; if the prior includes them, "
            "they count twice and its errors shrink falsely: pass it as start",
            EclmWarning,
            stacklevel=2,
        )
    given, starts = start if prior is None else prior, None
    rows, diameters = np.full(len(names), -1), np.full(len(names), np.nan)
    if given is not None:
        starts = unpack(given)
        rows = orbit_rows(starts, names, arcs)
        diameters[rows >= 0] = starts.values("diameter")[rows[rows >= 0]]
        cause = "none of the given orbits is this body's, so it is fitted from nothing"
        warn_of_rows(names, rows < 0, cause)
    radii, epochs = radii_au(diameters, names, arcs), _epochs(chosen, len(names))
    jobs = [
        Job(from_nothing(str(name), model, parameters), arc, reject, mjd)
        for name, arc, mjd in zip(names, arcs, epochs, strict=True)
    ]
    if starts is not None and (known := np.flatnonzero(rows >= 0)).size:
        begun = with_starts(
            [jobs[k] for k in known],
            starts[rows[known]],
            radii[known],
            prior is not None,
        )
        for k, job in zip(known, begun, strict=True):
            jobs[k] = job
    outcomes = list(
        map_chunks(
            run,
            jobs,
            executor=executor,
            threads=threads,
            progress=progress,
            label="Fitting",
        )
    )

    size = len(intake.table)
    pairs, chi, used = (
        np.full((size, 2), np.nan),
        np.full(size, np.nan),
        np.zeros(size, bool),
    )
    for arc, outcome in zip(arcs, outcomes, strict=True):
        pairs[arc.row], chi[arc.row] = outcome.residuals, outcome.chi
        used[arc.row] = outcome.used
    _report(intake, outcomes, used)
    orbits = orbit_table(names, jobs, outcomes, chosen, starts, rows)
    table = intake.with_residuals(pairs, chi, used)
    for result in orbits, table:
        result.meta.update(model.describe() | {"biases": intake.biases})
    return orbits, table
