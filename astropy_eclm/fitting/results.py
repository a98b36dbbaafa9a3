"""The orbit table of finished fits."""

from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table
from astropy.time import Time

from ..elements import convert
from ..orbits import FITTABLE, NONGRAV_COLUMNS, OrbitArrays, mixed
from ..orbits.build import assemble
from ..orbits.columns import make_column
from ..orbits.designations import parse_name
from ..rotation import STATE_TO_ICRF
from ..tables.columns import FIT_SUMMARY
from ..times import in_scale
from .job import Job, Outcome

# What a starting orbit says of the body itself, and so still holds.
_KEPT = (
    *("designation", "proper_name", "M1", "K1", "diameter", "albedo", "mass"),
    *(f"{name}_prior{end}" for name in FITTABLE for end in ("", "_sigma")),
)


def _covariances(outcomes: list[Outcome], by_state: np.ndarray) -> np.ndarray:
    """Return the covariances of elements with some partials by the ecliptic state."""
    size = max((len(outcome.values) for outcome in outcomes), default=6)
    spreads = np.zeros((len(outcomes), size, size))
    for spread, outcome in zip(spreads, outcomes, strict=True):
        spread[: len(outcome.values), : len(outcome.values)] = outcome.spread
    spreads[:, :6] = by_state @ (STATE_TO_ICRF.T @ spreads[:, :6])
    spreads[np.isnan(spreads).any(axis=(1, 2))] = np.nan
    return np.asarray(spreads @ spreads.swapaxes(1, 2))


def _forces(jobs: list[Job], outcomes: list[Outcome]) -> dict[str, Any]:
    """Return the non-gravitational columns that any orbit needs."""
    default = np.array(list(NONGRAV_COLUMNS.values()))
    terms = np.full((len(jobs), len(default)), np.nan)
    for row, job, outcome in zip(terms, jobs, outcomes, strict=True):
        if (given := job.body.terms) is not None:
            row[:] = np.where(given != default, given, np.nan)
            if not np.isnan(row[len(FITTABLE) :]).all():  # a law is given whole
                row[len(FITTABLE) :] = given[len(FITTABLE) :]
            row[job.body.places] = outcome.values[6:]
    pairs = zip(NONGRAV_COLUMNS, terms.T, strict=True)
    columns = {name: values for name, values in pairs if not np.isnan(values).all()}
    if any(job.body.solve_for for job in jobs):
        columns["fitted"] = np.array([",".join(job.body.solve_for) for job in jobs])
    return columns


def _summary(jobs: list[Job], outcomes: list[Outcome]) -> dict[str, Any]:
    pairs = list(zip(jobs, outcomes, strict=True))
    times = [job.arc.mjd[outcome.used] for job, outcome in pairs]
    dropped = [(job.arc.recoverable & ~outcome.used).sum() for job, outcome in pairs]
    status = np.array([outcome.status for outcome in outcomes], dtype=str)
    rms = np.ma.masked_invalid(np.array([outcome.rms for outcome in outcomes]))
    lengths = [np.ptp(mjd) if mjd.size else 0.0 for mjd in times]
    return FIT_SUMMARY.columns(
        {
            "status": status,
            "rms": rms,
            "n_used": np.array([len(mjd) for mjd in times], dtype=int),
            "n_dropped": np.array(dropped, dtype=int),
            "arc_length": np.array(lengths, dtype=float),
        }
    )


def _inherited(starts: OrbitArrays, rows: np.ndarray) -> dict[str, Any]:
    """Return the kept columns of the starting orbits, masked where there is none."""
    columns = {}
    for name in _KEPT:
        if name in starts.table.columns:
            column = starts.table[name][rows]
            if (rows < 0).any():
                column = MaskedColumn(column)
                column.mask |= rows < 0
            columns[name] = column
    return columns


def orbit_table(
    names: np.ndarray,
    jobs: list[Job],
    outcomes: list[Outcome],
    chosen: Time | None,
    starts: OrbitArrays | None,
    rows: np.ndarray,
) -> Table:
    """Return the orbits; ``rows`` of ``starts`` are those that they began from."""
    mjd = np.array([outcome.epoch_mjd for outcome in outcomes])
    epoch = in_scale(Time(mjd, format="mjd", scale="tdb"), "tt")
    # Within the rounding of an MJD, these are the very times that were meant.
    whole = np.abs(epoch.mjd - np.rint(mjd)) < 1e-10
    epoch[whole] = Time(np.rint(mjd[whole]), format="mjd", scale="tt")
    if chosen is not None:
        asked = mjd == [job.epoch_mjd for job in jobs]
        epoch[asked] = np.broadcast_to(in_scale(chosen, "tt"), mjd.shape)[asked]
    states = np.reshape([o.values[:6] for o in outcomes], (-1, 6)) @ STATE_TO_ICRF
    codes = np.array([outcome.element_type for outcome in outcomes], dtype="U3")
    with np.errstate(all="ignore"):
        by_state = mixed.element_jacobians(states, codes, epoch)
        covariance = _covariances(outcomes, by_state)
    comet = np.array([parse_name(name).is_comet for name in names.tolist()], dtype=bool)
    H = np.where(comet, np.nan, [outcome.H for outcome in outcomes])
    G = np.where(np.isnan(H), np.nan, [job.G for job in jobs])
    columns = _forces(jobs, outcomes) | {"covariance": covariance}
    if starts is not None:
        # A few new magnitudes do not outweigh all those behind a prior.
        old = np.where(rows < 0, np.nan, starts.values("H")[rows])
        keep = np.isfinite(old) & (
            np.isnan(H) | np.array([j.has_prior for j in jobs], bool)
        )
        H, G = np.where(keep, old, H), np.where(keep, starts.values("G")[rows], G)
        columns |= _inherited(starts, rows)
    columns |= _summary(jobs, outcomes) | {"H": H, "G": G}
    elements = mixed.elements_of(states, codes, epoch)
    table = assemble(names.copy(), epoch, states, codes, elements, columns)
    # Whatever a row's own set, these three tell what kind of orbit it is.
    usual = convert(states, "CAR", "KEP")[:, :3]
    for k, name in enumerate("aei"):
        own = np.ma.filled(table.columns.pop(name, np.nan), np.nan)
        values = np.where(np.isnan(own), usual[:, k], own)
        table.add_column(make_column(name, values), index=1 + k, name=name)
    return table
