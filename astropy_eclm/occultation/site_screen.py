"""Dropping early the candidates that `select_events` would be sure to leave out.

Only a fast, straight shadow is dropped, since it passes a site just once. The limits
are widened by all that the rough geometry may be in error.
"""

from typing import NamedTuple

import erfa
import numpy as np

from ..constants import AU_KM, DAY_S, LIGHT_SPEED_AU_D, WGS84_RADIUS_KM
from ..earth.rotation import SPIN_RAD_S, attitude_at
from ..observers.ground import horizon_axes
from ..utils.vectors import dot, norm
from .screen import Candidates, Tracks

_SPIN_RAD_D = SPIN_RAD_S * DAY_S
_EARTH_AU = WGS84_RADIUS_KM / AU_KM

# For aberration, and for the rough direction of the Sun.
_SPARE_RAD = np.radians(0.5)

# Across the Earth the light time tilts an axis by its speed over that of light.
_SPARE_AU = 5 / AU_KM


class SiteLimits(NamedTuple):
    """What sites can see. A limit that is not set is infinite."""

    sites_km: np.ndarray  # (N, 3), in the ITRS
    max_distance_km: float
    min_star_altitude_deg: float
    max_sun_altitude_deg: float


def _passes_once(
    tracks: Tracks,
    candidates: Candidates,
    shadow: tuple[np.ndarray, ...],
    radius_au: np.ndarray,
    site_au: float,
) -> np.ndarray:
    """Tell which shadows are so fast that their distance from a site has one least.

    The square of that distance then curves by at least a third of what a straight line
    would give, so the least is within three steps of Newton's method.
    """
    orbit, mjd = candidates.orbit, candidates.mjd
    axis, velocity, depth, depth_rate = shadow
    speed, miss = norm(velocity), norm(axis) + candidates.error_rad * depth
    # The local circumstances are sought no longer than this before and after the event.
    days = 1.8 * (miss + 2.1 * _EARTH_AU + radius_au) / speed
    emitted = mjd - depth / LIGHT_SPEED_AU_D
    acceleration = tracks.acceleration_bound(orbit, emitted - days, emitted + days)
    slowest = speed - acceleration * days - _SPIN_RAD_D * site_au
    turning = (miss + site_au) * (acceleration + _SPIN_RAD_D**2 * site_au)
    stays_in_space = (tracks.arc.impacts.impacts[orbit] < 0).all(axis=1)
    stays_far = np.abs(depth_rate) * days < 0.2 * depth
    return (slowest > np.sqrt(1.5 * turning)) & stays_in_space & stays_far


class _Site:
    """A place on the ground, turned from the Earth's attitude at the nearest 0 h."""

    def __init__(self, site_km: np.ndarray, mjd: np.ndarray) -> None:
        self._days, self._day = np.unique(np.rint(mjd), return_inverse=True)
        self._rotation = attitude_at(self._days, abridged=True)[0]
        self._place, self._zenith = site_km / AU_KM, horizon_axes(site_km)[2]
        self.height_au = abs(erfa.gc2gd(erfa.WGS84, site_km * 1e3)[2]) / 1e3 / AU_KM

    def at(
        self, mjd: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return its place, velocity and zenith in the ICRF, near some of the times."""
        day = self._day[rows]
        turn = _SPIN_RAD_D * (mjd - self._days[day])
        terms = np.column_stack([np.cos(turn), np.sin(turn), np.ones(len(turn))])
        velocity = _SPIN_RAD_D * np.cross([0, 0, 1], self._place)
        parts = [
            np.array([[x, y, 0], [-y, x, 0], [0, 0, z]]) @ self._rotation
            for x, y, z in (self._place, velocity, self._zenith)
        ]
        place, velocity, zenith = (erfa.trxp(x.take(day, axis=0), terms) for x in parts)
        return place, velocity, zenith


def _may_see(
    tracks: Tracks,
    candidates: Candidates,
    shadow: tuple[np.ndarray, ...],
    radius_au: np.ndarray,
    site_km: np.ndarray,
    limits: SiteLimits,
) -> np.ndarray:
    """Return the rows of those candidates, all passing once, that a site may see."""
    site, rows = _Site(site_km, candidates.mjd), np.arange(len(candidates.mjd))
    # A shadow is no nearer along the ground than across its own plane.
    allowed = np.maximum(limits.max_distance_km / AU_KM + site.height_au, radius_au)
    mjd = candidates.mjd
    for attempt in range(4):
        star = candidates.direction.take(rows, axis=0)
        if attempt:
            shadow = tracks.rough_shadow(candidates.orbit[rows], mjd, star)
        axis, velocity, depth, _ = shadow
        place, motion, zenith = site.at(mjd, rows)
        gap = axis - place + dot(place, star)[:, None] * star
        velocity = velocity - motion + dot(motion, star)[:, None] * star
        speed = norm(velocity)
        step = -dot(gap, velocity) / speed**2

        error = 1.2 * candidates.error_rad[rows] * depth + _SPARE_AU
        doubt_d = 3 * (np.abs(step) + error / speed + 0.02 * norm(gap) / speed)
        doubt_deg = np.degrees(_SPIN_RAD_D * doubt_d + _SPARE_RAD)
        star_deg, sun_deg = (
            np.degrees(np.arcsin(np.clip(dot(zenith, direction), -1, 1)))
            for direction in (star, tracks.sun(mjd))
        )
        unseen = (
            (norm(gap) - 3 * np.abs(step) * speed - error > allowed[rows])
            | (star_deg + doubt_deg < limits.min_star_altitude_deg)
            | (sun_deg - doubt_deg > limits.max_sun_altitude_deg)
        )
        rows, mjd = rows[~unseen], (mjd + np.nan_to_num(step))[~unseen]
    return rows


def screen_for_sites(
    tracks: Tracks, candidates: Candidates, radius_au: np.ndarray, limits: SiteLimits
) -> Candidates:
    """Keep the candidates that any site may see; ``radius_au`` is each orbit's."""
    radius_au = radius_au[candidates.orbit]
    farthest_au = norm(limits.sites_km).max(initial=0) / AU_KM
    shadow = tracks.rough_shadow(candidates.orbit, candidates.mjd, candidates.direction)
    keep = ~_passes_once(tracks, candidates, shadow, radius_au, farthest_au)
    for site_km in limits.sites_km:
        if len(rows := np.flatnonzero(~keep)):
            some = candidates.take(rows), tuple(x.take(rows, axis=0) for x in shadow)
            keep[rows[_may_see(tracks, *some, radius_au[rows], site_km, limits)]] = True
    return candidates.take(keep)
