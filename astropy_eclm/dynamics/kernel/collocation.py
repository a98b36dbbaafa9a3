"""One step of Gauss-Legendre collocation, of order 16.

The acceleration is the polynomial through its values at eight nodes, which Newton's
method finds. Only the gradients of the Sun and Jupiter enter that method, so the other
forces are evaluated again while their change could matter: seldom, after a good first
guess. The guess and the corrections to it are in single precision.

The polynomial and its integrals come first, then the smoothing of Mercury in long
steps, and then the step itself.

``python scripts/derive_step_constants.py`` derives the constants of the error estimate.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from ..layout import BELT_AU, EARTH, JUPITER, MERCURY, SUN, WIDTH, Forces, Table
from .forces import (
    Tide,
    jump_at_figure_limit,
    perturbations,
    pull,
    response,
    rough_planets,
    tide_of,
)
from .lanes import (
    Lanes,
    Triple,
    all_below,
    dot,
    for_mixing,
    inlined,
    load,
    load_row,
    mix,
    narrow,
    sqrt,
    total,
    triple,
    where_below,
    widen,
    zero_like,
)

_ROOTS, _WEIGHTS = legendre.leggauss(WIDTH)

#: The Gauss-Legendre nodes as fractions of the step, and their weights in its mean.
NODES, WEIGHTS = (_ROOTS + 1) / 2, _WEIGHTS / 2

#: Row k takes values at the nodes to the coefficient of Legendre's polynomial k.
SPECTRUM = (
    legendre.legvander(_ROOTS, WIDTH - 1).T
    * _WEIGHTS
    * (np.arange(WIDTH)[:, None] + 0.5)
).copy()
_INTEGRALS = [legendre.legint(SPECTRUM, n, lbnd=-1, scl=0.5) for n in range(3)]

#: The matrices that take values at the nodes to their integrals up to each node.
ONCE, TWICE = (for_mixing(legendre.legval(_ROOTS, x).T) for x in _INTEGRALS[1:])
NARROW_ONCE, NARROW_TWICE = ONCE.astype(np.float32), TWICE.astype(np.float32)

#: The weights of the nodes in the first and the second integral over the whole step.
WHOLE = np.array([WEIGHTS, WEIGHTS * (1 - NODES)])

#: For `weights_at`: the polynomial itself, or its first or second integral. As numpy's
#: integers they share one compilation.
VALUE, FIRST, SECOND = np.arange(3)

# The weights of the nodes in these at any place within the step, as power series.
_POWERS = np.zeros((3 * (WIDTH + 2), WIDTH))
for _rows, _series in zip(np.split(_POWERS, 3), _INTEGRALS, strict=True):
    _rows[: len(_series)] = np.apply_along_axis(legendre.leg2poly, 0, _series)


@inlined
def coasting(state: np.ndarray, h: float) -> tuple[Triple, Triple]:
    """Return the positions and velocities at the nodes if no force acted."""
    velocity = triple(state[3], state[4], state[5])
    return triple(state[0], state[1], state[2]) + (h * load(NODES)) * velocity, velocity


@inlined
def at_nodes(state: np.ndarray, a: Triple, h: float) -> tuple[Triple, Triple]:
    """Return the positions and velocities at the nodes, given the accelerations."""
    x, v = coasting(state, h)
    return x + (h * h) * mix(TWICE, a), v + h * mix(ONCE, a)


@inlined
def weights_at(fraction: float, integrals: int) -> Lanes:
    """Return the weights of the nodes in the polynomial, integrated 0 to 2 times."""
    first = integrals * (WIDTH + 2)
    result = load_row(_POWERS, first + WIDTH + 1)
    for k in range(WIDTH + 1):
        result = result * (2 * fraction - 1) + load_row(_POWERS, first + WIDTH - k)
    return result


@inlined
def advanced(
    state: np.ndarray, a: Triple, h: float, fraction: float, once: Lanes, twice: Lanes
) -> tuple[float, ...]:
    """Return the state at a fraction of the step, given the `weights_at` there."""
    vx, vy, vz = total(a * once)
    px, py, pz = total(a * twice)
    return (
        state[0] + h * (fraction * state[3] + h * px),
        state[1] + h * (fraction * state[4] + h * py),
        state[2] + h * (fraction * state[5] + h * pz),
        state[3] + h * vx,
        state[4] + h * vy,
        state[5] + h * vz,
    )


@inlined
def move_to_end(state: np.ndarray, a: Triple, h: float) -> None:
    """Replace the state at the start of the step by that at its end."""
    end = advanced(state, a, h, 1.0, load_row(WHOLE, 0), load_row(WHOLE, 1))
    state[0], state[1], state[2], state[3], state[4], state[5] = end


@inlined
def weighed_square(vectors: Triple, weights: Lanes) -> float:
    """Return the squared length of the weighted sum of the lanes' 3-vectors."""
    x, y, z = total(vectors * weights)
    return x * x + y * y + z * z


# Seen from afar, the Sun and Mercury act as one body plus a quadrupole that turns twice
# in 88 days, which we call Mercury's swing. Sampled at the nodes of a long step, its
# harmonics alias into a steady force. The state at the end of the step depends only on
# the slow part of the swing, which twice as many nodes on a rough orbit can give, so a
# long step uses that part in place of the samples. States inside such a step lack the
# fast part, some metres, and must not be used.

#: Fractions of a step: the nodes of the whole, of its first half, and of its second.
FRACTIONS = np.array([NODES, NODES / 2, (1 + NODES) / 2])

#: Steps of at most this many days follow the swing as it is.
FOLLOWED_D = 24.0

# Matrices from the nodes to those of each half, and from there to the slow part at the
# nodes: the Legendre series without the two terms that show a step's error.
_SLOW = WIDTH - 2
_WHOLE, *_HALVES = legendre.legvander(2 * FRACTIONS - 1, WIDTH - 1)
_SUMMING = _WHOLE[:, :_SLOW] * (np.arange(_SLOW) + 0.5)
_TO_FIRST, _TO_SECOND = (for_mixing(x @ SPECTRUM).astype(np.float32) for x in _HALVES)
_FROM_FIRST, _FROM_SECOND = (
    for_mixing(_SUMMING @ x[:, :_SLOW].T * WEIGHTS).astype(np.float32) for x in _HALVES
)


@inlined
def _swing(arm: Triple, r: Triple) -> Triple:
    """Return, over Mercury's GM, the pull of the pair less that of their joint mass.

    Mercury is at ``arm`` from the Sun, and the orbit at ``r``.
    """
    d, inverse2 = arm - r, 1.0 / dot(r, r)
    square, sun = dot(d, d), inverse2 * sqrt(inverse2)
    direct = 1.0 / (square * sqrt(square)) - sun
    return direct * d + (3.0 * dot(r, arm) * inverse2 * sun) * r


@inlined
def _smoothing(table: Table, forces: Forces, r: Triple) -> Triple:
    """Return what to add at nodes ``r`` from the Sun, to leave only the slow part."""
    whole = _swing(load_row(table.mercury, 0), r)
    first = _swing(load_row(table.mercury, 1), mix(_TO_FIRST, r))
    second = _swing(load_row(table.mercury, 2), mix(_TO_SECOND, r))
    slow = mix(_FROM_FIRST, first) + mix(_FROM_SECOND, second)
    return forces.narrow_gm[MERCURY] * (slow - whole)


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

# Smoothing Mercury adds rounding errors of 1e-18 au/d^2, too much for finer tolerances.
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
    """Iterate between the shift of the nodes and the change in the Sun's pull on them.

    Return the total shift, the total change, and whether the last change was smaller
    than 1/``scale``.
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

    # A long step in the belt, of which only the end is wanted, smooths Mercury.
    nearness2 = 1.0 / dot(r, r)
    smooth = (
        not (strict or forces.origin_at_sun)
        and abs(h) > FOLLOWED_D
        and forces.tolerance >= _SMOOTH_TOLERANCE
        and all_below(nearness2, BELT_AU[0] ** -2)
    )
    mercury_correction = _smoothing(table, forces, r) if smooth else zero_like(r)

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
        a, before = pull(gm, sun - x) + (extra + widen(mercury_correction)), a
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
