"""The error of each preset against time span, and the misses from JPL's records.

python benchmarks/accuracy.py [FOLDER], where FOLDER holds the reference data
(jpl/vectors.ecsv and oef/files/); without it only the presets are measured.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from astropy.table import Table
from peer import EPOCH_MJD, YEAR_D, icrf_states, miss_m, population, tdb

import astropy_eclm as eclm
from astropy_eclm.dynamics.integration import compile_kernels

sys.path.append(str(Path(__file__).parents[1]))
from tests.dynamics import test_jpl_forces as jpl
from tests.states import recorded_orbit

SPANS_D = np.array([7, 30, YEAR_D, 10 * YEAR_D, 100 * YEAR_D])
MODELS = (
    ("jpl", "heliocentric"),
    ("horizons", "heliocentric"),
    ("horizons", "barycentric"),
)
PARTNERS = (
    "astdys/463.eq",
    *(f"neocc/{name}.ke" for name in ("433", "99942", "2015AB", "2022AP7", "2024YR4")),
)


def presets():
    states = icrf_states(population(1000))

    def run(preset, **settings):
        ends = EPOCH_MJD + SPANS_D
        return np.stack(
            [
                eclm.propagate_states(states, EPOCH_MJD, t, preset, **settings)
                for t in ends
            ],
            1,
        )

    exact = run("jpl", tolerance=1e-15)
    print("Main belt, km from the full model at tolerance 1e-15: median (99%)")
    print("days", *SPANS_D.round(), "CPU us per orbit-year", sep=" | ")
    for preset, settings in (
        ("jpl", {}),
        ("jpl", {"method": "rkf78"}),
        ("balanced", {}),
        ("fast", {}),
        ("two_body", {}),
    ):
        start = time.process_time()
        miss = miss_m(run(preset, **settings), exact) / 1e3
        cost = (time.process_time() - start) / len(states) / SPANS_D.sum() * YEAR_D
        cells = [
            f"{a:.1e} ({b:.1e})" for a, b in np.percentile(miss, [50, 99], axis=0).T
        ]
        print(f"{preset} {settings or ''}", *cells, f"{cost * 1e6:.0f}", sep=" | ")


def out_and_back():
    print("\nTen years out and back, m: median, 99%, worst of 1,000 orbits")
    for kind, share in ("main belt", 0.0), ("near-Earth", 1.0):
        states, end = icrf_states(population(1000, share)), EPOCH_MJD + 10 * YEAR_D
        there = eclm.propagate_states(states, EPOCH_MJD, end)
        miss = miss_m(eclm.propagate_states(there, end, EPOCH_MJD), states)
        print(kind, *np.percentile(miss, [50, 99, 100]).round(1), sep=" | ")


def recorded(folder):
    vectors = Table.read(folder / "jpl" / "vectors.ecsv")
    print("\nJPL's states: days from the start, miss in km with preset 'jpl'", end="")
    print(" [with 'horizons'] (and with the barycentric equations too)")
    for case in dict.fromkeys(vectors["case"]):
        start, *rows = vectors[vectors["case"] == case]
        cells = []
        for row in rows if not case.startswith("frames") else ():
            default, other, third = (
                miss_m(
                    icrf_states(
                        eclm.propagate(
                            recorded_orbit(start),
                            tdb(row["mjd_tdb"]),
                            preset,
                            equations=equations,
                        )
                    ),
                    icrf_states(recorded_orbit(row)),
                )[0]
                / 1e3
                for preset, equations in MODELS
            )
            cells.append(
                f"{row['mjd_tdb'] - start['mjd_tdb']:.0f}: "
                f"{default:.2g} [{other:.2g}] ({third:.2g})"
            )
        if cells:
            print(case, *cells, sep=" | ")

    print("\nHorizons' records from the solution in their header: days, and the worst")
    print("miss in m with the presets 'jpl' and 'horizons'")
    for body, stem in (jpl.NEAR_EARTH | {"Juno": "juno_vec_sun_icrf_au"}).items():
        start, records = jpl.horizons_case(folder, stem)
        days = np.abs(records["epoch"].mjd - start["epoch"].mjd).max()
        misses = (
            jpl.worst_miss_m(start, records, preset=k) for k in ("jpl", "horizons")
        )
        print(body, f"{days:.0f}", *(f"{x:.1f}" for x in misses), sep=" | ")

    print("\nThe SBDB's two epochs: days, and the miss in m by default and with the")
    print("preset 'horizons', barycentric, with the relativity of the Sun and of all")
    fitted = {"preset": "horizons", "equations": "barycentric"}
    for stem in jpl.SBDB_RELATIVITY:
        start, end = jpl.sbdb_case(folder, stem)
        misses = (
            jpl.worst_miss_m(start, end, **settings)
            for settings in ({}, *(fitted | {"relativity": k} for k in ("sun", "all")))
        )
        days = (end["epoch"] - start["epoch"]).jd[0]
        print(stem, f"{days:.0f}", *(f"{x:.1f}" for x in misses), sep=" | ")

    print("\nEpoch-0 file to its partner: days, miss in km by default and with the")
    print("barycentric equations, covariance miss in sigma^2")
    for stem in PARTNERS:
        pair = [Table.read(folder / "oef" / "files" / f"{stem}{k}") for k in "01"]
        for table in pair:
            table["epoch"] = tdb(table["epoch"].mjd)
        first, second = map(eclm.from_elements, pair)
        result = eclm.propagate(first, second["epoch"], covariance=True)
        other = eclm.propagate(first, second["epoch"], equations="barycentric")
        sigma = np.sqrt(np.diag(second["covariance"][0]))
        gap = (result["covariance"][0] - second["covariance"][0]) / np.outer(
            sigma, sigma
        )
        print(
            stem,
            f"{(second['epoch'] - first['epoch']).jd[0]:.0f}",
            *(
                f"{miss_m(icrf_states(table), icrf_states(second))[0] / 1e3:.2g}"
                for table in (result, other)
            ),
            f"{np.abs(gap).max():.1g}",
            sep=" | ",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    folder = parser.parse_args().folder
    compile_kernels()
    presets()
    out_and_back()
    if folder:
        recorded(folder)
