"""What orbits predict for observations, and how that changes with the orbits."""

from typing import NamedTuple

import numpy as np

from ..dynamics.particles import Particles
from ..observers.light_time import Integrated, Sight, look
from ..observers.optics import differential_bending
from ..utils.vectors import dot, norm
from .arc import ARCSEC_RAD, Arc
from .radar import echoes


class Comparison(NamedTuple):
    """N orbits against M observations, in the units of the arc's pairs.

    What was not measured is zero, and what follows an impact is NaN.
    """

    residuals: np.ndarray  # (N, M, 2) observed - bias - computed
    partials: np.ndarray  # (N, M, 2, n) of the computed values
    sight: Sight

    def sky_rate(self, arc: Arc) -> np.ndarray:
        """Return the first orbit's motion east and north, in arcseconds per day."""
        # The observer's velocity in space may be unknown, and then so is this.
        rate = self.sight.rate[0] / norm(self.sight.position[0])[:, None]
        return np.asarray(dot(arc.axes, rate[:, None]) / ARCSEC_RAD)


def _places(sight: Sight, arc: Arc) -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets from the observed places in arcseconds, and their partials.

    The projection is stereographic, so that it is smooth at the poles and for an
    orbit that is far off.
    """
    distance = norm(sight.position)
    seen = sight.position / distance[..., None]
    observer = arc.view.state[:, :3] - arc.view.sun[:, :3]
    seen = seen - differential_bending(seen, observer, distance)
    scale = 1 / np.maximum(1 + dot(seen, arc.direction), 1e-12)[..., None]
    offsets = 2 * scale * dot(arc.axes, seen[..., None, :])
    gradient = 2 * arc.axes - offsets[..., None] * (seen + arc.direction)[..., None, :]
    gradient *= (scale / (distance[..., None] * ARCSEC_RAD))[..., None]
    return offsets / ARCSEC_RAD, gradient @ sight.position_partials()


def compare(
    particles: Particles,
    arc: Arc,
    solve_for: tuple[str, ...] | None = None,
    radius_au: float = 0.0,
) -> Comparison:
    """Compare orbits of one body with its observations.

    The partials are by the state and by ``solve_for``; there are none if it is None.
    """
    source = Integrated(particles, solve_for)
    sight = look(source, np.arange(len(particles))[:, None], arc.view)
    offsets, partials = _places(sight, arc)
    residuals = -offsets
    orbit, row = np.nonzero(arc.radar & np.isfinite(sight.emitted_mjd))
    if row.size:
        shared, own = sight[:3], sight[3:]
        down = Sight(*(x[row] for x in shared), *(x[orbit, row] for x in own))
        part = arc[row]
        computed, by_orbit = echoes(down, part, radius_au)
        residuals[orbit, row] = np.where(part.measured, part.echo - computed, 0.0)
        partials[orbit, row] = np.where(part.measured[..., None], by_orbit, 0.0)
    return Comparison(residuals - arc.bias, partials, sight)
