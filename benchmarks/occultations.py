"""The occultation search: 10,000 asteroids against a million stars over 30 days.

The peer is the usual way to do it with astropy: sample each track hourly and call
search_around_sky. Run as ``python benchmarks/occultations.py [--quick]``.
"""

import argparse
import resource
import sys
import time
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import astropy_eclm as eclm
from astropy_eclm.constants import AU_KM, WGS84_RADIUS_KM
from astropy_eclm.dynamics import Particles, get_model, integrate
from astropy_eclm.occultation.search import screen, star_index
from astropy_eclm.orbits import unpack
from astropy_eclm.planets import body_state
from astropy_eclm.stars.astrometry import unpack_stars

SPAN_MJD = (61000.0, 61030.0)
SPAN = Time(SPAN_MJD, format="mjd", scale="tdb")


def make_orbits(rng, size):
    """Main-belt orbits and 3 % of near-Earth ones, with an epoch 200 days before."""
    near = np.arange(size) % 33 == 0
    table = Table()
    table["a"] = np.where(
        near, rng.uniform(0.8, 2.2, size), rng.uniform(2.1, 3.3, size)
    )
    table["e"] = np.where(near, rng.uniform(0.2, 0.7, size), rng.uniform(0, 0.3, size))
    table["i"] = rng.rayleigh(7, size)
    for name in "node", "peri", "mean_anomaly":
        table[name] = rng.uniform(0, 360, size)
    table["H"] = rng.uniform(10, 17, size)
    table["epoch"] = Time(np.full(size, SPAN_MJD[0] - 200), format="mjd", scale="tdb")
    return eclm.from_elements(table)


def make_stars(rng, size, latitude_deg):
    """Stars spread evenly within some latitude of the ecliptic."""
    z = rng.uniform(-1, 1, size) * np.sin(np.radians(latitude_deg))
    lon, radius = rng.uniform(0, 2 * np.pi, size), np.sqrt(1 - z**2)
    x, y, z = eclm.ecliptic_to_icrf(
        np.c_[radius * np.cos(lon), radius * np.sin(lon), z]
    ).T
    stars = Table(
        {"ra": np.degrees(np.arctan2(y, x)) % 360, "dec": np.degrees(np.arcsin(z))}
    )
    stars["pmra"], stars["pmdec"] = rng.normal(0, 15, (2, size))
    stars["parallax"] = rng.normal(2, 1.5, size)
    stars["pmdec"][0], stars["parallax"][0] = 10362, 547  # as Barnard's Star
    stars["ref_epoch"], stars["source_id"] = 2016.0, np.arange(size)
    stars["phot_g_mean_mag"] = rng.uniform(6, 12, size)
    return stars


def cpu_seconds(job):
    began = time.process_time()
    result = job()
    return time.process_time() - began, result


def our_screen(orbits, stars):
    arrays = unpack(orbits)
    particles = Particles.from_orbits(arrays, get_model())
    reach = np.full(len(orbits), WGS84_RADIUS_KM / AU_KM)
    index = star_index(unpack_stars(stars), SPAN_MJD)
    return screen(particles, arrays.name, reach, index, SPAN_MJD, threads=1)[0]


def astropy_screen(orbits, stars):
    """Hourly places without light time, from our propagator; 3 arcmin cover both."""
    mjd = np.arange(*SPAN_MJD, 1 / 24)
    catalogue = SkyCoord(stars["ra"], stars["dec"], unit="deg")
    shift = (body_state("sun", mjd) - body_state("earth", mjd))[:, :3]
    particles, pairs = Particles.from_orbits(unpack(orbits), get_model()), 0
    for first in range(0, len(orbits), 500):
        states = integrate(particles[first : first + 500], mjd, threads=1).states
        x, y, z = (states[..., :3] + shift).reshape(-1, 3).T
        track = SkyCoord(np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), unit="rad")
        pairs += len(catalogue.search_around_sky(track, 3 * u.arcmin)[0])
    return pairs


def real_orbits(orbits):
    """A month of a real catalogue against the bright stars, and one site's share."""
    stars, span = eclm.bright_stars(), ("2026-12-01", "+30d")
    eclm.occultations(orbits[:300], stars, *span)  # loads compiled code
    search, events = cpu_seconds(
        lambda: eclm.occultations(orbits, stars, *span, threads=1)
    )
    site, seen = cpu_seconds(lambda: eclm.select_events(events, "950"))
    print(f"{len(orbits):,} orbits, {len(stars):,} stars, 30 days; CPU, one thread")
    print(f"search: {search:.1f} s, {len(events):,} events")
    print(f"one site: {site:.1f} s, {len(seen):,} events")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the size")
    parser.add_argument("--orbits", help="time this file against the bright stars")
    args = parser.parse_args()
    scale = 10 if args.quick else 1
    if args.orbits:
        real_orbits(eclm.read_orbits(args.orbits, skip_bad=True)[::scale])
        return
    rng, size = np.random.default_rng(6), 10_000 // scale
    orbits = make_orbits(rng, size)
    skies = {
        "whole sky": make_stars(rng, 1_000_000 // scale, 90),
        "within 10 deg of the ecliptic": make_stars(rng, 1_000_000 // scale, 10),
    }
    eclm.occultations(orbits[:300], skies["whole sky"], *SPAN)  # loads compiled code
    print(f"{size:,} orbits, {1_000_000 // scale:,} stars, 30 days; CPU, one thread")
    for label, stars in skies.items():
        seconds, candidates = cpu_seconds(lambda s=stars: our_screen(orbits, s))
        total, events = cpu_seconds(
            lambda s=stars: eclm.occultations(orbits, s, *SPAN, threads=1)
        )
        print(
            f"stars, {label}:\n"
            f"  screen, with propagation and index: {seconds / size * 1e3:.3f} ms per "
            f"asteroid (target 0.5), {len(candidates):,} candidates\n"
            f"  whole search: {total / size * 1e3:.3f} ms per asteroid, "
            f"{len(events):,} events"
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print(f"peak memory: {peak / 1e9:.2f} GB (target 2)")
    seconds, pairs = cpu_seconds(lambda: astropy_screen(orbits, skies["whole sky"]))
    print(
        f"peer, astropy's search_around_sky on hourly places, whole sky: "
        f"{seconds / size * 1e3:.3f} ms per asteroid, {pairs:,} candidates"
    )


if __name__ == "__main__":
    main()
