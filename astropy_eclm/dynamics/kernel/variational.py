"""The variational equations over one step, whose orbit is already known.

The Sun's relativity and figure, some 1e-8 of its pull, are left out of them.
"""

import math

import numpy as np

from ..layout import ALL, DT, MAJOR, SUN, Forces, Partials, Table
from .collocation import NARROW_ONCE, NARROW_TWICE, WEIGHTS, coasting
from .forces import extra_forces, gradient, has_extra_forces
from .lanes import (
    Triple,
    all_below,
    compiled,
    dot,
    inlined,
    load,
    load_row,
    mix,
    narrow,
    split,
    spread,
    store_row,
    total,
    triple,
    widen,
    zero_like,
)

# Steps of the central differences for the extra forces: 1.5 km, 2 mm/s, and for the
# parameters 0.001 of the delay's day. The force is linear in the other parameters.
_DX, _DV, _DP = 1e-8, 1e-9, 1e-3

# Below this tide, single precision gets the perturbers' gradient to 1e-11 per day^2.
_ROUGH_TIDE = 1e-7

# A step is iterated to this relative error, the size of the neglected terms.
_PRECISION = 1e-8

_SUN, _OTHERS = np.array([SUN]), np.arange(1, ALL)

Matrix = tuple[Triple, Triple, Triple]  # by columns


@inlined
def _gravity_gradient(table: Table, forces: Forces, x: Triple) -> Matrix:
    end = ALL - 1 if forces.asteroids else MAJOR - 1
    diagonal, others, tide = gradient(
        table.narrow_positions, forces.narrow_gm, _OTHERS[:end], narrow(x)
    )
    if not all_below(tide, _ROUGH_TIDE):
        diagonal, others, _ = gradient(table.positions, forces.gm, _OTHERS[:end], x)
    sun = gradient(table.positions, forces.gm, _SUN, x)
    xx, yy, zz = split(diagonal + sun[0])
    xy, yz, zx = split(others + sun[1])
    return triple(xx, xy, zx), triple(xy, yy, yz), triple(zx, yz, zz)


@inlined
def _difference(
    table: Table,
    forces: Forces,
    near: int,
    x: Triple,
    v: Triple,
    dx: Triple,
    dv: Triple,
) -> Triple:
    """Return the change of the extra forces for a small change of the state."""
    ahead = extra_forces(table, forces, near, x + dx, v + dv, spread(0.0))
    return 0.5 * (
        ahead - extra_forces(table, forces, near, x - dx, v - dv, spread(0.0))
    )


@compiled
def _by_axis(
    table: Table, forces: Forces, near: int, x: Triple, v: Triple, axis: Triple
) -> tuple[Triple, Triple]:
    """Return the extra forces' derivatives along an axis, by position and velocity."""
    zero = zero_like(x)
    by_x = _difference(table, forces, near, x, v, _DX * axis, zero)
    by_v = _difference(table, forces, near, x, v, zero, _DV * axis)
    return by_x * (1 / _DX), by_v * (1 / _DV)


@inlined
def _by_term(
    table: Table, forces: Forces, near: int, term: int, x: Triple, v: Triple
) -> Triple:
    """Return the derivative of the extra forces by a non-gravitational term."""
    value, step = forces.terms[term], _DP if term == DT else 1.0
    forces.terms[term] = value + step
    ahead = extra_forces(table, forces, near, x, v, spread(0.0))
    forces.terms[term] = value - step
    behind = extra_forces(table, forces, near, x, v, spread(0.0))
    forces.terms[term] = value
    return (ahead - behind) * (0.5 / step)


@inlined
def _times(matrix: Matrix, vectors: Triple) -> Triple:
    x, y, z = split(vectors)
    return matrix[0] * x + matrix[1] * y + matrix[2] * z


@inlined
def _narrowed(matrix: Matrix, factor: float) -> Matrix:
    x, y, z = matrix
    return narrow(factor * x), narrow(factor * y), narrow(factor * z)


@inlined
def _size(matrix: Matrix) -> float:
    """Return the root mean square of a matrix's norm over the step."""
    x, y, z = matrix
    return math.sqrt(total((dot(x, x) + dot(y, y) + dot(z, z)) * load(WEIGHTS)))


@inlined
def _iterate(
    partials: Partials, by_x: Matrix, by_v: Matrix, use_v: bool, h: float
) -> None:
    """Add to ``partials.nodes`` what they cause themselves, by moving the nodes.

    That is a small part of them, for which single precision will do.
    """
    nodes, first, rest = partials.nodes, partials.first, partials.rest
    for k in range(len(nodes)):
        store_row(first, k, narrow(load_row(nodes, k)))
        store_row(rest, k, zero_like(load_row(first, k)))
    # The equations are linear, so Picard's bound says when to stop. The columns take
    # turns, which lets the processor work on several at once.
    stiffness, friction = _size(by_x) * h * h, _size(by_v) * abs(h) if use_v else 0.0
    narrow_x, narrow_v = _narrowed(by_x, h * h), _narrowed(by_v, h)
    error = stiffness / 2 + friction
    for iteration in range(2, 40):
        if error < _PRECISION:
            break
        for k in range(len(nodes)):
            a = load_row(first, k) + load_row(rest, k)
            change = _times(narrow_x, mix(NARROW_TWICE, a))
            if use_v:
                change += _times(narrow_v, mix(NARROW_ONCE, a))
            store_row(rest, k, change)
        n = min(iteration, 4)  # beyond that the polynomial's degree stays the same
        error *= stiffness / (2 * n * (2 * n - 1)) + friction
    for k in range(len(nodes)):
        store_row(nodes, k, load_row(nodes, k) + widen(load_row(rest, k)))


@compiled
def vary(
    table: Table,
    forces: Forces,
    partials: Partials,
    i: int,
    near: int,
    x: Triple,
    v: Triple,
    h: float,
) -> None:
    """Fill ``partials.nodes`` for orbit ``i``, given its nodes' ``x`` and ``v``."""
    current, nodes = partials.current[i], partials.nodes
    by_x, zero = _gravity_gradient(table, forces, x), zero_like(x)
    by_v, has_extras = (zero, zero, zero), has_extra_forces(forces, near)
    if has_extras:
        xx, vx = _by_axis(table, forces, near, x, v, triple(1.0, 0.0, 0.0))
        xy, vy = _by_axis(table, forces, near, x, v, triple(0.0, 1.0, 0.0))
        xz, vz = _by_axis(table, forces, near, x, v, triple(0.0, 0.0, 1.0))
        by_x, by_v = (by_x[0] + xx, by_x[1] + xy, by_x[2] + xz), (vx, vy, vz)
    for k in range(len(current)):
        drift, velocity = coasting(current[k], h)
        first = _times(by_x, drift) + _times(by_v, velocity)
        if k >= 6:
            first += _by_term(table, forces, near, partials.parameters[k - 6], x, v)
        store_row(nodes, k, first)
    _iterate(partials, by_x, by_v, has_extras, h)
