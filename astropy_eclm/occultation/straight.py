"""Fast, straight passes of a shadow, which need the exact geometry at few times.

Such a pass comes nearest to a site once and crosses the Earth at most once, so Newton's
method finds its times. Whatever this module cannot vouch for is left to the search on a
grid in `astropy_eclm.occultation.local`.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..constants import DAY_S, WGS84_RADIUS_KM
from ..earth.rotation import SPIN_RAD_S
from ..observers.ground import Ground
from ..utils.vectors import dot, norm
from .shadow import Axis, ShadowGeometry, Shadows

# A quartic goes through these shares of the time to either end of a pass.
_NODES = np.array([-1, -np.sqrt(0.5), 0, np.sqrt(0.5), 1])
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))

# The most that the quartic may add to the best cubic. Its own error is far smaller.
_LAST_TERM_KM = 5e-4
# The most by which the velocity may change from the middle of a pass, as a share.
_MOST_BEND = 0.05
# No site is farther than this from the geocentre.
_HIGHEST_KM = 6480.0

# Grazes are ill-conditioned: those of a site within this share of the shadow's radius
# and this distance of its edge, and of an axis within 1.3 km of the Earth's limb.
_GRAZE_SHARE, _GRAZE_KM, _GRAZE_INSIDE = 1e-3, 2e-3, 4e-4

_TOLERANCE_S, _MOST_STEPS = 2e-5, 30

# The centre line is about half a circle. It is sampled at these angles, and then
# parabolas through points this far apart close in on the nearest point.
_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 9)
_PARABOLA_STEPS = 0.15, 0.02, 0.001


def local_minima(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and column of each local minimum; every row has at least one."""
    values = np.nan_to_num(values, nan=1e300)
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.inf)
    rows, columns = np.nonzero((values < padded[:, :-2]) & (values <= padded[:, 2:]))
    return rows, columns


def _turn(vectors: np.ndarray, angle_rad: np.ndarray) -> None:
    """Turn vectors of shape (V, 3, N) eastwards about the pole, in place."""
    cos, sin, x, y = np.cos(angle_rad), np.sin(angle_rad), vectors[:, 0], vectors[:, 1]
    vectors[:, 0], vectors[:, 1] = cos * x - sin * y, sin * x + cos * y


def _newton(
    step_s: Callable[[np.ndarray, np.ndarray], np.ndarray], start_mjd: np.ndarray
) -> np.ndarray:
    """Take the steps ``step_s(mjd, rows)`` until they vanish; NaN if they do not."""
    mjd, rows = start_mjd.copy(), np.flatnonzero(~np.isnan(start_mjd))
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        step = step_s(mjd[rows], rows)
        mjd[rows] += step / DAY_S
        rows = rows[np.abs(step) > _TOLERANCE_S]
    mjd[rows] = np.nan
    return mjd


class StraightPasses:
    """Some events' axes, interpolated for as long as they are within a reach.

    Methods take indices into ``events``, and serve only those that are ``usable``.
    """

    def __init__(
        self, shadows: Shadows, events: np.ndarray, reach_km: np.ndarray
    ) -> None:
        self.mjd, speed = shadows.mjd[events], shadows.speed_km_s[events]
        # A pass of more than a day is not usable, and so is not followed to its ends.
        half_s = 1.1 * reach_km / speed
        self._half_d = np.minimum(half_s / DAY_S, 0.5)
        times = self.mjd[:, None] + self._half_d[:, None] * _NODES
        exact = shadows.geometry(times.ravel(), np.repeat(events, len(_NODES)))
        # With the Earth's rotation taken out, these vectors change slowly.
        vectors = np.empty((9, 3, times.size))
        vectors[:4] = exact.star.T, exact.tilt.T, exact.axis.T, exact.velocity.T
        vectors[4:] = exact.sun.T, exact.earth_velocity.T, *exact.earth.rotation.T
        _turn(vectors, SPIN_RAD_S * DAY_S * (times - self.mjd[:, None]).ravel())
        vectors = vectors.reshape(9, 3, *times.shape)
        self._series = np.ascontiguousarray(np.moveaxis(vectors @ _FIT.T, -1, 0))
        depths, middle = exact.depth.reshape(times.shape), len(_NODES) // 2
        self._depth, self._depth_series = depths.min(axis=1), _FIT @ depths.T
        self._spin, self._covariance, self._side = (
            values[middle :: len(_NODES)]
            for values in (exact.spin, exact.covariance, exact.side)
        )

        axis, velocity = np.moveaxis(vectors[2:4], 1, -1)
        last_term = norm(self._series[-1, 2].T) / 8
        change = norm(velocity - velocity[:, [middle]]).max(axis=1)
        # The distance from a site has one minimum if the square of their relative speed
        # exceeds that distance times their relative acceleration.
        slowest = np.maximum(speed - change - SPIN_RAD_S * _HIGHEST_KM, 0)
        pull = SPIN_RAD_S**2 * _HIGHEST_KM + 2 * change / half_s
        farthest = norm(axis).max(axis=1) + _HIGHEST_KM
        #: Which passes are fast, straight and smooth, with the body far from the ground
        #: throughout. A body that hits anything is NaN at the last node, and so fails.
        self.usable = (
            (half_s < 0.5 * DAY_S)
            & (slowest**2 > farthest * pull)
            & (change < _MOST_BEND * speed)
            & (last_term < _LAST_TERM_KM)
            & (self._depth > 10 * WGS84_RADIUS_KM)
        )
        rows = np.flatnonzero(self.usable)
        inside = np.full(len(events), np.nan)
        inside[rows] = self.axis(self.mjd[rows], rows).ground()[1]
        self.usable &= np.abs(inside) > _GRAZE_INSIDE
        #: Which centre lines meet the Earth.
        self.on_earth, self._inside = inside > 0, inside

    def _vectors(self, mjd: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
        """Return the first ``count`` of the interpolated vectors, (count, N, 3)."""
        days, series = mjd - self.mjd[rows], self._series[:, :count]
        share, vectors = days / self._half_d[rows], series[-1].take(rows, axis=-1)
        for term in series[-2::-1]:
            vectors *= share
            vectors += term.take(rows, axis=-1)
        _turn(vectors, -SPIN_RAD_S * DAY_S * days)
        return vectors.swapaxes(1, 2)

    def axis(self, mjd: np.ndarray, rows: np.ndarray) -> Axis:
        """Return the axes at times in MJD TDB; ``depth`` is the least of the pass."""
        star, tilt, axis, velocity = self._vectors(mjd, rows, 4)
        return Axis(star, axis, velocity, tilt, self._depth[rows], self._spin[rows])

    def geometry(self, mjd: np.ndarray, rows: np.ndarray) -> ShadowGeometry:
        """Return what `Shadows.geometry` would, by interpolation."""
        star, tilt, axis, velocity, sun, moving, *axes = self._vectors(mjd, rows, 9)
        share = (mjd - self.mjd[rows]) / self._half_d[rows]
        return ShadowGeometry(
            star=star,
            axis=axis,
            velocity=velocity,
            tilt=tilt,
            depth=polyval(share, self._depth_series[:, rows], tensor=False),
            spin=self._spin[rows],
            earth_velocity=moving,
            earth=Ground(np.stack(axes, axis=-1), self._spin[rows]),
            sun=sun,
            covariance=self._covariance[rows],
            side=self._side[rows],
        )

    def contacts(
        self, rows: np.ndarray, site_km: np.ndarray, radius_km: np.ndarray
    ) -> np.ndarray:
        """Return the times of closest approach, disappearance and reappearance, (3, N).

        The first is NaN for a graze, or if Newton's method fails.
        """

        def relative(mjd: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            axis = self.axis(mjd, rows[k])
            return axis.offset(site_km[k]), axis.motion(site_km[k])

        def to_middle(mjd: np.ndarray, k: np.ndarray) -> np.ndarray:
            offset, motion = relative(mjd, k)
            return -dot(offset, motion) / dot(motion, motion)

        def to_edge(mjd: np.ndarray, k: np.ndarray) -> np.ndarray:
            offset, motion = relative(mjd, k)
            gap = norm(offset)
            return (radius_km[k] - gap) * gap / dot(offset, motion)

        middle = _newton(to_middle, self.mjd[rows])
        gap, speed = map(norm, relative(middle, np.arange(len(rows))))
        graze = np.abs(gap - radius_km) < _GRAZE_SHARE * radius_km + _GRAZE_KM
        hidden = (gap < radius_km) & ~graze
        half_km = np.sqrt(np.where(hidden, radius_km**2 - gap**2, np.nan))
        edges = [
            _newton(to_edge, middle + k * half_km / speed / DAY_S) for k in (-1, 1)
        ]
        middle[graze | (hidden & ~((edges[0] < middle) & (middle < edges[1])))] = np.nan
        return np.array([middle, *edges])

    def _limb_times(self, rows: np.ndarray) -> list[np.ndarray]:
        """Return when centre lines that meet the Earth enter and leave it."""

        def to_limb(mjd: np.ndarray, k: np.ndarray) -> np.ndarray:
            axis = self.axis(mjd, rows[k])
            slope = -2 * dot(axis.axis, axis.velocity) / WGS84_RADIUS_KM**2
            return -axis.ground()[1] / slope

        speed = norm(self._series[0, 3].T[rows])
        half_d = np.sqrt(self._inside[rows]) * WGS84_RADIUS_KM / speed / DAY_S
        return [_newton(to_limb, self.mjd[rows] + k * half_d) for k in (-1, 1)]

    def chords(self, rows: np.ndarray, foot_km: np.ndarray) -> np.ndarray:
        """Return the straight distances from places to centre lines that are on Earth.

        They are NaN if Newton's method fails.
        """
        events, which = np.unique(rows, return_inverse=True)
        first, last = (mjd[which] for mjd in self._limb_times(events))

        def squares(angles: np.ndarray, whose: np.ndarray) -> np.ndarray:
            k, angle = np.repeat(whose, angles.shape[1]), angles.ravel()
            # Near the limb the line races with time, but not with this angle.
            mjd = first[k] + (last - first)[k] * (1 + np.sin(angle)) / 2
            axis = self.axis(mjd, rows[k])
            gap = axis.ground(on_limb=np.abs(angle) >= np.pi / 2)[0] - foot_km[k]
            return dot(gap, gap).reshape(angles.shape)

        values = squares(np.tile(_ANGLES, (len(rows), 1)), np.arange(len(rows)))
        least, (whose, k) = values.min(axis=1), local_minima(values)
        best, reach = _ANGLES[k], _ANGLES[1] - _ANGLES[0]
        for step in _PARABOLA_STEPS:
            best = np.clip(best, step - np.pi / 2, np.pi / 2 - step)
            low, middle, high = squares(best[:, None] + [-step, 0, step], whose).T
            curvature = np.maximum(low - 2 * middle + high, 1e-30)
            best = best + np.clip(step * (low - high) / (2 * curvature), -reach, reach)
            reach = step
        best = np.clip(best, -np.pi / 2, np.pi / 2)
        with np.errstate(invalid="ignore"):
            np.minimum.at(least, whose, squares(best[:, None], whose)[:, 0])
        return np.sqrt(least)
