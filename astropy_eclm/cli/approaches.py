"""List close approaches to the Earth or another body, with their errors."""

import argparse

from astropy import units as u

from ..orbits.sampling import sample_orbits
from ..tables.columns import APPROACHES
from ._common import add_output, emit, load_orbits
from ._display import formatted
from ._hazard import (
    add_body,
    add_clones,
    add_window,
    approaches_of,
    length,
    linear_note,
)

_PRINTED = (
    "name",
    "clone",
    "time",
    "distance",
    "distance_km",
    "speed",
    "impact",
    "xi",
    "zeta",
    "sigma_time",
    "sigma_distance",
    "sigma_major",
    "sigma_minor",
    "linear",
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_window(parser)
    add_body(parser)
    add = parser.add_argument
    add("--max-distance", metavar="LENGTH", help="in au, or as 50000km or 10ld")
    add(
        "--no-covariance",
        action="store_true",
        help="leave out the errors, which is faster",
    )
    add_clones(parser, "list the approaches of so many clones of each orbit")
    add_output(parser)


def run(args: argparse.Namespace) -> None:
    """Search the window."""
    limit = args.max_distance
    limit = None if limit is None else length(limit, "--max-distance", u.au)
    orbits = load_orbits(args)
    if args.clones:
        orbits = sample_orbits(orbits, args.clones, seed=args.seed)
    table = approaches_of(
        orbits, args, max_distance=limit, covariance=not args.no_covariance
    )
    view = table.copy(copy_data=False)
    view["distance_km"] = table["distance"].to(u.km)
    if "sigma_distance" in view.columns:
        view["sigma_distance"] = table["sigma_distance"] * u.au.to(u.km)
        view["sigma_distance"].unit = u.km
    heading = [
        f"body: {args.body}; times in TDB; geometric, from the centre; "
        f"preset: {args.preset}",
        *linear_note(table),
    ]
    shown = formatted(view, APPROACHES, _PRINTED, distance_km=".1f")
    emit(table, args, shown=shown, heading=heading)
