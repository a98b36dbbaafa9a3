"""Encounters as seen from the body that is passed: the b-plane and its errors.

The b-plane goes through the body's centre, square to the incoming asymptote of the
hyperbola that osculates the orbit at the encounter. Its axes are Öpik's: η lies along
the incoming velocity, ζ is opposite to the projection of the body's heliocentric
velocity, and ξ = η × ζ.
"""

import numpy as np

from ..constants import AU_KM, DAY_S
from ..planets import GM, RADIUS_KM, SPAN_MJD, body_state
from ..utils.vectors import dot, norm, unit


def body_motion(body: str, mjd: np.ndarray) -> np.ndarray:
    """Return a body's heliocentric position, velocity and acceleration."""
    times = np.clip([mjd, mjd - 1e-3, mjd + 1e-3], *SPAN_MJD)
    now, before, after = body_state(body, times) - body_state("sun", times)
    acceleration = (after - before)[..., 3:] / (times[2] - times[1])[..., None]
    return np.concatenate([now, acceleration], axis=-1)


def _crossing(
    body: str, r: np.ndarray, v: np.ndarray, body_velocity: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ξ and ζ in km, and the speed at infinity in au/d."""
    gm, distance = GM[body], norm(r)[..., None]
    square = dot(v, v)[..., None] - 2 * gm / distance
    speed = np.sqrt(np.where((square > 0) & (body != "sun"), square, np.nan))
    momentum = np.cross(r, v)
    apse = np.cross(v, momentum) - gm * r / distance
    eta = unit(gm * apse + speed * np.cross(momentum, apse))
    miss = np.cross(eta, momentum) / speed * AU_KM
    xi = unit(np.cross(body_velocity, eta))
    return dot(miss, xi), dot(miss, np.cross(xi, eta)), speed[..., 0]


class Encounters:
    """Least distances from a body, or falls to its surface, from heliocentric states.

    One with the Sun, or of an orbit that is bound to the body, has NaN for a b-plane.
    """

    def __init__(
        self, body: str, states: np.ndarray, mjd: np.ndarray, falls: np.ndarray
    ) -> None:
        centre = body_motion(body, mjd)[:, :6]
        r, v = np.split(states - centre, 2, axis=-1)
        self._body, self._surface = body, np.where(falls, norm(r), np.nan)
        self._crossing = _crossing(body, r, v, centre[:, 3:])

    def columns(self) -> dict[str, np.ndarray]:
        """Return the b-plane's columns, in km and km/s."""
        (xi, zeta, speed), radius = self._crossing, RADIUS_KM[self._body]
        focusing = np.sqrt(1 + 2 * GM[self._body] * AU_KM / (radius * speed**2))
        return {
            "v_infinity": speed * AU_KM / DAY_S,
            "xi": xi,
            "zeta": zeta,
            "capture_radius": radius * focusing,
        }

    def measure(
        self, states: np.ndarray, pull: np.ndarray, mjd: np.ndarray, events: np.ndarray
    ) -> np.ndarray:
        """Return, for nearby orbits, the days to wait, and ξ, ζ and the distance in km.

        This is a `first_order.Measure`.
        """
        centre, surface = body_motion(self._body, mjd), self._surface[events]
        r, v = np.split(states - centre[..., :6], 2, axis=-1)
        a, falls = pull - centre[..., 6:], ~np.isnan(surface)
        gap = np.where(falls, (dot(r, r) - surface**2) / 2, dot(r, v))
        wait = -gap / np.where(falls, dot(r, v), dot(v, v) + dot(r, a))
        step = np.where(falls, 0.0, wait)[..., None]  # a fall keeps to its hyperbola
        r, v = r + step * (v + step * a / 2), v + step * a
        body_velocity = centre[..., 3:6] + step * centre[..., 6:]
        xi, zeta, _ = _crossing(self._body, r, v, body_velocity)
        distance = np.where(falls, surface, norm(r)) * AU_KM
        return np.stack([wait, xi, zeta, distance], axis=-1)
