"""One step of the Runge-Kutta-Fehlberg method of orders 7 and 8.

The coefficients are those of Fehlberg (1968), NASA TR R-287, table X. The step goes
on with the solution of order 8.
"""

import math

import numpy as np

from ..layout import SUN, WIDTH, Forces, Stages, Table
from .forces import perturbations, pull
from .lanes import compiled, inlined, lane, load_row, triple

_ROWS = [
    [],
    [2 / 27],
    [1 / 36, 1 / 12],
    [1 / 24, 0, 1 / 8],
    [5 / 12, 0, -25 / 16, 25 / 16],
    [1 / 20, 0, 0, 1 / 4, 1 / 5],
    [-25 / 108, 0, 0, 125 / 108, -65 / 27, 125 / 54],
    [31 / 300, 0, 0, 0, 61 / 225, -2 / 9, 13 / 900],
    [2, 0, 0, -53 / 6, 704 / 45, -107 / 9, 67 / 90, 3],
    [-91 / 108, 0, 0, 23 / 108, -976 / 135, 311 / 54, -19 / 60, 17 / 6, -1 / 12],
    [2383 / 4100, 0, 0, -341 / 164, 4496 / 1025, -301 / 82, 2133 / 4100,
     45 / 82, 45 / 164, 18 / 41],
    [3 / 205, 0, 0, 0, 0, -6 / 41, -3 / 205, -3 / 41, 3 / 41, 6 / 41],
    [-1777 / 4100, 0, 0, -341 / 164, 4496 / 1025, -289 / 82, 2193 / 4100,
     51 / 82, 33 / 164, 12 / 41, 0, 1],
    [0, 0, 0, 0, 0, 34 / 105, 9 / 35, 9 / 35, 9 / 280, 9 / 280, 0, 41 / 840, 41 / 840],
]  # fmt: skip
STAGE_COUNT = 13
_TABLEAU = np.array([row + [0] * (STAGE_COUNT - len(row)) for row in _ROWS])

#: The ten distinct times of the stages, as the lanes of two tables.
STAGE_NODES = np.array(
    [
        [0, 1 / 6, 1 / 3, 1 / 2, 2 / 3, 5 / 6, 1, 1],
        [2 / 27, 1 / 9, *[5 / 12] * 6],
    ]
)
_PLACES = np.array(
    [np.abs(STAGE_NODES.ravel() - sum(row)).argmin() for row in _ROWS[:-1]]
)

# Fehlberg's error estimate is blind to a force that depends on time alone, which a
# passing body's nearly does. Differences of the perturbations over the seven evenly
# spaced stages estimate that part, by the error term of the Newton-Cotes rule.
_EVEN = np.array([0, 7, 9, 5, 8, 6, 12])
_FOURTH = np.array([0.0, 1, -4, 6, -4, 1, 0])
_SIXTH = np.array([1.0, -6, 15, -20, 15, -6, 1])
_QUADRATURE = 9 / 1400 / 6


@inlined
def _combine(stages: Stages, y: np.ndarray, h: float, row: int) -> None:
    for k in range(6):
        slope = 0.0
        for stage in range(row):
            slope += _TABLEAU[row, stage] * stages.slopes[stage, k]
        stages.end[k] = y[k] + h * slope


@inlined
def _error(stages: Stages, y: np.ndarray, h: float, gm: float) -> float:
    """Return the step's error, relative to the orbit's distance and speed."""
    slopes, extras = stages.slopes, stages.perturbations
    position = velocity = distance2 = speed2 = fourth = sixth = 0.0
    for k in range(3):
        position += (slopes[0, k] + slopes[10, k] - slopes[11, k] - slopes[12, k]) ** 2
        j = k + 3
        velocity += (slopes[0, j] + slopes[10, j] - slopes[11, j] - slopes[12, j]) ** 2
        distance2 += y[k] ** 2
        speed2 += y[j] ** 2
        low = high = 0.0
        for n in range(7):
            low += _FOURTH[n] * extras[_EVEN[n], k]
            high += _SIXTH[n] * extras[_EVEN[n], k]
        fourth, sixth = fourth + low * low, sixth + high * high
    speed2 = max(speed2, gm / math.sqrt(distance2 + 1e-4))
    eighth = sixth * (sixth / fourth if sixth < fourth else 1.0)
    embedded = 41 / 840 * math.sqrt(position / distance2 + velocity / speed2)
    return abs(h) * (embedded + _QUADRATURE * math.sqrt(eighth / speed2))


@compiled
def fehlberg(
    stages: Stages,
    tables: tuple[Table, Table],
    forces: Forces,
    y: np.ndarray,
    h: float,
) -> tuple[float, int]:
    """Take a step from the state ``y`` into ``stages.end``.

    Returned are the error over the tolerance, and the mask of near bodies.
    """
    state, gm, near = stages.end, forces.gm[SUN], 0
    for stage in range(STAGE_COUNT):
        _combine(stages, y, h, stage)
        table = tables[0] if _PLACES[stage] < WIDTH else tables[1]
        x = triple(state[0], state[1], state[2])
        v = triple(state[3], state[4], state[5])
        extra, _, _, close = perturbations(table, forces, x, v)
        whole = extra + pull(gm, load_row(table.positions, SUN) - x)
        node, near = _PLACES[stage] % WIDTH, near | close
        for k in range(3):
            stages.slopes[stage, k] = state[k + 3]
            stages.slopes[stage, k + 3] = lane(whole, node)[k]
            stages.perturbations[stage, k] = lane(extra, node)[k]
    _combine(stages, y, h, STAGE_COUNT)
    return _error(stages, y, h, gm) / forces.tolerance, near
