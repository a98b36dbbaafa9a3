"""Say when and where orbits enter the Earth's atmosphere."""

import argparse

from ..tables.columns import IMPACT_POINTS
from ._common import add_output, emit, load_orbits
from ._display import formatted
from ._hazard import add_clones, add_height, add_window, linear_note, points_of

_PRINTED = (
    "name",
    "clone",
    "time",
    "lon",
    "lat",
    "height",
    "speed",
    "entry_angle",
    "azimuth",
    "impact",
    "sigma_time",
    "sigma_major",
    "sigma_minor",
    "sigma_angle",
    "linear",
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_window(parser)
    add_height(parser)
    add_clones(parser, "give the corridor of so many clones of each orbit")
    parser.add_argument(
        "--no-covariance",
        action="store_true",
        help="leave out the error ellipses, which is faster",
    )
    add_output(parser)


def run(args: argparse.Namespace) -> None:
    """Search the window."""
    table = points_of(load_orbits(args), args, covariance=not args.no_covariance)
    heading = [
        f"times in UTC; places on WGS84; no air; preset: {args.preset}",
        "speed and angles are relative to the ground; azimuth is where it comes from",
        *linear_note(table),
    ]
    if not len(table):
        heading.append(
            "nothing comes so low; 'eclm risk' gives the chance that it does"
        )
    elif not table["impact"].all():
        heading.append("where impact is False, the orbit grazes and would leave again")
    shown = formatted(table, IMPACT_POINTS, _PRINTED)
    emit(table, args, shown=shown, heading=heading)
