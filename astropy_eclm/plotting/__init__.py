"""Pictures. Each function draws on a matplotlib ``Axes`` and returns it."""

from .common import require_matplotlib
from .finder import plot_finder_chart
from .hazard import plot_b_plane, plot_impact_points
from .orbits import plot_orbits
from .shadow import plot_shadow_path
from .sky import plot_sky_track
from .visibility import plot_visibility

__all__ = [
    "plot_b_plane",
    "plot_finder_chart",
    "plot_impact_points",
    "plot_orbits",
    "plot_shadow_path",
    "plot_sky_track",
    "plot_visibility",
    "require_matplotlib",
]
