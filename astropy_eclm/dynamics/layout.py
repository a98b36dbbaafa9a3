"""The records and arrays that pass between Python and the compiled kernel.

Units are au and days, times are MJD in TDB, and the axes are those of the ICRF.
Records go from one compiled function to the next as a single pointer, which keeps
both the calls and the compilation short.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..planets import BODIES

#: Nodes in a step, which are the lanes of the kernel's vectors.
WIDTH = 8

# The Sun is body 0, the major bodies follow, and the massive asteroids come last.
MAJOR = len(BODIES)
ALL = MAJOR + 16
SUN, EARTH = BODIES.index("sun"), BODIES.index("earth")
MERCURY, JUPITER = BODIES.index("mercury"), BODIES.index("jupiter")

#: An orbit that stays between Mars' aphelion and Jupiter's Hill sphere meets no planet.
BELT_AU = 1.67, 4.6

# Entries of the non-gravitational terms: the order of orbits.NONGRAV_COLUMNS.
A1, A2, A3, DT, AMRAT, ALN, NK, NM, NN, R0 = range(10)

# Values of an orbit's status.
WAITING, RUNNING, FINISHED, STALLED = range(4)

#: Tables with the same hash that can be kept at once; see kernel/perturbers.py.
CACHE_WAYS = 4

# For annotations: one record of the dtype that has the same name in capitals.
Series: TypeAlias = Any
Table: TypeAlias = Any
Forces: TypeAlias = Any
Orbit: TypeAlias = Any
Tally: TypeAlias = Any
Stages: TypeAlias = Any

#: Where one body's Chebyshev records are.
SERIES = np.dtype(
    [(name, np.int64) for name in ("offset", "stride", "terms", "count")]
    + [(name, float) for name in ("start", "length", "scale")]
)

#: The perturbers at the nodes of one step, relative to the origin of the integration.
TABLE = np.dtype(
    [
        ("positions", float, (ALL, 3, WIDTH)),
        ("velocities", float, (MAJOR, 3, WIDTH)),
        ("earth_pole", float, (3, WIDTH)),
        ("sun_acceleration", float, (3, WIDTH)),
        ("sun_potential", float, (WIDTH,)),
        # Relativity needs an inertial frame, so it adds these to what is above.
        ("origin_velocity", float, (3, WIDTH)),
        ("origin_acceleration", float, (3, WIDTH)),
        # The Sun's acceleration above, less its part by the model's bodies.
        ("frame_acceleration", float, (3, WIDTH)),
        # What none of our bodies explain of the Sun's acceleration in DE440.
        ("sun_residual", float, (3, WIDTH)),
        ("narrow_positions", np.float32, (ALL, 3, WIDTH)),
        # Relative to the Sun, at collocation.FRACTIONS; for long steps only.
        ("mercury", np.float32, (3, 3, WIDTH)),
        ("sun_at_start", float, (12,)),  # its state, padded to keep tables aligned
    ]
)

#: Which step a table is for.
KEY = np.dtype([("t", float), ("h", float), ("nodes", np.int64), ("used", np.int64)])

#: The force model and the tolerance, and how they apply to the current orbit.
FORCES = np.dtype(
    [
        ("all_gm", float, (ALL,)),
        ("model_gm", float, (ALL,)),  # zero for a body that is left out
        ("sun_j2", float),  # times the square of its reference radius
        ("earth_zonals", float, (3,)),  # J2 to J4, times powers of theirs
        ("earth_figure_limit", float),  # the distance where they end, or infinity
        ("tolerance", float),
        ("all_bodies", bool),
        ("asteroids", bool),
        ("relativity", bool),
        ("planets_relativity", bool),  # as well as the Sun's
        ("barycentric_equations", bool),
        ("drop_own_mass", bool),  # of an orbit that is one of the massive asteroids
        ("origin_at_sun", bool),  # or else at the barycentre; it changes no force
        # The kernel sets the remaining fields for each orbit in turn.
        ("perturber", np.int64),  # of the last orbit, or ALL before the first
        ("gm", float, (ALL,)),  # zero too for the body that the orbit is
        ("narrow_gm", np.float32, (ALL,)),
        ("residual_share", float),  # the multiple of sun_residual that the orbit feels
        ("massless_body", np.int64),  # the asteroid whose mass is dropped, or -1
        ("terms", float, (10,)),  # non-gravitational
    ],
    align=True,
)

#: The progress of one orbit, from which the kernel can resume after any step.
ORBIT = np.dtype(
    [
        ("start", float, (6,)),  # heliocentric
        ("perturber", np.int64),  # the body that the orbit is, or -1
        ("roams", np.int64),  # whether it can meet a planet
        ("status", np.int64),
        ("t", float),
        ("state", float, (6,)),  # at t, from the origin of the integration
        ("size", float),  # of the next step
        ("cursor", np.int64),  # the next of its times
        ("impact_body", np.int64),  # in this direction, or -1
        ("impact_mjd", float),
    ]
)

#: The counts of a block, and the Sun's state at the date that was last asked for.
TALLY = np.dtype(
    [(name, np.int64) for name in ("steps", "rejected", "evaluations", "lookups")]
    + [("sun_mjd", float), ("sun", float, (6,))]
)

#: Memory for a step of Fehlberg's method.
STAGES = np.dtype(
    [("slopes", float, (13, 6)), ("perturbations", float, (13, 3)), ("end", float, 6)]
)


class Ephemeris(NamedTuple):
    """Chebyshev records of the perturbers."""

    planets: np.ndarray  # the numbers of the DE440 kernel
    asteroids: np.ndarray
    # One SERIES per body, then the Sun's residual acceleration, then the barycentre
    # of the Earth and the Moon, to which those two are relative.
    series: np.ndarray
    gm: np.ndarray  # of all bodies, whether or not the model has them


class Block(NamedTuple):
    """N orbits, their M times, and their results."""

    orbits: np.ndarray  # (N,) of ORBIT
    nongrav: np.ndarray  # (N, 10), or (0, 10) for none
    times: np.ndarray  # (1, M) or (N, M), ascending
    order: np.ndarray  # like times: the place of each in the results
    states: np.ndarray  # (N, M, 6)
    accelerations: np.ndarray  # (N, M, 3), or (N, 0, 3) if they are not wanted


class Partials(NamedTuple):
    """The derivatives of a block's states by K quantities: the start, and terms."""

    parameters: np.ndarray  # (K - 6,) which of the non-gravitational terms
    current: np.ndarray  # (N, K, 6), at each orbit's t
    nodes: np.ndarray  # (K, 3, WIDTH): those of the acceleration, at a step's nodes
    first: np.ndarray  # their first approximation, in single precision
    rest: np.ndarray  # and the remainder
    results: np.ndarray  # (N, M, 6, K)


class Cache(NamedTuple):
    """Tables that are kept for the other orbits of a block."""

    tables: np.ndarray
    keys: np.ndarray


def empty_cache(orbits: int) -> Cache:
    """Allocate the cache for a block, its tables aligned for the vector unit."""
    # 128 sets, or 5 MB, hold the steps of a year with a deep flyby in it.
    count = CACHE_WAYS * (128 if orbits > 1 else 1)
    memory = np.empty(count * TABLE.itemsize + 64, dtype=np.uint8)
    tables = np.frombuffer(memory, TABLE, count, offset=-memory.ctypes.data % 64)
    return Cache(tables, np.zeros(count, KEY))
