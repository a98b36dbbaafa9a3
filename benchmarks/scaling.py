"""How much of a job with ``output=`` stays in the client, and the speed-up it allows.

Run it on an idle machine: python benchmarks/scaling.py [--scale X] [--only WORD]

Each job runs on one thread, and then on a Dask cluster on this machine. A share is CPU
time over that of the run on one thread. The scheduler has a process of its own.
"""

import argparse
import contextlib
import functools
import logging
import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy import units as u
from distributed import Client, LocalCluster
from fields import pointings
from occultations import SITE, SPAN, galaxy, make_orbits
from peer import EPOCH_MJD, YEAR_D, population, tdb

import astropy_eclm as eclm

WORKERS = 100


def jobs(scale, catalogues):
    """Yield each job's name, its target share, and a call that lacks its output."""
    orbits = population(int(1_000_000 * scale), near_earth=0.03)
    orbits["H"], orbits["G"] = 16.0, 0.15
    rng, size, job = np.random.default_rng(1), len(orbits), functools.partial

    for years, some in (1, orbits), (10, orbits[: size // 5]):
        later = tdb(EPOCH_MJD + years * YEAR_D)
        name = f"propagate, {len(some):,} orbits by {years} yr"
        yield name, 0.05, job(eclm.propagate, some, later)

    some, days = orbits[: size // 100], tdb(EPOCH_MJD + np.arange(365.0))
    name = f"ephemeris, {len(some):,} orbits on 365 days"
    yield name, 0.05, job(eclm.ephemeris, some, days, "X05")
    minutes = tdb(EPOCH_MJD - np.arange(size) / 1440)
    name = f"ephemeris, one orbit at {size:,} times"
    yield name, 0.05, job(eclm.ephemeris, orbits[:1], minutes, "X05")

    year = tdb(EPOCH_MJD + rng.uniform(0, YEAR_D, 1000))
    fields = pointings(rng, 1000), 1.75 * u.deg, year, "X05"
    name = f"field_search, {size:,} orbits in 1,000 fields of a year"
    yield name, 0.05, job(eclm.field_search, orbits, *fields)

    some, count = make_orbits(rng, size // 10), int(20_000_000 * scale)
    if not (folder := Path(catalogues, f"stars_{count}")).exists():
        eclm.build_star_catalogue(galaxy(np.random.default_rng(7), count), folder)
    for where, limits in ("the Earth", {}), ("a site", SITE):
        name = f"occultations, {len(some):,} orbits and {count:,} stars for {where}"
        yield name, 0.03, job(eclm.occultations, some, folder, *SPAN, **limits)


def serve(pipe):
    """Run a cluster on loopback until the pipe says to stop."""
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.ERROR,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        pipe.send(cluster.scheduler_address)
        pipe.recv()


@contextlib.contextmanager
def connected():
    ours, theirs = multiprocessing.Pipe()
    server = multiprocessing.get_context("spawn").Process(target=serve, args=[theirs])
    server.start()
    try:
        with Client(ours.recv()) as client:
            yield client
    finally:
        ours.send(None)
        server.join()


def run(job, **work):
    """Return this process's CPU time for a job, and the number of its parts."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        path = job(output=folder, progress=False, **work)
        return time.process_time() - start, len(list(path.glob("part-*")))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="of the jobs' sizes")
    parser.add_argument("--only", default="", help="a word in the jobs' names")
    parser.add_argument("--keep", help="keep star catalogues in this folder")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        measure(args, args.keep or scratch)


def measure(args, catalogues):
    for name, _, job in jobs(
        0.001, catalogues
    ):  # the first call loads the compiled code
        if args.only in name:
            run(job, threads=1)
    with connected() as client:
        for name, target, job in jobs(args.scale, catalogues):
            if args.only not in name:
                continue
            serial, parts = run(job, threads=1)
            own = run(job, executor=client)[0] / serial
            # Amdahl's law, for a job that has many parts for each worker.
            ideal = 1 / (own + (1 - own) / WORKERS)
            rounds = -(-parts // WORKERS)
            actual = 1 / (own + (1 - own) * rounds / parts)
            print(
                f"{name}: {serial:.1f} s, {parts} parts; client {own:.1%} (target "
                f"{target:.0%}); on {WORKERS} workers at "
                f"most {ideal:.0f}x, and {actual:.0f}x with so few parts",
                flush=True,
            )


if __name__ == "__main__":
    main()
