"""The forces at the nodes of a step; docs/kernel.rst shows how to add one.

In order: the gravity of point masses, relativity and the figures of the Sun and the
Earth, the non-gravitational forces, and their sum in `perturbations`.
"""

import math

import numpy as np

from ...constants import AU_KM, DAY_S, LIGHT_SPEED_AU_D
from ...planets import BODIES, GM
from ..layout import (
    A1,
    A2,
    A3,
    ALL,
    ALN,
    AMRAT,
    DT,
    EARTH,
    MAJOR,
    NK,
    NM,
    NN,
    R0,
    SUN,
    WIDTH,
    Forces,
    Table,
)
from .lanes import (
    LANE_NUMBERS,
    Lanes,
    Triple,
    all_below,
    any_below,
    compiled,
    cross,
    dot,
    inlined,
    inverse_sqrt,
    lane,
    load,
    load_row,
    narrow,
    power,
    split,
    sqrt,
    triple,
    where_below,
    widen,
    zero_like,
)

# Added to squared distances, so that a body with no mass pulls with zero and not NaN
# at its very centre. It is the square of 15 cm.
_SOFTENING = 1e-24

# A "tide" is a sum of GM/d^3, in 1/day^2: half the bound on the gradient of the pull.
# Single precision rounds positions by 1e-7 au, which below this tide changes the pull
# by 5e-17 au/d^2 at most. The limit falls with a tolerance below the default.
_ROUGH_TIDE, _DEFAULT_TOLERANCE = 2.5e-10, 1e-12

Tide = tuple[Triple, Lanes]


@inlined
def pull(gm: float, d: Triple) -> Triple:
    """Return the pull of a body that lies at ``d``."""
    square = dot(d, d)
    return (gm / (square * sqrt(square))) * d


@inlined
def tide_of(gm: float, d: Triple) -> Tide:
    """Return d/|d| and GM/|d|^3, for a body that lies at ``d`` or at ``-d``."""
    inverse = inverse_sqrt(dot(d, d) + _SOFTENING)
    return d * inverse, gm * inverse * (inverse * inverse)


@inlined
def response(body: Tide, shift: Triple) -> Triple:
    """Return the change of a body's pull for a small shift."""
    up, tide = body
    return (3.0 * tide * up) * dot(up, shift) - tide * shift


@inlined
def field(
    positions: np.ndarray, gm: np.ndarray, bodies: np.ndarray, x: Triple
) -> tuple[Triple, Lanes, Lanes]:
    """Return the pull, the potential and the tide of some bodies.

    The precision is that of the arguments.
    """
    result = zero_like(x)
    potential = tide = zero_like(dot(x, x))
    for body in bodies:
        d = load_row(positions, body) - x
        square = dot(d, d) + _SOFTENING
        strength = gm[body] / (square * sqrt(square))
        result += strength * d
        potential += strength * square
        tide += strength
    return result, potential, tide


@compiled
def exact_field(
    positions: np.ndarray, gm: np.ndarray, bodies: np.ndarray, x: Triple
) -> tuple[Triple, Lanes, Lanes]:
    """Call `field` without inlining it, for code that seldom runs."""
    return field(positions, gm, bodies, x)


@inlined
def _weak_field(
    table: Table, forces: Forces, bodies: np.ndarray, x: Triple
) -> tuple[Triple, Lanes, Lanes]:
    """Return `field`, summed in single precision unless the rounding would matter.

    The potential and the tide come in single precision.
    """
    result, potential, tide = field(
        table.narrow_positions, forces.narrow_gm, bodies, narrow(x)
    )
    if all_below(tide, _ROUGH_TIDE * min(1.0, forces.tolerance / _DEFAULT_TOLERANCE)):
        return widen(result), potential, tide
    exact = exact_field(table.positions, forces.gm, bodies, x)
    return exact[0], narrow(exact[1]), narrow(exact[2])


@compiled
def gradient(
    positions: np.ndarray, gm: np.ndarray, bodies: np.ndarray, x: Triple
) -> tuple[Triple, Triple, Lanes]:
    """Return the gradient of `field`'s pull, and the tide.

    The gradient is symmetric, and comes as (xx, yy, zz) and (xy, yz, zx).
    """
    diagonal = others = zero_like(x)
    tide = zero_like(dot(x, x))
    for body in bodies:
        direction, strength = tide_of(gm[body], load_row(positions, body) - x)
        dx, dy, dz = split(direction)
        diagonal += (strength * direction) * direction
        others += (strength * direction) * triple(dy, dz, dx)
        tide += strength
    return widen(3.0 * diagonal - tide), widen(3.0 * others), widen(tide)


# Relativity and the figures of the Sun and the Earth. Each of the three functions below
# returns an acceleration divided by the body's GM. ``d`` points from the orbit to the
# body, and ``inverse`` is 1/|d|.

_C2 = LIGHT_SPEED_AU_D**2

# The Sun's pole, from the IAU's 2015 report (Archinal et al. 2018).
_RA, _DEC = math.radians(286.13), math.radians(63.87)
_SUN_POLE = (
    math.cos(_DEC) * math.cos(_RA),
    math.cos(_DEC) * math.sin(_RA),
    math.sin(_DEC),
)


@inlined
def _relativity(
    d: Triple,
    inverse: Lanes,
    v: Triple,
    source_v: Triple,
    source_a: Triple,
    potentials: Lanes,
) -> Triple:
    """Return one source's Einstein-Infeld-Hoffmann terms.

    ``potentials`` is four times the potential at the orbit plus that at the source.
    See Moyer (2003), "Formulation for observed and computed values of DSN data
    types", eq. 4-26.
    """
    relative = v - source_v
    d_source = dot(d, source_v)
    inverse2 = inverse * inverse
    along = (
        2.0 * dot(relative, relative)
        - dot(v, v)
        - potentials
        - 1.5 * d_source * d_source * inverse2
        + 0.5 * dot(d, source_a)
    )
    across = 4.0 * dot(d, relative) + d_source
    terms = inverse2 * (along * d - across * relative) + 3.5 * source_a
    return (inverse * (1 / _C2)) * terms


@inlined
def _sun_figure(j2: float, d: Triple, inverse: Lanes) -> Triple:
    """Return the pull of the Sun's J2."""
    pole = triple(*_SUN_POLE)
    height, inverse2 = dot(d, pole), inverse * inverse
    scale = (1.5 * j2) * inverse * (inverse2 * inverse2)
    along = scale * (1.0 - 5.0 * height * height * inverse2)
    return along * d + (scale * (height + height)) * pole


@inlined
def _earth_figure(
    zonals: np.ndarray, pole: Triple, d: Triple, inverse: Lanes
) -> Triple:
    """Return the pull of the Earth's zonal harmonics J2 to J4."""
    j2, j3, j4 = zonals[0], zonals[1], zonals[2]
    up = d * (0.0 - inverse)
    s = dot(up, pole)
    s2, inverse2 = s * s, inverse * inverse
    # Derivatives of the Legendre polynomials of degree 2 to 5.
    p2, p3, p4 = 3.0 * s, 7.5 * s2 - 1.5, s * (17.5 * s2 - 7.5)
    p5 = (39.375 * s2 - 26.25) * s2 + 1.875
    radial = j2 * p3 + inverse * (j3 * p4 + inverse * j4 * p5)
    polar = j2 * p2 + inverse * (j3 * p3 + inverse * j4 * p4)
    return (inverse2 * inverse2) * (radial * up - polar * pole)


_GM_SUN = GM["sun"]

#: Sunlight of 1370 W/m^2, OrbFit's value, on 1 m^2/kg at 1 au; in au/d^2.
PRESSURE = 1370 / 299792458 * DAY_S**2 / (AU_KM * 1e3)


@compiled
def _two_body_distance(r: float, outward: float, speed2: float, dt: float) -> float:
    """Return the distance from the Sun after ``dt`` days on the osculating conic."""
    beta = 2 * _GM_SUN / r - speed2
    low, high = (0.0, math.inf) if dt > 0 else (-math.inf, 0.0)
    s, distance, last = dt / r, r, math.inf
    for _ in range(200):
        z = beta * s * s
        if abs(z) < 0.01:
            c2 = (1 - z / 12 * (1 - z / 30 * (1 - z / 56 * (1 - z / 90)))) / 2
            c3 = (1 - z / 20 * (1 - z / 42 * (1 - z / 72 * (1 - z / 110)))) / 6
        elif z > 0:
            w = math.sqrt(z)
            c2, c3 = (1 - math.cos(w)) / z, (w - math.sin(w)) / (z * w)
        else:
            w = math.sqrt(-z)
            c2, c3 = (1 - math.cosh(w)) / z, (w - math.sinh(w)) / (z * w)
        g1, g2 = s * (1 - z * c3), s * s * c2
        excess = r * g1 + outward * g2 + _GM_SUN * s * s * s * c3 - dt
        distance = r + outward * g1 + (_GM_SUN - beta * r) * g2
        step = excess / distance
        if abs(step) <= 1e-14 * abs(s):
            break
        # The time grows with s, so bisection can stand in for a poor Newton step.
        if excess > 0 or (dt > 0 and not math.isfinite(excess)):
            high = s
        else:
            low = s
        slow = abs(step) > last / 2 and math.isfinite(high - low)
        if slow or not low < s - step < high:
            step = s - (low + high) / 2
        s, last = s - step, abs(step)
    return distance


@inlined
def _has_nongravs(terms: np.ndarray) -> bool:
    """Tell whether any non-gravitational term acts."""
    return terms[A1] != 0 or terms[A2] != 0 or terms[A3] != 0 or terms[AMRAT] != 0


@inlined
def _nongravitational(terms: np.ndarray, r: Triple, v: Triple) -> Triple:
    """Return the acceleration at a heliocentric position and velocity.

    The model is that of Marsden, Sekanina and Yeomans (1973), with the delay of
    Yeomans and Chodas (1989).
    """
    square = dot(r, r)
    distance = sqrt(square)
    delayed = distance
    if terms[DT] != 0:
        outward, speed2 = dot(r, v), dot(v, v)
        for k in range(WIDTH):
            then = _two_body_distance(
                lane(distance, k), lane(outward, k), lane(speed2, k), -terms[DT]
            )
            delayed = where_below(load(LANE_NUMBERS), k, delayed, then)
    scaled = delayed / terms[R0]
    if terms[NM] == 2:
        law = terms[ALN] / (scaled * scaled)
    else:
        law = terms[ALN] * power(scaled, -terms[NM])
    if terms[NK] != 0:
        law *= power(1.0 + power(scaled, terms[NN]), -terms[NK])

    radial = r / distance
    normal = cross(r, v)
    # A body falling straight has no orbit plane, and so no transverse direction.
    normal /= sqrt(dot(normal, normal) + 1e-300)
    thrust = terms[A1] * radial + terms[A2] * cross(normal, radial) + terms[A3] * normal
    return law * thrust + (PRESSURE * terms[AMRAT] / square) * radial


def _group(*names: str) -> np.ndarray:
    return np.array([BODIES.index(name) for name in names])


_PLANETS, _ASTEROIDS = np.arange(1, MAJOR), np.arange(MAJOR, ALL)
_INNER, _GIANTS = _group("venus", "earth"), _group("jupiter", "saturn")
_WEAK = _group("mars", "uranus", "neptune", "pluto")
_MERCURY, _MOON = _group("mercury"), _group("moon")
_STRONG_MASK = int((1 << _INNER).sum() + (1 << _GIANTS).sum())

# An orbit is near a planet where the planet pulls with more than this, in au/d^2:
# within 0.09 au of the Earth or 1.7 au of Jupiter. Farther out the planet's
# relativity and figure are below 1e-15 au/d^2. Near the Sun is within 0.05 au.
_NEAR_PULL = 1e-7
_REACH2 = np.array([0.05**2] + [GM[body] / _NEAR_PULL for body in BODIES[1:]])
_NEAR_TIDE = min(GM[body] / _REACH2[k] ** 1.5 for k, body in enumerate(BODIES))

# From beyond Mercury's own distance from the Sun, the two act nearly as one body.
_MERCURY_FAR_TIDE = GM["mercury"] / 0.5**3


@inlined
def rough_planets(table: Table, forces: Forces, r: Triple) -> Triple:
    """Return the planets' pull at ``r`` from the Sun, to six digits, for a guess."""
    x = load_row(table.narrow_positions, SUN) + r
    result = field(table.narrow_positions, forces.narrow_gm, _PLANETS, x)[0]
    return load(table.frame_acceleration) + widen(result)


@compiled
def _near_planets(table: Table, forces: Forces, x: Triple) -> int:
    near = 0
    for body in range(1, MAJOR):
        d = load_row(table.positions, body) - x
        if forces.gm[body] != 0 and any_below(dot(d, d), _REACH2[body]):
            near |= 1 << body
    return near


@inlined
def _planet_corrections(
    table: Table, forces: Forces, body: int, x: Triple, v: Triple, potential: Lanes
) -> Triple:
    """Return what a planet's relativity and figure add to its pull."""
    place = load_row(table.positions, body)
    d = place - x
    inverse = inverse_sqrt(dot(d, d))
    # These terms end at the planet's reach, where they no longer matter. Ending them
    # smoothly keeps the result independent of the steps.
    edge = dot(d, d) / _REACH2[body]
    weight = where_below(edge, 1.0, 1.0 - edge * edge * edge, 0.0)
    weight = weight * weight * weight
    result = zero_like(x)
    if forces.planets_relativity:
        # These terms are so small that only the Sun's field at the planet matters.
        sun = load_row(table.positions, SUN) - place
        nearness = inverse_sqrt(dot(sun, sun))
        depth = forces.gm[SUN] * nearness
        origin = load(table.origin_velocity)
        source_v = load_row(table.velocities, body) + origin
        source_a = (depth * nearness * nearness) * sun
        both = 4.0 * potential + depth
        result = _relativity(d, inverse, v + origin, source_v, source_a, both)
        if not _STRONG_MASK >> body & 1:
            result *= weight
    if body == EARTH:
        pole = load(table.earth_pole)
        weight = where_below(dot(d, d), forces.earth_figure_limit**2, weight, 0.0)
        result += weight * _earth_figure(forces.earth_zonals, pole, d, inverse)
    return forces.gm[body] * result


@compiled
def jump_at_figure_limit(table: Table, forces: Forces, x: Triple) -> float:
    """Return the jump in the force if the Earth's J2 ends between two nodes."""
    d, limit2 = load_row(table.positions, EARTH) - x, forces.earth_figure_limit**2
    if all_below(dot(d, d), limit2) or not any_below(dot(d, d), limit2):
        return 0.0
    return 3 * forces.gm[EARTH] * forces.earth_zonals[0] / (limit2 * limit2)


@inlined
def has_extra_forces(forces: Forces, planets: int) -> bool:
    """Tell whether `extra_forces` could be other than zero."""
    return planets > 1 or _has_nongravs(forces.terms)


@compiled
def extra_forces(
    table: Table, forces: Forces, planets: int, x: Triple, v: Triple, potential: Lanes
) -> Triple:
    """Return the forces that act only on some orbits, or in some places.

    ``planets`` is a bit mask of those whose relativity and figure count. The
    variational equations differentiate this function numerically, so a force that is
    added here enters the covariance too.
    """
    result = zero_like(x)
    for body in range(1, MAJOR):
        if planets >> body & 1 and forces.gm[body] != 0:
            result += _planet_corrections(table, forces, body, x, v, potential)
    r = x - load_row(table.positions, SUN)
    u = v - load_row(table.velocities, SUN)
    if _has_nongravs(forces.terms):
        result += _nongravitational(forces.terms, r, u)
    return result


@inlined
def perturbations(
    table: Table, forces: Forces, x: Triple, v: Triple
) -> tuple[Triple, tuple[Triple, Triple, Triple], Lanes, int]:
    """Return every acceleration but the Sun's Newtonian pull.

    Also returned are three parts of it, a bound on the gradient in single precision,
    and a bit mask of the major bodies that are near. The parts are the pulls of the
    inner planets (up to the Earth and the Moon, but not a distant Mercury), of the
    outer ones, and of the asteroids.
    """
    sun, gm = load_row(table.positions, SUN) - x, forces.gm[SUN]
    inverse = inverse_sqrt(dot(sun, sun))
    near = 1 if any_below(dot(sun, sun), _REACH2[SUN]) else 0
    inner, potential, tide = field(table.positions, forces.gm, _INNER, x)
    outer, depth, more = field(table.positions, forces.gm, _GIANTS, x)
    potential, tide = narrow(potential + depth + gm * inverse), narrow(tide + more)
    part, depth, more = _weak_field(table, forces, _MOON, x)
    inner, potential, tide = inner + part, potential + depth, tide + more
    part, depth, more = _weak_field(table, forces, _WEAK, x)
    outer, potential, tide = outer + part, potential + depth, tide + more
    result, depth, more = _weak_field(table, forces, _MERCURY, x)
    potential, tide = widen(potential + depth), tide + more
    if not all_below(more, _MERCURY_FAR_TIDE):
        inner, result = inner + result, zero_like(x)
    if not all_below(tide, _NEAR_TIDE):
        near |= _near_planets(table, forces, x)
    asteroids = zero_like(x)
    if forces.asteroids:
        asteroids, _, more = _weak_field(table, forces, _ASTEROIDS, x)
        tide += more

    corrections = _sun_figure(forces.sun_j2, sun, inverse)
    if forces.relativity:
        origin = load(table.origin_velocity)
        source_v = load_row(table.velocities, SUN) + origin
        source_a = load(table.sun_acceleration) + load(table.origin_acceleration)
        both = 4.0 * potential + load(table.sun_potential)
        corrections += _relativity(sun, inverse, v + origin, source_v, source_a, both)
    result += load(table.frame_acceleration)
    result += forces.residual_share * load(table.sun_residual)
    if forces.massless_body >= 0:
        # The Sun of DE440 falls toward this body, so a massless one must fall with it.
        place = load_row(table.positions, forces.massless_body)
        result += pull(forces.model_gm[forces.massless_body], place - (sun + x))
    result += inner + outer + asteroids + gm * corrections
    # Near the Sun, the gradient of its relativity and figure is not negligible.
    tide += narrow((30 / _C2 * gm * gm) * (inverse * inverse) * (inverse * inverse))

    corrected = near
    if forces.planets_relativity:
        corrected |= _STRONG_MASK
    if has_extra_forces(forces, corrected):
        extra = extra_forces(table, forces, corrected, x, v, potential)
        result += extra
        tide += narrow(10.0 * sqrt(dot(extra, extra)) * inverse)
    return result, (inner, outer, asteroids), tide + tide, near
