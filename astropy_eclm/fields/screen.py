"""Which orbits can be in which fields, from one integration for all of them.

The fields are sorted into windows of time. Each orbit is integrated to the middle of
each window, and `screen_kernel` bounds where it is seen from there. That loop has its
own module so that numba is imported only when it is needed.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..constants import AU_KM, DAY_S, J2000_MJD
from ..dynamics.integration import Solution, impact_record, solve
from ..dynamics.model import Model
from ..dynamics.particles import Particles
from ..dynamics.perturbers import asteroid_table
from ..observers.photometry import magnitude_by
from ..observers.viewpoint import Viewpoint
from ..orbits import NONGRAV_COLUMNS
from ..planets import BODIES, GM, body_state
from ..utils.vectors import norm

# Longer windows are fewer, but leave more near-Earth objects without a bound.
_WINDOW_D = 4.0

# The light of an impact on Pluto, the farthest body, arrives within this time.
_LONGEST_DELAY_D = 0.3

# The Earth's orbital speed at perihelion, and the speed of escape from it: 42 km/s.
_OBSERVER_AU_D = 0.0243

# Sunlight, below 1400 W/m^2, on 1 m^2/kg at 1 au; in au/d^2.
_PRESSURE = 1400 / 299792458 * DAY_S**2 / (AU_KM * 1e3)

# The screen's V is good to this up to a phase angle of 120 degrees. The most, 0.05, is
# at opposition, where the H-G law is steepest.
_SPARE_MAG, _LEAST_COSINE = 0.1, -0.5

_WINDOW = np.dtype(
    [
        ("first", "i8"),  # its fields
        ("last", "i8"),
        ("half", "f8"),  # half of its length, exposures included
        ("sun", "f8", 6),  # barycentric
        ("observer", "f8", 6),  # a straight line that every observer is near
        ("reach", "f8"),  # how near
        ("axis", "f8", 3),  # along which its fields are sorted
        ("widest", "f8"),  # of their chords
    ]
)
_FIELD = np.dtype(
    [
        ("centre", "f8", 3),
        ("chord", "f8"),  # of the radius
        ("time", "f8"),  # from the middle of the window
        ("place", "f8", 3),  # of the observer, from the window's
        ("half_exposure", "f8"),
        ("sweep", "f8"),  # how far the observer moves in that time
    ]
)


class Cones(NamedTuple):
    """Fields (F,): ICRF directions and radii, each seen from one place at one time."""

    centre: np.ndarray
    radius_rad: np.ndarray
    view: Viewpoint
    exposure_d: np.ndarray | float = 0.0  # centred on that time


class Covariances(NamedTuple):
    """The covariances (N, k, k) of states and ``parameters``; NaN where unknown."""

    matrices: np.ndarray
    parameters: tuple[str, ...]

    def of(self, rows: slice | np.ndarray) -> "Covariances | None":
        """Return those of some rows, or None if none of them has one."""
        part = self.matrices[rows]
        return (
            None
            if np.isnan(part[:, 0, 0]).all()
            else Covariances(part, self.parameters)
        )


class Screen:
    """Cones, arranged to rule out quickly the orbits that cannot be in them.

    ``limits`` are their faintest magnitudes.
    """

    def __init__(self, cones: Cones, limits: np.ndarray | float = np.inf) -> None:
        mjd, place = cones.view.mjd, cones.view.state[:, :3]
        self._order = order = np.argsort(mjd)
        ordered, edges = mjd[order], [0]
        while edges[-1] < len(mjd):
            end = ordered[edges[-1]] + _WINDOW_D
            edges.append(int(np.searchsorted(ordered, end, "right")))
        first, last = np.array(edges[:-1]), np.array(edges[1:])
        self.mjd = (ordered[first] + ordered[last - 1]) / 2

        fields = np.zeros(len(mjd), _FIELD)
        fields["centre"], fields["half_exposure"] = cones.centre, cones.exposure_d / 2
        fields["chord"] = 2 * np.sin(np.minimum(cones.radius_rad, np.pi) / 2) + 1e-12
        speed = np.nan_to_num(norm(cones.view.state[:, 3:]))
        fields["sweep"] = (speed + _OBSERVER_AU_D) * fields["half_exposure"]
        windows = np.zeros(len(first), _WINDOW)
        windows["first"], windows["last"] = first, last
        windows["sun"] = sun = body_state("sun", self.mjd)
        windows["observer"] = body_state("earth", self.mjd)
        self._keys = np.empty(len(mjd))
        for window, middle in zip(windows, self.mjd, strict=True):
            part = slice(window["first"], window["last"])
            rows, observer = order[part], window["observer"]
            fields["time"][rows] = time = mjd[rows] - middle
            offsets = place[rows] - observer[:3] - time[:, None] * observer[3:]
            observer[:3] += offsets.mean(axis=0)
            fields["place"][rows] = place[rows] - observer[:3]
            own = fields[rows]
            window["half"] = (np.abs(time) + own["half_exposure"]).max()
            window["reach"] = (
                norm(offsets - offsets.mean(axis=0)) + 2 * own["sweep"]
            ).max()
            window["widest"] = own["chord"].max()
            scatter = own["centre"] - own["centre"].mean(axis=0)
            window["axis"] = np.linalg.eigh(scatter.T @ scatter)[1][:, -1]
            keys = own["centre"] @ window["axis"]
            order[part], self._keys[part] = rows[np.argsort(keys)], np.sort(keys)
        self._windows, self._fields = windows, fields[order]
        self._limits = np.broadcast_to(limits, mjd.shape)[order]

        table = asteroid_table()
        planets = np.stack([body_state(body, self.mjd) for body in BODIES[1:]], axis=1)
        bodies = np.concatenate([planets, table.states(self.mjd)], axis=1)
        self._perturbers = np.empty((len(first), 7, bodies.shape[1]))
        self._perturbers[:, :6] = (bodies - sun[:, None]).swapaxes(1, 2)
        self._perturbers[:, 6] = [*(GM[body] for body in BODIES[1:]), *table.gm]

    def __call__(
        self,
        job: tuple[Particles, Covariances | None, np.ndarray | None],
        sigma: float = 0.0,
    ) -> tuple[tuple[np.ndarray, np.ndarray], Solution]:
        """Return the pairs of an orbit and a field that remain, and the impacts.

        Among them is each orbit whose ellipse of ``sigma`` standard errors reaches a
        field during its exposure, unless it is surely too faint. The job's last item
        is from `magnitude_laws`.
        """
        from .screen_kernel import pair_up

        particles, errors, laws = job
        found = solve(particles, self.mjd, errors.parameters if errors else None)
        states, spreads = found.states, np.zeros((len(particles), len(self.mjd), 2))
        if errors is not None:
            moved = found.partials @ errors.matrices[:, None]
            variances = np.einsum("...ij,...ij->...i", moved, found.partials)
            traces = variances.reshape(*spreads.shape, 3).sum(axis=-1)
            spreads = sigma * np.sqrt(np.fmax(traces, 0))
        for row, side in np.argwhere(found.impacts >= 0):
            # A body that is gone in the middle of a window may be seen in a part of it.
            gap = np.abs(self.mjd - found.impact_dates[row, side])
            states[row, gap <= self._windows["half"] + _LONGEST_DELAY_D] = np.inf
        arguments = states, spreads, _nongravitational_bounds(particles, errors, sigma)
        shared = self._windows, self._perturbers, self._fields, self._keys
        room, count = -1, 8 * len(particles)
        while count > room:
            pairs, room = np.empty((count, 2), np.int64), count
            triangles = np.full((room, 3), np.nan)
            count = pair_up(
                *arguments, particles.perturber - 1, *shared, pairs, triangles
            )
        orbit, field = pairs[:count].T
        if laws is not None:
            r, delta, cosine = triangles[:count].T
            V = magnitude_by(laws[:, orbit], r, delta, np.arccos(cosine.clip(-1, 1)))
            faint = (self._limits[field] + _SPARE_MAG < V) & (cosine > _LEAST_COSINE)
            orbit, field = orbit[~faint], field[~faint]
        impacts = impact_record(found.impacts, found.impact_dates)
        return (orbit.copy(), self._order[field]), impacts


def _nongravitational_bounds(
    particles: Particles, errors: Covariances | None, sigma: float
) -> np.ndarray:
    """Bound each non-gravitational force, and its error, by a power of the distance.

    Return the two sizes at 1 au and the power; an infinite size where none will do.
    """
    nongrav = np.zeros((len(particles), 3))
    if particles.nongrav is None and not (errors and errors.parameters):
        return nongrav
    given = particles.nongrav
    if given is None:
        given = np.tile(list(NONGRAV_COLUMNS.values()), (len(particles), 1))
    terms = dict(zip(NONGRAV_COLUMNS, np.abs(given).T, strict=True))
    sigmas = dict.fromkeys(terms, np.zeros(len(particles)))
    if errors is not None:
        for k, name in enumerate(errors.parameters, 6):
            sigmas[name] = sigma * np.sqrt(np.fmax(errors.matrices[:, k, k], 0))
    law = dict(zip(NONGRAV_COLUMNS, given.T, strict=True))
    scale = terms["ALN"] * law["R0"] ** law["NM"]
    for column, sizes in enumerate((terms, sigmas)):
        nongrav[:, column] = scale * (sizes["A1"] + sizes["A2"] + sizes["A3"])
        nongrav[:, column] += _PRESSURE * sizes["AMRAT"]
    nongrav[:, 2] = law["NM"]
    # With a delay, the law is taken at a distance that the body need not have now.
    unbounded = (terms["DT"] + sigmas["DT"] > 0) | (law["NK"] < 0) | (law["NM"] < 0)
    nongrav[unbounded & nongrav[:, :2].any(axis=1), 0] = np.inf
    return nongrav


def compile_screen() -> Path | None:
    """Compile the screen's loop, and return the folder that keeps it, if any."""
    from .screen_kernel import pair_up

    state, mjd = np.array([[2.0, 0, 0, 0, 0.01, 0]]), np.array([J2000_MJD])
    screen = Screen(Cones(np.eye(1, 3), np.ones(1), Viewpoint.at(mjd)))
    screen((Particles.from_states(state, mjd, Model()), None, None))
    return pair_up.folder
