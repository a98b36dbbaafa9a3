"""The occultation search: 100,000 asteroids against 20 million stars over 30 days.

The unit is the CPU time to propagate the same orbits for a year. Each search runs on
one thread in a process of its own, so that its peak memory is its own. The peer is the
usual way to screen with astropy: sample each track hourly and call search_around_sky.

Run as ``python benchmarks/occultations.py [--quick | --full] [--keep FOLDER]``. The
generated catalogue takes about 120 bytes a star on disk.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import erfa
import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import astropy_eclm as eclm
from astropy_eclm.dynamics import Particles, get_model, integrate
from astropy_eclm.io.stars import ASTROMETRY, PAIRS
from astropy_eclm.orbits import unpack
from astropy_eclm.planets import body_state

SPAN_MJD = (61000.0, 61030.0)
SPAN = Time(SPAN_MJD, format="mjd", scale="tdb")
SITE = {"observer": "-3.7,40.4,650", "max_distance": 50 * u.km}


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


def galaxy(rng, size):
    """Yield batches of stars that crowd towards the Galaxy's plane and centre.

    For 78 million, that is 350 a square degree at the poles and 20,000 at the centre,
    roughly as in Gaia to G = 16. They have all of Gaia's errors and correlations.
    """
    made = 0
    while made < size:
        lon = rng.uniform(-180, 180, 3_000_000)
        lat = np.degrees(np.arcsin(rng.uniform(-1, 1, len(lon))))
        disc = 18 * np.exp(-np.abs(lat) / 9) * (1 + 2.2 * np.exp(-((lon / 55) ** 2)))
        rows = np.flatnonzero(rng.uniform(0, 58.6, len(lon)) < 1 + disc)[: size - made]
        ra, dec = np.degrees(erfa.g2icrs(np.radians(lon[rows]), np.radians(lat[rows])))
        count = len(rows)
        stars = {"source_id": 2**60 + made + np.arange(count), "ra": ra, "dec": dec}
        stars["pmra"], stars["pmdec"] = rng.normal(0, 8, (2, count))
        stars["parallax"] = rng.lognormal(-0.4, 0.8, count)
        if not made:  # as Barnard's Star
            stars["pmdec"][0], stars["parallax"][0] = 10362, 547
        stars["ref_epoch"] = np.full(count, 2016.0)
        small = {"phot_g_mean_mag": 16 - rng.exponential(1.3, count)}
        small |= {f"{x}_error": rng.uniform(0.01, 0.06, count) for x in ASTROMETRY}
        small |= {f"{a}_{b}_corr": rng.uniform(-0.2, 0.2, count) for a, b in PAIRS}
        small |= {"ruwe": rng.normal(1, 0.1, count), "bp_rp": rng.normal(1, 0.3, count)}
        yield Table(stars | {name: x.astype(np.float32) for name, x in small.items()})
        made += count


def cpu_seconds(job):
    began = time.process_time()
    result = job()
    return time.process_time() - began, result


def peak_gb():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def build(folder, size):
    stars = galaxy(np.random.default_rng(7), size)
    return cpu_seconds(lambda: eclm.build_star_catalogue(stars, folder))[0], peak_gb()


def search(size, folder, options):
    """Return the unit, the search's CPU time, its events and its peak memory."""
    orbits = make_orbits(np.random.default_rng(6), size)
    later = Time(SPAN_MJD[0] - 200 + 365.25, format="mjd", scale="tdb")
    eclm.occultations(orbits[:20], folder, *SPAN, **SITE)  # loads compiled code
    unit = min(
        cpu_seconds(lambda: eclm.propagate(orbits, later, threads=1))[0]
        for _ in range(3)
    )
    seconds, found = cpu_seconds(
        lambda: eclm.occultations(orbits, folder, *SPAN, threads=1, **options)
    )
    if "output" in options:
        import pyarrow.dataset

        return unit, seconds, pyarrow.dataset.dataset(found).count_rows(), peak_gb()
    return unit, seconds, len(found), peak_gb()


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


def beside_the_peer(scale):
    rng = np.random.default_rng(6)
    orbits = make_orbits(rng, 10_000 // scale)
    stars = make_stars(rng, 1_000_000 // scale, 90)
    eclm.occultations(orbits[:20], stars[:20], *SPAN)  # loads compiled code
    ours, events = cpu_seconds(
        lambda: eclm.occultations(orbits, stars, *SPAN, threads=1)
    )
    theirs, _ = cpu_seconds(lambda: astropy_screen(orbits, stars))
    print(
        f"{len(orbits):,} orbits, {len(stars):,} stars in memory: "
        f"{ours / len(orbits) * 1e3:.2f} ms per asteroid for {len(events):,} events; "
        f"astropy's screen alone takes {theirs / len(orbits) * 1e3:.2f} ms"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the size")
    parser.add_argument(
        "--full", action="store_true", help="465,000 orbits and 78 million stars"
    )
    parser.add_argument("--keep", help="keep the catalogue in this folder, or reuse it")
    args = parser.parse_args()
    scale = 10 if args.quick else 1
    orbits, stars = (465_000, 78_000_000) if args.full else (100_000, 20_000_000)
    orbits, stars = orbits // scale, stars // scale
    print(f"{orbits:,} orbits, {stars:,} stars, 30 days; CPU time on one thread")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(args.keep or scratch, f"stars_{stars}")
        if not folder.exists():
            folder.parent.mkdir(exist_ok=True)
            seconds, peak = in_own_process(build, folder, stars)
            print(
                f"generating and building the catalogue: {seconds:.0f} s, {peak:.2f} GB"
            )
        jobs = {
            "one site, within 50 km (at most 60 units, goal 25)": SITE,
            "the whole Earth, to disk (at most 200 units, goal 80)": {
                "output": Path(scratch, "events")
            },
        }
        for label, options in jobs.items():
            unit, seconds, events, peak = in_own_process(
                search, orbits, folder, options
            )
            print(
                f"{label}:\n  {seconds:.1f} s, "
                f"{seconds / unit:.0f} units of {unit:.2f} s, "
                f"{seconds / orbits * 1e3:.2f} ms per asteroid, {events:,} events, "
                f"{peak:.2f} GB"
            )
    if not args.full:
        beside_the_peer(scale)


if __name__ == "__main__":
    main()
