"""The Moon as an observer sees it."""

from typing import TYPE_CHECKING, NamedTuple

import erfa
import numpy as np

from ..constants import LIGHT_SPEED_AU_D
from ..planets import body_state
from ..utils.vectors import dot, norm, spherical, unit
from .optics import aberrated

if TYPE_CHECKING:
    from .viewpoint import Viewpoint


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
