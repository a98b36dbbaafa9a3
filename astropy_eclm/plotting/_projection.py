"""The stereographic projection of a field, with its grid, compass and scale."""

from typing import TYPE_CHECKING, Any

import erfa
import numpy as np

from ..utils.vectors import sky_axes, spherical
from ._angles import angle_text, round_angles
from ._marks import Page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = "0.45"


class Field:
    """A square of sky; the plane has degrees east and north, true at the centre."""

    def __init__(self, centre: np.ndarray, radius_deg: float) -> None:
        self.centre, self.axes = centre, sky_axes(centre)
        self.half = np.degrees(2 * np.tan(np.radians(radius_deg) / 2))
        self.corner_rad = 2 * np.arctan(np.radians(self.half) / np.sqrt(2))

    def project(self, directions: np.ndarray) -> np.ndarray:
        """Return the places (..., 2) of directions; NaN near the antipode."""
        cosine = (directions @ self.centre)[..., None]
        scale = 2 / np.where(cosine > -0.9, 1 + cosine, np.nan)
        return np.degrees(scale * (directions @ self.axes.T))

    def directions(self, xy: np.ndarray) -> np.ndarray:
        """Return the directions of places."""
        plane = np.radians(xy) / 2
        square = (plane**2).sum(axis=-1, keepdims=True)
        return (2 * plane @ self.axes + (1 - square) * self.centre) / (1 + square)

    def holds(self, xy: np.ndarray) -> np.ndarray:
        """Tell which places are in the square."""
        return (np.abs(xy) <= self.half).all(axis=-1)

    def _at(self, ra: Any, dec: Any) -> np.ndarray:
        return self.project(erfa.s2c(np.radians(ra), np.radians(dec)))

    def draw_grid(self, ax: "Axes") -> list[tuple[str, np.ndarray]]:
        """Draw meridians and parallels, labelled where they meet the bottom and left.

        Return the labels and places of the parallels that miss that edge.
        """
        side = np.linspace(-self.half, self.half, 81)
        ra, dec = spherical(self.directions(np.stack(np.meshgrid(side, side), axis=-1)))
        middle = spherical(self.centre)[0]
        ra = middle + (ra - middle + 180) % 360 - 180
        ras, decs, most = (ra.min(), ra.max()), [dec.min(), dec.max()], 6
        for end, pole in enumerate((-90, 90)):
            if self.holds(self._at(0, pole)):
                ras, decs[end], most = (0, 360), pole, 12
        meridians, ra_step = round_angles(*ras, True, most)
        parallels, dec_step = round_angles(decs[0], decs[1], False, 6)
        inner = []
        for hours, axis in (True, ax.xaxis), (False, ax.yaxis):
            ticks: dict[float, str] = {}
            k = int(hours)  # the coordinate that is constant along the labelled edge
            edge = ax.get_ylim()[0] if hours else ax.get_xlim()[0]
            for value in np.unique(meridians % 360) if hours else parallels:
                if hours:
                    xy = self._at(value, np.linspace(decs[0], decs[1], 361))
                else:
                    xy = self._at(np.linspace(*ras, 361), value)
                ax.plot(*xy.T, color=_GRID, lw=0.3, alpha=0.6, zorder=1)
                text = angle_text(value, hours, ra_step if hours else dec_step)
                beyond, met = xy[:, k] - edge, False
                for n in np.flatnonzero(beyond[:-1] * beyond[1:] < 0):
                    share = beyond[n] / (beyond[n] - beyond[n + 1])
                    place = (xy[n] + share * (xy[n + 1] - xy[n]))[1 - k]
                    room = self.half * (0.04 * len(text) if hours else 0.08)
                    if abs(place) < self.half and all(
                        abs(place - x) > room for x in ticks
                    ):
                        ticks[place], met = text, True
                seen = xy[self.holds(xy / 0.85)]
                if not (hours or met) and len(seen) and abs(value) < 90:
                    inner.append((text, seen[len(seen) // 3]))
            axis.set_ticks(list(ticks), list(ticks.values()), fontsize="small")
        return inner

    def draw_keys(self, page: Page) -> None:
        """Draw the compass and the scale bar, in the lower corners."""
        ax, half = page.ax, self.half
        left = np.sign(ax.get_xlim()[0])
        # The compass shows the directions at its own place: near a pole they differ.
        origin = np.array([-0.78 * left, -0.78]) * half
        here = self.directions(origin)
        for name, axis in zip("EN", sky_axes(here), strict=True):
            way = self.project(here + 1e-7 * axis) - origin
            way *= half / np.hypot(*way)
            arrow = {"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0, "lw": 1}
            ax.annotate(
                name,
                tuple(origin),
                tuple(origin + 0.17 * way),
                arrowprops=arrow,
                ha="center",
                va="center",
                gid="compass",
                zorder=6,
            )
            for share in 0.03, 0.1, 0.17:
                page.reserve(origin + share * way, 7)
        lengths = np.outer([1 / 3600, 1 / 60, 1], [1, 2, 5, 10, 20, 30]).ravel()
        length = lengths[lengths <= half / 2].max(initial=lengths[0])
        # The scale grows away from the centre, so the bar has that of its own place.
        middle = np.array([0.66 * left, -0.9]) * half
        drawn = length * (1 + (np.radians(middle) ** 2).sum() / 4)
        drawn_ends = middle + np.outer([-0.5, 0.5], [drawn, 0])
        ax.plot(*drawn_ends.T, "k|-", lw=1.2, ms=7, gid="scale", zorder=6)
        size, mark = next((s, m) for s, m in _MARKS if length * s > 0.99)
        for point in np.linspace(drawn_ends[0], drawn_ends[1], 9):
            page.reserve(point, (8, 2))
        page.write(f"{length * size:.0f}{mark}", middle, gid="scale")


_MARKS = (1, "°"), (60, "′"), (3600, "″")
