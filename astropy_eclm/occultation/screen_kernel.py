"""The compiled loop that tells the screen roughly where bodies are seen."""

import math

import numpy as np

from ..constants import LIGHT_SPEED_AU_D
from ..dynamics.trajectory_kernel import evaluate_one
from ..utils.compiling import cached


@cached()
def seen_from_earth(
    offsets: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    coefficients: np.ndarray,
    earth: np.ndarray,
    earth_start_mjd: float,
    earth_step_d: float,
    orbits: np.ndarray,
    mjd: np.ndarray,
    states: np.ndarray,
) -> None:
    """Fill in the geocentric states of bodies as they were when their light left.

    The first four arguments are a trajectory's, and ``earth`` has the Earth's
    heliocentric states at even steps. The Sun is taken to be at rest.
    """
    for i in range(mjd.size):
        steps = (mjd[i] - earth_start_mjd) / earth_step_d
        if not 0 <= steps < len(earth) - 1:
            for k in range(6):
                states[i, k] = np.nan
            continue
        node = int(steps)
        x, y, z, vx, vy, vz = evaluate_one(
            offsets, starts, stops, coefficients, orbits[i], mjd[i]
        )
        # The cubic through the Earth's two nearest states.
        s = steps - node
        for k in range(3):
            gain = earth[node + 1, k] - earth[node, k]
            v0 = earth[node, 3 + k] * earth_step_d
            v1 = earth[node + 1, 3 + k] * earth_step_d
            c2, c3 = 3 * gain - 2 * v0 - v1, v0 + v1 - 2 * gain
            states[i, k] = -(earth[node, k] + s * (v0 + s * (c2 + s * c3)))
            states[i, 3 + k] = -(v0 + s * (2 * c2 + 3 * s * c3)) / earth_step_d

        x, y, z = x + states[i, 0], y + states[i, 1], z + states[i, 2]
        distance = math.sqrt(x * x + y * y + z * z)
        delay = distance / (LIGHT_SPEED_AU_D + (x * vx + y * vy + z * vz) / distance)
        then = evaluate_one(
            offsets, starts, stops, coefficients, orbits[i], mjd[i] - delay
        )
        for k in range(6):
            states[i, k] += then[k]
        # This last step matters only to a comet that grazes the Sun.
        distance = math.sqrt(states[i, 0] ** 2 + states[i, 1] ** 2 + states[i, 2] ** 2)
        for k in range(3):
            states[i, k] -= then[3 + k] * (distance / LIGHT_SPEED_AU_D - delay)
