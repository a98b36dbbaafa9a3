"""Download orbits, observations or a whole catalogue."""

import argparse
import gzip
import sys
from collections.abc import Sequence

from ..errors import InputError
from ..io.astrometry import read_observations
from ..io.orbit_files import read_orbits
from ..online.downloads import CATALOGUES, SOURCES, SUFFIXES, fetch, query_catalogue
from ..orbits.selection import select_orbits
from ..utils.files import replacing
from ._messages import caution
from ._output import OEF, add_output, emit, file_suffix, output_format


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help="a number or a provisional designation, such as 433 or 2024YR4; "
        "for jpl or a catalogue also a comet or a name",
    )
    parser.add_argument(
        "--source",
        type=str.lower,
        choices=SOURCES,
        help="the service (default: astdys); neodys and neocc have near-Earth "
        "objects only",
    )
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "--observations",
        action="store_true",
        help="the bodies' observations and not their orbits; -o FILE.rwo implies it",
    )
    what.add_argument(
        "--catalogue",
        type=str.lower,
        choices=CATALOGUES,
        help="fetch and cache a whole catalogue; names choose bodies from it",
    )
    what.add_argument(
        "--suffix",
        choices=SUFFIXES,
        help="equinoctial or Keplerian elements, near the present (1) or in the middle "
        "of the observations (0); the default is the output's suffix, or else eq1",
    )
    cache = parser.add_mutually_exclusive_group()
    for option, value, help in (
        ("--refresh", "update", "download again, and replace the cached file"),
        ("--no-cache", False, "neither read nor write astropy's download cache"),
    ):
        cache.add_argument(
            option,
            dest="cache",
            action="store_const",
            const=value,
            default=True,
            help=help,
        )
    parser.add_argument(
        "--timeout",
        type=float,
        default=30,
        metavar="SECONDS",
        help="how long to wait for the server (default: 30)",
    )
    parser.add_argument("--server", metavar="URL", help="a mirror of the source")
    add_output(parser, ["orbits", "observations"])
    parser.epilog = (
        "Without -o, or with an OrbFit suffix, the bodies' files are given as served. "
        "A catalogue without names or -o is only cached."
    )


def _catalogue(args: argparse.Namespace) -> None:
    if args.source:
        raise InputError("--catalogue names its own source; leave out --source")
    options = {"cache": args.cache, "timeout": args.timeout, "server": args.server}
    table = query_catalogue(args.catalogue, **options)
    if not (args.names or args.output or args.format):
        print(f"{len(table):,} orbits, fetched {table.meta['fetched']} UTC")
        return
    if output_format(args) is None:
        args.format = "ecsv"
    emit(select_orbits(table, args.names) if args.names else table, args)


def _write_served(files: Sequence[bytes], args: argparse.Namespace) -> None:
    content = b"".join(file if file.endswith(b"\n") else file + b"\n" for file in files)
    if args.output in (None, "-"):
        sys.stdout.buffer.write(content)
        return
    with replacing(args.output, args.overwrite) as draft:
        zipped = args.output.lower().endswith(".gz")
        draft.write_bytes(gzip.compress(content) if zipped else content)


def run(args: argparse.Namespace) -> None:
    """Fetch every object, then write the files as served, or their table."""
    if args.catalogue:
        return _catalogue(args)
    if not args.names:
        raise InputError("name a body, or give --catalogue")
    source, format, named = (
        args.source or "astdys",
        output_format(args),
        file_suffix(args),
    )
    if args.observations or (named == "rwo" and not args.suffix):
        if format in OEF:
            raise InputError(
                "an orbit file cannot hold observations; try .rwo or .ecsv"
            )
        suffix, as_served = "rwo", format in (None, "rwo")
    elif source == "jpl":
        # Replies in JSON cannot be joined.
        suffix, as_served = args.suffix or "eq1", not format and len(args.names) == 1
        args.format = args.format if format else "ecsv"
    else:
        suffix = args.suffix or (named if named in SUFFIXES else "eq1")
        as_served = format in (None, *OEF)
        if as_served and named in (*SUFFIXES, "cat") and named != suffix:
            caution(
                f"{args.output} gets {suffix} files as served, whatever its name says"
            )
    options = source, suffix, args.cache, args.timeout, args.server
    tables, files = zip(*(fetch(name, *options) for name in args.names), strict=True)
    if as_served:
        return _write_served(files, args)
    table = read_observations(tables) if suffix == "rwo" else read_orbits(tables)
    if len(tables) > 1:
        table.meta.pop("url", None)
    return emit(table, args)
