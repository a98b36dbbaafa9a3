"""Stars so near an occulted one that their light fills in the drop."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table

from ..observers.light_time import Sight
from ..stars.astrometry import MAS_RAD, Stars, magnitudes
from ..utils.arguments import as_quantity
from ..utils.vectors import angle
from .screen import Corridor, StarIndex

#: About the radius within which a small telescope and a video camera sum the light.
DEFAULT_APERTURE = 10 * u.arcsec

# A row this near to the star is that star, listed again.
_SAME_RAD = MAS_RAD


def aperture_rad(aperture: Any) -> float:
    """Check the radius within which stars blend."""
    aperture = as_quantity(aperture, "aperture", u.deg, at_least=0, at_most=1)
    return float(aperture.to_value(u.rad))


def magnitude_drop(
    star: np.ndarray, body: np.ndarray, others: np.ndarray | float = np.inf
) -> np.ndarray:
    """Return the fall in magnitude as a star goes, and a body and other stars stay."""
    staying = 10 ** (0.4 * (star - body)) + 10 ** (0.4 * (star - others))
    return 2.5 * np.log10(1 + 1 / staying)


def diluted_drop(
    star: np.ndarray, body: np.ndarray, count: np.ndarray, others: np.ndarray
) -> np.ndarray:
    """Return the drop with the light of ``count`` neighbours, if there are any."""
    return magnitude_drop(star, body, np.where(count > 0, others, np.inf))


def neighbour_columns(
    index: StarIndex,
    table: Table,
    stars: Stars,
    rows: np.ndarray,
    sight: Sight,
    radius_rad: float,
) -> dict[str, np.ndarray]:
    """Describe the stars around some rows of a table, at the times of their events."""
    size, earth, mjd = len(rows), sight.observer[:, :3], sight.mjd
    place = stars[rows].direction(mjd, earth)
    # A step of no length is a circle.
    circles = Corridor(
        orbit=rows,
        start_mjd=mjd,
        stop_mjd=mjd,
        first=place,
        last=place,
        width_rad=np.full(size, radius_rad),
        sag_au=np.zeros(size),
        nearest_au=np.ones(size),
    )
    event, other = index.within(circles)
    gap = angle(place[event], stars[other].direction(mjd[event], earth[event]))
    near = (gap > _SAME_RAD) & (gap <= radius_rad)
    event, other, gap = event[near], other[near], gap[near]

    count, nearest = np.bincount(event, minlength=size), np.full(size, np.nan)
    np.fmin.at(nearest, event, np.degrees(gap) * 3600)
    flux = np.bincount(event, 10 ** (-0.4 * magnitudes(table[other])), minlength=size)
    return {
        "neighbours": count,
        "neighbour_separation": nearest,
        "neighbour_magnitude": -2.5 * np.log10(np.where(count > 0, flux, np.nan)),
    }
