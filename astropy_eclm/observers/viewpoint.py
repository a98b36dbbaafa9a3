"""Where an observer is at each time, and how the Sun and the Moon appear from there."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import erfa
import numpy as np

from ..constants import AU_KM, DAY_S, LIGHT_SPEED_AU_D
from ..planets import body_state, check_span
from ..utils.vectors import dot, norm, spherical, unit
from .ground import Ground, horizon_axes
from .optics import aberrated

_TO_AU = np.repeat([1, DAY_S], 3) / AU_KM
_DERIVED = "sun_pull", "moon", "sun_altitude_deg"


class Moon(NamedTuple):
    """The Moon's centre, in the shape of a viewpoint's times."""

    direction: np.ndarray  # (..., 3) astrometric, in the ICRF
    illumination: np.ndarray  # the lit fraction of the disc
    altitude_deg: np.ndarray | None  # apparent, without refraction

    def of(self, rows: slice | np.ndarray) -> "Moon":
        """Return the Moon at some of the times."""
        altitude = None if self.altitude_deg is None else self.altitude_deg[rows]
        return Moon(self.direction[rows], self.illumination[rows], altitude)

    @classmethod
    def seen_from(cls, view: "Viewpoint") -> "Moon":
        """Return the Moon as it was when its light left."""
        distinct, index = np.unique(view.mjd, return_inverse=True)
        state = body_state("moon", distinct)[index.reshape(np.shape(view.mjd))]
        observer, sun = view.state[..., :3], view.sun[..., :3]
        delay_d = norm(state[..., :3] - observer)[..., None] / LIGHT_SPEED_AU_D
        place = state[..., :3] - delay_d * state[..., 3:]
        with np.errstate(invalid="ignore"):  # an observer may be at its centre
            direction = unit(place - observer)
            altitude = None
            if view.to_horizon is not None:
                seen = aberrated(direction, observer - sun, view.state[..., 3:])
                altitude = spherical(erfa.rxp(view.to_horizon, seen))[1]
        return cls(direction, (1 + dot(direction, unit(place - sun))) / 2, altitude)


@dataclass(frozen=True)
class Viewpoint:
    """An observer at times of any shape: barycentric ICRF, in au and au/d."""

    mjd: np.ndarray  # (...) in TDB
    state: np.ndarray  # (..., 6); the velocity is NaN where unknown
    sun: np.ndarray  # (..., 6)
    to_horizon: np.ndarray | None = None  # (..., 3, 3); NaN off the ground

    @classmethod
    def at(
        cls,
        mjd: np.ndarray,
        site_km: np.ndarray | None = None,
        offset: np.ndarray | None = None,
        abridged: bool = False,
    ) -> "Viewpoint":
        """Return the geocentre, or an observer for all times or for each.

        ``site_km`` is a place on the ground, in the ITRS. ``offset`` is the geometric
        geocentric state of an observer in space. Each is zero where it does not apply.
        ``abridged`` is as for `attitude_at`.
        """
        # Times repeat where many orbits are seen at once.
        distinct, index = np.unique(mjd, return_inverse=True)
        index = index.reshape(np.shape(mjd))
        state, sun = (body_state(body, distinct)[index] for body in ("earth", "sun"))
        to_horizon = None
        if site_km is not None and site_km.any():
            ground = Ground(*(part[index] for part in Ground.at(distinct, abridged)))
            state += ground.state(site_km) * _TO_AU
            off_ground = ~site_km.any(axis=-1, keepdims=True)
            to_horizon = np.where(
                np.expand_dims(off_ground, -1), np.nan, horizon_axes(site_km)
            )
            to_horizon = to_horizon @ ground.rotation
        return cls(mjd, state if offset is None else state + offset, sun, to_horizon)

    def __getitem__(self, rows: slice | np.ndarray) -> "Viewpoint":
        """Return the observer at some of the times."""
        horizon = None if self.to_horizon is None else self.to_horizon[rows]
        part = Viewpoint(self.mjd[rows], self.state[rows], self.sun[rows], horizon)
        for name in vars(self).keys() & _DERIVED:
            known = getattr(self, name)
            vars(part)[name] = known.of(rows) if name == "moon" else known[rows]
        return part

    def prepared(self) -> "Viewpoint":
        """Work out now what all bodies share, so that blocks and rows inherit it."""
        for name in _DERIVED:
            getattr(self, name)
        return self

    @functools.cached_property
    def moon(self) -> Moon:
        """The Moon as it was when its light left."""
        return Moon.seen_from(self)

    @functools.cached_property
    def sun_altitude_deg(self) -> np.ndarray:
        """The Sun's apparent altitude, without refraction; NaN off the ground."""
        if self.to_horizon is None:
            return np.full(np.shape(self.mjd), np.nan)
        place = self.state[..., :3] - self.sun[..., :3]
        with np.errstate(invalid="ignore"):
            seen = aberrated(unit(-place), place, self.state[..., 3:])
            return spherical(erfa.rxp(self.to_horizon, seen))[1]

    @functools.cached_property
    def sun_pull(self) -> np.ndarray:
        """The Sun's mean barycentric acceleration in the quarter hour before."""
        check_span(self.mjd - 0.01, "time when the light left")
        return (self.sun[..., 3:] - body_state("sun", self.mjd - 0.01)[..., 3:]) / 0.01
