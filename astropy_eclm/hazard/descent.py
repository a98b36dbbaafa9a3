"""Orbits as seen from the turning Earth, and the moments they sink through a height."""

from typing import NamedTuple

import erfa
import numpy as np

from ..constants import AU_KM, DAY_S
from ..dynamics import Particles, integrate
from ..observers.ground import Ground, horizon_axes
from ..utils.roots import roots
from ..utils.vectors import dot, norm
from .b_plane import body_motion
from .minima import Minima

#: No descent from the greatest height that is allowed takes longer.
LONGEST_DESCENT_D = 2**13 / DAY_S

# The lowest point above the ellipsoid is within seconds of the least distance.
_LOWEST_WITHIN_D = 60 / DAY_S
_LEAD_D = 0.002 / DAY_S


class Flight(NamedTuple):
    """Geometric places and velocities on the axes of the ITRS, in km and km/s."""

    position: np.ndarray
    velocity: np.ndarray  # relative to the turning ground
    inertial_speed: np.ndarray  # relative to the Earth's centre
    lon: np.ndarray  # in radians
    lat: np.ndarray
    height: np.ndarray  # above WGS84

    @classmethod
    def of(cls, states: np.ndarray, mjd: np.ndarray) -> "Flight":
        """Return the flight of heliocentric states; NaN gives NaN."""
        relative = (states - body_motion("earth", mjd)[..., :6]) * AU_KM
        ground = Ground.at(mjd)
        with np.errstate(invalid="ignore"):
            r = ground.terrestrial(relative[..., :3])
            v = ground.terrestrial(relative[..., 3:] / DAY_S)
            lon, lat, height_m = erfa.gc2gd(erfa.WGS84, r * 1e3)
        height = np.where(np.isnan(r[..., 0]), np.nan, height_m / 1e3)
        return cls(r, v - ground.velocity(r), norm(v), lon, lat, height)

    @property
    def up(self) -> np.ndarray:
        """The normals of the ellipsoid."""
        with np.errstate(invalid="ignore"):
            return erfa.s2c(self.lon, self.lat)

    @property
    def climb(self) -> np.ndarray:
        """The rate of the height, in km/s."""
        return dot(self.up, self.velocity)

    def wait_s(self, height_km: float) -> np.ndarray:
        """Return the time until a height that is near."""
        return (height_km - self.height) / self.climb


class Descents:
    """The passages of orbits down through a height, before their lowest points.

    Attributes
    ----------
    minima : `Minima`
        The least distances and impacts that lie below the height.
    mjd, flight, axes
        When and where each was at the height, and north, east and up there.
    lowest_km : numpy.ndarray
        The least height of each; 0 for an impact.
    never_above : numpy.ndarray
        The rows of orbits that were not as high within `LONGEST_DESCENT_D` before.
    """

    def __init__(self, particles: Particles, minima: Minima, height_km: float) -> None:
        self._height_km = height_km
        # From the very surface, rounding could end an orbit before it has moved.
        low = minima.mjd - _LEAD_D * minima.impact
        rates = np.concatenate([minima.states[:, 3:], minima.pull], axis=1)
        start = minima.states + (low - minima.mjd)[:, None] * rates
        self._particles = particles[minima.rows].moved(start, low.copy())
        grazes = np.flatnonzero(~minima.impact)
        low[grazes] = roots(
            lambda mjd, k: self._flight(mjd, k).climb,
            low[grazes] - _LOWEST_WITHIN_D,
            low[grazes] + _LOWEST_WITHIN_D,
            grazes,
        )
        lowest = self._flight(low, np.arange(len(low))).height
        below = minima.impact | (lowest < height_km)

        # An impact's last point is some metres up, which may be above the height.
        high = np.where(lowest >= height_km, low, np.nan)
        for back in LONGEST_DESCENT_D / 4.0 ** np.arange(6, -1, -1):
            k = np.flatnonzero(below & np.isnan(high))
            above = self._flight(low[k] - back, k).height > height_km
            high[k[above]] = low[k[above]] - back
        self.never_above = minima.rows[below & np.isnan(high)]
        kept = np.flatnonzero(below & ~np.isnan(high))
        k = kept[high[kept] < low[kept]]
        high[k] = roots(
            lambda mjd, k: self._flight(mjd, k).height - height_km, high[k], low[k], k
        )
        self.minima = Minima(*(part[kept] for part in minima))
        self.lowest_km = np.where(minima.impact, 0.0, lowest)[kept]

        mjd, states = high[kept], self._states(high[kept], kept)
        wait_d = np.clip(Flight.of(states, mjd).wait_s(height_km), -0.01, 0.01) / DAY_S
        self.mjd = mjd + wait_d
        states[:, :3] += (self.mjd - mjd)[:, None] * states[:, 3:]
        self.flight = Flight.of(states, self.mjd)
        self.axes = horizon_axes(self.flight.position)

    def _states(self, mjd: np.ndarray, k: np.ndarray) -> np.ndarray:
        return integrate(self._particles[k], mjd[:, None], threads=1).states[:, 0]

    def _flight(self, mjd: np.ndarray, k: np.ndarray) -> Flight:
        return Flight.of(self._states(mjd, k), mjd)

    def measure(
        self, states: np.ndarray, pull: np.ndarray, mjd: np.ndarray, events: np.ndarray
    ) -> np.ndarray:
        """Return, for nearby orbits, the days to wait, and the km east and north.

        This is a `first_order.Measure`. The place is that on the ground below.
        """
        flight = Flight.of(states, mjd)
        wait = flight.wait_s(self._height_km)
        place = flight.position + wait[..., None] * flight.velocity
        below = place - self._height_km * (place / norm(place)[..., None])
        north, east, _ = np.moveaxis(dot(self.axes[events], below[..., None, :]), -1, 0)
        return np.stack([wait / DAY_S, east, north], axis=-1)
