"""Derivatives of states by elements, and of elements by states.

Most elements move a state in a simple way: an angle turns it, the size scales it, and
the anomaly advances it in time. The inverse needs no elimination, because two-body
motion is Hamiltonian: it is the matrix of Poisson brackets, known from Lagrange's
planetary equations, times the transpose with positions and velocities exchanged.

Inside this module the rows of a table run along the last axis, where numpy is quick.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..constants import GM_SUN_OEF as GM
from .conic import DEGREE, cos_sin, to_state
from .conversions import convert, element_code, prepare, to_conic

_PIECE = 4096  # rows whose intermediate arrays stay in the cache

# From here on the closed equinoctial forms lose digits, and a hyperbola has none.
_NEAR_PARABOLA = 0.95

Brackets = dict[tuple[int, int], np.ndarray]


def _turned(axis: Iterable[Any], state: np.ndarray) -> np.ndarray:
    """Return the change of a state by a small rotation about ``axis``."""
    a, b, c = axis
    x, y, z = state[0::3], state[1::3], state[2::3]
    change = np.empty_like(state)
    change[0::3], change[1::3], change[2::3] = (
        b * z - c * y,
        c * x - a * z,
        a * y - b * x,
    )
    return change


def _along(axis: np.ndarray, state: np.ndarray) -> np.ndarray:
    """Return the component of the position along ``axis``."""
    return np.einsum("in,in->n", axis[:3], state[:3])


def _scaled(state: np.ndarray) -> np.ndarray:
    """Return the change of a state with the logarithm of the orbit's size."""
    return state * np.repeat([1.0, -0.5], 3)[:, None]


def _advanced(state: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Return the change of a state with time."""
    return np.concatenate([state[3:], state[:3] * (-GM / radius**2 / radius)])


def _stepped(values: np.ndarray, code: str, epoch: np.ndarray, k: int) -> np.ndarray:
    """Return the change of a state with element ``k``, by a complex step."""
    step = 1e-40
    stepped = values + 1j * step * np.eye(6)[k, :, None]
    return np.imag(to_state(to_conic(list(stepped), code, epoch))) / step


def _classical(
    values: np.ndarray, state: np.ndarray, code: str, epoch: np.ndarray
) -> tuple[np.ndarray, Brackets]:
    """Return the partials, element by element, and the brackets of KEP, COM or COT."""
    size, e = values[:2]
    (cos_i, cos_node, cos_peri), (sin_i, sin_node, sin_peri) = cos_sin(
        values[2:5] * DEGREE
    )
    node = np.array([cos_node, sin_node, np.zeros_like(e)])
    q = size * (1 - e) if code == "KEP" else size
    latus, radius = q * (1 + e), np.sqrt(_along(state, state))
    momentum = np.sqrt(GM * latus)
    scaled, advanced = _scaled(state), _advanced(state, radius)

    partials = np.empty((6, *state.shape))
    partials[0] = scaled / size
    partials[2] = _turned(node * DEGREE, state)
    partials[3] = _turned((0.0, 0.0, DEGREE), state)
    pole = np.array([sin_i * sin_node, -sin_i * cos_node, cos_i])
    partials[4] = _turned(pole * DEGREE, state)
    if code == "KEP":
        rate = np.sqrt(GM / np.abs(size)) / np.abs(size) / DEGREE
        summit = np.array([-cos_i * sin_node, cos_i * cos_node, sin_i])
        ahead = summit * cos_peri - node * sin_peri
        x, y = _along(node * cos_peri + summit * sin_peri, state), _along(ahead, state)
        # The latus rectum and the true anomaly follow e; then e acts with both fixed.
        delay = y * (2 * radius + e * x) / momentum
        partials[1] = (advanced * delay - scaled * (2 * e)) * (size / latus)
        partials[1, :3] -= state[:3] * (x / latus)
        partials[1, 3:] += ahead * (GM / momentum)
        by_energy, by_momentum = 2 * size * size / GM, np.zeros_like(e)
    else:
        # The closed form would lose all its digits near the parabola.
        partials[1] = _stepped(values, code, epoch, 1)
        by_energy, by_momentum = -q * q / (GM * e), momentum / (GM * e)
        if code == "COM":
            rate = -np.ones_like(e)
            partials[0] -= advanced * (1.5 * (epoch - values[5]) / q)
        else:
            rate = momentum / radius**2 / DEGREE
    partials[5] = advanced / rate
    tilt = 1 / (momentum * sin_i * DEGREE**2)
    return partials, {
        (0, 4): by_momentum / DEGREE,
        (0, 5): by_energy * rate,
        (1, 4): (e - 1) * momentum / (GM * e * q * DEGREE),
        (1, 5): latus / (GM * e) * rate,
        (2, 3): -tilt,
        (2, 4): cos_i * tilt,
    }


def _equinoctial(values: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, Brackets]:
    """Return the partials and the brackets of an ellipse's equinoctial elements."""
    a, h, k, p, q, _ = values
    b2 = 1 - h * h - k * k
    b, c = np.sqrt(b2), 1 + p * p + q * q
    action, radius = np.sqrt(GM * a), np.sqrt(_along(state, state))
    latus, momentum = a * b2, action * b
    f = np.array([1 - p * p + q * q, 2 * p * q, -2 * p]) / c
    g = np.array([2 * p * q, 1 + p * p - q * q, 2 * q]) / c
    x, y = _along(f, state), _along(g, state)
    cos, sin = x / radius, y / radius  # of the true longitude
    e_cos, e_sin = k * cos + h * sin, k * sin - h * cos
    scaled, advanced = _scaled(state), _advanced(state, radius)

    partials = np.empty((6, *state.shape))
    partials[0] = scaled / a
    for row, own, other, place, swing, push in (
        (1, h, k, y, -cos, -f),
        (2, k, -h, x, sin, g),
    ):
        # The latus rectum and the true longitude follow h or k, which then acts with
        # both fixed.
        turn = (2 + e_cos) * (swing - e_sin * own / (1 + b)) - (
            1 + b2 / (1 + b)
        ) * other
        partials[row] = advanced * (turn * radius**2 / (momentum * b * b2))
        partials[row] -= scaled * (2 * own / b2)
        partials[row, :3] -= state[:3] * (place / latus)
        partials[row, 3:] += push * (GM / momentum)
    partials[3] = _turned((0.0, 2 / c, 2 * q / c), state)
    partials[4] = _turned((2 / c, 0.0, -2 * p / c), state)
    partials[5] = advanced * (a * a / action * DEGREE)
    tilt, lag = c / (2 * momentum), -b / (action * (1 + b) * DEGREE)
    return partials, {
        (0, 5): 2 * a / (action * DEGREE),
        (1, 2): b / action,
        (1, 3): k * p * tilt,
        (1, 4): k * q * tilt,
        (1, 5): h * lag,
        (2, 3): -h * p * tilt,
        (2, 4): -h * q * tilt,
        (2, 5): k * lag,
        (3, 4): c * tilt / 2,
        (3, 5): -p * tilt / DEGREE,
        (4, 5): -q * tilt / DEGREE,
    }


def _inverse(partials: np.ndarray, brackets: Brackets) -> np.ndarray:
    product = np.zeros_like(partials)
    for (j, k), bracket in brackets.items():
        product[j] += bracket * partials[k]
        product[k] -= bracket * partials[j]
    return np.concatenate([-product[:, 3:], product[:, :3]], axis=1)


def _eliminated(matrices: np.ndarray) -> np.ndarray:
    """Return the inverses of matrices of shape (N, 6, 6); NaN where there is none."""
    regular = np.abs(np.linalg.det(matrices)) > 0
    inverses = np.full(matrices.shape, np.nan)
    inverses[regular] = np.linalg.inv(matrices[regular])
    return inverses


def state_partials(
    elements: np.ndarray,
    states: np.ndarray,
    code: str,
    epoch_mjd: ArrayLike | None = None,
    inverse: np.ndarray | None = None,
) -> np.ndarray:
    """Return the derivatives of states by their elements, both of shape (N, 6).

    ``inverse``, if given, is filled with the derivatives of the elements by the
    states, or with NaN for a row whose elements are singular.
    """
    elements, epoch = prepare(elements, (code, "CAR"), epoch_mjd)
    result = np.empty((len(elements), 6, 6))
    if code == "CAR":
        result[:] = np.eye(6)
        if inverse is not None:
            inverse[:] = result
        return result
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        for start in range(0, len(elements), _PIECE):
            rows = slice(start, start + _PIECE)
            values, state = elements[rows].T.copy(), states[rows].T.copy()
            if code == "EQU":
                partials, brackets = _equinoctial(values, state)
                unusual = np.hypot(values[1], values[2]) > _NEAR_PARABOLA
                for k in range(6) if unusual.any() else ():
                    partials[k][:, unusual] = _stepped(
                        _off_the_plane(values[:, unusual]), code, epoch[rows], k
                    )
                singular = np.zeros_like(unusual)
            else:
                partials, brackets = _classical(values, state, code, epoch[rows])
                unusual = np.full(len(values[0]), code == "COT")  # has further brackets
                singular = (values[1] == 0) | (values[2] == 0) | (values[2] == 180)
            result[rows] = partials.T
            if inverse is not None:
                inverse[rows] = _inverse(partials, brackets).transpose(2, 0, 1)
                inverse[rows][unusual] = _eliminated(result[rows][unusual])
                inverse[rows][singular] = np.nan
    return result


def _off_the_plane(values: np.ndarray) -> np.ndarray:
    """Give planar equinoctial elements a node, at a cost of 1e-8 of a derivative."""
    values[4, np.hypot(values[3], values[4]) < 1e-8] = 1e-8
    return values


def jacobian(
    elements: ArrayLike, source: str, target: str, epoch_mjd: ArrayLike | None = None
) -> np.ndarray:
    """Return the derivatives of the target elements by the source elements.

    Parameters
    ----------
    elements, source, target, epoch_mjd
        As for `convert`.

    Returns
    -------
    numpy.ndarray
        Shape (..., 6, 6), in au, degrees and days. It is NaN where the target is
        singular: Keplerian and cometary elements of a circular or planar orbit.
    """
    source, target = element_code(source), element_code(target)
    values, epoch = prepare(elements, (source, target), epoch_mjd)
    if source == target:
        return np.tile(np.eye(6), (*values.shape[:-1], 1, 1))
    flat = values.reshape(-1, 6)
    states = convert(flat, source, "CAR", epoch)
    result = state_partials(flat, states, source, epoch)
    if target != "CAR":
        inverse = np.empty_like(result)
        new = convert(flat, source, target, epoch)
        state_partials(new, states, target, epoch, inverse)
        with np.errstate(invalid="ignore"):
            result = inverse @ result
    return result.reshape(*values.shape, 6)
