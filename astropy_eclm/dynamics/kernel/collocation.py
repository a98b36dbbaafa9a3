"""One step of Gauss-Legendre collocation, of order 16.

The acceleration is the polynomial through its values at eight nodes, which Newton's
method finds. Only the gradients of the Sun and Jupiter enter that method, so the other
forces are evaluated again while their change could matter: seldom, after a good first
guess. The guess and the corrections to it are in single precision.

``python scripts/derive_step_constants.py`` derives the constants of the error estimate.
"""

import math

import numpy as np

from ..layout import BELT_AU, EARTH, JUPITER, SUN, WIDTH, Forces, Table
from .forces import jump_at_figure_limit, perturbations, rough_planets
from .gravity import Tide, pull, response, tide_of
from .lanes import (
    Triple,
    all_below,
    dot,
    inlined,
    load,
    load_row,
    mix,
    narrow,
    total,
    triple,
    where_below,
    widen,
    zero_like,
)
from .mercury import FOLLOWED_D, smoothing
from .polynomial import (
    NARROW_TWICE,
    NODES,
    ONCE,
    SPECTRUM,
    TWICE,
    WEIGHTS,
    coasting,
    weighed_square,
)

#: Peaks of the first and second integral of the first Legendre polynomial left out.
VELOCITY_PEAK, POSITION_PEAK = 0.018, 0.002

#: The error that a passing body leaves in the mean acceleration of a step, as a part
#: of the last Legendre coefficient of its pull.
FLYBY = 0.1

#: The Sun and Mercury make a quadrupole whose harmonics a long step cannot follow.
#: The error in the mean acceleration is this times min(1, (h / MERCURY_D)^12) / r^4.
MERCURY_AU5_D2, MERCURY_D = 6e-12, 87.0

#: From the main belt, Venus, the Earth and the Moon only circle, and leave far less
#: than passing bodies would: this times (s^6 + s^10) / r^8, where s = h / INNER_D.
INNER_AU9_D2, INNER_D = 2.5e-14, 80.0

# Smoothing Mercury rounds by 1e-18 au/d^2, which a finer tolerance would feel.
_SMOOTH_TOLERANCE = 1e-13

# Shares of the tolerance. Stopping the iteration errs the same way at every step, so
# it gets 1/500, while perturbations that are not quite up to date err at random, and
# get about the root of that: over 500 steps each adds up to one step's tolerance.
_ITERATION_SHARE, _STALE_SHARE = 2e-3, 5e-2
# What single precision may add to the last coefficients of the weak planets' pull.
_NARROW_SHARE = 0.2
# The rounding of a double, and what the weights of the last coefficient make of it.
_ROUNDING, _NOISE = 1e-16, 2e-15
_MOST_ITERATIONS = 16
# An error that grows as t^2 ends with a square of five times its mean square.
_PEAK = 5.0

_NARROW_NODES, _NARROW_WEIGHTS = NODES.astype(np.float32), WEIGHTS.astype(np.float32)


@inlined
def _guess(table: Table, gm: float, state: np.ndarray, h: float) -> tuple:
    """Return the nodes from the Sun by the f and g series, 1/r, and the speed."""
    sun = table.sun_at_start
    x, y, z = state[0] - sun[0], state[1] - sun[1], state[2] - sun[2]
    vx, vy, vz = state[3] - sun[3], state[4] - sun[4], state[5] - sun[5]
    square, speed2 = x * x + y * y + z * z, vx * vx + vy * vy + vz * vz
    inverse2 = 1 / square
    inverse = math.sqrt(square) * inverse2
    # Lagrange's invariants, each times the power of t that makes it a pure number.
    t = load(_NARROW_NODES) * h
    u, p = gm * inverse2 * inverse * t * t, (x * vx + y * vy + z * vz) * inverse2 * t
    q, p2 = (speed2 - gm * inverse) * inverse2 * t * t, p * p
    f = 0.5 * p - 0.5 + (u + 3.0 * q - 15.0 * p2) * (1 / 24)
    f += p * (7.0 * p2 - u - 3.0 * q) * (1 / 8)
    g = 0.25 * p - 1 / 6 + (u + 9.0 * q - 45.0 * p2) * (1 / 120)
    f, g = 1.0 + u * f, t + t * u * g
    r = triple(f * x + g * vx, f * y + g * vy, f * z + g * vz)
    return r, inverse, math.sqrt(max(speed2, gm * inverse))


@inlined
def _settle(
    sun: Tide, shift: Triple, change: Triple, h: float, scale: float
) -> tuple[Triple, Triple, bool]:
    """Let a change of the pull shift the nodes, that change the Sun's pull, and so on.

    Return the sums of both, and whether the last change came below 1/``scale``.
    """
    changes = change
    for _ in range(_MOST_ITERATIONS):
        if all_below(dot(scale * change, scale * change), _PEAK):
            return shift, changes, True
        more = (h * h) * mix(NARROW_TWICE, change)
        change = response(sun, more)
        shift, changes = shift + more, changes + change
    return shift, changes, False


@inlined
def _tail(vectors: Triple, noise: float) -> tuple[float, float]:
    """Return the last Legendre coefficient's size, and its ratio to the one before."""
    last = math.sqrt(weighed_square(vectors, load_row(SPECTRUM, WIDTH - 1)))
    last = max(last - noise, 0.0)
    before = math.sqrt(weighed_square(vectors, load_row(SPECTRUM, WIDTH - 2)))
    return last, last / before if last < before else 1.0


@inlined
def collocate(
    table: Table, forces: Forces, state: np.ndarray, h: float, strict: bool
) -> tuple[Triple, float, int, int, bool]:
    """Find the accelerations at the nodes of a step.

    Also returned are the error over the tolerance (infinite if the iteration fails),
    the mask of near bodies, the number of force evaluations, and whether Mercury was
    smoothed. The error is relative, and covers the state at the end of the step; if
    ``strict``, the state throughout.
    """
    gm, sun = forces.gm[SUN], load_row(table.positions, SUN)
    r, inverse, speed = _guess(table, gm, state, h)
    drift, velocity = coasting(state, h)
    # The guess, improved by one round with the Sun and a rough sum of the planets.
    a = pull(-gm, widen(r)) + rough_planets(table, forces, r)
    x = drift + (h * h) * mix(TWICE, a)
    change = response(tide_of(gm, r), narrow(x - (sun + widen(r))))
    a, x = a + widen(change), x + widen((h * h) * mix(NARROW_TWICE, change))

    # A long step in the belt, of which only the end is wanted; see `mercury`.
    nearness2 = 1.0 / dot(r, r)
    smooth = (
        not (strict or forces.origin_at_sun)
        and abs(h) > FOLLOWED_D
        and forces.tolerance >= _SMOOTH_TOLERANCE
        and all_below(nearness2, BELT_AU[0] ** -2)
    )
    mending = smoothing(table, forces, r) if smooth else zero_like(r)

    # The errors in the acceleration that may remain.
    rate, sun_tide = speed / abs(h), gm * inverse * inverse * inverse
    unsettled = max(_ITERATION_SHARE * forces.tolerance, _ROUNDING) * rate
    outdated = max(_STALE_SHARE * forces.tolerance, _ROUNDING) * rate
    contraction = min(1.0, sun_tide * h * h * (1 / 6))
    evaluations = WIDTH
    while True:
        v = velocity + h * mix(ONCE, a)
        extra, parts, gradient, near = perturbations(table, forces, x, v)
        evaluations += WIDTH
        solar = tide_of(gm, narrow(sun - x))
        jupiter = load_row(table.positions, JUPITER)
        jovian = tide_of(forces.gm[JUPITER], narrow(jupiter - x))
        a, before = pull(gm, sun - x) + (extra + widen(mending)), a
        shift = (h * h) * mix(NARROW_TWICE, narrow(a - before))
        change = response(solar, shift) + response(jovian, shift)
        shift, change, settled = _settle(
            solar, shift, change, h, contraction / unsettled
        )
        if not settled or evaluations > WIDTH * _MOST_ITERATIONS:
            return a, math.inf, near, evaluations, smooth
        a += widen(change)
        # Done, unless the shift changes the other forces, or the Sun's to second order.
        # Jupiter's pull has followed all but the later, small part of the shift.
        later = contraction + jovian[1] * (h * h * (1 / 6))
        followed = where_below(later, 1.0, 2.0 * jovian[1] * (1.0 - later), 0.0)
        stale = ((gradient - followed) * (1 / outdated)) * shift
        bent = dot((3 * sun_tide * inverse / unsettled) * shift, shift)
        if all_below(dot(stale, stale), _PEAK) and all_below(bent, 1.0):
            break
        x = coasting(state, h)[0] + (h * h) * mix(TWICE, a)

    inner, planets, asteroids = parts
    whole, miss, sampled, allowed = a, 0.0, h, rate * forces.tolerance
    if smooth:
        square = nearness2 * nearness2
        miss = total(square * square * load(_NARROW_WEIGHTS))
        s = h * (1 / INNER_D)
        miss *= INNER_AU9_D2 * (s**6 + s**10)
        whole, sampled = a - inner, h / 2
    else:
        planets += inner
    # Close to a body, the rounding of positions shows in the last coefficients. No
    # shorter step can mend that, so it must not count as error.
    x0, y0, z0 = state[0], state[1], state[2]
    blur = _NOISE * math.sqrt(x0 * x0 + y0 * y0 + z0 * z0 + 1e-4)
    noise = blur * total(gradient * load(_NARROW_WEIGHTS))
    # The first coefficient left out, from the decay of the last ones.
    last, decay = _tail(whole, noise + 2 * blur * sun_tide)
    peak = max(POSITION_PEAK * abs(h) * speed * inverse, VELOCITY_PEAK * strict)
    miss += peak * last * decay
    # The rest is too weak to show under the Sun's signal, but decays more slowly.
    last, decay = _tail(planets, noise + smooth * _NARROW_SHARE * allowed)
    miss += FLYBY * last * decay**3
    miss += FLYBY * _tail(asteroids, noise)[0]
    if near >> EARTH & 1:
        # No polynomial follows a jump, so the step that holds one must be short.
        miss += jump_at_figure_limit(table, forces, x) / _STALE_SHARE
    if not forces.origin_at_sun:
        share = min(1.0, (sampled * (1 / MERCURY_D)) ** 12)
        miss += MERCURY_AU5_D2 * share * inverse**4
    return a, miss / allowed, near, evaluations, smooth
