"""Adaptive steps for a block of orbits, which end where an orbit hits a major body.

Step sizes halve or double, and a step ends on a multiple of its size. So orbits
of any epochs soon take the same steps and share the tables of perturbers, yet each
chooses its own sizes, and its result does not depend on the others by one bit.

numba compiles nothing under ``if partials is not None`` or ``if stages is not None``
when the argument is None, so a plain run waits neither for the variational equations
nor for Fehlberg's method.
"""

import math

import numpy as np

from ...constants import AU_KM, WGS84_FLATTENING, WGS84_RADIUS_KM
from ...planets import BODIES, RADIUS_KM
from ..layout import (
    ALL,
    BELT_AU,
    EARTH,
    FINISHED,
    MAJOR,
    RUNNING,
    STALLED,
    SUN,
    WAITING,
    WIDTH,
    Block,
    Cache,
    Ephemeris,
    Forces,
    Orbit,
    Partials,
    Stages,
    Table,
    Tally,
)
from .collocation import (
    FIRST,
    SECOND,
    VALUE,
    advanced,
    at_nodes,
    collocate,
    move_to_end,
    weighed_square,
    weights_at,
)
from .fehlberg import STAGE_COUNT, fehlberg
from .lanes import (
    Triple,
    any_below,
    compiled,
    dot,
    inlined,
    lane,
    load,
    load_row,
    merged,
    total,
    triple,
)
from .perturbers import GAUSS, MORE_STAGES, STAGES, fill, find_sun, row_for
from .variational import vary

# The Earth's surface is its ellipsoid, and that of every other body is a sphere.
_RADII_KM = RADIUS_KM | {"earth": WGS84_RADIUS_KM}
_RADIUS2 = np.array([(_RADII_KM[body] / AU_KM) ** 2 for body in BODIES])
_STRETCH = 1 / (1 - WGS84_FLATTENING) - 1
_SAMPLES = 16


@inlined
def _from_centre(table: Table, body: int, x: Triple) -> Triple:
    """Return places from a body's centre, stretched so that its surface is a sphere."""
    d = x - load_row(table.positions, body)
    if body == EARTH:
        pole = load(table.earth_pole)
        d += (_STRETCH * dot(d, pole)) * pole
    return d


@compiled
def _square_at(d: Triple, fraction: float) -> float:
    return weighed_square(d, weights_at(fraction, VALUE))


@inlined
def _entry_fraction(d: Triple, radius2: float) -> float:
    """Return the fraction of the step at which ``|d|`` falls to the radius, or inf."""
    # A step is short beside an encounter, so it holds one least distance at most.
    best, least = 0.0, math.inf
    for k in range(_SAMPLES + 1):
        square = _square_at(d, k / _SAMPLES)
        if square < least:
            best, least = k / _SAMPLES, square
        if square < radius2:
            break
    span = 1 / _SAMPLES
    while least >= radius2 and span > 1e-6:  # a graze can pass between the samples
        span /= 2
        for fraction in max(best - span, 0.0), min(best + span, 1.0):
            square = _square_at(d, fraction)
            if square < least:
                best, least = fraction, square
    if least >= radius2:
        return math.inf
    outside = 0.0
    for _ in range(40):
        middle = (outside + best) / 2
        if _square_at(d, middle) < radius2:
            best = middle
        else:
            outside = middle
    return best


@compiled
def _first_impact(table: Table, near: int, x: Triple) -> tuple[int, float]:
    """Return the body that the nodes ``x`` run into and the fraction of the step."""
    hit, first = -1, math.inf
    for body in range(MAJOR):
        if near >> body & 1:
            d = _from_centre(table, body, x)
            chord2 = weighed_square(d, weights_at(1.0, VALUE) - weights_at(0.0, VALUE))
            if any_below(dot(d, d), 2 * _RADIUS2[body] + chord2):
                fraction = _entry_fraction(d, _RADIUS2[body])
                if fraction < first:
                    hit, first = body, fraction
    return hit, first


@compiled
def _body_around(table: Table, forces: Forces, x: Triple) -> int:
    """Return the major body inside which a point lies, or -1."""
    for body in range(MAJOR):
        d = _from_centre(table, body, x)
        if forces.gm[body] != 0 and lane(dot(d, d), WIDTH // 2) < _RADIUS2[body]:
            return body
    return -1


# In days. The whole block crosses one longest step before it begins the next, which
# bounds the number of tables in use. The factor 5 puts a size at 80 days, which suits
# the main belt: it is about the most that follows Venus and the Earth well enough.
_LONGEST, _SHORTEST = 5 * 2.0**6, 5 * 2.0**-32
_LONGEST_FIRST = 80.0


@inlined
def _next_multiple(t: float, size: float, direction: int) -> float:
    count = np.floor(direction * t / size)
    count -= count * size > direction * t  # the quotient may have been rounded up
    return direction * (count + 1) * size


@inlined
def _begin(orbit: Orbit, forces: Forces, sun: np.ndarray, fehlberg: bool) -> None:
    """Put an orbit at its epoch, and guess the size of its first step."""
    start, distance2, speed2, outward = orbit.start, 0.0, 0.0, 0.0
    for k in range(3):
        orbit.state[k] = start[k] + sun[k]
        orbit.state[k + 3] = start[k + 3] + sun[k + 3]
        distance2 += start[k] * start[k]
        speed2 += start[k + 3] * start[k + 3]
        outward += start[k] * start[k + 3]
    gm, distance = forces.gm[SUN], math.sqrt(distance2)
    orbit.roams = not BELT_AU[0] < distance < BELT_AU[1]
    for edge in BELT_AU:  # it reaches an edge if its radial speed there is real
        across2 = (distance2 * speed2 - outward * outward) / (edge * edge)
        orbit.roams |= speed2 + 2 * gm * (1 / edge - 1 / distance) > across2
    speed2 = max(speed2, gm / distance)
    # A poor guess costs a rejected step or a short one, and no accuracy.
    share = (3.0 if fehlberg else 7.0 if orbit.roams else 9.0) * forces.tolerance ** (
        1 / 9
    )
    guess = share * math.sqrt(distance2 / speed2)
    orbit.status, orbit.size = RUNNING, _LONGEST_FIRST
    while orbit.size > guess and orbit.size > _SHORTEST:
        orbit.size /= 2


@inlined
def _set_orbit_forces(forces: Forces, block: Block, i: int) -> None:
    """Set the part of the forces that differs from one orbit to the next."""
    if len(block.nongrav):
        for k in range(len(forces.terms)):
            forces.terms[k] = block.nongrav[i, k]
    perturber = block.orbits[i].perturber
    if perturber == forces.perturber:
        return
    forces.perturber = perturber
    for body in range(ALL):
        gm = 0.0 if body == perturber else forces.model_gm[body]
        forces.gm[body] = forces.narrow_gm[body] = gm
    # The heliocentric equations take the Sun as moved by the model's bodies alone, so
    # an orbit shares the rest of its acceleration; an origin at the Sun shares it too.
    # A perturber is itself part of the barycentric system that moves the Sun, unless
    # its mass is dropped.
    massless = forces.drop_own_mass and perturber >= MAJOR
    forces.massless_body = perturber if massless else -1
    heliocentric = (perturber < 0 or massless) and not forces.barycentric_equations
    forces.residual_share = 1.0 * heliocentric - 1.0 * forces.origin_at_sun


@inlined
def _write(
    block: Block,
    partials: Partials | None,
    i: int,
    place: int,
    table: Table,
    forces: Forces,
    a: Triple,
    h: float,
    fraction: float,
) -> None:
    """Write the results at a fraction of the step, the state from the origin."""
    once, twice = weights_at(fraction, FIRST), weights_at(fraction, SECOND)
    state = advanced(block.orbits[i].state, a, h, fraction, once, twice)
    for k in range(6):
        block.states[i, place, k] = state[k]
    if block.accelerations.shape[1]:
        sun = load(table.sun_acceleration)
        if not forces.origin_at_sun:
            sun += load(table.sun_residual)
        relative = total((a - sun) * weights_at(fraction, VALUE))
        for k in range(3):
            block.accelerations[i, place, k] = relative[k]
    if partials is not None:
        for column in range(len(partials.nodes)):
            nodes = load_row(partials.nodes, column)
            change = advanced(
                partials.current[i, column], nodes, h, fraction, once, twice
            )
            for k in range(6):
                partials.results[i, place, k, column] = change[k]


@inlined
def _shrink(orbit: Orbit, table: Table, forces: Forces, h: float, error: float) -> None:
    """Choose a size after a rejected step, or end an orbit that can go no further."""
    # The error is of order 9 or more, so one halving divides it by 500 at least.
    while orbit.size > abs(h) * (0.75 if error < 500 else 0.3):
        orbit.size /= 2
    if orbit.size < _SHORTEST:
        x = triple(orbit.state[0], orbit.state[1], orbit.state[2])
        orbit.impact_body, orbit.impact_mjd = _body_around(table, forces, x), orbit.t
        orbit.status = FINISHED if orbit.impact_body >= 0 else STALLED


@merged
def _step(
    ephemeris: Ephemeris,
    forces: Forces,
    block: Block,
    partials: Partials | None,
    stages: Stages | None,
    cache: Cache,
    tally: Tally,
    i: int,
    direction: int,
) -> None:
    """Try one step of one orbit."""
    orbit, row = block.orbits[i], i if len(block.times) > 1 else 0
    t, state, times = orbit.t, orbit.state, block.times[row]
    end = _next_multiple(t, orbit.size, direction)
    last = times[-1] if direction > 0 else times[0]
    if direction * (end - last) > 0:
        end = last if last != t else t + _SHORTEST
    h, due = end - t, times[orbit.cursor]
    # Whether the step's polynomial is wanted, and not just the state at its end.
    inside = direction * (due - end) < 0
    inside = inside or (block.accelerations.shape[1] > 0 and due == end)

    a, error, near, polynomial = triple(0.0, 0.0, 0.0), 0.0, 0, True
    table, smooth = cache.tables[0], False
    if stages is not None:
        slot, blank = row_for(cache, tally, t, h, STAGES)
        table = cache.tables[slot]
        if blank:
            fill(table, ephemeris, forces, tally, t, h, STAGES)
        slot, blank = row_for(cache, tally, t, h, MORE_STAGES)
        other = cache.tables[slot]
        if blank:
            fill(other, ephemeris, forces, tally, t, h, MORE_STAGES)
        error, near = fehlberg(stages, (table, other), forces, state, h)
        tally.evaluations += STAGE_COUNT
        # Fehlberg's method says nothing of the inside of a step.
        polynomial = (inside or near != 0 or partials is not None) and error <= 1
    if polynomial:
        slot, blank = row_for(cache, tally, t, h, GAUSS)
        table = cache.tables[slot]
        if blank:
            fill(table, ephemeris, forces, tally, t, h, GAUSS)
        # A flyby magnifies any difference, so the steps of an orbit that may have one
        # must not depend on the times asked for: it takes the stricter test always.
        strict = inside or orbit.roams != 0
        a, inner, near, evaluations, smooth = collocate(table, forces, state, h, strict)
        tally.evaluations += evaluations
        if not inner <= error:
            error = inner
    if not error <= 1:
        tally.rejected += 1
        _shrink(orbit, table, forces, h, error)
        return
    tally.steps += 1

    body, until = -1, end
    if near:
        body, fraction = _first_impact(table, near, at_nodes(state, a, h)[0])
        if body >= 0:
            until = t + fraction * h
    if partials is not None:
        vary(table, forces, partials, i, near, *at_nodes(state, a, h), h)
    while orbit.status == RUNNING and direction * (times[orbit.cursor] - until) <= 0:
        mjd, place = times[orbit.cursor], block.order[row, orbit.cursor]
        _write(block, partials, i, place, table, forces, a, h, (mjd - t) / h)
        find_sun(ephemeris.planets, ephemeris.series[SUN], forces, tally, mjd)
        for k in range(6):
            if stages is not None and mjd == end:
                block.states[i, place, k] = stages.end[k]
            block.states[i, place, k] -= tally.sun[k]
        orbit.cursor += direction
        if not 0 <= orbit.cursor < len(times):
            orbit.status = FINISHED
    if body >= 0 and orbit.status == RUNNING:
        orbit.status, orbit.impact_body, orbit.impact_mjd = FINISHED, body, until

    orbit.t = end
    move_to_end(state, a, h)
    # Predict the error of a step twice as long. Mercury's part of it grows fastest,
    # unless the next step smooths Mercury too. A wrong prediction only costs time,
    # since every step is checked.
    growth = 2 * orbit.size / abs(h)
    foreseen = error * growth**13
    if smooth and (due == last or abs(due - end) > 2 * orbit.size):
        foreseen = error * growth**8
    if stages is not None:
        foreseen = error * growth**8
        for k in range(6):
            state[k] = stages.end[k]
    if partials is not None:
        for k in range(len(partials.nodes)):
            move_to_end(partials.current[i, k], load_row(partials.nodes, k), h)
    if foreseen < 0.8 and orbit.size < _LONGEST:
        orbit.size *= 2


@merged
def advance(
    ephemeris: Ephemeris,
    forces: Forces,
    block: Block,
    partials: Partials | None,
    stages: Stages | None,
    cache: Cache,
    tally: Tally,
    direction: int,
    budget: int,
) -> bool:
    """Take at most ``budget`` steps in one direction; tell whether all is done."""
    while True:
        rear = math.inf
        for orbit in block.orbits:
            if orbit.status <= RUNNING:
                rear = min(rear, direction * orbit.t)
        if rear == math.inf:
            return True
        front = _next_multiple(rear, _LONGEST, 1)
        for i in range(len(block.orbits)):
            orbit = block.orbits[i]
            if orbit.status > RUNNING or direction * orbit.t >= front:
                continue
            _set_orbit_forces(forces, block, i)
            if orbit.status == WAITING:
                words, series = ephemeris.planets, ephemeris.series[SUN]
                find_sun(words, series, forces, tally, orbit.t)
                _begin(orbit, forces, tally.sun, stages is not None)
            while orbit.status == RUNNING and direction * orbit.t < front:
                if budget == 0:
                    return False
                budget -= 1
                _step(
                    ephemeris,
                    forces,
                    block,
                    partials,
                    stages,
                    cache,
                    tally,
                    i,
                    direction,
                )
