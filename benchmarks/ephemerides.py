"""The cost of ephemerides, beside that of propagation and of astropy's own frames.

Run it on an idle machine: python benchmarks/ephemerides.py [--quick]
"""

import argparse

import numpy as np
from astropy.coordinates import GCRS, solar_system_ephemeris
from peer import EPOCH_MJD, YEAR_D, population, tdb
from propagation import best

import astropy_eclm as eclm
from astropy_eclm.dynamics import Particles, get_model, integrate
from astropy_eclm.io.sites import sites_of
from astropy_eclm.observers.light_time import Integrated, look
from astropy_eclm.observers.viewpoint import Viewpoint
from astropy_eclm.orbits import unpack
from astropy_eclm.planning.visibility import visibility


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the rows")
    size = 10_000 if parser.parse_args().quick else 100_000
    orbits = population(size)
    orbits["H"], orbits["G"] = 15.0, 0.15
    for days in 7.0, 100.0, YEAR_D:
        end = tdb(EPOCH_MJD - days)
        moved, _ = best(lambda t=end: eclm.propagate(orbits, t, threads=1), 3)
        seen, _ = best(lambda t=end: eclm.ephemeris(orbits, t, "X05", threads=1), 3)
        print(
            f"{size:,} orbits, {days:.0f} days on: {seen / size * 1e6:.1f}"
            f" us each, {seen / moved:.2f}x their propagation   target 1.5x"
        )

    sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    times = tdb(EPOCH_MJD - np.linspace(0, YEAR_D, size)).utc
    for observer in "500", "X05":
        seen, _ = best(lambda o=observer: eclm.ephemeris(sierks, times, o), 3)
        print(
            f"one orbit with covariance at {size:,} times from {observer}: "
            f"{seen / size * 1e6:.1f} us a row   target 20 us"
        )
    # One pass of an orbit fit: thirty years of observations, each from its own site.
    mjd = EPOCH_MJD - np.linspace(0, 30 * YEAR_D, size // 30)
    view = Viewpoint.at(
        mjd, sites_of(["X05", "568", "950"])[1][np.arange(len(mjd)) % 3]
    )
    particles, first = (
        Particles.from_orbits(unpack(sierks), get_model()),
        np.array([[0]]),
    )
    moved, _ = best(lambda: integrate(particles, mjd, partials=()), 3)
    seen, _ = best(
        lambda: look(Integrated(particles, ()), first, view).sky_partials(), 3
    )
    print(
        f"places and partials of {len(mjd):,} observations: {seen * 1e3:.1f} ms, "
        f"{seen / moved:.2f}x their integration"
    )
    night = tdb(EPOCH_MJD + 100)
    moved, _ = best(lambda: eclm.propagate(orbits, night, threads=1), 1)
    for limit in None, 18.0:
        seen, table = best(
            lambda v=limit: visibility(
                orbits, night, None, "X05", magnitude_limit=v, threads=1
            ),
            1,
        )
        print(
            f"visibility for a night 100 days on, magnitude limit {limit}: "
            f"{len(table):,} rows, {seen / size * 1e6:.0f} us an orbit, "
            f"{seen / moved:.1f}x their propagation"
        )
    few = eclm.propagate(sierks, times[:: size // 1000])["coord"]
    with solar_system_ephemeris.set(eclm.DE440):
        peer, _ = best(lambda: few.transform_to(GCRS(obstime=few.obstime)), 1)
    print(f"astropy, the states to GCRS: {peer / len(few) * 1e6:.0f} us a row")


if __name__ == "__main__":
    main()
