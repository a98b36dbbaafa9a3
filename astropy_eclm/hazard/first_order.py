"""First-order errors of approaches and impacts, and a test of whether they hold."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..constants import DAY_S
from ..dynamics.integration import by_orbit, integrate
from ..dynamics.particles import Particles, rotate_states
from ..elements import invalid
from ..errors import EclmWarning, InputError
from ..orbits import NONGRAV_COLUMNS, OrbitArrays, mixed
from ..planets import SPAN_MJD
from ..rotation import STATE_TO_ICRF
from ..utils.vectors import ellipse

#: ``measure(states, accelerations, mjd, events)`` takes heliocentric states shortly
#: before or after some events, shape (..., E, 6). It returns (..., E, K): the days
#: until each event, two coordinates in a plane in km, and any further lengths in km.
Measure = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]

# Steps of 15 m and 0.2 mm/s, for derivatives good to a millionth.
_STEP = 1e-10

# The errors count as linear if trial orbits at 3 sigma are within half a sigma of their
# first-order prediction.
_TRIAL_SIGMA, _TOLERANCE_SIGMA = 3.0, 0.5

# A departure below these limits does not matter, however small the errors are.
_NEGLIGIBLE_D, _NEGLIGIBLE_KM = 0.01 / DAY_S, 0.2

# An orbit that ends in an impact is measured this long before it.
_LEAD_D = 0.05 / DAY_S


class Errors(NamedTuple):
    """The errors of E events; NaN and false for an orbit without a covariance."""

    covariance: np.ndarray  # (E, K, K), of what the measure returns
    linear: np.ndarray  # (E,) whether the trial orbits confirm the first order

    def sigma(self, k: int) -> np.ndarray:
        """Return the standard error of one quantity."""
        return np.sqrt(np.maximum(self.covariance[:, k, k], 0))

    def columns(self) -> dict[str, np.ndarray]:
        """Return the error of the time in seconds, the ellipse and ``linear``."""
        major, minor, bearing = ellipse(self.covariance[:, 1:3, 1:3])
        return {
            "sigma_time": self.sigma(0) * DAY_S,
            "sigma_major": major,
            "sigma_minor": minor,
            "sigma_angle": bearing,
            "linear": np.ma.array(self.linear, mask=np.isnan(self.sigma(0))),
        }


def event_errors(
    arrays: OrbitArrays,
    particles: Particles,
    rows: np.ndarray,
    mjd: np.ndarray,
    impact_side: np.ndarray,
    measure: Measure,
    **work: Any,
) -> Errors | None:
    """Return the errors of events, or None if no orbit has a covariance.

    Each event has the row of its orbit and a time. ``impact_side`` is 1 where the
    orbit may end right after the event, -1 where it may begin right before, and else 0.
    ``work`` goes to `integrate`.
    """
    try:
        start, names = arrays.icrf_covariance(particles.model.nongravitational)
    except InputError as error:
        warnings.warn(f"no errors are given: {error}", EclmWarning, stacklevel=3)
        return None
    if np.isnan(start[:, 0, 0]).all():
        return None
    events = np.flatnonzero(~np.isnan(start[rows, 0, 0]))
    size, rows, impact_side = len(rows), rows[events], impact_side[events]
    start, mjd = start[rows], mjd[events] - _LEAD_D * impact_side

    states, acceleration, partials = _with_partials(particles, rows, mjd, names, work)
    steps = _STEP * np.concatenate([np.zeros((1, 6)), np.eye(6), -np.eye(6)])
    values = measure(states + steps[:, None], acceleration, mjd, events)
    slopes = (values[1:7] - values[7:]).transpose(1, 2, 0) / (2 * _STEP) @ partials
    count = values.shape[-1]
    errors = Errors(np.full((size, count, count), np.nan), np.zeros(size, dtype=bool))
    errors.covariance[events] = slopes @ start @ slopes.swapaxes(1, 2)

    # For the test, the two coordinates in the plane are rotated to the ellipse's axes.
    turn = np.tile(np.eye(count), (len(events), 1, 1))
    bearing = np.radians(ellipse(errors.covariance[events, 1:3, 1:3])[2])
    turn[:, 1, 1], turn[:, 1, 2] = np.sin(bearing), np.cos(bearing)
    turn[:, 2, 1], turn[:, 2, 2] = np.cos(bearing), -np.sin(bearing)
    planar = np.isfinite(values[0, :, 1])
    turn[~planar] = np.eye(count)
    slopes = turn @ np.nan_to_num(slopes)
    along = slopes @ start
    sigma = np.sqrt(np.maximum(np.einsum("ekn,ekn->ek", along, slopes), 0))
    allowed = (
        _TOLERANCE_SIGMA * sigma + np.r_[_NEGLIGIBLE_D, [_NEGLIGIBLE_KM] * (count - 1)]
    )

    # The four trial orbits are the likeliest ones that are 3 sigma early, 3 sigma late,
    # and at either end of the 3-sigma ellipse.
    reach = _TRIAL_SIGMA / np.where(sigma > 0, sigma, np.inf)
    offsets = (along * reach[..., None])[:, :2].swapaxes(0, 1)
    offsets = np.concatenate([offsets, -offsets])
    expected = np.einsum("ekn,pen->pek", slopes, offsets)
    wanted = mjd + expected[..., 0] - allowed[:, 0] * impact_side
    found, times = _trial_orbits(arrays, particles, rows, names, offsets, wanted, work)
    moved = measure(found[..., :6], found[..., 6:], times, events) - values[0]
    moved[..., 0] += times - mjd
    moved[:, ~planar, 1:3] = 0.0
    departure = np.einsum("ejk,pek->pej", turn, moved) - expected
    errors.linear[events] = (np.abs(departure) <= allowed).all(axis=(0, 2))
    return errors


def _with_partials(
    particles: Particles,
    rows: np.ndarray,
    mjd: np.ndarray,
    names: tuple[str, ...],
    work: dict[str, Any],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the states, accelerations and partials of some orbits, each at a time."""
    states, acceleration = np.empty((len(rows), 6)), np.empty((len(rows), 3))
    partials = np.empty((len(rows), 6, 6 + len(names)))
    for orbits, slots in by_orbit(rows):
        part = integrate(
            particles[orbits], mjd[slots], partials=names, accelerations=True, **work
        )
        states[slots], acceleration[slots] = part.states, part.accelerations
        partials[slots] = part.partials
    return states, acceleration, partials


def _trial_orbits(
    arrays: OrbitArrays,
    particles: Particles,
    rows: np.ndarray,
    names: tuple[str, ...],
    offsets: np.ndarray,
    mjd: np.ndarray,
    work: dict[str, Any],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the states and accelerations of displaced orbits, and their times.

    The orbits are displaced in the table's elements, as clones are. The result is NaN
    if the elements become invalid, or if an event's times span more than two years.
    """
    shape, offsets = mjd.shape, offsets.reshape(-1, offsets.shape[-1])
    too_spread = ~(np.ptp(mjd, axis=0) < 730.0)
    mjd = np.clip(np.nan_to_num(mjd), *SPAN_MJD)
    if not mjd.size:
        return np.empty((*shape, 9)), mjd
    rows, lost = np.tile(rows, shape[0]), np.tile(too_spread, shape[0])
    codes, epoch = arrays.element_type[rows], arrays.epoch[rows]
    nominal, inverse = arrays.elements()[rows], np.empty((len(rows), 6, 6))
    mixed.jacobians(nominal, arrays.states[rows], codes, epoch, inverse)
    shift = rotate_states(offsets[:, :6], STATE_TO_ICRF.T)
    elements = nominal + np.einsum("nij,nj->ni", inverse, shift)
    lost |= ~np.isfinite(elements).all(axis=1)
    for code, group in mixed.groups(codes):
        for fault, _ in invalid(elements[group], code):
            lost[group] |= fault
    elements[lost] = nominal[lost]
    states = rotate_states(mixed.states_of(elements, codes, epoch), STATE_TO_ICRF)
    states[lost] = np.nan

    trial = particles[rows]
    terms = trial.nongrav
    if names:
        if terms is None:
            terms = np.tile(list(NONGRAV_COLUMNS.values()), (len(rows), 1))
        columns = [list(NONGRAV_COLUMNS).index(name) for name in names]
        terms[:, columns] += np.nan_to_num(offsets[:, 6:])
    trial = dataclasses.replace(trial, states=states, nongrav=terms)
    found = integrate(trial, mjd.reshape(-1, 1), accelerations=True, **work)
    motion = np.concatenate([found.states, found.accelerations], axis=-1)
    return motion.reshape(*shape, 9), mjd
