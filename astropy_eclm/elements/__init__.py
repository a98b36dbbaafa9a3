"""Two-body elements on plain arrays, in au, degrees and days.

Each set has the code that orbit files give it:

====  ==========================================================================
EQU   a, e sin(LP), e cos(LP), tan(i/2) sin(node), tan(i/2) cos(node), mean
      longitude; LP is the longitude of perihelion
KEP   a, e, i, node, argument of perihelion, mean anomaly
COM   q, e, i, node, argument of perihelion, time of perihelion (MJD)
COT   q, e, i, node, argument of perihelion, true anomaly
CAR   x, y, z, vx, vy, vz
====  ==========================================================================
"""

from .conic import solve_kepler
from .conversions import CODES, convert, element_code, invalid
from .partials import jacobian, state_partials

__all__ = [
    "CODES",
    "convert",
    "element_code",
    "invalid",
    "jacobian",
    "solve_kepler",
    "state_partials",
]
