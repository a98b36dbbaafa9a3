"""From cones to rows of an ephemeris: the steps that fields and images share."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table
from astropy.time import Time

from ..dynamics.integration import Solution, blocks_of, joined_impacts
from ..dynamics.model import Model
from ..dynamics.particles import Particles
from ..earth.parameters import warn_if_unmeasured
from ..errors import ImpactWarning, InputError
from ..observers.ephemerides import tabulate
from ..observers.light_time import Integrated, look
from ..observers.observables import HORIZON, RATES, SIGMAS, observables
from ..observers.photometry import magnitude_laws
from ..observers.platforms import Observers
from ..observers.viewpoint import Viewpoint
from ..orbits import unpack, warn_of_rows
from ..orbits.columns import row_error
from ..tables.columns import FIELD_SEARCH
from ..utils.arguments import as_array, as_number
from ..utils.parallel import map_chunks, require_memory
from ..utils.vectors import angle, dot, norm, sky_axes, unit
from .screen import Cones, Errors, Screen

Columns = dict[str, np.ndarray]

#: Takes the columns of pairs, their directions and the cones; says which to keep.
Match = Callable[[Columns, np.ndarray, Cones], np.ndarray]

_PAIRS_AT_ONCE = 16384
_ROW_BYTES = 500


def viewpoint(mjd: np.ndarray, observers: Observers) -> Viewpoint:
    """Return the observers at their times, with `ephemeris`' warning for a site."""
    if (grounded := observers.site_km.any(axis=1)).any():
        on_ground = mjd[np.broadcast_to(grounded, mjd.shape)]
        warn_if_unmeasured(on_ground, predictions=False, stacklevel=4)
    return Viewpoint.at(mjd, observers.site_km, observers.offset).prepared()


def magnitude_limits(given: Any) -> np.ndarray:
    """Return the argument ``magnitude_limit`` as numbers; None is infinite."""
    faintest = np.inf if given is None else given
    limits = as_array(faintest, "magnitude_limit", u.mag, needs_unit=False)
    if np.isnan(limits).any() or isinstance(given, bool):
        raise InputError(
            f"magnitude_limit must be one number, as 21.5, or one for each field, not "
            f"{given!r:.60}"
        )
    return limits


def ellipse_gap(
    columns: Columns, toward: np.ndarray, to: np.ndarray, sigma: float
) -> Any:
    """Return the angles from bodies' error ellipses to directions; 0 from within.

    The ellipse lies in the plane that keeps distances and bearings from the body. A
    body without one is a point.
    """
    gap = angle(toward, to)
    if not sigma or "sigma_major" not in columns:
        return gap
    rows = np.flatnonzero(columns["sigma_major"] > 0)
    a, b = (
        np.maximum(sigma * np.radians(columns[name][rows] / 3600), 1e-15)
        for name in ("sigma_major", "sigma_minor")
    )
    east, north = dot(sky_axes(toward[rows]), to[rows, None]).T
    turn = np.arctan2(east, north) - np.radians(columns["sigma_angle"][rows])
    x, y = np.abs(gap[rows] * np.cos(turn)), np.abs(gap[rows] * np.sin(turn))
    # The nearest point is (a²x / (a² + t), b²y / (b² + t)) for the t that puts it on
    # the ellipse. That is found by halving the range of its logarithm.
    low, high = np.full(len(rows), 1e-60), a * gap[rows] + 1e-60
    for _ in range(50):
        t = np.sqrt(low * high)
        outside = np.hypot(a * x / (a * a + t), b * y / (b * b + t)) > 1
        low, high = np.where(outside, t, low), np.where(outside, high, t)
    within = np.hypot(x / a, y / b) <= 1
    gap[rows] = ~within * low * np.hypot(x / (a * a + low), y / (b * b + low))
    return gap


def _observe(
    job: tuple[Particles, Errors | None, np.ndarray, np.ndarray, np.ndarray, Cones],
    match: Match,
) -> tuple[Columns, Solution]:
    """Return the columns of the pairs that match, and the record of the impacts."""
    particles, errors, orbit, rows, index, cones = job
    source = Integrated(
        particles, errors.parameters if errors else None, whole_days=True
    )
    view = cones.view[index]
    sight = look(source, orbit, view)
    columns = observables(sight, view, None, errors.matrices[orbit] if errors else None)
    toward = unit(sight.position)
    own = Cones(cones.centre[index], cones.radius_rad[index], view)
    columns["separation"] = np.degrees(angle(toward, own.centre))
    columns["pair"] = rows
    keep = match(columns, toward, own) & np.isfinite(norm(toward))
    return {name: values[keep] for name, values in columns.items()}, source.impacts


class Search:
    """Orbits to be looked for, with the options that all searches have."""

    def __init__(
        self,
        orbits: Any,
        model: Model,
        limits: np.ndarray,
        sigma: Any,
        covariance: bool,
        **work: Any,
    ) -> None:
        self.model, self._work, self._limits = model, work, limits
        if isinstance(sigma, bool):
            raise InputError(f"sigma must be a number of sigmas, not {sigma}")
        self.sigma = 0.0 if sigma is None else as_number(sigma, "sigma", at_least=0)
        if self.sigma and not covariance:
            raise InputError("sigma needs the error ellipses; drop covariance=False")
        self.arrays = arrays = unpack(orbits)
        self.particles = Particles.from_orbits(arrays, model)
        self.errors: Errors | None = None
        if covariance and "covariance" in arrays.table.columns:
            errors = Errors(*arrays.icrf_covariance(model.nongravitational))
            self.errors = errors.of(slice(None))
        if self.sigma:
            bare = np.ones(len(arrays), dtype=bool)
            if self.errors is not None:
                bare = np.isnan(self.errors.matrices[:, 0, 0])
            cause = "the orbit has no covariance, so sigma does not widen its match; "
            warn_of_rows(
                arrays.name, bare, cause + "widen the field to allow for it", 3
            )
        if (ended := np.isnan(arrays.states[:, 0])).any():
            cause = "the orbit ended in an impact before its epoch, and is in no field"
            message = str(row_error(arrays.name, ended, cause))
            warnings.warn(message, ImpactWarning, stacklevel=3)

    def _laws(self) -> np.ndarray | None:
        """Return the laws by which faint bodies can be ruled out early, if any."""
        if np.isinf(self._limits).all():
            return None
        laws = magnitude_laws(self.arrays, np.empty(0, np.intp))
        # Beyond these slopes, the law may leave no light, or be that of a comet.
        laws[0, (laws[1] < 0) | (laws[1] > 1)] = np.nan
        return laws

    def _screen(self, cones: Cones) -> tuple[np.ndarray, np.ndarray, Solution]:
        """Return the pairs of an orbit and a field that may match, orbit by orbit."""
        orbits, fields, records = [np.empty(0, np.int64)], [np.empty(0, np.int64)], []
        if len(cones.centre) and len(self.particles):
            screen, total, laws = Screen(cones, self._limits), 0, self._laws()
            errors = self.errors if self.sigma else None
            blocks = list(blocks_of(self.particles, screen.mjd))
            results = map_chunks(
                functools.partial(screen, sigma=self.sigma),
                [
                    (
                        self.particles[k],
                        errors and errors.of(k),
                        laws if laws is None else laws[:, k],
                    )
                    for k in blocks
                ],
                label="Screening",
                **self._work,
            )
            for block, (orbit, field, record) in zip(blocks, results, strict=True):
                order, total = np.argsort(orbit, kind="stable"), total + len(orbit)
                orbits.append(orbit[order] + block.start)
                fields.append(field[order])
                records.append(record)
                require_memory(
                    float(total) * _ROW_BYTES,
                    f"more than {total:,} rows would be found: search fewer fields or "
                    "fewer orbits at once",
                )
        return np.concatenate(orbits), np.concatenate(fields), joined_impacts(records)

    def _job(
        self, orbit: np.ndarray, field: np.ndarray, rows: Any, cones: Cones
    ) -> Any:
        bodies, body = np.unique(orbit[rows], return_inverse=True)
        used, index = np.unique(field[rows], return_inverse=True)
        own = Cones(cones.centre[used], cones.radius_rad[used], cones.view[used])
        errors = self.errors and self.errors.of(bodies)
        return bodies, (self.particles[bodies], errors, body, rows, index, own)

    def find(
        self, cones: Cones, times: Time, labels: np.ndarray, match: Match
    ) -> Table:
        """Return the rows that match, by field and then from its centre outwards."""
        orbit, field, impacts = self._screen(cones)
        # Orbits with a covariance go apart, as their partials cost more than the rest.
        slow = np.zeros(len(orbit), dtype=bool)
        if self.errors is not None:
            slow = ~np.isnan(self.errors.matrices[orbit, 0, 0])
        jobs = [
            self._job(orbit, field, group[first : first + _PAIRS_AT_ONCE], cones)
            for group in (np.flatnonzero(~slow), np.flatnonzero(slow))
            for first in range(0, len(group), _PAIRS_AT_ONCE)
        ] or [self._job(orbit, field, orbit, cones)]
        results = map_chunks(
            functools.partial(_observe, match=match),
            [job for _, job in jobs],
            label="Ephemeris",
            **self._work,
        )
        parts = []
        for (bodies, _), (part, record) in zip(jobs, results, strict=True):
            parts.append(part)
            row, side = np.nonzero(record.impacts >= 0)
            impacts.impacts[bodies[row], side] = record.impacts[row, side]
            impacts.impact_dates[bodies[row], side] = record.impact_dates[row, side]
        impacts.warn_of_impacts(self.arrays.name)

        sizes = [len(part["pair"]) for part in parts]

        def joined(name: str) -> np.ndarray:
            return np.concatenate(
                [
                    part.pop(name) if name in part else np.full(size, np.nan)
                    for part, size in zip(parts, sizes, strict=True)
                ]
            )

        pair, separation = joined("pair"), joined("separation")
        order = np.lexsort((separation, field[pair]))
        names = {*parts[0], *(SIGMAS if self.errors else ())}
        columns = {name: joined(name)[order] for name in names}
        orbit, field = orbit[pair[order]], field[pair[order]]
        table = tabulate(
            self.arrays, orbit, times[field], columns, SIGMAS + RATES + HORIZON
        )
        if len(labels) != 1:
            table["observer"] = labels[field]
        table["field"] = FIELD_SEARCH.column("field", field)
        table["separation"] = FIELD_SEARCH.column(
            "separation", separation[order], mask_nan=False
        )
        name = str(labels[0]) if len(set(labels)) == 1 else "various"
        table.meta.update({"observer": name} | self.model.describe())
        faint = (table["V"] > self._limits[field]).filled(False)
        return table[~faint] if faint.any() else table
