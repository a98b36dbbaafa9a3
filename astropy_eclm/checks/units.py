"""Telling a wrong unit from the ratio of two states."""

import numpy as np

from ..constants import AU_KM, DAY_S
from ..utils.vectors import norm
from .mistakes import Pair

_LENGTHS = {"km and au": AU_KM, "m and au": AU_KM * 1e3, "m and km": 1e3}
_SPEEDS = {
    "km/s and au/d": AU_KM / DAY_S,
    "au/yr and au/d": 365.25,
    "km/d and km/s": DAY_S,
    "m/s and km/s": 1e3,
}

# Wide enough for the Sun's offset from the barycentre, 0.01 au, beside 0.3 au.
_TOLERANCE = 0.04


def confused_units(pair: Pair) -> str:
    """Return a sentence if, in every row, the sizes differ as two units do."""
    for what, part, factors in (
        ("distances", slice(3), _LENGTHS),
        ("speeds", slice(3, 6), _SPEEDS),
    ):
        with np.errstate(invalid="ignore", divide="ignore"):
            gap = abs(np.log(norm(pair.ours[:, part]) / norm(pair.reference[:, part])))
        for units, factor in factors.items():
            if (abs(gap - np.log(factor)) < _TOLERANCE).all():
                return f"The {what} differ by the factor between {units}."
    return ""
