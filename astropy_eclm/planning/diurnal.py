"""Paths across a site's sky, and when they cross an altitude or the meridian.

A path is one body on one night. Its geocentric place is a chain of cubics, which is
cheap to evaluate; the Earth's turning and the site's parallax are applied exactly. The
altitude is monotonic between its extremes, so once these are known no crossing is
missed, however briefly the body is above it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..constants import AU_KM, DAY_S, LIGHT_SPEED_AU_D
from ..observers.ground import Ground, horizon_axes
from ..utils.roots import roots
from ..utils.vectors import dot, norm, unit

# Extremes of altitude are sought between so many times a night, or more. Those of a
# slow body are half a day apart.
_SAMPLES = 12


class Days(NamedTuple):
    """Spans from noon to noon at a site, and the Earth's attitude in each.

    The axes have z along the Earth's spin, and x on the site's meridian at midnight.
    """

    start_mjd: np.ndarray  # (D,) in TDB
    stop_mjd: np.ndarray
    rotation: np.ndarray  # (D, 3, 3) from the ICRF
    spin_rad_d: np.ndarray
    site_au: np.ndarray  # (3, D)
    up: np.ndarray  # (3, D)

    @classmethod
    def between(cls, noon_mjd: np.ndarray, site_km: np.ndarray) -> "Days":
        """Return the days between consecutive noons at a place in the ITRS."""
        start, stop = noon_mjd[:-1], noon_mjd[1:]
        ground, (_, east, up) = Ground.at((start + stop) / 2), horizon_axes(site_km)
        z = unit(ground.spin)
        x = unit(np.cross(east, z))
        axes = np.stack([x, np.cross(z, x), z], axis=1)
        rate, site = norm(ground.spin) * DAY_S, axes @ site_km / AU_KM
        return cls(start, stop, axes @ ground.rotation, rate, site.T, (axes @ up).T)

    @property
    def middle_mjd(self) -> np.ndarray:
        """The site's mean midnights."""
        return (self.start_mjd + self.stop_mjd) / 2

    def times(self, day: np.ndarray, pieces: int) -> np.ndarray:
        """Return the times (P, pieces + 1) that cut these days evenly."""
        start, stop = self.start_mjd[day, None], self.stop_mjd[day, None]
        return start + (stop - start) * np.linspace(0, 1, pieces + 1)


class Events(NamedTuple):
    """Moments on paths, by path and then by time."""

    path: np.ndarray
    mjd: np.ndarray
    upward: np.ndarray

    def where(self, chosen: np.ndarray) -> "Events":
        """Return some of the events."""
        return Events(*(part[chosen] for part in self))

    def nearest(self, mjd: np.ndarray) -> np.ndarray:
        """Return each path's event that is nearest to its time in ``mjd``, or NaN."""
        found = np.full(len(mjd), np.nan)
        rows = argmin_by_group(self.path, np.abs(self.mjd - mjd[self.path]))
        found[self.path[rows]] = self.mjd[rows]
        return found


def argmin_by_group(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the index of the least value of each group, in the groups' order."""
    order = np.lexsort((values, group))
    return order[np.diff(group[order], prepend=-1) != 0]


def merge_times(*parts: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Join lists of paths and times, and sort them by path and then by time."""
    path, mjd = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
    order = np.lexsort((mjd, path))
    return path[order], mjd[order]


def apparent(position: np.ndarray, rate: np.ndarray, earth: np.ndarray) -> np.ndarray:
    """Return the states (..., 6) of astrometric places, with annual aberration.

    ``earth`` is the Earth's barycentric state. The first order is good to 1 mas.
    """
    beta, distance = earth[..., 3:] / LIGHT_SPEED_AU_D, norm(position)[..., None]
    receding = dot(position, rate)[..., None] / distance
    return np.concatenate([position + distance * beta, rate + receding * beta], axis=-1)


class Paths:
    """P paths from their `apparent` states (P, n + 1, 6) at `Days.times`.

    With a radius, altitudes are those of the upper limb.
    """

    def __init__(
        self, days: Days, day: np.ndarray, states: np.ndarray, radius_au: float = 0.0
    ) -> None:
        self.days, self.day, self.pieces = days, day, states.shape[1] - 1
        self._radius_au, self._start = radius_au, days.start_mjd[day]
        self._step = (days.stop_mjd[day] - self._start) / self.pieces
        turn = days.rotation[day].swapaxes(1, 2)
        x, v = states[..., :3] @ turn, states[..., 3:] @ turn
        v *= self._step[:, None, None]
        chord, first, last = np.diff(x, axis=1), v[:, :-1], v[:, 1:]
        terms = x[:, :-1], first, 3 * chord - 2 * first - last, first + last - 2 * chord
        self._cubics = np.moveaxis(np.stack(terms), -1, 1).reshape(4, 3, -1).copy()
        self._knots = merge_times(
            self._grid(), self._sign_changes(self._altitude_rate, *self._grid())
        )
        self._sines = self.altitude_sine(self._knots[1], self._knots[0])

    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        mjd = self.days.times(self.day, max(_SAMPLES, 2 * self.pieces))
        return np.arange(len(mjd)).repeat(mjd.shape[1]), mjd.ravel()

    def _local(
        self, mjd: np.ndarray, path: np.ndarray, rates: bool = False
    ) -> list[np.ndarray]:
        """Return the vectors (3, K) from the site on turning axes, and their rates."""
        day, step, since = self.day[path], self._step[path], mjd - self._start[path]
        piece = np.clip((since / step).astype(np.intp), 0, self.pieces - 1)
        t = since / step - piece
        a, b, c, d = self._cubics.take(path * self.pieces + piece, axis=2)
        vectors = [a + t * (b + t * (c + t * d))]
        spin = self.days.spin_rad_d[day]
        if rates:
            vectors.append((b + t * (2 * c + 3 * t * d)) / step)
            vectors[1][0] += spin * vectors[0][1]
            vectors[1][1] -= spin * vectors[0][0]
        turned = spin * (since - step * (self.pieces / 2))
        cos, sin = np.cos(turned), np.sin(turned)
        for w in vectors:
            w[0], w[1] = cos * w[0] + sin * w[1], cos * w[1] - sin * w[0]
        vectors[0] -= self.days.site_au.take(day, axis=1)
        return vectors

    def altitude_sine(self, mjd: np.ndarray, path: np.ndarray) -> np.ndarray:
        """Return the sines of the altitudes, without refraction."""
        (x,), up = self._local(mjd, path), self.days.up.take(self.day[path], axis=1)
        distance = norm(x.T)
        sine = np.clip(dot(x.T, up.T) / distance, -1, 1)
        if self._radius_au:
            return np.sin(np.arcsin(sine) + np.arcsin(self._radius_au / distance))
        return sine

    def _altitude_rate(self, mjd: np.ndarray, path: np.ndarray) -> np.ndarray:
        x, v = (w.T for w in self._local(mjd, path, rates=True))
        up = self.days.up.take(self.day[path], axis=1).T
        return dot(v, up) - dot(x, up) * dot(x, v) / dot(x, x)

    @staticmethod
    def _sign_changes(
        function: Callable[[np.ndarray, np.ndarray], np.ndarray],
        path: np.ndarray,
        mjd: np.ndarray,
        values: np.ndarray | None = None,
    ) -> Events:
        values = function(mjd, path) if values is None else values
        above, below = values >= 0, values < 0  # NaN is neither
        changes = (below[:-1] & above[1:]) | (above[:-1] & below[1:])
        k = np.flatnonzero(changes & (path[:-1] == path[1:]))
        return Events(path[k], roots(function, mjd[k], mjd[k + 1], path[k]), below[k])

    @property
    def knots(self) -> tuple[np.ndarray, np.ndarray]:
        """Paths and times, the days' ends too, between which altitude is monotonic."""
        return self._knots

    def crossings(self, altitude_deg: float) -> Events:
        """Return when the paths pass an altitude."""
        level = np.sin(np.radians(altitude_deg))
        return self._sign_changes(
            lambda mjd, path: self.altitude_sine(mjd, path) - level,
            *self._knots,
            self._sines - level,
        )

    def transits(self) -> Events:
        """Return when the hour angle is zero."""
        found = self._sign_changes(lambda *at: self._local(*at)[0][1], *self._grid())
        return found.where(self._local(found.mjd, found.path)[0][0] > 0)
