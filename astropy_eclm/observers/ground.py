"""Places on the turning Earth. Sites are ITRS positions in km, shape (..., 3)."""

from typing import NamedTuple

import erfa
import numpy as np

from ..earth.rotation import attitude_at
from ..utils.vectors import sky_axes


def geodetic(site_km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the WGS84 longitude and latitude, in radians."""
    return erfa.gc2gd(erfa.WGS84, site_km * 1e3)[:2]


def horizon_axes(site_km: np.ndarray) -> np.ndarray:
    """Return the matrices from the ITRS to north, east and up.

    On these axes, `spherical` gives the azimuth and the altitude.
    """
    up = erfa.s2c(*geodetic(site_km))
    return np.concatenate([sky_axes(up)[..., ::-1, :], up[..., None, :]], axis=-2)


class Ground(NamedTuple):
    """The Earth's attitude at some times."""

    rotation: np.ndarray  # (..., 3, 3) from the ICRF to the ITRS
    spin: np.ndarray  # (..., 3) in rad/s, on the axes of the ITRS

    @classmethod
    def at(cls, mjd: np.ndarray, abridged: bool = False) -> "Ground":
        """Return the attitude at times in MJD TDB."""
        rotation, rate = attitude_at(mjd, abridged)
        turning = rotation @ rate.swapaxes(-1, -2)
        return cls(rotation, turning[..., [2, 0, 1], [1, 2, 0]])

    def terrestrial(self, vectors: np.ndarray) -> np.ndarray:
        """Turn vectors from the ICRF to the ITRS."""
        return erfa.rxp(self.rotation, vectors)

    def velocity(self, site_km: np.ndarray) -> np.ndarray:
        """Return the velocity of sites in space, in km/s on the axes of the ITRS."""
        return np.cross(self.spin, site_km)

    def state(self, site_km: np.ndarray) -> np.ndarray:
        """Return the geocentric ICRF states of sites, in km and km/s."""
        parts = site_km, self.velocity(site_km)
        return np.concatenate([erfa.trxp(self.rotation, x) for x in parts], axis=-1)
