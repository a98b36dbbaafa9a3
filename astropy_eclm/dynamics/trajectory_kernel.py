"""The compiled loops that evaluate the series of a trajectory.

`astropy_eclm.utils.chebyshev` serves records of equal length, in numpy. These segments
are of any length, and a search evaluates them so often that temporaries would dominate.
"""

import numpy as np

from ..utils.compiling import cached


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
    """Fill ``states[i]`` for orbit ``orbits[i]`` at ``mjd[i]``; NaN off its segments.

    The segments of orbit n are ``offsets[n]`` up to ``offsets[n + 1]``, in order.
    """
    for i in range(mjd.size):
        first, end, t = offsets[orbits[i]], offsets[orbits[i] + 1], mjd[i]
        if first == end or t < starts[first] or t > stops[end - 1]:
            states[i] = np.nan
            continue
        segment = first + np.searchsorted(stops[first:end], t)
        scale = 2 / (stops[segment] - starts[segment])
        x = (t - starts[segment]) * scale - 1
        c = coefficients[segment]
        px = py = pz = vx = vy = vz = 0.0
        value, older, slope, older_slope = x, 1.0, 1.0, 0.0
        for k in range(1, c.shape[0]):
            px += c[k, 0] * value
            py += c[k, 1] * value
            pz += c[k, 2] * value
            vx += c[k, 0] * slope
            vy += c[k, 1] * slope
            vz += c[k, 2] * slope
            slope, older_slope = 2 * (value + x * slope) - older_slope, slope
            value, older = 2 * x * value - older, value
        states[i, 0] = c[0, 0] + px
        states[i, 1] = c[0, 1] + py
        states[i, 2] = c[0, 2] + pz
        states[i, 3] = vx * scale
        states[i, 4] = vy * scale
        states[i, 5] = vz * scale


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
