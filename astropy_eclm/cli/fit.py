"""Fit orbits to observations, from a given orbit or from nothing."""

import argparse
import contextlib
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from astropy.table import Table

from ..errors import EclmError, InputError
from ..fitting import fit_orbits
from ..orbits import FITTABLE
from ..orbits.columns import failed_fits
from ..tables.columns import FIT_SUMMARY
from ..times import as_time
from ..times.zones import in_zone
from ..utils.arguments import as_count
from ._arguments import TIME_HELP, add_scale, add_workers, workers
from ._display import formatted, print_table
from ._messages import caution
from ._observations import (
    ORBIT_HELP,
    add_observations,
    load_observations,
    load_orbit_file,
    model_options,
    save_plot,
)
from ._output import ORBIT_FORMATS, add_output, check_output, emit, output_format

# The printed columns of the orbit itself, which follow the summary of the fit.
_ELEMENTS = {"a": ".6f", "e": ".6f", "i": ".4f", "H": ".2f"}
_ELEMENTS |= dict.fromkeys(FITTABLE, ".3e")
_PRINTED = "name", *FIT_SUMMARY.own, *_ELEMENTS, "epoch"


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_observations(parser)
    add, given = parser.add_argument, parser.add_mutually_exclusive_group()
    given.add_argument(
        "--start", "--orbit", metavar="ORBITS", help=f"begin from {ORBIT_HELP}"
    )
    given.add_argument(
        "--prior",
        metavar="ORBITS",
        help="as --start, but its covariance stands for all earlier observations",
    )
    add(
        "--solve-for",
        action="append",
        metavar="NAMES",
        help=f"fit these too, such as A2 or A1,A2; of {', '.join(FITTABLE)}",
    )
    add("--no-reject", action="store_true", help="keep the file's choice of outliers")
    add("--epoch", metavar="TIME", help=f"{TIME_HELP} (default: mid-arc)")
    add_scale(parser, "tt")
    add("--residuals", metavar="FILE", help="save the residuals too, as a table")
    add("--processes", type=int, metavar="N", help="share many bodies among so many")
    add_workers(parser)
    add_output(parser, ["orbits"])
    parser.epilog = (
        "-o also takes new.eq1, which leaves out the fits that failed. The exit status "
        "is 1 if all did."
    )


def _pool(processes: int | None) -> Any:
    """Return a context that gives the executor; threads gain little in a fit."""
    if processes is None:
        return contextlib.nullcontext()
    processes = as_count(processes, "--processes")
    return ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))


def _print_summary(orbits: Table, args: argparse.Namespace) -> None:
    shown = formatted(orbits, FIT_SUMMARY, _PRINTED, keep_empty=False, **_ELEMENTS)
    heading = (
        f"rms: of residual over sigma; biases: {orbits.meta['biases']}; "
        f"preset: {args.preset}"
    )
    shown = in_zone(shown, args.timezone, replace=True, precision=3)
    print_table(shown, [heading], bodies=orbits)


def run(args: argparse.Namespace) -> None:
    """Fit each body, and print or save the orbits."""
    residuals_output = argparse.Namespace(
        **vars(args)
        | {"output": args.residuals, "format": None, "output_kinds": ["observations"]}
    )
    check_output(residuals_output)
    if args.processes is not None and (args.scheduler or args.threads is not None):
        raise InputError("give only one of --processes, --threads and --scheduler")
    with _pool(args.processes) as pool, workers(args) as work:
        if pool is not None:
            work["executor"] = pool
        orbits, residuals = fit_orbits(
            load_observations(args),
            load_orbit_file(args.start, args),
            prior=load_orbit_file(args.prior, args),
            solve_for=args.solve_for,
            reject=not args.no_reject,
            epoch=args.epoch and as_time(args.epoch, "--epoch", scale=args.scale),
            **work,
            **model_options(args),
        )
    failed, format = failed_fits(orbits), output_format(args)
    if format is None:
        _print_summary(orbits, args)
    elif format not in ORBIT_FORMATS:
        emit(orbits, args)
    elif not failed.all():  # these formats cannot say that a fit failed
        if failed.any():
            caution("the fits that failed are left out of the file; .ecsv keeps them")
        # A short arc's error is normal in no other elements than the fit's.
        loose = (orbits["element_type"][~failed] == "CAR").any()
        emit(orbits[~failed], args, own_elements=loose)
    if args.output not in (None, "-"):
        _print_summary(orbits, args)
    if args.residuals:
        emit(residuals, residuals_output, zone=args.timezone)
    if residuals["residual_ra"].count() or not failed.all():
        save_plot(residuals, args)
    if failed.all():
        written = ", so none was written" if format in ORBIT_FORMATS else ""
        raise EclmError(f"no reliable orbit was found{written}")
