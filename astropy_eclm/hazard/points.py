"""Where and how orbits enter the Earth's atmosphere."""

import dataclasses
from concurrent.futures import Executor
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table, vstack
from astropy.time import Time

from ..constants import AU_KM, WGS84_RADIUS_KM
from ..dynamics import Model, Particles, get_model
from ..dynamics.integration import impact_record
from ..earth.parameters import warn_if_unmeasured
from ..errors import InputError
from ..orbits import OrbitArrays, unpack, warn_of_rows
from ..planets import BODIES, SPAN_MJD
from ..tables.columns import IMPACT_POINTS, origin_columns
from ..times import in_scale, time_span
from ..utils.arguments import as_quantity
from ..utils.vectors import dot, norm, spherical
from .descent import LONGEST_DESCENT_D, Descents
from .first_order import event_errors
from .minima import Minima, find_minima
from .screen import clone_count, require_covariances, seed_of, suspects

_HIGHEST_KM = 2000.0
_EARTH = BODIES.index("earth")


def impact_points(
    orbits: Any,
    start: Time | str,
    stop: Time | str,
    height: u.Quantity = 100 * u.km,
    *,
    clones: int | None = None,
    seed: Any = 0,
    covariance: bool = True,
    preset: str = "jpl",
    executor: Executor | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Table:
    """Find when, where and how orbits come down through a height above the Earth.

    Places are geometric, on WGS84. There is no air: below some 50 km a real body
    slows down and falls short. An orbit that stays above the height has no row.

    Parameters
    ----------
    orbits : `~astropy.table.Table` or `~astropy.table.Row`
        An orbit table, such as the clones from `sample_orbits`. An epoch may be
        below the height, as a fireball's is.
    start, stop : `~astropy.time.Time` or str
        The window. ``stop`` may be a length such as ``"+30d"``; see :ref:`times`.
    height : `~astropy.units.Quantity` ['length']
        Above the ellipsoid, from 0 to 2000 km.
    clones : int, optional
        Give the points of so many clones of each orbit, in place of its own: the
        corridor of a possible impact. Those that pass far away cost little.
    seed : int, `numpy.random.Generator` or None
        For the clones, which are those of `impact_probability` with this seed.
    covariance : bool
        Give errors where there is a covariance.
    preset, executor, threads, progress, **settings
        As for `propagate`.

    Returns
    -------
    `~astropy.table.Table`
        A row per descent: ``name``, ``time`` (UTC), ``lon``, ``lat``, ``height``;
        ``speed``, ``entry_angle`` below the horizontal and the ``azimuth`` from which
        the body comes, all relative to the turning ground; ``inertial_speed``;
        ``impact``, which is false for a graze that would leave again, and its
        ``lowest_height``; ``orbit_row`` and any ``clone``. A covariance adds
        ``sigma_time``, the 1σ ellipse on the ground, ``sigma_major``, ``sigma_minor``
        and ``sigma_angle``, and ``linear``. Where that is false, use clones.

    Warns
    -----
    ImpactWarning
        If an orbit ends on another body, or on the Earth before the window.
    EclmWarning
        If an orbit comes out of the Earth, or falls without having been so high.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> from astropy.time import Time
    >>> bx1 = eclm.from_elements({  # from ESA's NEO Coordination Centre
    ...     "name": ["2024 BX1"],
    ...     "epoch": Time([60329.999477193], format="mjd", scale="tt"),
    ...     "a": [1.40723169245], "e": [0.41606666882], "i": [8.0407934385],
    ...     "node": [300.1066764039], "peri": [243.9930457319],
    ...     "mean_anomaly": [332.7436398234],
    ... })
    >>> (entry,) = eclm.impact_points(bx1, "2024-01-20", "+2d")
    >>> print(entry["time"].iso[:19], f"{entry['lat']:.2f} N {entry['lon']:.2f} E")
    2024-01-21 00:32:38 52.58 N 12.36 E
    """
    model = get_model(preset, **settings)
    if "earth" not in model.planets:
        raise InputError("Earth is not in this force model, so nothing hits it")
    height = as_quantity(height, "height", u.km, at_least=0, at_most=_HIGHEST_KM)
    search = _Search(
        time_span(start, stop),
        float(height.to_value(u.km)),
        {"executor": executor, "threads": threads, "progress": progress},
    )
    arrays, meta = unpack(orbits), model.describe()
    if clones is None or not len(arrays):
        table = search.table(arrays, Particles.from_orbits(arrays, model), covariance)
    else:
        meta |= {"clones": clone_count(clones), "seed": seed_of(seed)}
        table = _corridors(arrays, meta["clones"], meta["seed"], model, search)
    warn_if_unmeasured(table["time"].mjd, predictions=False, stacklevel=3)
    table["time"] = in_scale(table["time"], "utc")
    table["time"].format = "isot"
    table.meta.update(meta)
    return table


@dataclasses.dataclass(frozen=True)
class _Search:
    span: tuple[float, float]
    height_km: float
    work: dict[str, Any]

    @property
    def reach(self) -> tuple[float, float]:
        """The window, and the time in which a descent at its end comes to an end."""
        return self.span[0], min(self.span[1] + LONGEST_DESCENT_D, SPAN_MJD[1])

    def descents(
        self, names: np.ndarray, particles: Particles, quiet: bool
    ) -> Descents:
        """Find the descents, and warn of orbits that end in some other way."""
        limit_au = (WGS84_RADIUS_KM + self.height_km + 1) / AU_KM
        found, ends = find_minima(particles, self.reach, "earth", limit_au, **self.work)
        risen = found.impact & (found.mjd < particles.epoch_mjd[found.rows])
        descents = Descents(
            particles, Minima(*(part[~risen] for part in found)), self.height_km
        )
        for rows, cause in (
            (
                found.rows[risen],
                "traced back from its epoch, the orbit comes out of the Earth; for a "
                "past impact use an orbit whose epoch is before it",
            ),
            (
                descents.never_above,
                f"the orbit is below {self.height_km:g} km without having come down "
                "from there; ask for a lower height",
            ),
            (
                descents.minima.rows[descents.mjd < self.span[0]],
                f"the orbit is already below {self.height_km:g} km at the start; "
                "begin earlier",
            ),
        ):
            warn_of_rows(names, np.isin(np.arange(len(names)), rows), cause, 4)
        bodies = ends.impacts.copy()
        bodies[(bodies == _EARTH) & (ends.impact_dates >= self.span[0])] = -1
        if quiet:  # that some clones hit the Moon is no news
            bodies[bodies != _EARTH] = -1
        impact_record(bodies, ends.impact_dates).warn_of_impacts(names)
        return descents

    def table(
        self,
        arrays: OrbitArrays,
        particles: Particles,
        covariance: bool,
        quiet: bool = False,
    ) -> Table:
        """Return the points of some orbits, with times in TDB."""
        descents = self.descents(arrays.name, particles, quiet)
        flight, rows, mjd = descents.flight, descents.minima.rows, descents.mjd
        azimuth, angle = spherical(dot(descents.axes, -flight.velocity[:, None]))
        values = {
            "lon": np.degrees(flight.lon),
            "lat": np.degrees(flight.lat),
            "height": np.full(len(rows), self.height_km),
            "speed": norm(flight.velocity),
            "entry_angle": angle,
            "azimuth": azimuth,
            "inertial_speed": flight.inertial_speed,
            "impact": descents.minima.impact,
            "lowest_height": descents.lowest_km,
        }
        if covariance:
            final = descents.minima.impact * 1.0
            if errors := event_errors(
                arrays, particles, rows, mjd, final, descents.measure, **self.work
            ):
                values |= errors.columns()
        columns = {
            "name": arrays.name[rows],
            "time": Time(mjd, format="mjd", scale="tdb"),
            **values,
            **origin_columns(arrays.table, rows),
        }
        return IMPACT_POINTS.table(**columns)[
            (mjd >= self.span[0]) & (mjd <= self.span[1])
        ]


def _corridors(
    arrays: OrbitArrays, size: int, seed: int, model: Model, search: _Search
) -> Table:
    require_covariances(arrays)
    parts = []
    for k in range(len(arrays)):
        where = search.reach, model, search.height_km
        for near, particles in suspects(
            arrays[k : k + 1], size, seed, *where, **search.work
        ):
            parts.append(search.table(unpack(near), particles, False, quiet=True))
            parts[-1]["orbit_row"][:] = k
    return vstack([part for part in parts if len(part)] or parts[:1])
