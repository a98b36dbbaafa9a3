"""The delay and the Doppler shift of radar echoes.

Both legs are solved as light times: back from the receiver to the body, and from
there back to the transmitter. The Sun's gravity, the troposphere and the relativity of
the stations' clocks are added; the solar corona and the ionosphere, which add some
nanoseconds at the frequencies in use, are not.
"""

import numpy as np

from ..constants import DAY_S, LIGHT_SPEED_AU_D
from ..observers.light_time import Motion, Sight, look
from ..observers.viewpoint import Viewpoint
from ..planets import GM, body_state
from ..utils.vectors import dot, norm, unit
from .arc import Arc

_DAY_US = DAY_S * 1e6

# The mean of the Earth's energy over c², which TDB takes out (IERS Conventions 2010).
_L_C = 1.48082686741e-8

# The delay of a standard atmosphere at the zenith: 2.1 m.
_ZENITH_D = 7e-9 / DAY_S

# Half the interval over which the rate of the small delays is taken: 9 s.
_STEP_D = 1e-4


class _Leg:
    """The way between a station and a body, from their barycentric states."""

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
        """Return the delays of Shapiro and of the air, a moment later."""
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
        return np.asarray(shapiro + air * (norm(site) > 1e-8))


def _uplink(bounce: Viewpoint, sites_km: np.ndarray) -> Sight:
    """Return the transmitters as the body sees them."""

    def transmitters(rows: np.ndarray, mjd: np.ndarray) -> Motion:
        view = Viewpoint.at(mjd, sites_km[rows], abridged=True)
        return Motion(view.state - view.sun)

    return look(transmitters, np.arange(len(sites_km)), bounce)


def _turning(sight: Sight) -> np.ndarray:
    """Return the rate of the direction in which something is seen."""
    direction, rate = unit(sight.position), sight.rate
    across = rate - direction * dot(direction, rate)[:, None]
    return np.asarray(across / norm(sight.position)[:, None])


def echoes(down: Sight, arc: Arc, radius_au: float) -> tuple[np.ndarray, np.ndarray]:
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
    path = norm(down.position) + norm(up.position) - 2 * radius_au * arc.from_surface
    delay = path / LIGHT_SPEED_AU_D * (1 + (received + sent) / 2) + (before + after) / 2
    receding = dot(out, down.rate) / LIGHT_SPEED_AU_D
    stretch = receding + (1 - receding) * dot(back, up.rate) / LIGHT_SPEED_AU_D
    stretch += (after - before) / (2 * _STEP_D) + (received - sent)

    # The partials leave out terms of the order of v / c, a part in 10,000.
    moved, sped = down.position_partials(), down.partials[:, 3:]
    way = (out - back)[:, None] / LIGHT_SPEED_AU_D
    turning = (_turning(down) - _turning(up))[:, None] / LIGHT_SPEED_AU_D
    partials = np.concatenate([way @ moved, way @ sped + turning @ moved], axis=1)
    units = np.column_stack([np.full(len(arc), _DAY_US), arc.per_stretch])
    return np.column_stack([delay, stretch]) * units, partials * units[..., None]
