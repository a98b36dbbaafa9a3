"""What the commands for approaches and impacts share, and their pictures."""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table

from ..errors import ImpactWarning, InputError
from ..hazard import impact_points
from ..hazard.approaches import close_approaches
from ..orbits.sampling import sample_orbits
from ..planets import BODIES
from ..plotting import plot_b_plane, plot_impact_points
from ..tables.columns import values_in
from ..times import time_ends
from ._common import (
    STOP_HELP,
    TIME_HELP,
    add_orbit_files,
    add_preset,
    add_scale,
    load_any,
)
from ._sky_plots import chosen_event

# The mean distance of the Moon, as JPL's tables of close approaches take it.
_LUNAR_DISTANCE = u.def_unit("ld", 384400 * u.km)


def add_window(parser: argparse.ArgumentParser, required: bool = True) -> None:
    """Add the orbits, the window that `window` reads, and the force model."""
    add_orbit_files(parser)
    parser.add_argument("--start", required=required, metavar="TIME", help=TIME_HELP)
    parser.add_argument("--stop", required=required, metavar="TIME", help=STOP_HELP)
    add_scale(parser, "utc")
    add_preset(parser)


def window(args: argparse.Namespace) -> tuple[Any, Any]:
    """Return the two ends of the search."""
    if args.start is None or args.stop is None:
        raise InputError("orbits need --start and --stop")
    return time_ends(args.start, args.stop, scale=args.scale)


def add_body(parser: argparse.ArgumentParser) -> None:
    """Add the choice of major body."""
    parser.add_argument(
        "--body", type=str.lower, choices=BODIES, default="earth", help="default: earth"
    )


def add_clones(
    parser: argparse.ArgumentParser, about: str, default: Any = None
) -> None:
    """Add the number of clones and their seed."""

    def count(text: str) -> int:
        if not float(text).is_integer() or float(text) < 1:
            raise ValueError
        return int(float(text))

    parser.add_argument(
        "--clones", type=count, default=default, metavar="N", help=about
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="of the clones (default: 0)"
    )


def add_height(parser: argparse.ArgumentParser) -> None:
    """Add the height of the points of entry."""
    parser.add_argument(
        "--height", default="100", metavar="KM", help="above WGS84 (default: 100)"
    )


def length(text: str, option: str, unit: u.UnitBase) -> u.Quantity:
    """Return a length from text; a bare number has the given unit."""
    try:
        with u.add_enabled_units([_LUNAR_DISTANCE]):
            value = u.Quantity(text.lower())
        return value * unit if value.unit == u.one else value.to(unit)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{option} takes a number in {unit}, or a length such as 0.05au, 500km or "
            f"10ld (lunar distances), not {text!r}"
        ) from error


def region_of(text: str | None) -> Any:
    """Return ``--region`` as the maps take it."""
    if not text:
        return None
    try:
        region = [float(x) for x in text.strip(",").split(",")]
    except ValueError:
        region = []
    if len(region) not in (1, 4):
        raise InputError(
            "--region takes four numbers, west,east,south,north, or one, in km"
        )
    return region[0] * u.km if len(region) == 1 else region


def linear_note(table: Table) -> list[str]:
    """Return a line of the heading, if some first-order errors do not hold."""
    if "linear" not in table.columns or np.ma.filled(table["linear"], True).all():
        return []
    return ["where linear is False, the first-order errors do not hold: use --clones"]


def approaches_of(orbits: Table, args: argparse.Namespace, **options: Any) -> Table:
    """Return the approaches of orbits in the window."""
    return close_approaches(
        orbits, *window(args), args.body, preset=args.preset, **options
    )


def points_of(orbits: Table, args: argparse.Namespace, **options: Any) -> Table:
    """Return the points of entry of orbits, or of their clones, in the window."""
    height = length(args.height, "--height", u.km)
    options |= {"clones": args.clones, "seed": args.seed, "preset": args.preset}
    return impact_points(orbits, *window(args), height, **options)


def add_hazard_pictures(picture: Callable[..., argparse.ArgumentParser]) -> None:
    """Add the pictures, which take orbits or a saved table of results."""
    plane = picture("bplane", _b_plane, "a close approach in its b-plane")
    add_window(plane, required=False)
    add_body(plane)
    add_clones(plane, "draw so many clones too")
    plane.add_argument(
        "--row", type=int, help="which approach, from 0 (default: the closest)"
    )
    impacts = picture("impacts", _impacts, "the map of an impact or of its corridor")
    add_window(impacts, required=False)
    add_height(impacts)
    add_clones(impacts, "draw the corridor of so many clones")
    impacts.add_argument(
        "--region", metavar="W,E,S,N", help="in degrees, or km around the points"
    )


def _loaded(args: argparse.Namespace) -> tuple[Table, bool]:
    """Return the orbits or a saved table of results, and whether it is the orbits."""
    table = load_any(args, orbits_only=bool(args.clones or args.start or args.stop))
    return table, "coord" in table.columns


def _b_plane(args: argparse.Namespace) -> Any:
    table, is_orbits = _loaded(args)
    found, clones = approaches_of(table, args) if is_orbits else table, None
    if not len(found) or "distance" not in found.columns:
        raise InputError("there is no close approach to draw")
    closest = int(values_in(found, "distance", None).argmin())
    row = chosen_event(found, args.files[0], closest if args.row is None else args.row)
    if args.clones:
        drawn = sample_orbits(table[row["orbit_row"]], args.clones, seed=args.seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ImpactWarning)  # the picture shows them
            clones = approaches_of(drawn, args)
    return plot_b_plane(row, clones)


def _impacts(args: argparse.Namespace) -> Any:
    table, is_orbits = _loaded(args)
    points = points_of(table, args) if is_orbits else table
    return plot_impact_points(points, region=region_of(args.region))
