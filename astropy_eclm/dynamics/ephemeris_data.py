"""The perturbers' Chebyshev records: DE440, and the packaged table of asteroids."""

import functools
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from ..constants import AU_KM
from ..planets import BODIES, GM, SEGMENTS, SPAN_MJD, load_kernel
from ..utils.chebyshev import chebyshev_states
from .layout import SERIES, Ephemeris

_EARTH_MOON_BARYCENTRE = 3


class AsteroidTable(NamedTuple):
    """The 16 massive asteroids of JPL's sb441-n16, barycentric in the ICRF."""

    numbers: np.ndarray
    gm: np.ndarray
    # (record, body, axis, term), in au. A 17th body is the part of the Sun's
    # acceleration in DE440, in au/d^2, that the perturbers do not explain.
    coefficients: np.ndarray
    length_d: float

    def states(self, mjd_tdb: np.ndarray, which: int | slice = slice(-1)) -> np.ndarray:
        """Return the states at N times: (N, 16, 6) of all, or (N, 6) of one."""
        records = self.coefficients[:, which]
        return chebyshev_states(records, SPAN_MJD[0], self.length_d, mjd_tdb)


@functools.cache
def asteroid_table() -> AsteroidTable:
    """Read the table that scripts/make_asteroid_table.py wrote."""
    resource = files("astropy_eclm") / "data" / "asteroids.npz"
    with resource.open("rb") as file, np.load(file) as data:
        whole = data["coefficients"].transpose(3, 1, 2, 0)
        coefficients = np.ascontiguousarray(whole * data["units"][:, None, None])
        coefficients.flags.writeable = False  # like DE440, so one evaluator serves
        length = (SPAN_MJD[1] - SPAN_MJD[0]) / len(coefficients)
        return AsteroidTable(data["numbers"], data["gm_au3_d2"], coefficients, length)


@functools.cache
def load_ephemeris() -> Ephemeris:
    """Return all perturbers in the form that the kernel reads."""
    words, segments = load_kernel()
    table = asteroid_table()

    def planet(target: int) -> tuple:
        offset, terms, count, start, length = segments[target]
        return offset + 2, 3 * terms + 2, terms, count, start, length, 1 / AU_KM

    records, bodies, _, terms = table.coefficients.shape
    common = 3 * terms * bodies, terms, records, SPAN_MJD[0], table.length_d, 1.0
    series = [planet(SEGMENTS[body][-1]) for body in BODIES]
    series += [(3 * terms * k, *common) for k in range(bodies)]
    series.append(planet(_EARTH_MOON_BARYCENTRE))
    return Ephemeris(
        words,
        table.coefficients.ravel(),
        np.array(series, dtype=SERIES),
        np.array([*GM.values(), *table.gm]),
    )
