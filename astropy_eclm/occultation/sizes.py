"""The sizes of bodies, and how near the Earth their shadows must pass."""

from typing import Any

import numpy as np
from astropy import units as u

from ..constants import WGS84_RADIUS_KM
from ..errors import InputError
from ..orbits import OrbitArrays
from ..orbits.columns import row_error
from ..utils.arguments import as_array, as_number, as_quantity

#: A geometric albedo between those of the dark and the stony asteroids.
DEFAULT_ALBEDO = 0.14

# The diameter of a body with H = 0 and an albedo of 1.
_WHITE_DISC_KM = 1329.0


def diameters_km(
    arrays: OrbitArrays, diameter: Any, albedo: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each orbit's diameter, and the albedo assumed for it; NaN for none."""
    given = np.full(len(arrays), np.nan)
    if diameter is not None:
        values = as_array(diameter, "diameter", u.km)
        if values.shape not in ((), (1,), given.shape):
            raise InputError(
                f"diameter must be one length or {len(arrays)}, not {values.shape}"
            )
        given[:] = values
    else:
        given[:] = arrays.values("diameter")
    if (rows := (given <= 0) | np.isinf(given)).any():
        raise row_error(arrays.name, rows, "the diameter must be positive and finite")
    albedo = as_number(albedo, "albedo", above=0, at_most=2)
    albedos = arrays.values("albedo")
    albedos = np.where(np.isnan(albedos), albedo, albedos)
    if (rows := np.isnan(given) & ((albedos <= 0) | (albedos > 2))).any():
        raise row_error(arrays.name, rows, "the albedo must be a positive fraction")
    albedos[~np.isnan(given) | np.isnan(arrays.values("H"))] = np.nan
    estimate = _WHITE_DISC_KM / np.sqrt(albedos) * 10 ** (-arrays.values("H") / 5)
    return np.where(np.isnan(given), estimate, given), albedos


def reach_km(sizes_km: np.ndarray, margin: Any) -> np.ndarray:
    """Return how far from the Earth's centre an axis may pass to count."""
    extra = as_quantity(margin, "margin", u.km, at_least=0).to_value(u.km)
    return WGS84_RADIUS_KM + np.nan_to_num(sizes_km) / 2 + extra
