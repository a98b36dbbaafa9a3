"""Arithmetic on arrays of vectors, whose components lie along the last axis."""

import numpy as np


def _components(a: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    a = np.asanyarray(a)
    return a[..., 0], a[..., 1], a[..., 2]


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the scalar products."""
    return np.einsum("...i,...i->...", a, b)


def norm(a: np.ndarray) -> np.ndarray:
    """Return the lengths."""
    return np.sqrt(dot(a, a))


def unit(a: np.ndarray) -> np.ndarray:
    """Return the directions."""
    return a / norm(a)[..., None]


def angle(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the angles between vectors in radians, accurate near 0 and π too."""
    (ax, ay, az), (bx, by, bz) = _components(a), _components(b)
    x, y, z = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
    return np.arctan2(np.sqrt(x * x + y * y + z * z), ax * bx + ay * by + az * bz)


def sky_axes(direction: np.ndarray) -> np.ndarray:
    """Return the unit vectors east and north of unit vectors, shape (..., 2, 3)."""
    x, y, z = _components(direction)
    width = np.sqrt(x * x + y * y)
    pole = width == 0  # which has the axes of longitude zero
    cos, sin = (x + pole) / (width + pole), y / (width + pole)
    axes = np.stack([-sin, cos, 0 * z, -z * cos, -z * sin, width], axis=-1)
    return axes.reshape(*z.shape, 2, 3)


def spherical(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the longitudes, from 0 up to 360, and the latitudes, in degrees."""
    x, y, z = _components(vectors)
    # Not arctan2(y, x) % 2π, which turns a tiny negative angle into 2π itself.
    lon = np.pi + np.arctan2(-y, -x)
    lon = lon * (lon < 2 * np.pi)  # 2π becomes 0, and NaN stays NaN
    return np.degrees(lon), np.degrees(np.arctan2(z, np.sqrt(x * x + y * y)))


def ellipse(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the semi-axes of 2×2 covariances, and the bearing of the major ones.

    That is in degrees, from the second coordinate's axis towards the first's.
    """
    x, y, both = covariance[..., 0, 0], covariance[..., 1, 1], covariance[..., 0, 1]
    mean, spread = (y + x) / 2, np.hypot((y - x) / 2, both)
    # Rounding can leave the variance across a very thin ellipse below zero.
    major, minor = np.sqrt(np.maximum([mean + spread, mean - spread], 0))
    return major, minor, np.degrees(np.arctan2(2 * both, y - x) / 2) % 180
