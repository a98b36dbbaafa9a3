"""An occultation as seen from one place."""

from typing import Any

import erfa
import numpy as np
from astropy.table import Table

from ..constants import DAY_S, WGS84_RADIUS_KM
from ..earth.parameters import utc_time
from ..errors import InputError
from ..io.sites import GEOCENTRE, sites_of
from ..observers.ground import geodetic, horizon_axes
from ..tables.columns import LOCAL_CIRCUMSTANCES
from ..utils.parallel import require_memory
from ..utils.roots import roots
from ..utils.vectors import dot, norm, spherical
from .rows import SITE_AND_EVENT, EventRows
from .shadow import ShadowGeometry, Shadows

_MEAN_RADIUS_KM = 6371.0

# The grid on which a pass is searched, and the one by which a search is narrowed.
_PASS_GRID, _ZOOM_GRID = np.linspace(0, 1, 65), np.linspace(-1, 1, 9)
_PAIRS_AT_ONCE = 512


def _local_minima(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and column of each local minimum; every row has at least one."""
    values = np.nan_to_num(values, nan=1e300)
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.inf)
    rows, columns = np.nonzero((values < padded[:, :-2]) & (values <= padded[:, 2:]))
    return rows, columns


class _EventsAtSites:
    """Pairs of an event and a site, sorted by event."""

    def __init__(
        self, shadows: Shadows, event: np.ndarray, site_km: np.ndarray
    ) -> None:
        self.shadows, self.event, self.site = shadows, event, site_km
        self.radius_km = shadows.radius_km[event]
        self.rows = np.arange(len(event))

    def geometry(self, mjd: np.ndarray, rows: np.ndarray) -> ShadowGeometry:
        return self.shadows.geometry(mjd, self.event[rows])

    def recession(self, mjd: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return a rate that is negative while the axis approaches the site."""
        geometry, site = self.geometry(mjd, rows), self.site[rows]
        return dot(geometry.offset(site), geometry.motion(site))

    def outside(self, mjd: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return how far the site is outside the shadow."""
        return (
            norm(self.geometry(mjd, rows).offset(self.site[rows]))
            - self.radius_km[rows]
        )

    def contacts(self, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the times of closest approach, disappearance and reappearance."""
        rows, size = self.rows, grid.shape[1]
        each = np.repeat(rows, size)
        gaps = norm(self.geometry(grid.ravel(), each).offset(self.site[each]))
        gaps = gaps.reshape(grid.shape)
        # A shadow that turns back can pass a site twice; the nearer pass counts.
        whose, k = _local_minima(gaps)
        ends = (
            grid[whose, np.maximum(k - 1, 0)],
            grid[whose, np.minimum(k + 1, size - 1)],
        )
        passes = roots(self.recession, *ends, whose)
        near = norm(self.geometry(passes, whose).offset(self.site[whose]))
        order = np.lexsort((near, whose))
        middle = passes[order[np.searchsorted(whose, rows)]]
        hidden = rows[self.outside(middle, rows) < 0]
        clear = gaps > self.radius_km[:, None]
        early = np.where(clear & (grid < middle[:, None]), grid, grid[:, :1]).max(
            axis=1
        )
        late = np.where(clear & (grid > middle[:, None]), grid, grid[:, -1:]).min(
            axis=1
        )
        contact = np.full((2, len(rows)), np.nan)
        contact[0, hidden] = roots(self.outside, early[hidden], middle[hidden], hidden)
        contact[1, hidden] = roots(self.outside, middle[hidden], late[hidden], hidden)
        contact[~clear[:, [0, -1]].T] = np.nan  # the body lands first
        return middle, contact[0], contact[1]

    def ground_distance(self, grid: np.ndarray) -> np.ndarray:
        """Return the distance to the centre line, or NaN if that misses the Earth."""
        foot = erfa.gd2gc(erfa.WGS84, *geodetic(self.site), 0.0) / 1e3

        def chords(times: np.ndarray, rows: np.ndarray) -> np.ndarray:
            each = np.repeat(rows, times.shape[1])
            point, inside = self.geometry(times.ravel(), each).ground()
            # Off the Earth, the search is led to where the axis comes nearest to it.
            found = np.where(inside > 0, norm(point - foot[each]), 1e5 - inside)
            return found.reshape(times.shape)

        whose, k = _local_minima(chords(grid, self.rows))
        best, step = grid[whose, k], grid[whose, 1] - grid[whose, 0]
        for _ in range(10):  # from 500 km of the shadow's travel to under a metre
            times = best[:, None] + step[:, None] * _ZOOM_GRID
            values = chords(times, whose)
            best, step = times[np.arange(len(whose)), values.argmin(axis=1)], step / 4
        half = np.full(len(self.rows), np.inf)
        np.minimum.at(half, whose, values.min(axis=1) / (2 * _MEAN_RADIUS_KM))
        arcs = 2 * _MEAN_RADIUS_KM * np.arcsin(np.minimum(half, 1))
        return np.where(half < 2, arcs, np.nan)

    def columns(self, first: np.ndarray, last: np.ndarray) -> dict[str, np.ndarray]:
        """Return the circumstances within the spans of the events, times as MJD."""
        from scipy.special import ndtr

        grid = first[self.event, None] + (last - first)[self.event, None] * _PASS_GRID
        middle, disappearance, reappearance = self.contacts(grid)
        geometry, site = self.geometry(middle, self.rows), self.site
        gap, motion, north = (
            geometry.offset(site),
            geometry.motion(site),
            geometry.north(site),
        )
        speed, depth = norm(motion), geometry.depth - dot(site, geometry.star)
        offset = np.copysign(norm(gap), -dot(gap, north))
        east_part, north_part = dot(geometry.sky, gap[:, None]).T
        altitudes, horizon = geometry.altitudes(site), horizon_axes(site)

        unknown = np.isnan(self.shadows.sigma_path_km[self.event])
        sigma = np.where(unknown, np.nan, np.maximum(geometry.sigma(north), 1e-12))
        untimed = np.isnan(self.shadows.sigma_time_s[self.event])
        sigma_time = geometry.sigma(motion / speed[:, None]) / speed
        near, far = (sign * self.radius_km - np.abs(offset) for sign in (1, -1))
        chance = ndtr(near / sigma) - ndtr(far / sigma)
        # The axis also passes through the far side of the Earth.
        below = (altitudes["star_altitude"] < 0) | (depth <= 0)
        chance[below], disappearance[below], reappearance[below] = 0, np.nan, np.nan
        columns = {
            "time": middle,
            "separation": np.arctan2(norm(gap), depth) / erfa.DAS2R,
            "position_angle": np.degrees(np.arctan2(east_part, north_part)) % 360,
            "velocity": np.copysign(speed, dot(geometry.sky[:, 0], motion)),
            "offset": offset,
            "ground_distance": self.ground_distance(grid),
            "disappearance": disappearance,
            "reappearance": reappearance,
            "duration": (reappearance - disappearance) * DAY_S,
            "probability": chance,
            "sigma_time": np.where(untimed, np.nan, sigma_time),
            **altitudes,
            "central_duration": 2 * self.radius_km / speed,
            "star_azimuth": spherical(
                erfa.rxp(horizon, geometry.apparent(geometry.star))
            )[0],
            "moon_altitude": spherical(erfa.rxp(horizon, geometry.moon(middle) - site))[
                1
            ],
        }
        # A body can hit the Earth while its shadow is still approaching the site.
        unfinished = (middle <= grid[:, 0]) | (middle >= grid[:, -1])
        return {k: np.where(unfinished, np.nan, v) for k, v in columns.items()}


def _circumstances(shadows: Shadows, sites_km: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns for each event at each site."""
    event, site = np.indices((len(shadows), len(sites_km))).reshape(2, -1)
    # Beyond this, the axis is farther from every site than at its closest approach.
    reach = shadows.miss_km + 2.1 * WGS84_RADIUS_KM + np.nan_to_num(shadows.radius_km)
    span = shadows.span(reach)
    parts = []
    for first in range(0, max(len(event), 1), _PAIRS_AT_ONCE):
        some = slice(first, first + _PAIRS_AT_ONCE)
        parts.append(
            _EventsAtSites(shadows, event[some], sites_km[site[some]]).columns(*span)
        )
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def local_circumstances(events: Any, observer: Any) -> Table:
    """Predict what observers on the ground see of occultations.

    The body is a sphere and the star a point. There is no refraction, and neither
    daylight nor the weather lowers the probability.

    Parameters
    ----------
    events : `~astropy.table.Table` or `~astropy.table.Row`
        Rows of `occultations`, which may have been saved and read again. For
        edits to them, see :ref:`editing-events`.
    observer : str or `~astropy.coordinates.EarthLocation`
        One site or many: codes of the Minor Planet Center, or locations.

    Returns
    -------
    `~astropy.table.Table`
        A row per event and site, event by event, with times in UTC; see
        :ref:`local-columns`. The contacts are masked for a site outside the shadow
        or with the star below its horizon. The event's columns follow, so a row
        serves wherever an event does. `select_events` keeps what can be seen.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> from astropy.coordinates import EarthLocation
    >>> sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    >>> star = {"ra": 73.4161088, "dec": 20.3316615}
    >>> events = eclm.occultations(sierks, star, "2025-11-27", "2025-11-29")
    >>> site = EarthLocation.from_geodetic(lon=-4.39, lat=43.2)
    >>> eclm.local_circumstances(events, site)["time"][0].iso[:16]
    '2025-11-28 00:35'
    """
    rows = EventRows(events)
    labels, sites_km = sites_of(observer)
    if GEOCENTRE in labels:
        raise InputError(
            "the observer must be on the ground; the events themselves are geocentric"
        )
    require_memory(500.0 * len(rows) * len(labels), "ask for fewer events or sites")
    event, site = np.divmod(np.arange(len(rows) * len(labels)), max(len(labels), 1))
    columns: dict[str, Any] = {}
    for chosen, some in rows.by_model():
        for name, values in _circumstances(Shadows(some), sites_km).items():
            columns.setdefault(name, np.empty(len(event)))[chosen[event]] = values
    for name in "time", "disappearance", "reappearance":
        columns[name] = utc_time(columns[name])
    local = LOCAL_CIRCUMSTANCES.table(
        name=rows.name[event], star=rows.star[event], observer=labels[site], **columns
    )
    for name in "orbit_row", "clone", "star_row":
        if name in rows.table.columns:
            local[name] = rows.table[name][event]
    for name in rows.table.colnames:
        if name.removesuffix("_scale") in SITE_AND_EVENT:
            local[f"event_{name}"] = rows.table[name][event]
        elif name not in local.columns and not name.endswith("_local"):
            local[name] = rows.table[name][event]
    if "diameter_guessed" in local.columns:
        local["diameter_guessed"][:] = rows.guessed()[event]
    local.meta.update(rows.table.meta)
    return local
