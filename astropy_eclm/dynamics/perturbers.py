"""The perturbing bodies: their ephemerides, and which orbits are perturbers themselves.

The Chebyshev records are those of DE440 and of the packaged table of asteroids. An
orbit of a perturber must be recognised, so that it does not attract itself.
"""

import functools
import re
from collections.abc import Iterator
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from ..constants import AU_KM
from ..planets import BODIES, GM, SEGMENTS, SPAN_MJD, body_state, load_kernel
from ..utils.chebyshev import chebyshev_states
from ..utils.vectors import norm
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


_ASTEROID_NUMBERS = {
    "ceres": 1,
    "pallas": 2,
    "juno": 3,
    "vesta": 4,
    "iris": 7,
    "hygiea": 10,
    "eunomia": 15,
    "psyche": 16,
    "euphrosyne": 31,
    "europa": 52,
    "cybele": 65,
    "sylvia": 87,
    "thisbe": 88,
    "camilla": 107,
    "davida": 511,
    "interamnia": 704,
}

#: The bodies that can pull, in the order of the kernel's arrays.
PERTURBERS = (*BODIES, *_ASTEROID_NUMBERS)

# How catalogues spell each number: plain, as JPL's two SPK codes, and packed.
_NUMBERS = {
    body: {str(number + offset) for offset in (0, 2_000_000, 20_000_000)}
    for body, number in (_ASTEROID_NUMBERS | {"pluto": 134340}).items()
}
_NUMBERS["pluto"] |= {"d4340", "999", "9"}
_DESIGNATIONS = {"ceres": "a801aa", "pluto": "1930bm"}

# An orbit within these of a minor planet is that body, whatever its name: 300,000 km
# and 50 m/s. True encounters pass at some km/s, and Pluto circles the barycentre of
# its system at 24 m/s.
_SAME_AU, _SAME_AU_D = 2e-3, 3e-5

# If the name or number matches too, a much rougher orbit is accepted. A name alone is
# not enough: a user's "1" need not be Ceres. A planet always needs its name, because
# other bodies do come that close to one, and that slowly.
_NAMED_AU, _NAMED_AU_D = 0.1, 5e-4

# The asteroids are first sought at dates rounded to 8 days, which moves them by less
# than 0.06 au, and for so many orbits at a time as stay in the processor's cache.
_COARSE_D, _COARSE_AU, _PIECE = 8.0, _NAMED_AU + 0.06, 8192

_PLUTO, _PLUTO_PERIHELION_AU = BODIES.index("pluto"), 29.5
_PLANET_NAME = re.compile(
    rf"({'|'.join(BODIES[1:-1])})(?:(?<!earth)[ _]barycent(?:er|re))?[ (\d)]*", re.I
)
_PLANET_INITIALS = np.array(BODIES[1:-1], dtype="U2").view(np.uint64)
_LOWER_CASE = np.array("  ").view(np.uint64)  # the bit that capitals lack

# Rows, the body that each might be, and that body's state at the row's epoch.
_Pairs = tuple[np.ndarray, np.ndarray, np.ndarray]


def _is_called(name: str, body: str) -> bool:
    words = re.findall(r"[a-z]+|\d+", name.lower())
    whole = "".join(words)
    return (
        body in words
        or whole == _DESIGNATIONS.get(body)
        or any(x.lstrip("0") in _NUMBERS.get(body, ()) for x in (whole, *words[:1]))
    )


def _asteroids_at(mjd: np.ndarray) -> np.ndarray:
    """Return the massive asteroids' heliocentric states, shape (N, 16, 6)."""
    return asteroid_table().states(mjd) - body_state("sun", mjd)[:, None]


@functools.lru_cache(maxsize=4096)
def _coarse_places(mjd: float) -> np.ndarray:
    return _asteroids_at(np.array([mjd]))[0, :, :2].T.astype(np.float32)


def _distinct(mjd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct dates, and an index into them that broadcasts to all."""
    if (mjd == mjd[0]).all():
        return mjd[:1], np.zeros(1, np.intp)
    return np.unique(mjd, return_inverse=True)


def _asteroid_pairs(states: np.ndarray, epoch_mjd: np.ndarray) -> Iterator[_Pairs]:
    """Yield the pairs of an orbit and a massive asteroid that are close in x and y."""
    for first in range(0, len(states), _PIECE):
        epochs = epoch_mjd[first : first + _PIECE]
        # Both ends of DE440 are multiples of the coarse step.
        days, index = _distinct(np.rint(epochs / _COARSE_D) * _COARSE_D)
        places = np.stack([_coarse_places(day) for day in days.tolist()], axis=-1)
        with np.errstate(over="ignore"):
            x, y = states[first : first + _PIECE, :2].T.astype(np.float32, order="C")
        close = np.abs(x - places[0][:, index]) < _COARSE_AU
        close &= np.abs(y - places[1][:, index]) < _COARSE_AU
        bodies, rows = np.divmod(np.flatnonzero(close), len(epochs))
        if rows.size:
            days, index = _distinct(epochs[rows])
            yield first + rows, len(BODIES) + bodies, _asteroids_at(days)[index, bodies]


def _major_pairs(body: int, rows: np.ndarray, epoch_mjd: np.ndarray) -> _Pairs:
    days, index = _distinct(epoch_mjd[rows])
    places = body_state(BODIES[body], days) - body_state("sun", days)
    return rows, np.full(len(rows), body), places[index]


def _named_planets(names: np.ndarray) -> dict[int, np.ndarray]:
    """Return the rows that are called by the name of each planet."""
    found: dict[int, list[int]] = {}
    # The first two letters rule out nearly every name, without a loop in Python.
    initials = names.astype("U2").view(np.uint64) | _LOWER_CASE
    for row in np.flatnonzero(np.isin(initials, _PLANET_INITIALS)).tolist():
        if match := _PLANET_NAME.fullmatch(names[row].strip()):
            found.setdefault(BODIES.index(match[1].lower()), []).append(row)
    return {body: np.array(rows) for body, rows in found.items()}


def identify(
    states: np.ndarray, epoch_mjd: np.ndarray, names: np.ndarray | None, gm: np.ndarray
) -> np.ndarray:
    """Return for each heliocentric ICRF state the perturber that it is, or -1.

    Only the bodies with a mass in ``gm`` are looked for.
    """
    perturber = np.full(len(states), -1, dtype=np.int64)
    names = None if names is None else np.asarray(names, dtype=str)
    planets = {} if names is None else _named_planets(names)
    far = norm(states[:, :3]) > _PLUTO_PERIHELION_AU
    major = planets | {_PLUTO: np.flatnonzero(far)}
    pairs = [
        _major_pairs(k, x, epoch_mjd) for k, x in major.items() if gm[k] and x.size
    ]
    if gm[len(BODIES) :].any():
        pairs += _asteroid_pairs(states, epoch_mjd)
    for rows, bodies, places in pairs:
        squares = np.square(np.clip(states[rows] - places, -1, 1))
        distance, speed = np.sqrt(squares.reshape(-1, 2, 3) @ np.ones(3)).T
        for k in np.flatnonzero((distance < _NAMED_AU) & (speed < _NAMED_AU_D)):
            row, body = rows[k], bodies[k]
            if (
                body in planets
                or (distance[k] < _SAME_AU and speed[k] < _SAME_AU_D)
                or (names is not None and _is_called(names[row], PERTURBERS[body]))
            ):
                perturber[row] = body
    return perturber
