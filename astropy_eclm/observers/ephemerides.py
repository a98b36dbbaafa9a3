"""Ephemerides: tables of what an observer sees."""

import functools
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.table import Table
from astropy.time import Time

from ..dynamics.integration import Solution, blocks_of, joined_impacts
from ..dynamics.model import get_model
from ..dynamics.particles import Particles
from ..earth.parameters import tt_date_of_mjd, warn_if_unmeasured
from ..earth.rotation import to_true_of_date
from ..errors import ImpactWarning, InputError
from ..io.sites import GEOCENTRE
from ..orbits import OrbitArrays, unpack
from ..orbits.columns import make_column, row_error
from ..planets import check_span
from ..tables.columns import EPHEMERIS, OBSERVABLES, origin_columns
from ..times import as_time, mjd_tdb
from ..utils.parallel import map_chunks, require_memory
from .light_time import Integrated, look
from .observables import HORIZON, RATES, SIGMAS, observables
from .photometry import visual_magnitude
from .platforms import observers_at
from .viewpoint import Viewpoint


def ephemeris(
    orbits: Any,
    time: Time | str,
    observer: str | EarthLocation | SkyCoord | Sequence = GEOCENTRE,
    *,
    apparent: bool = False,
    covariance: bool = True,
    preset: str = "jpl",
    executor: Executor | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Table:
    """Predict where bodies appear in the sky, with rates, distances and magnitudes.

    ``ra`` and ``dec`` are astrometric: the ICRF direction from the observer to where
    the body was when its light left, without aberration or the bending of light. They
    compare directly with a star catalogue. Refraction is never applied.

    Parameters
    ----------
    orbits : `~astropy.table.Table` or `~astropy.table.Row`
        An orbit table.
    time : `~astropy.time.Time` or str
        When the light arrives: one time or many, in any scale. Text is UTC; see
        :ref:`times`.
    observer : str, `~astropy.coordinates.EarthLocation`, SkyCoord or list
        An MPC code or a place on the ground, for all times or one for each. Or the
        position in space at each time, in the GCRS, ICRS or HCRS; without a velocity,
        the rates are masked. See :ref:`observers`. The default is the geocentre.
    apparent : bool
        Add ``ra_apparent`` and ``dec_apparent``, with aberration and the Sun's bending
        of light, on the true equator and equinox of date.
    covariance : bool
        Give the errors on the sky of orbits that have a covariance, to first order.
        Turning this off saves most of the time that they take.
    preset, executor, threads, progress, **settings
        As for `propagate`.

    Returns
    -------
    `~astropy.table.Table`
        N orbits and M times give N×M rows, orbit by orbit: ``name``, ``time``,
        ``ra``, ``dec``, ``ra_rate`` (times cos dec), ``dec_rate``, ``delta``,
        ``delta_rate``, ``r``, ``phase``, ``elongation`` and ``V`` (masked without
        ``H``). A site adds ``altitude``, ``azimuth`` and ``sun_altitude``; a covariance
        adds ``sigma_ra``, ``sigma_dec`` and the 1σ ellipse, ``sigma_major``,
        ``sigma_minor`` and ``sigma_angle``. The Moon has ``lunar_elongation``,
        ``moon_illumination`` and, at a site, ``moon_altitude``. Last come
        ``orbit_row``, the orbits' ``clone`` and ``proper_name`` if they have them, and
        ``observer`` if there is one for each time.
        See :ref:`ephemeris-columns`. ``meta`` names the ``observer`` and the force
        model. `to_skycoord` makes coordinates of the places.

    Raises
    ------
    InputError
        If the observer is unknown, or there is not one for all times or for each.
    TimeRangeError
        If a time or an epoch is outside DE440.
    TooLargeError
        If the result would not fit in memory.

    Warns
    -----
    ImpactWarning
        If a body hits the Sun, a planet or the Moon. Its rows are NaN from when the
        light of the impact arrives.
    ~astropy_eclm.earth.EarthOrientationWarning
        For a site, if a time is outside the IERS table.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    >>> row = eclm.ephemeris(sierks, "2025-11-28")[0]
    >>> print(f"{row['ra']:.4f} {row['dec']:+.4f} {row['delta']:.4f} {row['V']:.1f}")
    73.4213 +20.3324 2.2920 18.0
    """
    model = get_model(preset, **settings)
    arrays = unpack(orbits)
    times = as_time(time).ravel()
    _check_memory(arrays, len(times))
    mjd = mjd_tdb(times)
    check_span(mjd)
    labels, sites_km, offset = observers_at(observer, mjd)
    adrift = np.isnan(offset[:, 3:]).any(axis=1)
    if apparent and adrift.any():
        raise InputError("apparent places need the velocity of an observer in space")
    particles = Particles.from_orbits(arrays, model)
    if (grounded := sites_km.any(axis=1)).any():
        on_ground = mjd[np.broadcast_to(grounded, mjd.shape)]
        warn_if_unmeasured(on_ground, predictions=False, stacklevel=3)
    view = Viewpoint.at(mjd, sites_km, offset)
    to_date = to_true_of_date(tt_date_of_mjd(mjd)) if apparent else None
    matrices: np.ndarray | None = None
    parameters: tuple[str, ...] = ()
    if covariance and "covariance" in arrays.table.columns:
        matrices, parameters = arrays.icrf_covariance(model.nongravitational)

    absent = [
        "V",
        *(() if apparent else ("ra_apparent", "dec_apparent")),
        *(() if grounded.any() else HORIZON),
        *(() if _any_known(matrices) else SIGMAS),
    ]
    shape = len(arrays), len(mjd)
    columns = {
        name: np.full(shape, np.nan) for name in OBSERVABLES if name not in absent
    }
    blocks = list(blocks_of(particles, mjd)) if mjd.size else []
    results = map_chunks(
        functools.partial(_observe, view=view, to_date=to_date, parameters=parameters),
        [(particles[k], None if matrices is None else matrices[k]) for k in blocks],
        executor=executor,
        threads=threads,
        progress=progress,
        label="Ephemeris",
    )
    records = []
    for rows, (part, record) in zip(blocks, results, strict=True):
        records.append(record)
        for name, values in part.items():
            columns[name][rows] = values
    if records:
        warn_of_ended(arrays)
    joined_impacts(records).warn_of_impacts(arrays.name)

    unknown = SIGMAS + RATES * bool(adrift.any()) + HORIZON * (not grounded.all())
    orbit, moment = np.indices(shape).reshape(2, -1)
    table = tabulate(arrays, orbit, times[moment], columns, unknown)
    if len(labels) != 1:
        table["observer"] = np.tile(labels, len(arrays))
    name = str(labels[0]) if len(set(labels)) == 1 else "various"
    table.meta.update({"observer": name} | model.describe())
    return table


def warn_of_ended(arrays: OrbitArrays) -> None:
    """Warn of the orbits that have no state, because they ended before their epoch."""
    cause = "the orbit ended in an impact before its epoch, and has no positions"
    if (ended := np.isnan(arrays.states[:, 0])).any():
        message = str(row_error(arrays.name, ended, cause))
        warnings.warn(message, ImpactWarning, stacklevel=3)


def _check_memory(arrays: OrbitArrays, count: int) -> None:
    # The table's rows, and for each time the viewpoint and one orbit's temporaries.
    require_memory(
        float(count) * (len(arrays) * (400 + arrays.name.itemsize) + 1500),
        f"{len(arrays):,} orbits at {count:,} times are too many rows: make the "
        "ephemeris in parts, of fewer orbits or fewer times",
    )


def _any_known(matrices: np.ndarray | None) -> bool:
    return matrices is not None and not np.isnan(matrices[:, 0, 0]).all()


def _observe(
    job: tuple[Particles, np.ndarray | None],
    view: Viewpoint,
    to_date: np.ndarray | None,
    parameters: tuple[str, ...],
) -> tuple[dict[str, np.ndarray], Solution]:
    """Return the columns of one block of orbits, and the record of its impacts."""
    particles, matrices = job
    matrices = (
        matrices[:, None] if matrices is not None and _any_known(matrices) else None
    )
    source = Integrated(particles, None if matrices is None else parameters)
    sight = look(source, np.arange(len(particles))[:, None], view)
    return observables(sight, view, to_date, matrices), source.impacts


def tabulate(
    arrays: OrbitArrays,
    rows: np.ndarray,
    times: Time,
    columns: dict[str, np.ndarray],
    unknown: tuple[str, ...] = SIGMAS,
) -> Table:
    """Return the ephemeris of K pairs of a row of the orbits and a time.

    ``columns`` are those of `observables`, of K values each; V is added here. NaN is
    masked in V and in the columns named ``unknown``.
    """
    flat = {name: values.ravel() for name, values in columns.items()}
    phase_rad = np.radians(flat["phase"])
    flat["V"] = visual_magnitude(arrays, rows, flat["r"], flat["delta"], phase_rad)
    table = {"name": make_column("name", arrays.name[rows]), "time": times}
    for name in filter(flat.__contains__, OBSERVABLES):
        mask_nan = name == "V" or name in unknown
        table[name] = EPHEMERIS.column(name, flat[name], mask_nan=mask_nan)
    return Table(table | identity_columns(arrays.table, rows), copy=False)


def identity_columns(orbits: Table, rows: np.ndarray) -> dict[str, Any]:
    """Return the columns that tell whose rows these are, ``proper_name`` among them."""
    columns = origin_columns(orbits, rows)
    if "proper_name" in orbits.columns:
        columns["proper_name"] = orbits["proper_name"][rows]
    return columns
