"""Orbits among the planets."""

from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.time import Time

from ..dynamics import propagate
from ..elements import convert
from ..errors import InputError
from ..orbits import unpack
from ..orbits.designations import labels
from ..planets import body_state
from ..rotation import icrf_to_ecliptic
from ..times import as_time, iso_text, mjd_tdb
from ..utils.vectors import norm
from .common import axes_or_new, escape_text, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLANETS = "mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune"
_VIEWS = {"top": ([0, 1], "from the north"), "edge": ([0, 2], "edge-on")}
_MOST_NAMED, _MOST_TRACED = 8, 300
_LONGEST_CLOSED_AU = 120.0


def plot_orbits(
    orbits: Any,
    time: Time | str | None = None,
    *,
    view: str = "top",
    preset: str = "jpl",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw orbits among the planets, centred on the Sun, in ECLM J2000 and au.

    A dot marks each body at ``time``, and its line is the osculating orbit then. Up
    to 8 orbits are named, with the part south of the ecliptic dashed; more than 300
    are drawn as dots alone. Open and very long orbits are cut off.

    Parameters
    ----------
    orbits : `~astropy.table.Table` or `~astropy.table.Row`
        An orbit table.
    time : `~astropy.time.Time` or str, optional
        The orbits are propagated to it. The default is the first orbit's epoch.
    view : {"top", "edge"}
        From the ecliptic's north pole (x, y), or along its y axis (x, z).
    preset : str
        As for `propagate`.
    ax : `matplotlib.axes.Axes`, optional
        The default is a new figure.

    Returns
    -------
    `matplotlib.axes.Axes`

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> ax = eclm.plot_orbits(eclm.read_orbits(eclm.EXAMPLE_EQ1), "2025-11-28")
    """
    if view not in _VIEWS:
        raise InputError(f"view must be 'top' or 'edge', not {view!r}")
    arrays = unpack(orbits)
    if not len(arrays):
        raise InputError("there are no orbits to draw")
    moment = (arrays.epoch[0] if time is None else as_time(time)).ravel()
    if moment.size != 1:
        raise InputError("orbits are drawn at one time")
    states = unpack(propagate(arrays.table, moment, preset)).states
    live = np.isfinite(states[:, 0])
    states, names = states[live], labels(arrays.table)[live]

    ax = axes_or_new(ax, (7, 7) if view == "top" else (8, 3.5))
    axes, seen = _VIEWS[view]
    reach = _draw_orbits(ax, states, names, axes)
    _draw_planets(ax, mjd_tdb(moment).item(), reach, axes)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_xlabel("x (au), towards the equinox")
    ax.set_ylabel("y (au)" if view == "top" else "z (au)")
    when = iso_text(moment[0], "tdb")[:10]
    ax.set_title(f"The ecliptic {seen}, {when}", fontsize="medium")
    return ax


def _conics(states: np.ndarray) -> np.ndarray:
    """Return points along the osculating orbits, shape (N, M, 3)."""
    elements = convert(states, "CAR", "COT")
    q, e = elements[:, 0], elements[:, 1]
    end = np.maximum(1.5 * norm(states[:, :3]), 5.0)
    closed = q * (1 + e) < (1 - e) * np.maximum(end, _LONGEST_CLOSED_AU)
    cosine = (q * (1 + e) / end - 1) / np.where(closed, 1.0, e)
    last = np.degrees(np.arccos(np.where(closed, -1.0, cosine)))
    # Closer together far from the Sun, where a degree of anomaly is a long way.
    anomaly = last[:, None] * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 401))
    points = np.repeat(elements[:, None], anomaly.shape[1], axis=1)
    points[..., 5] = anomaly
    return convert(points, "COT", "CAR")[..., :3]


def _draw_orbits(
    ax: "Axes", states: np.ndarray, names: np.ndarray, axes: list
) -> float:
    """Draw the small bodies, and return how far from the Sun the drawing goes."""
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    count = len(states)
    points = _conics(states) if 0 < count <= _MOST_TRACED else states[:, None, :3]
    if count > _MOST_NAMED:
        if count <= _MOST_TRACED:
            fade = max(0.1, 2 / np.sqrt(count))
            ax.add_collection(
                LineCollection(list(points[..., axes]), lw=0.6, alpha=fade)
            )
        size = np.clip(60 / np.sqrt(count), 0.8, 4)
        ax.plot(*states[:, axes].T, "o", ms=size, mew=0, label=f"{count:,} orbits")
        ax.legend(loc="upper right", fontsize="small", markerscale=4 / size)
    elif count:
        keys = []
        for name, state, conic in zip(names, states, points, strict=True):
            north = np.where(conic[:, 2:] >= 0, conic[:, axes], np.nan)
            (line,) = ax.plot(*north.T, lw=1.4, label=escape_text(name), zorder=3)
            color = line.get_color()
            ax.plot(*conic[:, axes].T, "--", lw=0.9, color=color, gid=f"orbit {name}")
            ax.plot(*state[axes], "o", color=color, gid=str(name), zorder=5)
            keys.append(line)
        keys.append(Line2D([], [], c="0.3", ls="--", lw=0.9, label="south of ecliptic"))
        ax.legend(handles=keys, loc="upper right", fontsize="small")
    return float(np.nanmax(norm(points), initial=1.0))


def _draw_planets(ax: "Axes", mjd: float, reach: float, axes: list) -> None:
    """Draw the Sun, and the planets out to the first that is near or past ``reach``."""
    states = np.array([body_state(planet, mjd) for planet in _PLANETS])
    states = icrf_to_ecliptic(states - body_state("sun", mjd))
    distance = norm(states[:, :3])
    shown = distance <= 1.7 * reach
    width = max(reach, distance[shown].max())
    ax.plot(0, 0, "o", color="#f4b400", ms=8 if width < 8 else 4, zorder=4)
    named: list[np.ndarray] = []
    for k in sorted(np.flatnonzero(shown), key=lambda k: (k != 2, -k)):
        color, xy = "#1b7f5c" if k == 2 else "0.45", states[k, axes]
        ax.plot(*_conics(states[k : k + 1])[0][:, axes].T, color=color, lw=0.6)
        if distance[k] < width / 25:
            continue
        ax.plot(*xy, "o", color=color, ms=4, gid=_PLANETS[k], zorder=4)
        # The Earth is named first, and then the others wherever there is room.
        if not any((np.abs(xy - x) < [width / 4, width / 10]).all() for x in named):
            named.append(xy)
            # Away from the Sun, unless that would leave the picture.
            side = xy / np.hypot(*xy) * (1 if distance[k] < 0.7 * width else -1)
            side = side if axes == [0, 1] else (0, 1)
            label(ax, _PLANETS[k].title(), xy, side, color=color)
