"""The compiled loop that rules out most pairs of an orbit and a field.

A body's state is known in the middle of a window of time. Suppose that its
acceleration stays below some figure while the window's light leaves it. That confines
it to a ball, in which every force has a bound. If their sum is below the figure, the
supposition holds, and the same bounds limit the error of a parabola through the state.
If not, as near a planet, nothing is known and the body is paired with every field.

Angles are chords of the unit sphere, which obey the triangle inequality.
"""

import math

import numpy as np
from numba import njit

from ..constants import AU_KM, LIGHT_SPEED_AU_D
from ..planets import GM, RADIUS_KM
from ..utils.compiling import cached

_GM_SUN, _SUN_RADIUS_AU = GM["sun"], RADIUS_KM["sun"] / AU_KM

# No perturber's acceleration exceeds that of Mercury at perihelion.
_PERTURBER_AU_D2 = 3.3e-3

# The Sun's acceleration is below 2e-8. It counts twice: in the heliocentric equations,
# and on the way back to the barycentre.
_REFLEX_AU_D2 = 4e-8

# Above a planet's surface, its bulge adds less than a tenth to its pull. The Sun's
# bulge and the static part of relativity add less than 1e-5 to the Sun's.
_BULGE, _SUN_EXTRA = 1.1, 1e-5

# The supposed acceleration is twice the Sun's pull and this much more. Any figure
# would be safe; a poor one only leaves more bodies without a bound.
_SUPPOSED_AU_D2 = 1e-5

# Two integrations of one orbit to different times may differ by this much: 1,500 km.
_INTEGRATION_AU = 1e-5

# A magnitude is estimated only where the place is good to this share of the distances.
_ROUGH = 1e-3


@njit(inline="always")
def _length(x: float, y: float, z: float) -> float:
    """Return `vectors.norm` of scalars, since an array here would be allocated."""
    return math.sqrt(x * x + y * y + z * z)


@njit(inline="always")
def _chord(error: float, distance: float) -> float:
    """Bound the turn of a vector by an error (the Dunkl-Williams inequality)."""
    return 2 * error / (2 * distance - error) if error < distance else math.inf


@cached()
def pair_up(
    states: np.ndarray,
    spreads: np.ndarray,
    nongrav: np.ndarray,
    itself: np.ndarray,
    windows: np.ndarray,
    perturbers: np.ndarray,
    fields: np.ndarray,
    keys: np.ndarray,
    pairs: np.ndarray,
    triangles: np.ndarray,
) -> int:
    """Fill ``pairs`` with an orbit and a field each, and return how many there are.

    Those for which there is no room are only counted. See `screen.Screen` for the
    arguments. A state that is NaN is skipped; one that is infinite has no bound.
    ``triangles`` gets a pair's distances from the Sun and the observer and the cosine
    of its phase angle, where the body's place is good to `_ROUGH` of those distances.
    """
    count, c = 0, LIGHT_SPEED_AU_D
    for w in range(len(windows)):
        window, bodies = windows[w], perturbers[w]
        sun, observer, axis = window.sun, window.observer, window.axis
        band = keys[window.first : window.last]
        observer_speed = _length(observer[3], observer[4], observer[5])
        for n in range(len(states)):
            x, y, z = states[n, w, 0], states[n, w, 1], states[n, w, 2]
            vx, vy, vz = states[n, w, 3], states[n, w, 4], states[n, w, 5]
            if math.isnan(x):
                continue
            r, speed = _length(x, y, z), _length(vx, vy, vz)
            px, py, pz = (
                x + sun[0] - observer[0],
                y + sun[1] - observer[1],
                z + sun[2] - observer[2],
            )
            ux, uy, uz = vx + sun[3], vy + sun[4], vz + sun[5]
            distance = _length(px, py, pz)
            farthest = distance + window.reach + observer_speed * window.half
            delay = 2 * (farthest + speed * window.half) / c + 1e-4
            span = window.half + delay
            pull = _GM_SUN / (r * r) if r > 0 else math.inf
            supposed = 2 * pull + _SUPPOSED_AU_D2
            fastest = speed + supposed * span + 1e-5  # the Sun's own speed
            nearest = r - fastest * span
            bounded = nearest > _SUN_RADIUS_AU and fastest < c / 4
            bounded &= farthest + fastest * span < c * delay

            rest, tide, most = _REFLEX_AU_D2, 0.0, 0.0
            if bounded:
                curve = (supposed + _PERTURBER_AU_D2) * span * span / 2
                for k in range(bodies.shape[1]):
                    gap = _length(x - bodies[0, k], y - bodies[1, k], z - bodies[2, k])
                    gap -= curve + span * _length(
                        vx - bodies[3, k], vy - bodies[4, k], vz - bodies[5, k]
                    )
                    inverse = 1 / max(gap, 1e-9) if k != itself[n] else 0.0
                    term = _BULGE * bodies[6, k] * inverse * inverse
                    rest += term
                    tide += 3 * term * inverse
                most = _GM_SUN / (nearest * nearest)
                rest += most * (_SUN_EXTRA + 5 * (fastest / c) ** 2)
                law = 0.0
                if nongrav[n, 0] or nongrav[n, 1]:
                    law = max(nearest ** -nongrav[n, 2], nearest**-2.0)
                rest += nongrav[n, 0] * law
                bounded = most + rest < supposed
            if not bounded:
                for f in range(window.first, window.last):
                    if count < len(pairs):
                        pairs[count, 0], pairs[count, 1] = n, f
                    count += 1
                continue

            gradient = 2 * most / nearest
            error = span * span * (rest / 2 + gradient * fastest * span / 6)
            error += _INTEGRATION_AU
            # The ellipse grows no faster than in the steepest gradient of the forces.
            # The light time stretches it by less than half, below a quarter of c.
            blur = spreads[n, w, 0] + span * spreads[n, w, 1]
            blur += nongrav[n, 1] * law * span * span / 2
            if blur:
                steepest = 1.1 * gradient + tide + 10 * nongrav[n, 0] * law / nearest
                blur *= 1.5 * math.cosh(math.sqrt(steepest) * span)

            # One cone holds the body for the whole window, from every observer.
            drift = (
                _length(ux - observer[3], uy - observer[4], uz - observer[5])
                * window.half
            )
            drift += fastest * delay + pull * span * span / 2 + window.reach
            wide = _chord(drift + error + blur, distance)
            dx = dy = dz = 0.0
            first, last = window.first, window.last
            if wide < 2:
                dx, dy, dz = px / distance, py / distance, pz / distance
                key = dx * axis[0] + dy * axis[1] + dz * axis[2]
                first += np.searchsorted(band, key - wide - window.widest)
                high = key + wide + window.widest
            else:
                high = math.inf
            scale = -pull / r / 2
            # The light time is taken from the body's place at the arrival.
            error += fastest * (error + fastest * delay) / c
            for f in range(first, last):
                if keys[f] > high:
                    break
                field = fields[f]
                cx, cy, cz = field.centre[0], field.centre[1], field.centre[2]
                off = (dx - cx) ** 2 + (dy - cy) ** 2 + (dz - cz) ** 2
                if off > (wide + field.chord) ** 2:
                    continue
                t, seen = field.time, 0.0
                qx = qy = qz = 0.0
                for _ in range(2):  # a rough light time; `look` solves it for the few
                    t = field.time - seen / c
                    qx = px - field.place[0] + t * (ux + t * scale * x)
                    qy = py - field.place[1] + t * (uy + t * scale * y)
                    qz = pz - field.place[2] + t * (uz + t * scale * z)
                    seen = _length(qx, qy, qz)
                trail = 2 * fastest * field.half_exposure + field.sweep
                room = _chord(error + blur + trail, seen) + field.chord
                if room >= 2 or (
                    _length(qx - cx * seen, qy - cy * seen, qz - cz * seen)
                    <= room * seen
                ):
                    if count < len(pairs):
                        pairs[count, 0], pairs[count, 1] = n, f
                        if error < _ROUGH * min(seen, nearest):
                            sx = x + t * (vx + t * scale * x)
                            sy = y + t * (vy + t * scale * y)
                            sz = z + t * (vz + t * scale * z)
                            lit, along = (
                                _length(sx, sy, sz),
                                sx * qx + sy * qy + sz * qz,
                            )
                            triangles[count] = lit, seen, along / (lit * seen)
                    count += 1
    return count
