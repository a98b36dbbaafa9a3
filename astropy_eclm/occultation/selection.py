"""Choosing the events that are worth observing."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Row, Table

from ..errors import InputError
from ..tables.columns import LOCAL_CIRCUMSTANCES, values_in
from ..utils.arguments import as_altitude, as_number
from .local import local_circumstances
from .rows import EventRows, is_local

# The unit of each limit.
_LIMITS = {
    "max_distance": u.km,
    "min_star_altitude": u.deg,
    "max_sun_altitude": u.deg,
    "magnitude_limit": u.mag,
    "min_drop": u.mag,
    "min_duration": u.s,
}
#: The limits that need an observer.
SITE_LIMITS = ("max_distance", "min_star_altitude", "max_sun_altitude")


def checked_limits(**given: Any) -> dict[str, float]:
    """Return the limits of `select_events` that are set, as plain numbers."""
    limits = {}
    for name, value in given.items():
        if value is None:
            continue
        if (unit := _LIMITS[name]) == u.deg:
            limits[name] = as_altitude(value, name)
        else:
            least = -30 if name == "magnitude_limit" else 0
            limits[name] = as_number(
                value, name, unit, at_least=least, allow_infinite=True
            )
    return limits


def _failing_at_site(
    table: Table, rows: EventRows, limits: dict[str, float], visible: bool
) -> dict[str, np.ndarray]:
    """Return the rows of a site's table that fail, by the cause."""

    def column(name: str) -> np.ndarray:
        return values_in(table, name, LOCAL_CIRCUMSTANCES[name].unit)

    offset, radius = np.abs(column("offset")), np.nan_to_num(rows["diameter"]) / 2
    horizon = 0.0 if visible else np.nan
    ground = column("ground_distance")  # unknown if the centre line misses the Earth
    distance = np.where(np.isnan(ground), offset, ground)
    far = (distance > limits.get("max_distance", np.nan)) & (offset > radius)
    star, sun = column("star_altitude"), column("sun_altitude")
    return {
        "with the star too low": star < limits.get("min_star_altitude", horizon),
        "with the Sun too high": sun > limits.get("max_sun_altitude", horizon),
        "too far away": far,
        "too short": column("central_duration") < limits.get("min_duration", np.nan),
    }


def select_events(
    events: Any,
    observer: Any = None,
    *,
    max_distance: u.Quantity | float | None = None,
    min_star_altitude: u.Quantity | float | None = None,
    max_sun_altitude: u.Quantity | float | None = None,
    magnitude_limit: u.Quantity | float | None = None,
    min_drop: u.Quantity | float | None = None,
    min_duration: u.Quantity | float | None = None,
    visible: bool = True,
) -> Table:
    """Keep the occultations that can be observed.

    A bare number is in km, degrees, magnitudes or seconds. A value that is unknown,
    such as the drop of a star without a magnitude, passes its limit.

    Parameters
    ----------
    events : `~astropy.table.Table`
        The result of `occultations` or of `local_circumstances`.
    observer : str or `~astropy.coordinates.EarthLocation`, optional
        One site or many, as for `local_circumstances`.
    max_distance : `~astropy.units.Quantity` ['length'], optional
        From the site to the centre line, along the ground. A site in the shadow
        always passes.
    min_star_altitude, max_sun_altitude : `~astropy.units.Quantity` ['angle'], optional
        At the site, without refraction.
    magnitude_limit : float, optional
        The faintest star.
    min_drop : float, optional
        The least ``diluted_drop``, which counts the light of neighbouring stars.
    min_duration : `~astropy.units.Quantity` ['time'], optional
        The least ``central_duration`` at a site, or else ``geocentric_duration``.
    visible : bool
        At a site, take 0° for an altitude limit that is not given: the star must be
        up and the Sun down.

    Returns
    -------
    `~astropy.table.Table`
        The rows that pass: of `local_circumstances` if there is an ``observer``, and
        otherwise of ``events``. ``meta["left_out"]`` counts the others, by cause.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    >>> stars = eclm.read_stars(eclm.EXAMPLE_STARS)
    >>> events = eclm.occultations(sierks, stars, "2025-11-27", "2025-11-29")
    >>> seen = eclm.select_events(events, ["-4.4,43.2", "413"], max_sun_altitude=-12)
    >>> len(seen), seen.meta["left_out"]
    (1, '1 of 2: 1 with the star too low')
    """
    limits = checked_limits(
        max_distance=max_distance,
        min_star_altitude=min_star_altitude,
        max_sun_altitude=max_sun_altitude,
        magnitude_limit=magnitude_limit,
        min_drop=min_drop,
        min_duration=min_duration,
    )
    table = events.table[[events.index]] if isinstance(events, Row) else events
    if observer is not None:
        table = local_circumstances(table, observer)
    rows = EventRows(table)
    failing = {
        "too faint": rows["star_magnitude"] > limits.get("magnitude_limit", np.nan),
        "with too small a drop": rows.diluted_drop() < limits.get("min_drop", np.nan),
    }
    if is_local(table):
        failing = _failing_at_site(table, rows, limits, visible) | failing
    elif site_limits := [name for name in SITE_LIMITS if name in limits]:
        raise InputError(f"{site_limits[0]} needs an observer")
    else:
        duration = rows["diameter"] / np.abs(rows["velocity"])
        failing["too short"] = duration < limits.get("min_duration", np.nan)

    keep, causes = np.ones(len(table), dtype=bool), []
    for cause, fails in failing.items():
        if count := np.sum(fails & keep):
            causes.append(f"{count:,} {cause}")
        keep &= ~fails
    chosen, total = table[keep], f"{np.sum(~keep):,} of {len(keep):,}"
    summary = f"{total}: {', '.join(causes)}" if causes else total
    chosen.meta = table.meta | {"left_out": summary}
    return chosen
