"""Element conversions for tables in which each row has its own element set."""

import math
from collections.abc import Iterator

import numpy as np
from astropy.table import Table
from astropy.time import Time

from ..elements import convert, element_code, state_partials
from ..tables.arrays import text
from ..times import mjd_tt
from .columns import ELEMENT_COLUMNS, numbers

_PIECE = 1024  # matrices whose products stay in the cache


def groups(codes: np.ndarray) -> Iterator[tuple[str, slice | np.ndarray]]:
    """Yield each element code that occurs, with the rows that have it."""
    if len(codes) and (codes == codes[0]).all():
        yield str(codes[0]), slice(None)
        return
    for code in ELEMENT_COLUMNS:
        if (rows := codes == code).any():
            yield code, rows


def epoch_for(code: str, epoch: Time, rows: slice | np.ndarray) -> np.ndarray | None:
    """Return the epochs as the conversions want them, for the one set that does."""
    if code != "COM":
        return None
    return mjd_tt(epoch if epoch.isscalar else epoch[rows])


def states_of(elements: np.ndarray, codes: np.ndarray, epoch: Time) -> np.ndarray:
    """Return the Cartesian states of elements."""
    states = np.empty(elements.shape)
    for code, rows in groups(codes):
        mjd = epoch_for(code, epoch, rows)
        states[rows] = convert(elements[rows], code, "CAR", mjd)
    return states


def elements_of(states: np.ndarray, codes: np.ndarray, epoch: Time) -> np.ndarray:
    """Return the elements of states; NaN where they cannot hold the state."""
    elements = np.empty(states.shape)
    for code, rows in groups(codes):
        mjd = epoch_for(code, epoch, rows)
        values = convert(states[rows], "CAR", code, mjd)
        if code in ("EQU", "KEP"):
            e = values[:, 1] if code == "KEP" else np.hypot(values[:, 1], values[:, 2])
            values[np.abs(1 - e) < 1e-14] = np.nan  # a parabola, but for rounding
            doubtful = np.flatnonzero(np.abs(1 - e) < 1e-3)
            if doubtful.size:
                back = convert(values[doubtful], code, "CAR")
                values[doubtful[~agree(back, states[rows][doubtful], 1e-8)]] = np.nan
        elements[rows] = values
    return elements


def agree(a: np.ndarray, b: np.ndarray, tolerance: float) -> np.ndarray:
    """Tell for each row whether positions and velocities agree, relative to size."""
    excess = (np.square(a - b) - np.square(tolerance * b)).reshape(-1, 3)
    close = excess[:, 0] + excess[:, 1] + excess[:, 2] <= 0
    return close[::2] & close[1::2]


def jacobians(
    elements: np.ndarray,
    states: np.ndarray,
    codes: np.ndarray,
    epoch: Time,
    inverse: np.ndarray | None = None,
) -> np.ndarray:
    """Return the derivatives of states by their elements, and fill ``inverse``."""
    result = np.empty((len(codes), 6, 6))
    for code, rows in groups(codes):
        mjd = epoch_for(code, epoch, rows)
        if isinstance(rows, slice):
            return state_partials(elements, states, code, mjd, inverse)
        part = None if inverse is None else inverse[rows]
        result[rows] = state_partials(elements[rows], states[rows], code, mjd, part)
        if inverse is not None:
            inverse[rows] = part
    return result


def state_jacobians(elements: np.ndarray, codes: np.ndarray, epoch: Time) -> np.ndarray:
    """Return the derivatives of the states by the elements."""
    return jacobians(elements, states_of(elements, codes, epoch), codes, epoch)


def element_jacobians(states: np.ndarray, codes: np.ndarray, epoch: Time) -> np.ndarray:
    """Return the derivatives of the elements by the states."""
    inverse = np.empty((len(codes), 6, 6))
    jacobians(elements_of(states, codes, epoch), states, codes, epoch, inverse)
    return inverse


def mapped(covariance: np.ndarray, partials: np.ndarray) -> np.ndarray:
    """Return the covariance after a change of its first six variables.

    ``partials`` has shape (..., 6, m): the new six by the first m of the old ones.
    """
    size, used = covariance.shape[-1], partials.shape[-1]
    shape = np.broadcast_shapes(covariance.shape[:-2], partials.shape[:-2], (1,))
    covariance = np.broadcast_to(covariance, (*shape, size, size))
    partials = np.broadcast_to(partials, (*shape, 6, used))
    result = np.empty(covariance.shape)
    step = max(1, _PIECE // max(1, math.prod(shape[1:])))
    for start in range(0, len(result), step):
        rows = slice(start, start + step)
        matrix = partials[rows]
        if size > 6:
            matrix = np.tile(np.eye(size), (*matrix.shape[:-2], 1, 1))
            matrix[..., :6, :used] = partials[rows]
        with np.errstate(invalid="ignore", over="ignore"):
            half = (
                matrix @ covariance[rows] @ (0.5 * np.swapaxes(matrix, -1, -2)).copy()
            )
            np.add(half, np.swapaxes(half, -1, -2), out=result[rows])
    return result


def element_types(table: Table) -> np.ndarray:
    """Return each row's element code, from ``element_type`` or the columns present."""
    complete = [
        code
        for code, names in ELEMENT_COLUMNS.items()
        if set(names) <= set(table.colnames)
    ]
    if "element_type" not in table.columns:
        codes = np.full(len(table), "", dtype="U3")
    else:
        codes = text(table["element_type"])
        if len(codes) and codes[0] in ELEMENT_COLUMNS and (codes == codes[0]).all():
            return codes
        labels, index = np.unique(codes, return_inverse=True)
        known = [element_code(label) if label else "" for label in labels]
        codes = np.array(known, dtype="U3")[index]
    for code in complete:
        given = [~np.isnan(numbers(table[k], k)) for k in ELEMENT_COLUMNS[code]]
        codes[(codes == "") & np.all(given, axis=0)] = code
    codes[codes == ""] = complete[0] if complete else "CAR"
    return codes


def stored_elements(table: Table, codes: np.ndarray) -> np.ndarray:
    """Return each row's elements from the columns; NaN where absent or masked."""
    elements = np.full((len(table), 6), np.nan)
    for code, rows in groups(codes):
        for k, column in enumerate(ELEMENT_COLUMNS[code]):
            if column in table.columns:
                elements[rows, k] = numbers(table[column], column)[rows]
    return elements
