"""The compiled loops that evaluate the series of a trajectory.

`astropy_eclm.utils.chebyshev` serves records of equal length, in numpy. These segments
are of any length, and a search evaluates them so often that temporaries would dominate.
"""

import numba
import numpy as np

from ..utils.compiling import cached


@numba.njit
def evaluate_one(
    offsets: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    coefficients: np.ndarray,
    orbit: int,
    mjd: float,
) -> tuple[float, float, float, float, float, float]:
    """Return the state of an orbit at a time; NaN off its segments.

    The segments of orbit n are ``offsets[n]`` up to ``offsets[n + 1]``, in order.
    """
    segment, last = offsets[orbit], offsets[orbit + 1] - 1
    if last < segment or not starts[segment] <= mjd <= stops[last]:
        return np.nan, np.nan, np.nan, np.nan, np.nan, np.nan
    while segment < last:
        middle = (segment + last) // 2
        if stops[middle] < mjd:
            segment = middle + 1
        else:
            last = middle
    scale = 2 / (stops[segment] - starts[segment])
    x = (mjd - starts[segment]) * scale - 1
    c = coefficients
    px = py = pz = vx = vy = vz = 0.0
    value, older, slope, older_slope = x, 1.0, 1.0, 0.0
    for k in range(1, c.shape[1]):
        px += c[segment, k, 0] * value
        py += c[segment, k, 1] * value
        pz += c[segment, k, 2] * value
        vx += c[segment, k, 0] * slope
        vy += c[segment, k, 1] * slope
        vz += c[segment, k, 2] * slope
        slope, older_slope = 2 * (value + x * slope) - older_slope, slope
        value, older = 2 * x * value - older, value
    px, py, pz = c[segment, 0, 0] + px, c[segment, 0, 1] + py, c[segment, 0, 2] + pz
    return px, py, pz, vx * scale, vy * scale, vz * scale


@cached()
def evaluate(
    offsets: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    coefficients: np.ndarray,
    orbits: np.ndarray,
    mjd: np.ndarray,
    states: np.ndarray,
) -> None:
    """Fill ``states[i]`` for orbit ``orbits[i]`` at ``mjd[i]``."""
    for i in range(mjd.size):
        state = evaluate_one(offsets, starts, stops, coefficients, orbits[i], mjd[i])
        for k in range(6):
            states[i, k] = state[k]


@cached()
def largest(
    offsets: np.ndarray,
    stops: np.ndarray,
    values: np.ndarray,
    orbits: np.ndarray,
    first_mjd: np.ndarray,
    last_mjd: np.ndarray,
) -> np.ndarray:
    """Return the largest of ``values`` among the segments that each interval meets."""
    result = np.zeros(len(orbits))
    for i in range(len(orbits)):
        first, end = offsets[orbits[i]], offsets[orbits[i] + 1]
        for k in range(first + np.searchsorted(stops[first:end], first_mjd[i]), end):
            result[i] = max(result[i], values[k])
            if stops[k] >= last_mjd[i]:
                break
    return result
