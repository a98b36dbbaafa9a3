"""Chebyshev records of equal length, as JPL's ephemerides have them."""

import numpy as np

__all__ = ["chebyshev_states"]

# Dates are taken in pieces that stay in the processor's cache.
_PIECE = 2048


def chebyshev_states(
    records: np.ndarray, start_mjd: float, length_d: float, mjd: np.ndarray
) -> np.ndarray:
    """Return the positions and their rates per day at N dates, shape (N, ..., 6).

    ``records`` has the shape (record, ..., axis, term); the first begins at
    ``start_mjd``. The dates are not checked.
    """
    states = np.empty((len(mjd), *records.shape[1:-2], 2, 3))
    for first in range(0, len(mjd), _PIECE):
        dates = mjd[first : first + _PIECE]
        index = np.minimum((dates - start_mjd) // length_d, len(records) - 1)
        x = (dates - (start_mjd + index * length_d)) * (2 / length_d) - 1
        basis = np.zeros((records.shape[-1], 2, x.size))  # polynomial, derivative
        basis[0, 0], basis[1, 0], basis[1, 1] = 1, x, 1
        for k in range(2, len(basis)):
            basis[k] = 2 * x * basis[k - 1] - basis[k - 2]
            basis[k, 1] += 2 * basis[k - 1, 0]
        basis[:, 1] *= 2 / length_d
        rows = np.expand_dims(basis.T.copy(), tuple(range(1, records.ndim - 2)))
        series = records[index.astype(np.intp)].swapaxes(-1, -2)
        states[first : first + _PIECE] = rows @ series
    return states.reshape(*states.shape[:-2], 6)
