"""Draw orbits, sky tracks, finder charts, seasons, shadows, b-planes or impacts."""

import argparse
from pathlib import Path
from typing import Any

from astropy import units as u
from astropy.coordinates import EarthLocation

from ..errors import InputError
from ..io.saved_tables import read_table
from ..io.sites import sites_of
from ..plotting import plot_orbits, plot_shadow_path, require_matplotlib
from ._common import (
    SITE_HELP,
    TIME_HELP,
    add_orbit_files,
    add_preset,
    load_orbits,
    replacing,
    source_of,
)
from ._hazard import add_hazard_pictures, region_of
from ._sky_plots import add_pictures, chosen_event


def configure(parser: argparse.ArgumentParser) -> None:
    """Add a subcommand for each picture."""
    pictures = parser.add_subparsers(metavar="PICTURE", required=True)

    def picture(name: str, draw: Any, about: str) -> argparse.ArgumentParser:
        command = pictures.add_parser(name, help=about, description=about)
        command.add_argument(
            "-o", "--output", required=True, metavar="FILE", help=".png, .pdf or .svg"
        )
        command.add_argument(
            "--overwrite", action="store_true", help="replace the file"
        )
        command.set_defaults(draw=draw, output_is_file=True)
        return command

    orbits = picture("orbits", _orbits, "orbits among the planets")
    add_orbit_files(orbits)
    orbits.add_argument(
        "--at", metavar="TIME", help=f"in UTC: {TIME_HELP} (default: the epoch)"
    )
    orbits.add_argument("--view", choices=["top", "edge"], default="top")
    add_preset(orbits)

    add_pictures(picture)
    add_hazard_pictures(picture)

    add = picture("shadow", _shadow, "the map of an occultation").add_argument
    add("events", metavar="EVENTS", help="a table saved by 'eclm occult -o'")
    add("--row", type=int, help="which event, from 0; needed if there are several")
    add(
        "--region",
        metavar="W,E,S,N",
        help="in degrees, as in --region -10,5,38,46, or km around the site",
    )
    add(
        "--observer",
        "--site",
        action="append",
        metavar="SITE",
        help=f"mark {SITE_HELP}; may be repeated",
    )


def _orbits(args: argparse.Namespace) -> Any:
    return plot_orbits(load_orbits(args), args.at, view=args.view, preset=args.preset)


def _shadow(args: argparse.Namespace) -> Any:
    event = chosen_event(read_table(source_of(args.events)), args.events, args.row)
    sites = {
        text: EarthLocation.from_geocentric(*sites_of(text)[1][0], u.km)
        for text in args.observer or ()
    }
    return plot_shadow_path(event, region=region_of(args.region), sites=sites)


def run(args: argparse.Namespace) -> None:
    """Draw the picture and save it."""
    require_matplotlib()
    from matplotlib import pyplot
    from matplotlib.backend_bases import FigureCanvasBase

    pyplot.switch_backend("agg")
    if (
        Path(args.output).suffix[1:].lower()
        not in FigureCanvasBase.get_supported_filetypes()
    ):
        raise InputError(f"end the name {args.output!r} in .png, .pdf or .svg")
    figure = args.draw(args).figure
    with replacing(args.output, args.overwrite) as draft:
        figure.savefig(draft, dpi=150)
    pyplot.close(figure)
