"""The orientation of the Earth: from the celestial frame to the terrestrial one.

The model is IAU 2006/2000A, based on the CIO, as ERFA computes it. Nothing here
downloads: the Earth orientation parameters are those installed with astropy.
"""

from .parameters import EarthOrientation, EarthOrientationWarning
from .rotation import (
    FundamentalArguments,
    bias_precession_nutation,
    earth_rotation,
    fundamental_arguments,
    polar_motion,
    rotation_gcrf_to_itrf,
    rotation_itrf_to_gcrf,
    state_gcrf_to_itrf,
    state_itrf_to_gcrf,
)

rotation_eci_to_ecef = rotation_gcrf_to_itrf
rotation_ecef_to_eci = rotation_itrf_to_gcrf
state_eci_to_ecef = state_gcrf_to_itrf
state_ecef_to_eci = state_itrf_to_gcrf

__all__ = [
    "EarthOrientation",
    "EarthOrientationWarning",
    "FundamentalArguments",
    "bias_precession_nutation",
    "earth_rotation",
    "fundamental_arguments",
    "polar_motion",
    "rotation_ecef_to_eci",
    "rotation_eci_to_ecef",
    "rotation_gcrf_to_itrf",
    "rotation_itrf_to_gcrf",
    "state_ecef_to_eci",
    "state_eci_to_ecef",
    "state_gcrf_to_itrf",
    "state_itrf_to_gcrf",
]
