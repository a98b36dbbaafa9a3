"""Propagation of orbit tables and of plain arrays."""

import warnings
from concurrent.futures import Executor
from typing import Any

import numpy as np
from astropy.table import Table
from astropy.time import Time
from numpy.typing import ArrayLike

from ..errors import EclmWarning, InputError
from ..orbits import OrbitArrays, mixed, replace_states, unpack
from ..orbits.arrays import check_elements
from ..orbits.columns import make_column
from ..planets import BODIES
from ..rotation import STATE_TO_ICRF
from ..times import as_time, mjd_tdb
from ..utils.parallel import require_memory
from .integration import Solution, integrate
from .model import get_model
from .particles import Particles, rotate_states

_IMPACT_COLUMNS = ("impact_body", "impact_time")


def propagate(
    orbits: Any,
    time: Time | str,
    preset: str = "jpl",
    *,
    covariance: bool = False,
    executor: Executor | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Table:
    """Move orbits to other times, each from its own epoch, forwards or backwards.

    Parameters
    ----------
    orbits : `~astropy.table.Table` or `~astropy.table.Row`
        An orbit table. Its non-gravitational columns take effect.
    time : `~astropy.time.Time` or str
        One time or many, in any scale and order, from 1550 to 2650.
    preset : {"jpl", "horizons", "balanced", "fast", "two_body"}
        The force model and the tolerance; see :ref:`presets`.
    covariance : bool
        Carry the covariance along, to first order. Otherwise the result has none.
    executor : `concurrent.futures.Executor`, optional
        Runs the blocks of orbits, in place of this process's threads.
    threads : int, optional
        The default is one per core.
    progress : bool, optional
        By default a bar appears after a second, in a terminal or a notebook.
    **settings
        Overrides of the preset: ``planets``, ``asteroids``, ``relativity``,
        ``oblateness``, ``nongravitational``, ``equations``, ``method``,
        ``tolerance``.

    Returns
    -------
    `~astropy.table.Table`
        An orbit table; N orbits and M times give N×M rows, orbit by orbit. The
        states are geometric and heliocentric, in ECLM J2000. ``meta`` reports the
        ``preset``, ``model``, ``equation``, ``method``, ``tol`` and the sources of
        relativity, ``relativ``. It also counts the ``steps``, the ``rejected`` steps
        and the force evaluations, ``evals``. A row past an impact has a NaN ``coord``,
        and the columns ``impact_body`` and ``impact_time`` say why.

    Raises
    ------
    TimeRangeError
        If a time or an epoch is outside DE440.
    TooLargeError
        If the result would not fit in memory.

    Warns
    -----
    ImpactWarning
        If an orbit hits the Sun, a planet or the Moon.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> from astropy.time import Time
    >>> sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    >>> later = eclm.propagate(sierks, Time(61007, format="mjd", scale="tdb"))
    >>> later["coord"].hcrs.cartesian.xyz.value.ravel().round(7)
    array([1.020031 , 2.8846137, 1.1539173])
    """
    model = get_model(preset, **settings)
    arrays, times = unpack(orbits, defer_elements=True), as_time(time).ravel()
    size, count = len(arrays), len(times)
    _check_memory(arrays, count, covariance)
    start: np.ndarray | None = None
    parameters: tuple[str, ...] = ()
    if covariance:
        start, parameters = arrays.icrf_covariance()
        if size and np.isnan(start[:, 0, 0]).all():
            raise InputError("covariance=True, but no orbit of the table has one")
        if parameters and not model.nongravitational:
            start[:, 6:, :6] = start[:, :6, 6:] = 0.0  # they no longer act
    mjd = mjd_tdb(times)
    solution = integrate(
        Particles.from_orbits(arrays, model),
        mjd,
        partials=(parameters if model.nongravitational else ()) if covariance else None,
        executor=executor,
        threads=threads,
        progress=progress,
        meanwhile=lambda: check_elements(arrays),
    )
    solution.warn_of_impacts(arrays.name)

    table = replace_states(
        arrays,
        np.repeat(np.arange(size), count),
        rotate_states(solution.states.reshape(-1, 6), STATE_TO_ICRF.T),
        times[0] if count == 1 else times[np.tile(np.arange(count), size)],
        None if start is None else _carried(start, solution.partials),
        parameters,
    )
    _mark_impacts(table, arrays, solution, mjd)
    report = model.describe() | solution.statistics()
    for key in report:
        table.meta.pop(key.upper(), None)  # an earlier report, read back from FITS
    table.meta.update(report)
    return table


def _check_memory(arrays: OrbitArrays, count: int, covariance: bool) -> None:
    # The peak by tracemalloc: the states, times and elements with their temporary
    # copies, and seven copies of a matrix.
    row_bytes = 450
    if covariance and "covariance" in arrays.table.columns:
        row_bytes += 7 * 8 * arrays.table["covariance"].shape[-1] ** 2
    for name, column in arrays.table.columns.items():
        if isinstance(column, np.ndarray) and column.ndim == 1:
            row_bytes += column.itemsize * (2 if name == "name" else 1)
    require_memory(
        float(len(arrays)) * count * row_bytes,
        f"{len(arrays):,} orbits at {count:,} times are too many rows: propagate "
        "slices of the table one after another, or fit a trajectory() and evaluate "
        "it at the times you need",
    )


def _carried(start: np.ndarray, partials: np.ndarray) -> np.ndarray:
    """Return ecliptic covariances, one per row, from a start and partials in ICRF."""
    carried = mixed.mapped(start[:, None], STATE_TO_ICRF.T @ partials)
    return carried.reshape(-1, *start.shape[1:])


def _mark_impacts(
    table: Table, arrays: OrbitArrays, solution: Solution, mjd: np.ndarray
) -> None:
    """Say of each row that has no state what it hit, and when."""
    lost = np.isnan(solution.states[..., 0])
    earlier = np.isnan(arrays.states[:, 0])  # ended before this call, and stay so
    if not lost.any():
        table.remove_columns([k for k in _IMPACT_COLUMNS if k in table.columns])
        return
    side = (mjd >= arrays.epoch_mjd_tdb[:, None]).astype(np.intp)
    bodies = np.array([*BODIES, ""])[np.take_along_axis(solution.impacts, side, 1)]
    dates = np.take_along_axis(solution.impact_dates, side, 1)
    if earlier.any():
        bodies[earlier] = arrays.words("impact_body")[earlier, None]
        if "impact_time" in arrays.table.columns:
            dates[earlier] = mjd_tdb(arrays.table["impact_time"][earlier].unmasked)[
                :, None
            ]
    table["impact_body"] = make_column(
        "impact_body", np.where(lost, bodies, "").ravel()
    )
    unknown = ~lost | np.isnan(dates)
    dates = np.ma.array(np.where(unknown, mjd, dates), mask=unknown).ravel()
    table["impact_time"] = Time(dates, format="mjd", scale="tdb")


def propagate_states(
    states: ArrayLike,
    epoch_mjd: ArrayLike,
    mjd: ArrayLike,
    preset: str = "jpl",
    *,
    threads: int | None = None,
    executor: Executor | None = None,
    **settings: Any,
) -> np.ndarray:
    """Propagate plain state vectors, with no table and no units.

    This is the quick way for one orbit at a time, as in a fit. The forces are
    those of `propagate`, less the non-gravitational ones, which need a table.

    Parameters
    ----------
    states : array-like
        Shape (6,) or (N, 6): heliocentric ICRF position in au and velocity in au/d.
    epoch_mjd : float or array-like
        Their epochs, as modified Julian dates in TDB.
    mjd : float or array-like
        The times wanted, as modified Julian dates in TDB: one, or shape (M,) for
        all orbits, or shape (N, M).
    preset, threads, executor, **settings
        As for `propagate`.

    Returns
    -------
    numpy.ndarray
        Heliocentric ICRF states, shape (N, M, 6), without the axis that the input
        lacks. They are NaN past an impact, which draws an `ImpactWarning`.

    Examples
    --------
    >>> from astropy_eclm import propagate_states
    >>> state = [1.0827164, 2.8683018, 1.1437412, -0.0089235, 0.00241526, 0.0014876]
    >>> propagate_states(state, 61000.0, 61007.0)[:3].round(6)
    array([1.020032, 2.884614, 1.153917])
    """
    model = get_model(preset, **settings)
    if settings.get("nongravitational"):
        warnings.warn(
            "nongravitational=True has no effect on plain states, which carry no such "
            "terms; use make_orbits and propagate",
            EclmWarning,
            stacklevel=2,
        )
    if any(hasattr(x, "unit") or isinstance(x, Time) for x in (states, epoch_mjd, mjd)):
        raise InputError(
            "propagate_states takes bare numbers, in au, au/d and MJD TDB; "
            "for quantities and times use make_orbits and propagate"
        )
    try:
        start, times = np.asarray(states, dtype=float), np.asarray(mjd, dtype=float)
        epochs = np.broadcast_to(np.asarray(epoch_mjd, dtype=float), start.shape[:-1])
    except (TypeError, ValueError) as error:
        raise InputError(f"states, epoch_mjd or mjd cannot be used: {error}") from error
    if start.ndim not in (1, 2) or start.shape[-1] != 6 or not np.isfinite(start).all():
        raise InputError("states must be finite numbers of shape (6,) or (N, 6)")
    particles = Particles.from_states(start.reshape(-1, 6), epochs.ravel(), model)
    solution = integrate(
        particles, np.atleast_1d(times), executor=executor, threads=threads
    )
    if (solution.impacts >= 0).any():
        solution.warn_of_impacts([f"state {k}" for k in range(len(particles))])
    return solution.states.reshape(*start.shape[:-1], *times.shape[-1:], 6)
