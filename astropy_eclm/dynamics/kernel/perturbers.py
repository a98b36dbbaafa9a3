"""Tables of the perturbers at the nodes of a step, shared by a block of orbits."""

import math
from typing import Any

import numpy as np

from ...constants import J2000_MJD
from ...planets import BODIES
from ..layout import (
    ALL,
    CACHE_WAYS,
    EARTH,
    MAJOR,
    MERCURY,
    SUN,
    WIDTH,
    Cache,
    Ephemeris,
    Forces,
    Series,
    Table,
    Tally,
)
from .collocation import FOLLOWED_D, FRACTIONS, NODES
from .fehlberg import STAGE_NODES
from .forces import exact_field
from .lanes import (
    LANE_NUMBERS,
    Lanes,
    Triple,
    compiled,
    inlined,
    lane,
    load,
    load_row,
    narrow,
    spread,
    sqrt,
    store,
    store_row,
    triple,
    where_below,
)

_MOON = BODIES.index("moon")
_RESIDUAL_SERIES, _EARTH_MOON_SERIES = ALL, ALL + 1
_OTHERS = np.arange(1, ALL)
_ARCSEC = math.pi / 648000
_FIBONACCI = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio

#: The sets of nodes: Gauss's, and two for Fehlberg's stages. As numpy's integers they
#: share one compilation.
GAUSS, STAGES, MORE_STAGES = np.arange(3)
_NODE_SETS = np.vstack([NODES, STAGE_NODES])


@compiled
def _evaluate(
    words: np.ndarray, series: Series, t: float, offsets: Lanes
) -> tuple[Triple, Triple]:
    """Return a Chebyshev series and its rate at ``t + offsets``.

    This is `chebyshev_states` for compiled code, with the eight dates in one pass
    where they share a record.
    """
    value = rate = triple(0.0, 0.0, 0.0)
    terms, done = series.terms, -1
    elapsed = (offsets + (t - series.start)) / series.length
    for node in range(WIDTH):
        record = int(lane(elapsed, node))
        if not 0 <= record < series.count:  # at or just past an end of the ephemeris
            record = 0 if record < 0 else series.count - 1
        if record == done:
            continue
        done = record
        # Subtracting the two dates first keeps the digits of the offsets.
        since = t - (series.start + record * series.length)
        x = (offsets + since) * (2 / series.length) - 1.0
        at = series.offset + record * series.stride
        before, basis, slope_before, slope = x, spread(1.0), spread(1.0), spread(0.0)
        here = here_rate = triple(0.0, 0.0, 0.0)
        for k in range(at, at + terms):
            term = triple(words[k], words[k + terms], words[k + 2 * terms])
            here += term * basis
            here_rate += term * slope
            slope, slope_before = (
                (x + x) * slope + (basis + basis - slope_before),
                slope,
            )
            basis, before = (x + x) * basis - before, basis
        value = where_below(load(LANE_NUMBERS), node, value, here)
        rate = where_below(load(LANE_NUMBERS), node, rate, here_rate)
    return value * series.scale, rate * (2 * series.scale / series.length)


@compiled
def find_sun(
    words: np.ndarray, series: Series, forces: Forces, tally: Tally, t: float
) -> None:
    """Put in ``tally.sun`` the Sun's state from the origin of the integration."""
    if t != tally.sun_mjd and not forces.origin_at_sun:
        position, velocity = _evaluate(words, series, t, spread(0.0))
        state = lane(position, 0) + lane(velocity, 0)
        tally.sun_mjd = t
        for k in range(6):
            tally.sun[k] = state[k]


@inlined
def _earth_pole(mjd: Lanes) -> Triple:
    """Return the mean pole of date (IERS Conventions 2010, eq. 5.16), to 2 arcsec.

    Nutation, which is left out, moves the true pole by 10 arcsec from it.
    """
    t = (mjd - J2000_MJD) / 36525.0
    x = _ARCSEC * t * (2004.191898 - t * (0.4297829 + t * 0.19861834))
    y = _ARCSEC * t * t * (-22.4072747 + t * (0.00190059 + t * 0.001112526))
    return triple(x, y, sqrt(1.0 - x * x - y * y))


@compiled
def fill(
    table: Table,
    ephemeris: Ephemeris,
    forces: Forces,
    tally: Tally,
    t: float,
    h: float,
    nodes: int,
) -> None:
    """Compute the table for a step, given as to `row_for`."""
    offsets = h * load_row(_NODE_SETS, nodes)
    planets, asteroids, series, _ = ephemeris
    zero, at_sun = triple(0.0, 0.0, 0.0), forces.origin_at_sun
    origin = origin_rate = zero
    if at_sun:
        origin, origin_rate = _evaluate(planets, series[SUN], t, offsets)
    centre, centre_rate = _evaluate(planets, series[_EARTH_MOON_SERIES], t, offsets)
    for body in range(ALL):
        # A body that nothing needs is put at the origin, with no mass.
        position, velocity = origin, origin_rate
        if forces.model_gm[body] != 0 or not at_sun:
            words = planets if body < MAJOR else asteroids
            position, velocity = _evaluate(words, series[body], t, offsets)
            if body == EARTH or body == _MOON:  # noqa: SIM109
                position, velocity = position + centre, velocity + centre_rate
        store_row(table.positions, body, position - origin)
        store_row(table.narrow_positions, body, narrow(position - origin))
        if body < MAJOR:
            store_row(table.velocities, body, velocity - origin_rate)

    sun = load_row(table.positions, SUN)
    arm = load_row(table.positions, MERCURY) - sun
    for row in range(len(FRACTIONS) if abs(h) > FOLLOWED_D else 0):
        if row:
            dates = h * load_row(FRACTIONS, row)
            arm = _evaluate(planets, series[MERCURY], t, dates)[0]
            arm -= _evaluate(planets, series[SUN], t, dates)[0]
        store_row(table.mercury, row, narrow(arm))

    modelled, potential, _ = exact_field(table.positions, forces.model_gm, _OTHERS, sun)
    actual = zero if at_sun else modelled
    if not (at_sun or forces.all_bodies):
        actual = exact_field(table.positions, forces.all_gm, _OTHERS, sun)[0]
    store(table.sun_acceleration, actual)
    store(table.sun_potential, potential)
    # Beside the pull of a Mercury that is left out, the Sun's motion does not matter.
    moving = at_sun and forces.model_gm[MERCURY] != 0
    store(table.origin_velocity, origin_rate if moving else zero)
    store(table.origin_acceleration, modelled if moving else zero)
    store(table.frame_acceleration, actual - modelled)
    residual = _evaluate(asteroids, series[_RESIDUAL_SERIES], t, offsets)[0]
    store(table.sun_residual, residual)
    store(table.earth_pole, _earth_pole(offsets + t))
    find_sun(planets, series[SUN], forces, tally, t)
    for k in range(6):
        table.sun_at_start[k] = tally.sun[k]


@inlined
def row_for(
    cache: Cache, tally: Tally, t: float, h: float, nodes: int
) -> tuple[int, bool]:
    """Return the cache's row for a step, and whether `fill` has yet to compute it.

    A table may lie in any of `CACHE_WAYS` places, where it replaces the one least
    recently used. Fibonacci hashing chooses the places (Knuth, TAOCP 3, section 6.4):
    the bits of the step's middle date, folded since the low ones are mostly zero,
    times 2^64 over the golden ratio, of which the top seven bits are kept. The hash
    affects speed alone, since the whole key is compared.
    """
    keys = cache.keys
    tally.lookups += 1
    bits = np.float64(t + h / 2).view(np.uint64) + np.uint64(nodes)
    scrambled: Any = np.int64(
        (bits ^ bits >> np.uint64(32)) * _FIBONACCI >> np.uint64(57)
    )
    first = oldest = CACHE_WAYS * scrambled & len(keys) - 1  # a power of two
    for row in range(first, first + CACHE_WAYS):
        key = keys[row]
        if key.t == t and key.h == h and key.nodes == nodes:
            key.used = tally.lookups
            return row, False
        if key.used < keys[oldest].used:
            oldest = row
    key = keys[oldest]
    key.t, key.h, key.nodes, key.used = t, h, nodes, tally.lookups
    return oldest, True
