"""What a site costs: local_circumstances and select_events on 20,000 events.

The peer is the search on a grid of exact geometries, which serves the few passes that
are slow, curved or grazing. Run as ``python benchmarks/sites.py [--quick]``.
"""

import argparse
import sys
import time
from pathlib import Path

import erfa
import numpy as np
from astropy.table import Table
from astropy.time import Time

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import astropy_eclm as eclm
from astropy_eclm.io.sites import sites_of
from astropy_eclm.occultation.local import _GridSearch
from astropy_eclm.occultation.rows import EventRows
from astropy_eclm.occultation.shadow import Shadows

SITE = "950"


def make_events(rng, size):
    """A month's events of main-belt bodies, with 3 % of near-Earth ones."""
    count = size // 2
    near = np.arange(count) % 33 == 0
    orbits = Table()
    orbits["a"] = rng.uniform(np.where(near, 0.8, 2.1), np.where(near, 2.2, 3.3))
    orbits["e"] = rng.uniform(np.where(near, 0.2, 0), np.where(near, 0.7, 0.3))
    orbits["i"], orbits["H"] = rng.rayleigh(7, count), rng.uniform(10, 17, count)
    for name in "node", "peri", "mean_anomaly":
        orbits[name] = rng.uniform(0, 360, count)
    orbits["epoch"] = Time(np.full(count, 61000.0), format="mjd", scale="tdb")
    places = rng.normal(size=(1_500_000, 3)) * [1, 1, 0.1]
    ra, dec = np.degrees(erfa.c2s(eclm.ecliptic_to_icrf(places)))
    stars = Table({"ra": ra % 360, "dec": dec})
    span = Time([61000, 61030], format="mjd", scale="tdb")
    events = eclm.occultations(eclm.from_elements(orbits), stars, *span)
    return events[rng.permutation(len(events))[:size]]


def cpu_seconds(job, *arguments, **options):
    """The least of three runs."""
    seconds = []
    for _ in range(3):
        began = time.process_time()
        job(*arguments, **options)
        seconds.append(time.process_time() - began)
    return min(seconds)


def on_a_grid(events):
    site_km = np.repeat(sites_of(SITE)[1], len(events), axis=0)
    shadows = Shadows(EventRows(events))
    return _GridSearch(shadows, np.arange(len(events)), site_km).columns()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the size")
    size = 2000 if parser.parse_args().quick else 20_000
    events = make_events(np.random.default_rng(21), size)
    ten = [f"{lon},40" for lon in range(10)]
    print(f"{len(events):,} events; CPU time per event and site")
    for label, seconds in {
        "local_circumstances": cpu_seconds(eclm.local_circumstances, events, SITE),
        "local_circumstances, ten sites": (
            cpu_seconds(eclm.local_circumstances, events, ten) / 10
        ),
        "select_events, within 50 km": (
            cpu_seconds(eclm.select_events, events, SITE, max_distance=50)
        ),
    }.items():
        print(f"  {label}: {seconds / len(events) * 1e6:.0f} µs")
    some = events[:512]
    print(f"  peer, the grid: {cpu_seconds(on_a_grid, some) / len(some) * 1e6:.0f} µs")
    calls = [
        cpu_seconds(eclm.select_events, events[k : k + 40], SITE, max_distance=50)
        for k in range(0, 1600, 40)
    ]
    print(f"select_events on 40 events: {np.mean(calls) * 1e3:.0f} ms on average")

    quick = eclm.local_circumstances(some, SITE)
    careful = on_a_grid(some)
    gap_s = np.abs(quick["time"].tdb.mjd - careful["time"]).max() * 86400
    gap_km = np.abs(quick["ground_distance"] - careful["ground_distance"]).max()
    print(f"the two differ by up to {gap_s * 1e3:.3f} ms and {gap_km * 1e3:.1f} m")


if __name__ == "__main__":
    main()
