"""The search for stellar occultations."""

import functools
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table
from astropy.time import Time

from ..constants import AU_KM, WGS84_RADIUS_KM
from ..dynamics import Particles, get_model
from ..dynamics.blocks import BlockResults, blocks_of_size
from ..errors import InputError
from ..observers.light_time import Sight
from ..orbits import OrbitArrays, unpack
from ..orbits.columns import row_error
from ..stars.astrometry import Stars, star_table, unpack_stars
from ..stars.bright import warn_of_bright_stars
from ..times import time_span
from ..utils.arguments import as_array, as_flag, as_number, as_quantity
from ..utils.parallel import map_chunks
from .events import event_table
from .neighbours import DEFAULT_APERTURE, aperture_rad, neighbour_columns
from .refine import LONGEST_SHIFT_D, Candidates, Passes, parts_per_step, refine
from .screen import Corridor, StarIndex, cut_corridor

#: A geometric albedo between those of the dark and the stony asteroids.
DEFAULT_ALBEDO = 0.14

# The diameter of a body with H = 0 and an albedo of 1.
_WHITE_DISC_KM = 1329.0

# The screen looks this far beyond the window, whose ends the refined time decides.
_OVERLAP_D = 1.02 * LONGEST_SHIFT_D

_BLOCK_ORBIT_DAYS = 16384
_BLOCK_CANDIDATES = 16384


def diameters_km(
    arrays: OrbitArrays, diameter: Any, albedo: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each orbit's diameter, and the albedo assumed for it; NaN for none."""
    given = np.full(len(arrays), np.nan)
    if diameter is not None:
        values = as_array(diameter, "diameter", u.km)
        if values.shape not in ((), (1,), given.shape):
            raise InputError(
                f"diameter must be one length or {len(arrays)}, not {values.shape}"
            )
        given[:] = values
    else:
        given[:] = arrays.values("diameter")
    if (rows := (given <= 0) | np.isinf(given)).any():
        raise row_error(arrays.name, rows, "the diameter must be positive and finite")
    albedo = as_number(albedo, "albedo", above=0, at_most=2)
    albedos = arrays.values("albedo")
    albedos = np.where(np.isnan(albedos), albedo, albedos)
    if (rows := np.isnan(given) & ((albedos <= 0) | (albedos > 2))).any():
        raise row_error(arrays.name, rows, "the albedo must be a positive fraction")
    albedos[~np.isnan(given) | np.isnan(arrays.values("H"))] = np.nan
    estimate = _WHITE_DISC_KM / np.sqrt(albedos) * 10 ** (-arrays.values("H") / 5)
    return np.where(np.isnan(given), estimate, given), albedos


def reach_km(sizes_km: np.ndarray, margin: Any) -> np.ndarray:
    """Return how far from the Earth's centre an axis may pass to count."""
    extra = as_quantity(margin, "margin", u.km, at_least=0).to_value(u.km)
    return WGS84_RADIUS_KM + np.nan_to_num(sizes_km) / 2 + extra


def corridors(
    particles: Particles,
    names: np.ndarray,
    reach_au: np.ndarray,
    span: tuple[float, float],
    **work_options: Any,
) -> Iterator[Corridor]:
    """Yield the corridors of orbits, block by block, and then warn of impacts."""
    start, stop = span[0] - _OVERLAP_D, span[1] + _OVERLAP_D
    step = max(1, int(_BLOCK_ORBIT_DAYS / max(stop - start, 8)))
    results = BlockResults(
        functools.partial(cut_corridor, start_mjd=start, stop_mjd=stop),
        # With no orbits, one empty block gives the arrays their shapes.
        blocks_of_size(max(len(particles), 1), step),
        lambda block: (particles[block], reach_au[block]),
        label="Screening",
        **work_options,
    )
    for block, corridor in results:
        yield corridor._replace(orbit=corridor.orbit + block.start)
    results.impacts().warn_of_impacts(names)


def star_index(stars: Stars, span: tuple[float, float]) -> StarIndex:
    """Return the index that `screen` needs for a span."""
    return StarIndex(stars, span[0] - _OVERLAP_D, span[1] + _OVERLAP_D)


def screen(
    particles: Particles,
    names: np.ndarray,
    reach_au: np.ndarray,
    index: StarIndex,
    span: tuple[float, float],
    **work_options: Any,
) -> list[np.ndarray]:
    """Return the candidates, by orbit: orbit, star, start, stop, and parts."""
    found = []
    for part in corridors(particles, names, reach_au, span, **work_options):
        step, star = index.within(part)
        times = part.start_mjd[step], part.stop_mjd[step]
        found.append((part.orbit[step], star, *times, parts_per_step(part, step)))
    columns = [np.concatenate(column) for column in zip(*found, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return [column[order] for column in columns]


def _candidate_blocks(orbit: np.ndarray, days: float) -> list[slice]:
    """Cut the candidates so that no block has too many of them, or of their orbits."""
    rank = np.unique(orbit, return_inverse=True)[1]
    orbits = max(1, int(_BLOCK_ORBIT_DAYS / max(days, 64)))
    starts = np.flatnonzero(np.diff(rank // orbits, prepend=-1))
    return [
        slice(first, min(first + _BLOCK_CANDIDATES, end))
        for begin, end in zip(starts, [*starts[1:], len(orbit)], strict=False)
        for first in range(begin, end, _BLOCK_CANDIDATES)
    ]


def _joined(parts: list[Passes]) -> Passes:
    shapes = (), (6,), (6,), (), (3,), (3,), (6,), (6, 0)
    nothing = Sight(*(np.empty((0, *shape)) for shape in shapes))
    parts = [Passes(np.empty(0, np.intp), nothing, np.empty((0, 3, 3))), *parts]
    rows, sights, covariances = zip(*parts, strict=True)
    sight = Sight(*map(np.concatenate, zip(*sights, strict=True)))
    return Passes(np.concatenate(rows), sight, np.concatenate(covariances))


def _distinct_by_time(
    orbit: np.ndarray, star: np.ndarray, mjd: np.ndarray
) -> np.ndarray:
    """Sort events by time; two passes that share a least separation count once."""
    rows = np.lexsort((mjd, star, orbit))
    same = (np.diff(orbit[rows]) == 0) & (np.diff(star[rows]) == 0)
    rows = np.delete(rows, np.flatnonzero(same & (np.diff(mjd[rows]) < 1e-4)))
    return rows[np.argsort(mjd[rows], kind="stable")]


def occultations(
    orbits: Any,
    stars: Any,
    start: Time | str,
    stop: Time | str,
    *,
    diameter: u.Quantity | None = None,
    albedo: float = DEFAULT_ALBEDO,
    margin: u.Quantity = 0 * u.km,
    aperture: u.Quantity = DEFAULT_APERTURE,
    light_bending: bool = True,
    preset: str = "jpl",
    executor: Executor | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Table:
    """Find the occultations of stars whose shadows reach the Earth.

    An event is a pass of a shadow whose edge comes within the Earth's equatorial
    radius, plus ``margin``, of the Earth's centre. Its time is that of the least
    separation of body and star, seen from there. The stars' space motion and
    parallax, the light time and the Sun's bending of light are applied. Bending by
    the planets and the size of the star are not, and the body is a sphere.

    Parameters
    ----------
    orbits : `~astropy.table.Table` or `~astropy.table.Row`
        An orbit table. Its columns ``covariance``, ``H``, ``G``, ``diameter`` and
        ``albedo`` are used where present.
    stars : `~astropy.table.Table`
        Barycentric ICRS astrometry under Gaia's or VizieR's column names; only
        ``ra`` and ``dec`` are required. See :ref:`star-tables`.
    start, stop : `~astropy.time.Time` or str
        An event counts if its closest approach is from ``start`` up to ``stop``,
        which may be a length such as ``"+30d"``; see :ref:`times`.
    diameter : `~astropy.units.Quantity` ['length'], optional
        One for all orbits or one each, in place of the table's.
    albedo : float
        The geometric albedo that gives a diameter from ``H``, for an orbit that has
        neither a diameter nor an albedo.
    margin : `~astropy.units.Quantity` ['length']
        Also list shadows that miss the Earth by up to this, as an uncertain one may.
    aperture : `~astropy.units.Quantity` ['angle']
        Other stars of the table within this radius dilute the drop; see
        :ref:`neighbours`.
    light_bending : bool
        Apply the difference between the Sun's bending of the star's light and of
        the body's.
    preset, executor, threads, progress, **settings
        As for `propagate`. The stars' index stays in this process.

    Returns
    -------
    `~astropy.table.Table`
        A row per event, in order of time; see :ref:`event-columns`. What is unknown
        is masked. With no event the table is empty and has the same columns.

    Raises
    ------
    InputError
        If a star has a proper motion but no reference epoch, or is otherwise unusable.

    Warns
    -----
    ImpactWarning
        If an orbit hits the Sun, a planet or the Moon. It is searched up to then.
    EclmWarning
        If the stars are `bright_stars`, with the size of their error.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> from astropy.table import Table
    >>> sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    >>> stars = Table({"ra": [73.4161088], "dec": [20.3316615]})
    >>> events = eclm.occultations(sierks, stars, "2025-11-01", "2025-12-01")
    >>> events["time"][0].iso[:16]
    '2025-11-28 00:35'
    """
    light_bending = as_flag(light_bending, "light_bending")
    model, span = get_model(preset, **settings), time_span(start, stop)
    arrays, table = unpack(orbits), star_table(stars)
    astrometry = unpack_stars(table)
    sizes_km, albedos = diameters_km(arrays, diameter, albedo)
    reach_au = reach_km(sizes_km, margin) / AU_KM
    blend_rad = aperture_rad(aperture)
    particles = Particles.from_orbits(arrays, model)
    work_options: dict[str, Any] = {
        "executor": executor,
        "threads": threads,
        "progress": progress,
    }

    index = star_index(astrometry, span)
    orbit, star, *steps = screen(
        particles, arrays.name, reach_au, index, span, **work_options
    )
    involved, place = np.unique(orbit, return_inverse=True)
    covariances, parameters = arrays[involved].icrf_covariance(model.nongravitational)
    blocks, jobs = _candidate_blocks(orbit, span[1] - span[0]), []
    for block in blocks:
        some = slice(place[block][0], place[block][-1] + 1)
        rows = involved[some]
        jobs.append(
            Candidates(
                particles[rows],
                reach_au[rows],
                covariances[some],
                parameters,
                place[block] - some.start,
                astrometry[star[block]],
                *(column[block] for column in steps),
            )
        )
    work = functools.partial(refine, span=span, bending=light_bending)
    results = map_chunks(work, jobs, label="Refining", **work_options)
    found = _joined(
        [
            part._replace(candidate=part.candidate + block.start)
            for part, block in zip(results, blocks, strict=True)
        ]
    )
    orbit, star = orbit[found.candidate], star[found.candidate]
    events = event_table(
        found,
        arrays,
        orbit,
        table,
        astrometry[star],
        star,
        sizes_km[orbit],
        albedos[orbit],
        neighbour_columns(index, table, astrometry, star, found.sight, blend_rad),
        light_bending,
        model,
    )
    warn_of_bright_stars(table, np.ma.filled(events["sigma_path_star"].data, np.nan))
    return events[_distinct_by_time(orbit, star, found.sight.mjd)]
