"""The positions and radar echoes that orbits predict, with their partial derivatives.

Both legs of a radar echo are solved as light times: back from the receiver to the body,
and from there back to the transmitter. The Sun's gravity, the troposphere and the
relativity of the stations' clocks are included. The solar corona and the ionosphere,
which add some nanoseconds at the frequencies in use, are not.
"""

from typing import NamedTuple

import numpy as np

from ..constants import DAY_S, LIGHT_SPEED_AU_D
from ..dynamics.particles import Particles
from ..observers.light_time import Integrated, Motion, Sight, look
from ..observers.optics import differential_bending
from ..observers.viewpoint import Viewpoint
from ..planets import GM, body_state
from ..utils.vectors import dot, norm, unit
from .arc import ARCSEC_RAD, Arc

_DAY_US = DAY_S * 1e6

# The mean of the Earth's energy over c², which TDB takes out (IERS Conventions 2010).
_L_C = 1.48082686741e-8

# The delay of a standard atmosphere at the zenith: 2.1 m.
_ZENITH_D = 7e-9 / DAY_S

# Half the interval over which the rate of the small delays is taken: 9 s.
_STEP_D = 1e-4


class Comparison(NamedTuple):
    """N orbits against M observations, in the units of the arc's pairs.

    What was not measured is zero, and what follows an impact is NaN.
    """

    residuals: np.ndarray  # (N, M, 2) observed - bias - computed
    partials: np.ndarray  # (N, M, 2, n) of the computed values
    sight: Sight

    def sky_rate(self, arc: Arc) -> np.ndarray:
        """Return the first orbit's motion east and north, in arcseconds per day."""
        # The observer's velocity in space may be unknown, and then so is this.
        rate = self.sight.rate[0] / norm(self.sight.position[0])[:, None]
        return np.asarray(dot(arc.axes, rate[:, None]) / ARCSEC_RAD)


def _sky_offsets(sight: Sight, arc: Arc) -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets from the observed places in arcseconds, and their partials.

    The projection is stereographic, so that it is smooth at the poles and for an
    orbit that is far off.
    """
    distance = norm(sight.position)
    seen = sight.position / distance[..., None]
    observer = arc.view.state[:, :3] - arc.view.sun[:, :3]
    seen = seen - differential_bending(seen, observer, distance)
    scale = 1 / np.maximum(1 + dot(seen, arc.direction), 1e-12)[..., None]
    offsets = 2 * scale * dot(arc.axes, seen[..., None, :])
    gradient = 2 * arc.axes - offsets[..., None] * (seen + arc.direction)[..., None, :]
    gradient *= (scale / (distance[..., None] * ARCSEC_RAD))[..., None]
    return offsets / ARCSEC_RAD, gradient @ sight.position_partials()


def compare(
    particles: Particles,
    arc: Arc,
    solve_for: tuple[str, ...] | None = None,
    radius_au: float = 0.0,
) -> Comparison:
    """Compare orbits of one body with its observations.

    The partials are by the state and by ``solve_for``; there are none if it is None.
    """
    source = Integrated(particles, solve_for)
    sight = look(source, np.arange(len(particles))[:, None], arc.view)
    offsets, partials = _sky_offsets(sight, arc)
    residuals = -offsets
    orbit, row = np.nonzero(arc.radar & np.isfinite(sight.emitted_mjd))
    if row.size:
        # The first three fields describe the observer, and have no axis of orbits.
        shared, own = sight[:3], sight[3:]
        down = Sight(*(x[row] for x in shared), *(x[orbit, row] for x in own))
        part = arc[row]
        computed, by_orbit = _radar_echoes(down, part, radius_au)
        residuals[orbit, row] = np.where(part.measured, part.echo - computed, 0.0)
        partials[orbit, row] = np.where(part.measured[..., None], by_orbit, 0.0)
    return Comparison(residuals - arc.bias, partials, sight)


class _Leg:
    """The path between a station and a body, given their barycentric states."""

    def __init__(self, station: np.ndarray, mjd: np.ndarray, body: np.ndarray) -> None:
        sun, earth = body_state("sun", mjd), body_state("earth", mjd)
        self.site, self.station, self.body = station - earth, station - sun, body - sun
        self.earth_velocity = earth[:, 3:]
        energy = dot(earth[:, 3:], earth[:, 3:]) / 2
        energy += GM["sun"] / norm((earth - sun)[:, :3])
        #: The rate of TT against TDB at the geocentre, less one.
        self.clock_excess = _L_C - energy / LIGHT_SPEED_AU_D**2

    def clock_lag_d(self, later_d: float) -> np.ndarray:
        """Return how far the station's clock is behind the geocentre's: up to 2 µs."""
        site = self.site[:, :3] + later_d * self.site[:, 3:]
        return np.asarray(dot(self.earth_velocity, site) / LIGHT_SPEED_AU_D**2)

    def extra_delay_d(self, later_d: float) -> np.ndarray:
        """Return the Shapiro and tropospheric delays, ``later_d`` after the echo."""
        site, station, body = (
            state[:, :3] + later_d * state[:, 3:]
            for state in (self.site, self.station, self.body)
        )
        around, direct = norm(station) + norm(body), norm(body - station)
        shapiro = np.log((around + direct) / (around - direct))
        shapiro *= 2 * GM["sun"] / LIGHT_SPEED_AU_D**3
        # Chao's mapping function for dry air.
        up = dot(site, body - station) / (direct * np.maximum(norm(site), 1e-30))
        sine = np.clip(up, 0.0, 1 - 1e-12)
        air = _ZENITH_D / (sine + 0.00143 / (sine / np.sqrt(1 - sine**2) + 0.0445))
        at_geocentre = norm(site) <= 1e-8
        return np.asarray(shapiro + np.where(at_geocentre, 0.0, air))


def _uplink(bounce: Viewpoint, sites_km: np.ndarray) -> Sight:
    """Return the transmitters as the body sees them."""

    def transmitters(rows: np.ndarray, mjd: np.ndarray) -> Motion:
        view = Viewpoint.at(mjd, sites_km[rows], abridged=True)
        return Motion(view.state - view.sun)

    return look(transmitters, np.arange(len(sites_km)), bounce)


def _direction_rate(sight: Sight) -> np.ndarray:
    """Return the rate of the direction in which something is seen."""
    direction, rate = unit(sight.position), sight.rate
    across = rate - direction * dot(direction, rate)[:, None]
    return np.asarray(across / norm(sight.position)[:, None])


def _radar_echoes(
    down: Sight, arc: Arc, radius_au: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs that radar measures (K, 2), and their partials (K, 2, n).

    ``down`` is the body as the receivers of ``arc`` see it, with fields of shape (K,).
    """
    body = np.hstack([down.observer[:, :3] + down.position, down.velocity])
    mjd = down.emitted_mjd
    up = _uplink(Viewpoint(mjd, body, body_state("sun", mjd)), arc.transmitter_km)
    sender = np.hstack([body[:, :3] + up.position, up.velocity])
    last, first = (
        _Leg(down.observer, down.mjd, body),
        _Leg(sender, up.emitted_mjd, body),
    )
    received, sent = last.clock_excess, first.clock_excess
    before, after = (
        first.extra_delay_d(h)
        + last.extra_delay_d(h)
        + first.clock_lag_d(h)
        - last.clock_lag_d(h)
        for h in (-_STEP_D, _STEP_D)
    )

    out, back = unit(down.position), unit(up.position)
    path = norm(down.position) + norm(up.position)
    path -= np.where(arc.from_surface, 2 * radius_au, 0.0)
    delay = path / LIGHT_SPEED_AU_D * (1 + (received + sent) / 2) + (before + after) / 2
    receding = dot(out, down.rate) / LIGHT_SPEED_AU_D
    delay_rate = receding + (1 - receding) * dot(back, up.rate) / LIGHT_SPEED_AU_D
    delay_rate += (after - before) / (2 * _STEP_D) + (received - sent)

    # The partials leave out terms of the order of v / c, a part in 10,000.
    by_position, by_velocity = down.position_partials(), down.partials[:, 3:]
    way = (out - back)[:, None] / LIGHT_SPEED_AU_D
    turning = (_direction_rate(down) - _direction_rate(up))[:, None] / LIGHT_SPEED_AU_D
    partials = np.concatenate(
        [way @ by_position, way @ by_velocity + turning @ by_position], axis=1
    )
    units = np.column_stack([np.full(len(arc), _DAY_US), arc.doppler_scale])
    return np.column_stack([delay, delay_rate]) * units, partials * units[..., None]
