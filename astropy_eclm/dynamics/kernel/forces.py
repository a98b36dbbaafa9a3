"""The sum of the forces at a step's nodes; docs/kernel.rst shows how to add one."""

import numpy as np

from ...constants import LIGHT_SPEED_AU_D
from ...planets import BODIES, GM
from ..layout import ALL, EARTH, MAJOR, SUN, Forces, Table
from .corrections import earth_figure, relativity, sun_figure
from .gravity import field, pull, weak_field
from .lanes import (
    Lanes,
    Triple,
    all_below,
    any_below,
    compiled,
    dot,
    inlined,
    inverse_sqrt,
    load,
    load_row,
    narrow,
    sqrt,
    where_below,
    widen,
    zero_like,
)
from .nongrav import has_nongravs, nongravitational

_C2 = LIGHT_SPEED_AU_D**2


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
        # For terms this small, the Sun alone will do as the planet's field.
        sun = load_row(table.positions, SUN) - place
        nearness = inverse_sqrt(dot(sun, sun))
        depth = forces.gm[SUN] * nearness
        origin = load(table.origin_velocity)
        source_v = load_row(table.velocities, body) + origin
        source_a = (depth * nearness * nearness) * sun
        both = 4.0 * potential + depth
        result = relativity(d, inverse, v + origin, source_v, source_a, both)
        if not _STRONG_MASK >> body & 1:
            result *= weight
    if body == EARTH:
        pole = load(table.earth_pole)
        weight = where_below(dot(d, d), forces.earth_figure_limit**2, weight, 0.0)
        result += weight * earth_figure(forces.earth_zonals, pole, d, inverse)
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
    return planets > 1 or has_nongravs(forces.terms)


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
    if has_nongravs(forces.terms):
        result += nongravitational(forces.terms, r, u)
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
    part, depth, more = weak_field(table, forces, _MOON, x)
    inner, potential, tide = inner + part, potential + depth, tide + more
    part, depth, more = weak_field(table, forces, _WEAK, x)
    outer, potential, tide = outer + part, potential + depth, tide + more
    result, depth, more = weak_field(table, forces, _MERCURY, x)
    potential, tide = widen(potential + depth), tide + more
    if not all_below(more, _MERCURY_FAR_TIDE):
        inner, result = inner + result, zero_like(x)
    if not all_below(tide, _NEAR_TIDE):
        near |= _near_planets(table, forces, x)
    asteroids = zero_like(x)
    if forces.asteroids:
        asteroids, _, more = weak_field(table, forces, _ASTEROIDS, x)
        tide += more

    corrections = sun_figure(forces.sun_j2, sun, inverse)
    if forces.relativity:
        origin = load(table.origin_velocity)
        source_v = load_row(table.velocities, SUN) + origin
        source_a = load(table.sun_acceleration) + load(table.origin_acceleration)
        both = 4.0 * potential + load(table.sun_potential)
        corrections += relativity(sun, inverse, v + origin, source_v, source_a, both)
    result += load(table.frame_acceleration)
    result += forces.residual_share * load(table.sun_residual)
    if forces.massless_body >= 0:
        # The Sun of DE440 falls toward this body, so a massless one must fall with it.
        place = load_row(table.positions, forces.massless_body)
        result += pull(forces.model_gm[forces.massless_body], place - (sun + x))
    result += inner + outer + asteroids + gm * corrections
    # Near the Sun, those two have a gradient to reckon with.
    tide += narrow((30 / _C2 * gm * gm) * (inverse * inverse) * (inverse * inverse))

    corrected = near
    if forces.planets_relativity:
        corrected |= _STRONG_MASK
    if has_extra_forces(forces, corrected):
        extra = extra_forces(table, forces, corrected, x, v, potential)
        result += extra
        tide += narrow(10.0 * sqrt(dot(extra, extra)) * inverse)
    return result, (inner, outer, asteroids), tide + tide, near
