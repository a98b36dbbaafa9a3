"""From the line of sight to the numbers of an ephemeris, on plain arrays."""

import erfa
import numpy as np

from ..constants import AU_KM, DAY_S, LIGHT_SPEED_AU_D
from ..tables.columns import OBSERVABLES
from ..utils.vectors import angle, dot, ellipse, norm, sky_axes, spherical, unit
from .light_time import Sight
from .optics import aberrated, bent
from .viewpoint import Viewpoint

SIGMAS = tuple(name for name in OBSERVABLES if name.startswith("sigma"))
RATES = tuple(name for name in OBSERVABLES if name.endswith("rate"))
HORIZON = ("altitude", "azimuth", "sun_altitude", "moon_altitude")


def observables(
    sight: Sight,
    view: Viewpoint,
    to_date: np.ndarray | None = None,
    covariance: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Return the columns but V, in the shape of the sight and the units of the table.

    ``to_date`` turns to the true equator and equinox. ``covariance`` is that of the
    quantities by which the partials were taken, and broadcasts with them.
    """
    delta, drift = norm(sight.position), sight.rate
    toward, observer = unit(sight.position), view.state[..., :3] - view.sun[..., :3]
    ra, dec = spherical(toward)
    rates = dot(sky_axes(toward), drift[..., None, :]) * (erfa.DR2AS / 24)

    # The sunlight that the body reflects left the Sun earlier still.
    from_sun = sight.heliocentric[..., :3]
    sunlight_d = norm(from_sun)[..., None] / LIGHT_SPEED_AU_D
    midway_d = delta[..., None] / LIGHT_SPEED_AU_D + sunlight_d / 2
    lit = from_sun + (view.sun[..., 3:] - view.sun_pull * midway_d) * sunlight_d
    moon = view.moon
    columns = {
        "ra": ra,
        "dec": dec,
        "ra_rate": rates[..., 0] / delta,
        "dec_rate": rates[..., 1] / delta,
        "delta": delta,
        "delta_rate": dot(toward, drift) * (AU_KM / DAY_S),
        "r": norm(lit),
        "phase": np.degrees(angle(lit, toward)),
        "elongation": np.degrees(angle(-observer, toward)),
        "lunar_elongation": np.degrees(angle(moon.direction, toward)),
        "moon_illumination": np.broadcast_to(moon.illumination, delta.shape),
    }
    if moon.altitude_deg is not None:
        columns["moon_altitude"] = np.broadcast_to(moon.altitude_deg, delta.shape)
    if to_date is not None or view.to_horizon is not None:
        seen = aberrated(bent(toward, observer, delta), observer, view.state[..., 3:])
    with np.errstate(invalid="ignore"):  # bodies that are gone are NaN
        if to_date is not None:
            place = spherical(erfa.rxp(to_date, seen))
            columns["ra_apparent"], columns["dec_apparent"] = place
        if view.to_horizon is not None:
            place = spherical(erfa.rxp(view.to_horizon, seen))
            columns["azimuth"], columns["altitude"] = place
            columns["sun_altitude"] = np.broadcast_to(
                view.sun_altitude_deg, delta.shape
            )
    if covariance is not None:
        columns |= _ellipses(sight.sky_partials() * erfa.DR2AS, covariance)
    return columns


def _ellipses(partials: np.ndarray, covariance: np.ndarray) -> dict[str, np.ndarray]:
    """Return the errors on the sky from east's and north's partials, (..., 2, n)."""
    sky = partials @ covariance @ partials.swapaxes(-1, -2)
    sigmas = np.sqrt(np.maximum([sky[..., 0, 0], sky[..., 1, 1]], 0))
    return dict(zip(SIGMAS, [*sigmas, *ellipse(sky)], strict=True))
