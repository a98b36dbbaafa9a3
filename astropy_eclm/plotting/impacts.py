"""The map of an impact, or of the corridor in which it may fall."""

from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u
from astropy.table import Table

from ..constants import DAY_S, WGS84_RADIUS_KM
from ..dynamics.results import times_in, values_in
from ..errors import InputError
from ..orbits.columns import text
from ..times import iso_text, mjd_tdb
from ..utils.vectors import angle, sky_axes, spherical, unit
from ._common import axes_or_new, ellipse_rim, legend_below, plain
from ._rows import ellipse_text, ellipses_in, flags_in, result_table
from .landmarks import draw_landmarks
from .world import Around, Region, View, directions, draw_world

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEEDED = "name", "time", "lon", "lat", "height", "speed", "entry_angle", "azimuth"
_RED, _ORANGE = "#c1121f", "#d9730d"
_LEAST_KM, _WIDEST_KM = 150.0, 3500.0
_MOST_ELLIPSES = 20


def plot_impact_points(
    points: Any, *, region: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the point of an impact with its error ellipse, or the corridor of clones.

    One point gets an arrow along the body's way. Many are coloured by their times.

    Parameters
    ----------
    points : `~astropy.table.Table` or `~astropy.table.Row`
        The result of `impact_points`.
    region : tuple or `~astropy.units.Quantity` ['length'], optional
        (west, east, south, north) in degrees, or a distance around the points' middle.
        The default holds the points and their 3σ ellipses.
    ax : `matplotlib.axes.Axes`, optional
        The default is a new figure.

    Returns
    -------
    `matplotlib.axes.Axes`

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> from astropy.table import Table
    >>> entry = {"name": "2024 BX1", "time": "2024-01-21T00:32:38", "lon": 12.356,
    ...          "lat": 52.584, "height": 100, "speed": 15.2, "entry_angle": 75.6,
    ...          "azimuth": 253.8, "impact": True}
    >>> ax = eclm.plot_impact_points(Table([entry]))
    """
    table = result_table(points, (*_NEEDED, "impact"), "impact_points")
    lonlat = np.column_stack([values_in(table, name, u.deg) for name in ("lon", "lat")])
    rows, times = times_in(table, "time")
    if not len(table):
        raise InputError("there is no point to draw: nothing comes down in the window")
    if len(rows) < len(table) or not np.isfinite(lonlat).all():
        raise InputError("every point needs its time, lon and lat")
    ellipses = ellipses_in(table)
    known = np.flatnonzero(~np.isnan(ellipses[:, 0]))[:_MOST_ELLIPSES]
    rims = {
        sigmas: [_shifted(lonlat[k], sigmas * ellipse_rim(*ellipses[k])) for k in known]
        for sigmas in (1, 3)
    }
    view = _view(region, lonlat, rims[3])
    shape = np.clip(view.shape, 0.3, 1.1)
    wide = 10.0 if shape < 0.7 else 7.6
    height = 0.86 * wide * shape + 2.25
    box = 0.095, 1.3 / height, 0.86, 1 - 2.25 / height
    ax = axes_or_new(ax, (wide, height), box)
    bounds, keys = draw_world(ax, view), []

    for sigmas, width in (1, 1.8), (3, 0.9):
        lines = [
            ax.plot(*xy.T, color=_ORANGE, lw=width, zorder=5.5, gid=f"{sigmas} sigma")[
                0
            ]
            for xy in view.lines(rims[sigmas])
        ]
        for line in lines:
            line.set(clip_path=bounds, label=f"{sigmas}σ")
        visible = np.nanmax(ellipses[:, 0], initial=0) > view.width_km(0.5)[0] / 500
        keys += lines[:1] if visible else []
    if len(table) == 1:
        keys += _draw_point(ax, view, table, lonlat[0])
    else:
        keys += _draw_corridor(ax, view, table, lonlat, times)
    draw_landmarks(ax, view)
    title = _title(table, lonlat, times)
    ax.set_title("\n".join(plain(line) for line in title if line), fontsize="medium")
    if keys:
        legend_below(ax, keys, 4, borderaxespad=0.5 if len(table) == 1 else 5.2)
    return ax


def _shifted(lonlat: np.ndarray, km: np.ndarray) -> np.ndarray:
    """Return the places that lie some km east and north along great circles."""
    start, arc = directions(lonlat), np.hypot(*km.T)[:, None] / WGS84_RADIUS_KM
    along = km @ sky_axes(start) / WGS84_RADIUS_KM * np.sinc(arc / np.pi)
    return np.column_stack(spherical(start * np.cos(arc) + along))


def _view(region: Any, lonlat: np.ndarray, rims: list[np.ndarray]) -> Around | Region:
    middle = unit(directions(lonlat).sum(axis=0) + 1e-12)
    lon, lat = (float(x) for x in spherical(middle))
    if isinstance(region, u.Quantity) and region.unit.is_equivalent(u.km):
        return Around(lon, lat, region)
    if region is not None:
        return Region(region)
    places = np.concatenate([lonlat, *rims])
    km = 1.25 * WGS84_RADIUS_KM * angle(directions(places), middle).max()
    if km <= _WIDEST_KM:
        return Around(lon, lat, max(km, _LEAST_KM) * u.km)
    # The map is cut in the widest stretch of longitude that has no point.
    lons = np.sort(places[:, 0] % 360)
    gaps = np.diff(lons, append=lons[0] + 360)
    centre = (lons[gaps.argmax()] + gaps.max() / 2) % 360 - 180
    half = min(180.0, max(195 - gaps.max() / 2, 60.0))
    south, north = places[:, 1].min() - half / 3, places[:, 1].max() + half / 3
    return Region((centre - half, centre + half, max(south, -90), min(north, 90)))


def _draw_point(ax: "Axes", view: View, row: Table, lonlat: np.ndarray) -> list[Any]:
    azimuth = np.radians(values_in(row, "azimuth", u.deg)[0])
    back = min(view.width_km(0.5)[0] / 5, 1500.0)
    # The arrow stops short of the ellipse, if that leaves it on the map.
    gap = min(3 * np.nan_to_num(ellipses_in(row)[0, 0]), back)
    way = np.outer([gap, gap + back], [np.sin(azimuth), np.cos(azimuth)])
    xy, (tip, tail) = view.points(lonlat), view.points(_shifted(lonlat, way))
    arrow = {"arrowstyle": "-|>", "color": _RED, "lw": 1.3, "shrinkB": 7}
    ax.annotate("", tuple(tip), tuple(tail), arrowprops=arrow, zorder=5, gid="way")
    what = f"at {values_in(row, 'height', u.km)[0]:g} km"
    style: dict[str, Any] = {"color": _RED, "zorder": 5.6, "gid": "points"}
    keys = ax.plot(*xy, "o", ms=7, mec="white", label=f"below the body {what}", **style)
    return keys + ax.plot([], [], color=_RED, lw=1.3, label="the direction of flight")


def _draw_corridor(
    ax: "Axes", view: View, table: Table, lonlat: np.ndarray, times: Any
) -> list[Any]:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    # Without the yellow end, which is lost on the land.
    colours = ListedColormap(colormaps["plasma"](np.linspace(0, 0.8, 200)))
    mjd, hits = mjd_tdb(times), flags_in(table, "impact")
    seconds, xy = (mjd - mjd.min()) * DAY_S, view.points(lonlat)
    steps = (DAY_S * 365.25, "years"), (DAY_S, "days"), (3600, "hours"), (60, "minutes")
    step, word = next((x for x in steps if seconds.max() > 3 * x[0]), (1, "seconds"))
    style: dict[str, Any] = {"cmap": colours, "zorder": 5, "lw": 0, "gid": "points"}
    size = 30 if len(xy) < 50 else 10
    dots = ax.scatter(xy[:, 0], xy[:, 1], size, seconds / step, **style)
    first = iso_text(times[mjd.argmin()], "utc", 0).replace("T", " ")
    bar = ax.inset_axes((0.25, 0, 0.5, 0.001))
    bar.set_axes_locator(lambda *_: _below(ax))  # type: ignore[arg-type]
    scale = ax.figure.colorbar(dots, bar, orientation="horizontal")
    scale.set_label(f"{word} after {first} UTC", fontsize="small")
    bar.tick_params(labelsize="small")
    if hits.all():
        return []
    ring: dict[str, Any] = {"mfc": "none", "mew": 0.6, "zorder": 5.1, "gid": "grazes"}
    return ax.plot(*xy[~hits].T, "ko", ms=6, label="grazes: would leave again", **ring)


def _below(ax: "Axes") -> Any:
    """Return the place of a colour bar under the axes, in fractions of the figure."""
    from matplotlib.transforms import Bbox

    frame, point = ax.bbox, ax.figure.dpi / 72
    box = frame.x0 + frame.width / 4, frame.y0 - 32 * point, frame.width / 2, 7 * point
    return Bbox.from_bounds(*box).transformed(ax.figure.transSubfigure.inverted())


def _title(table: Table, lonlat: np.ndarray, times: Any) -> list[str]:
    names = list(dict.fromkeys(text(table["name"])))
    name = ", ".join(names[:3]) + (", …" if len(names) > 3 else "")
    speed, slope, azimuth, height = (
        values_in(table, column, unit)
        for column, unit in (
            ("speed", u.km / u.s),
            ("entry_angle", u.deg),
            ("azimuth", u.deg),
            ("height", u.km),
        )
    )
    if len(table) > 1:
        drawn = table.meta.get("clones") if len(names) == 1 else None
        count = f"{len(table):,} " + (f"of {drawn:,} clones" if drawn else "points")
        speeds = dict.fromkeys(f"{x:.1f}" for x in (speed.min(), speed.max()))
        slopes = dict.fromkeys(f"{x:.0f}°" for x in (slope.min(), slope.max()))
        return [
            f"{name}: {count} at a height of {height[0]:g} km",
            f"{' to '.join(speeds)} km/s, {' to '.join(slopes)} below the horizontal",
        ]
    ((lon, lat),) = lonlat
    graze = "" if flags_in(table, "impact")[0] else "; it would leave again"
    return [
        f"{name} at {iso_text(times[0], 'utc', 1).replace('T', ' ')} UTC, "
        f"{height[0]:g} km above {abs(lat):.3f}° {'SN'[int(lat >= 0)]}, "
        f"{abs(lon):.3f}° {'WE'[int(lon >= 0)]}",
        f"{speed[0]:.2f} km/s, {slope[0]:.1f}° below the horizontal, from azimuth "
        f"{azimuth[0]:.0f}°{graze}",
        ellipse_text(table),
    ]
