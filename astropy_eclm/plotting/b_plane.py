"""The b-plane of a close approach."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.table import Table

from ..dynamics.results import times_in, values_in
from ..errors import InputError
from ..hazard.approaches import body_named
from ..hazard.probability import ENCOUNTER_GAP_D
from ..orbits.columns import text
from ..planets import RADIUS_KM
from ..times import iso_text, mjd_tdb
from ._common import axes_or_new, ellipse_rim, legend_below, length_text, plain
from ._rows import ellipse_text, ellipses_in, flags_in, result_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEEDED = "name", "body", "time", "distance", "speed", "impact", "xi", "zeta"
_BODY, _ORBIT, _HIT = "#3a78b5", "#d9730d", "#c1121f"

# What is smaller than this share of the picture is shown again, enlarged.
_SMALL = 0.06


class _Scene(NamedTuple):
    body: str
    capture: float
    place: np.ndarray
    ellipse: np.ndarray
    clones: np.ndarray
    hits: np.ndarray

    def cloud(self) -> np.ndarray:
        """Return points that bound the orbit's errors."""
        rim = self.place + 3 * ellipse_rim(*np.nan_to_num(self.ellipse))
        return np.concatenate([rim, self.clones])


def plot_b_plane(
    approach: Any, clones: Table | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw a close approach in its b-plane, with its error ellipse or its clones.

    An orbit hits if it falls within the dashed circle, which gravity makes larger
    than the body. An inset enlarges the ellipse or the body, if either is too small
    to see. The axes are defined in :ref:`b-plane`.

    Parameters
    ----------
    approach : `~astropy.table.Row`
        One row of the result of `close_approaches`.
    clones : `~astropy.table.Table`, optional
        That result for the orbit's clones. Each is drawn at its approach that is
        nearest in time, if that is within 30 days.
    ax : `matplotlib.axes.Axes`, optional
        The default is a new figure.

    Returns
    -------
    `matplotlib.axes.Axes`

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    >>> (nearest,) = eclm.close_approaches(sierks, "2025-06-01", "2026-06-01")
    >>> ax = eclm.plot_b_plane(nearest)
    """
    row = result_table(approach, (*_NEEDED, "capture_radius"), "close_approaches")
    if len(row) != 1:
        raise InputError(f"choose one approach; the table has {len(row)}")
    (place,), time = _places(row), times_in(row, "time", "tdb")[1][0]
    body = body_named(text(row["body"])[0])
    if np.isnan(place).any():
        raise InputError(
            f"the orbit is bound to {body.title()}, or that is the Sun, so this "
            "approach has no b-plane"
        )
    scene = _Scene(
        body,
        values_in(row, "capture_radius", u.km)[0],
        place,
        ellipses_in(row)[0],
        *_clones(clones, body, float(mjd_tdb(time))),
    )
    ax = axes_or_new(ax, (7.6, 7.9), (0.19, 0.15, 0.76, 0.73))
    keys = _draw(ax, scene)
    corners = scene.capture * np.array([[-1, -1], [1, 1]])
    half = _frame(ax, np.concatenate([scene.cloud(), corners]), 1.3)
    ax.set(xlabel="ξ (km)", ylabel="ζ (km), positive for a late arrival")
    _add_inset(ax, scene, half)

    km = values_in(row, "distance", u.au)[0] * u.au.to(u.km)
    what = (
        "hits" if flags_in(row, "impact")[0] else f"{length_text(km)} from the centre"
    )
    title = [
        f"{text(row['name'])[0]} at {body.title()}, "
        f"{iso_text(time, 'tdb', 0).replace('T', ' ')} TDB",
        f"{what} at {values_in(row, 'speed', u.km / u.s)[0]:.2f} km/s",
        ellipse_text(row),
    ]
    ax.set_title("\n".join(plain(line) for line in title if line), fontsize="medium")
    legend_below(ax, keys, 3)
    return ax


def _places(table: Table) -> np.ndarray:
    return np.column_stack([values_in(table, name, u.km) for name in ("xi", "zeta")])


def _clones(given: Any, body: str, mjd: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of the clones at one encounter, and which of them hit."""
    if given is None:
        return np.empty((0, 2)), np.empty(0, dtype=bool)
    table = result_table(given, (*_NEEDED, "orbit_row"), "close_approaches")
    rows, times = times_in(table, "time", "tdb")
    gap = np.abs(mjd_tdb(times) - mjd)
    near = (gap < ENCOUNTER_GAP_D) & (text(table["body"])[rows] == body)
    near &= ~np.isnan(_places(table)[rows, 0])
    rows = rows[near][np.argsort(gap[near])]
    table = table[rows[np.unique(table["orbit_row"][rows], return_index=True)[1]]]
    return _places(table), flags_in(table, "impact")


def _draw(ax: "Axes", scene: _Scene) -> list[Any]:
    """Draw everything, and return the keys of the legend."""
    circle, radius = ellipse_rim(1, 1, 0), RADIUS_KM[scene.body]
    keys: list[Any] = ax.fill(*(radius * circle).T, color=_BODY, alpha=0.6)
    keys[0].set(label=scene.body.title(), gid="body")
    style: dict[str, Any] = {"label": "an orbit within this hits", "gid": "capture"}
    keys += ax.plot(*(scene.capture * circle).T, "--", color=_BODY, lw=1, **style)
    keys += ax.plot(*scene.place, "k+", ms=9, zorder=5, label="the orbit", gid="orbit")
    if not np.isnan(scene.ellipse[0]):
        for sigmas, width in (1, 3.5), (3, 1.0):
            rim = scene.place + sigmas * ellipse_rim(*scene.ellipse)
            style = {"label": f"{sigmas}σ", "gid": f"{sigmas} sigma", "zorder": 4}
            keys += ax.plot(*rim.T, color=_ORBIT, lw=width, **style)
    for rows, color, what in (~scene.hits, "0.25", "miss"), (scene.hits, _HIT, "hit"):
        if rows.any():
            style = {"label": f"clones that {what}: {rows.sum():,}", "gid": what}
            style |= {"zorder": 4.6 if what == "hit" else 4.5, "color": color}
            keys += ax.plot(*scene.clones[rows].T, "o", ms=2.5, mew=0, **style)
    return keys


def _frame(ax: "Axes", points: np.ndarray, margin: float) -> float:
    """Make the axes a square around some points, and return its half width."""
    low, high = points.min(axis=0), points.max(axis=0)
    middle, half = (low + high) / 2, margin * (high - low).max() / 2
    xlim, ylim = middle[:, None] + [-half, half]
    ax.set(xlim=xlim, ylim=ylim, aspect="equal")
    digits = max(0, int(np.ceil(-np.log10(half / 4))))
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter(lambda x, _: f"{x:z,.{digits}f}".replace("-", "−"))
    ax.locator_params(nbins=5)
    ax.grid(color="0.9", lw=0.6)
    ax.set_axisbelow(True)
    return half


def _add_inset(ax: "Axes", scene: _Scene, half: float) -> None:
    """Enlarge the errors or else the body, in the emptiest corner."""
    cloud, body = scene.cloud(), scene.capture * ellipse_rim(1, 1, 0)
    if 0 < np.ptp(cloud, axis=0).max() < 2 * _SMALL * half:
        subject, margin = cloud, 1.2
    elif scene.capture < _SMALL * half:
        subject, margin = body, 1.8
    else:
        return
    ink = ax.transLimits.transform(np.concatenate([cloud, body]))
    corners = np.array([(0.68, 0.66), (0.12, 0.66), (0.68, 0.06), (0.12, 0.06)])
    gaps = np.abs(ink - (corners[:, None] + 0.13)).max(axis=-1).min(axis=-1)
    left, bottom = corners[gaps.argmax()]
    inset = ax.inset_axes((left, bottom, 0.3, 0.3))
    _draw(inset, scene)
    _frame(inset, subject, margin)
    inset.locator_params(nbins=3)
    inset.tick_params(labelsize="x-small")
    ax.indicate_inset_zoom(inset, edgecolor="0.4")
