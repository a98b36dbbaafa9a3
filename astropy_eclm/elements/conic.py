"""A conic with a place on it: the form through which all elements are converted.

Kepler's equation comes first. The way from elements to a state also takes complex
numbers, which gives exact derivatives by the complex-step method. Branches look at real
parts only.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..constants import GM_SUN_OEF as GM
from ..errors import InputError

_TWO_PI_ROUNDING = 2.4492935982947064e-16  # 2 pi less its nearest float
_SERIES_LIMIT = 12.0
_SERIES = {
    n: [(-1) ** k / math.factorial(n + 2 * k) for k in range(15)] for n in (2, 3)
}

DEGREE = np.pi / 180

# Below this, the direction of a perihelion found from a state is rounding noise.
_CIRCULAR = 2e-15

# Below this eccentricity, as for nearly all of a catalogue, the textbook's formulae
# lose less than a digit, and take half the time of the universal ones.
_ROUND = 0.8


def _stumpff(n: int, z: np.ndarray) -> np.ndarray:
    """Return Stumpff's function c2 or c3, for z up to a little over pi squared."""
    result = np.full_like(z, _SERIES[n][-1])
    for coefficient in _SERIES[n][-2::-1]:
        result *= z
        result += coefficient
    far = z.real < -_SERIES_LIMIT
    if far.any():
        h = np.sqrt(-z[far])
        result[far] = (np.cosh(h) - 1 if n == 2 else np.sinh(h) - h) / h**n
    return result


def cos_sin(angle_rad: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return both from one tangent, which costs half as much."""
    half = np.tan(angle_rad / 2)
    scale = 2 / (1 + half * half)
    return scale - 1, scale * half


def cubic_root(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Return the one real root of x^3 + 3 p x = 2 q, without cancellation."""
    w = np.cbrt(np.abs(q) + np.sqrt(q * q + p * p * p)) ** 2
    return 2 * q / (w + p + p * p / w)


def _eccentric_anomaly(
    mean: np.ndarray, e: np.ndarray, series: bool = True
) -> np.ndarray:
    """Solve for an ellipse. Without the ``series``, errors grow as 1 / (1 - e)."""
    count = np.rint(mean / (2 * np.pi))
    turns = 2 * np.pi * count
    mean = (mean - turns) - count * _TWO_PI_ROUNDING
    # The starter of Markley (1995, Celest. Mech. 63, 101) is within 5e-4 everywhere,
    # so his one correction of fifth order reaches the rounding error.
    alpha = np.pi * (3 * np.pi + 1.6 * (np.pi - np.abs(mean)) / (1 + e))
    alpha /= np.pi**2 - 6
    d = 3 * (1 - e) + alpha * e
    p = 2 * alpha * d * (1 - e) - mean * mean
    q = (3 * alpha * d * (d - 1 + e) + mean * mean) * mean
    anomaly = (cubic_root(p, q) + mean) / d
    if series:
        z = anomaly * anomaly
        excess, versine = anomaly * z * _stumpff(3, z), z * _stumpff(2, z)
    else:
        cos, sin = cos_sin(anomaly)
        excess, versine = anomaly - sin, 1 - cos
    residual = (1 - e) * anomaly + e * excess - mean
    slope = (1 - e) + e * versine
    second, third = e * (anomaly - excess) / 2, (1 - slope) / 6
    step = -residual / (slope - residual * second / slope)
    step = -residual / (slope + step * (second + step * third))
    anomaly -= residual / (
        slope + step * (second + step * (third - step * second / 12))
    )
    return anomaly + turns


def _hyperbolic_anomaly(mean: np.ndarray, e: np.ndarray) -> np.ndarray:
    size = np.abs(mean)
    # Both starters lie above the root of a convex function, so Newton cannot fail.
    anomaly = cubic_root(2 * (e - 1) / e, 3 * size / e)
    anomaly = np.minimum(anomaly, np.arcsinh((size + anomaly) / e))
    for _ in range(7):
        z = anomaly * anomaly
        residual = (e - 1) * anomaly + e * anomaly * z * _stumpff(3, -z) - size
        anomaly -= residual / ((e - 1) + e * z * _stumpff(2, -z))
    return np.copysign(anomaly, mean)


def _parabolic_anomaly(mean: np.ndarray, e: np.ndarray) -> np.ndarray:
    return cubic_root(e, 1.5 * mean)


def solve_kepler(mean_anomaly_rad: ArrayLike, e: ArrayLike) -> np.ndarray:
    """Solve Kepler's equation for any eccentricity, to 1e-14 or better.

    Parameters
    ----------
    mean_anomaly_rad, e : array-like
        The mean anomaly M and the eccentricity; they broadcast.

    Returns
    -------
    numpy.ndarray
        E with ``E - e sin E = M`` for an ellipse, H with ``e sinh H - H = M`` for
        a hyperbola, and D with ``D + D**3 / 3 = M`` for a parabola.

    Examples
    --------
    >>> from astropy_eclm.elements import solve_kepler
    >>> solve_kepler(1.0, [0.0, 0.5, 2.0]).round(8)
    array([1.        , 1.49870113, 0.8140968 ])
    """
    mean, e = np.broadcast_arrays(
        np.asarray(mean_anomaly_rad, dtype=float), np.asarray(e, dtype=float)
    )
    if np.any(e < 0):
        raise InputError("the eccentricity is negative")
    if np.all(e < 1):
        return _eccentric_anomaly(mean.ravel(), e.ravel()).reshape(e.shape)
    anomaly = np.full(e.shape, np.nan)
    for rows, solver in (
        (e < 1, _eccentric_anomaly),
        (e == 1, _parabolic_anomaly),
        (e > 1, _hyperbolic_anomaly),
    ):
        anomaly[rows] = solver(mean[rows], e[rows])
    return anomaly


class Conic(NamedTuple):
    """Size (au), shape and orientation (degrees), and the days since perihelion."""

    q: np.ndarray
    e: np.ndarray
    i: np.ndarray
    node: np.ndarray
    peri: np.ndarray
    elapsed: np.ndarray


def mean_motion(q: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Return the mean motion in rad/d, which is zero for a parabola."""
    inverse_a = (1 - e) / q
    inverse_a = inverse_a * np.sign(inverse_a.real)
    return np.sqrt(GM * inverse_a) * inverse_a


def _universal_anomaly(q: np.ndarray, e: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    """Solve ``q s + GM e s^3 c3 = elapsed`` for s."""
    rate = np.sqrt(GM * np.where(e == 1, 0.5, np.abs(1 - e)) / q)  # anomaly per s
    mean = elapsed * rate * np.where(e == 1, 1.0, np.abs(1 - e)) / q
    return solve_kepler(mean, e) / rate


def _elapsed(q: np.ndarray, e: np.ndarray, s: np.ndarray) -> np.ndarray:
    return s * (q + GM * e * s * s * _stumpff(3, GM * (1 - e) / q * s * s))


def _plane(conic: Conic) -> tuple[np.ndarray, ...]:
    """Return position and velocity, x towards perihelion and y in the orbit plane."""
    q, e, elapsed = conic.q, conic.e, conic.elapsed
    other = ~((e.real >= 0) & (e.real < _ROUND))
    if np.iscomplexobj(elapsed) or other.all():
        return _universal_plane(q, e, elapsed)
    a = q / (1 - e)
    speed, flattening = np.sqrt(GM / a), np.sqrt(1 - e * e)
    cos, sin = cos_sin(_eccentric_anomaly(elapsed * speed / a, e, series=False))
    speed /= 1 - e * cos
    plane = a * (cos - e), a * flattening * sin, -speed * sin, speed * flattening * cos
    if other.any():
        rest = _universal_plane(q[other], e[other], elapsed[other])
        for part, values in zip(plane, rest, strict=True):
            part[other] = values
    return plane


def _universal_plane(
    q: np.ndarray, e: np.ndarray, elapsed: np.ndarray
) -> tuple[np.ndarray, ...]:
    motion = mean_motion(q, e)
    turns = np.rint((elapsed * motion).real / (2 * np.pi)) * (e.real < 1)
    elapsed = elapsed - 2 * np.pi * turns / np.where(turns == 0, 1.0, motion)
    beta = GM * (1 - e) / q
    s = _universal_anomaly(q.real, e.real, elapsed.real)
    if np.iscomplexobj(elapsed):  # one Newton step supplies the imaginary part
        radius = q + GM * e * s * s * _stumpff(2, beta * s * s)
        s = s - (_elapsed(q, e, s) - elapsed) / radius
    z = beta * s * s
    g1 = s * (1 - z * _stumpff(3, z))
    g2 = s * s * _stumpff(2, z)
    radius = q + GM * e * g2
    momentum = np.sqrt(GM * q * (1 + e))
    return (
        q - GM * g2,
        momentum * g1,
        -GM * g1 / radius,
        momentum * (1 - beta * g2) / radius,
    )


def to_state(conic: Conic) -> tuple[np.ndarray, ...]:
    """Return the six Cartesian components, in au and au/d."""
    x, y, vx, vy = _plane(conic)
    cos_i, sin_i = cos_sin(conic.i * DEGREE)
    cos_node, sin_node = cos_sin(conic.node * DEGREE)
    cos_peri, sin_peri = cos_sin(conic.peri * DEGREE)

    def orient(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
        along, across = x * cos_peri - y * sin_peri, x * sin_peri + y * cos_peri
        level = across * cos_i
        return (
            along * cos_node - level * sin_node,
            along * sin_node + level * cos_node,
            across * sin_i,
        )

    return *orient(x, y), *orient(vx, vy)


def true_anomaly(conic: Conic) -> np.ndarray:
    """Return the true anomaly in degrees."""
    x, y, _, _ = _plane(conic)
    return np.arctan2(y, x) / DEGREE


def elapsed_at(
    q: np.ndarray, e: np.ndarray, true_rad: np.ndarray, radial: np.ndarray
) -> np.ndarray:
    """Return the days since perihelion at a true anomaly between -pi and pi.

    ``radial`` is r.v / (GM e), which places a body far out on a hyperbola better
    than the true anomaly does.
    """
    s = radial.copy()  # exact for a parabola
    near = np.abs(1 - e.real) * np.abs(np.tan(true_rad.real / 2)) ** 2 < 1e-6
    w2 = GM * (1 - e[near]) / q[near] * radial[near] ** 2
    s[near] *= 1 + w2 / 6 + 3 * w2 * w2 / 40  # arcsin(w) / w, through e = 1
    for rows, closed in ((e.real < 1) & ~near, True), ((e.real > 1) & ~near, False):
        gap = 1 - e[rows] if closed else e[rows] - 1
        rate = np.sqrt(GM * gap / q[rows])
        if closed:
            half = np.sqrt(gap / (1 + e[rows])) * np.tan(true_rad[rows] / 2)
            s[rows] = 2 * np.arctan(half) / rate
        else:
            s[rows] = np.arcsinh(rate * radial[rows]) / rate
    return _elapsed(q, e, s)


def radial_at(q: np.ndarray, e: np.ndarray, true_rad: np.ndarray) -> np.ndarray:
    """Return r.v / (GM e) at a true anomaly."""
    return np.sqrt(q * (1 + e) / GM) * np.sin(true_rad) / (1 + e * np.cos(true_rad))


def from_state(*state: np.ndarray) -> Conic:
    """Return the conic through six Cartesian components.

    A planar orbit has its node at 0, and a circular one its perihelion at the node.
    """
    x, y, z, vx, vy, vz = state
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    tilt = np.sqrt(hx * hx + hy * hy)
    momentum = np.sqrt(tilt * tilt + hz * hz)
    radius = np.sqrt(x * x + y * y + z * z)
    outward = x * vx + y * vy + z * vz

    planar = tilt == 0
    cos_node = np.where(planar, 1.0, -hy / np.where(planar, 1.0, tilt))
    sin_node = hx / np.where(planar, 1.0, tilt)
    latitude = np.arctan2(
        ((y * cos_node - x * sin_node) * hz + z * tilt) / momentum,
        x * cos_node + y * sin_node,
    )

    latus = momentum * momentum / GM
    e_cos, e_sin = latus / radius - 1, momentum * outward / (GM * radius)
    e = np.sqrt(e_cos * e_cos + e_sin * e_sin)
    circular = e < _CIRCULAR
    e[circular] = 0.0
    true = np.where(circular, latitude, np.arctan2(e_sin, e_cos))
    q = latus / (1 + e)
    flattening = np.sqrt(1 - e * e)
    eccentric = true - 2 * np.arctan(e_sin / (1 + flattening + e_cos))
    elapsed = (eccentric - flattening * e_sin / (1 + e_cos)) / mean_motion(q, e)
    if (other := e >= _ROUND).any():
        radial = outward[other] / (GM * e[other])
        elapsed[other] = elapsed_at(q[other], e[other], true[other], radial)
    return Conic(
        q,
        e,
        np.arctan2(tilt, hz) / DEGREE,
        np.arctan2(sin_node, cos_node) / DEGREE,
        (latitude - true) / DEGREE,
        elapsed,
    )
