"""Speed and memory of reading MPCORB.DAT, beside Skyfield in the same run.

Run it on an idle machine:
python benchmarks/mpcorb.py [--rows N ...] [--peer-rows N]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

LETTERS = "ABCDEFGHJKLMNOPQRSTUVWXY"


def names(k, numbered, named):
    """Packed and readable names."""
    from astropy_eclm.orbits.designations import packed_form

    designation = f"{1995 + k % 31} {LETTERS[k % 24]}{LETTERS[k % 23]}{k % 601 + 1}"
    if not numbered:
        return packed_form(designation), f"{'':9}{designation}"
    name = "Longishplanetname"[: 4 + k % 14] if named else designation
    return packed_form(str(k + 1)), f"{f'({k + 1})':>8} {name}"


def write_rows(path, size):
    """A catalogue with more variety in every stretch than the real one has.

    Of each 10,000 rows, 6,000 are numbered and 3,000 named; the real file has names for
    2%. The others have lines that stop early. Some rows have an epoch of their own, no
    H, or a long orbit.
    """
    rng = np.random.default_rng(1)
    row = (
        "{:7} {:11} {} {:9.5f}  {:9.5f}  {:9.5f}  {:9.5f}  {:9.7f} {:11.8f} "
        "{:11.7f}  {} MPO{:6} {:5} {:3} {}-2026 {:4.2f} M-v 3Ek {:10} 0000 {:28}{}"
    )
    with open(path, "w") as file:
        for first in range(0, size, 10_000):
            values = rng.uniform(
                [10, 0, 0, 0, 0, 0, 2.1, 0.1],
                [20, 360, 360, 360, 25, 0.3, 3.3, 0.9],
                (min(10_000, size - first), 8),
            )
            for k, (h, *angles, e, a, rms) in enumerate(values.tolist(), first):
                numbered = k - first < 6000
                packed, readable = names(k, numbered, k - first < 3000)
                epoch = "K2669" if k - first < 9500 else f"K{k % 26:02}{k % 9 + 1}A"
                if k % 500 == 0:
                    e, a = 0.6 + e, 100 * a
                orbit = epoch, *angles, e, 0.9856076686 / a**1.5, a
                fit = k % 10, k % 999_983, k % 9001, k % 41, 1950 + k % 71, rms
                seen = 20260101 + k % 28 if numbered else ""
                last = ("MPCLINUX", "Veres")[k % 2], readable, seen
                magnitude = f"{h:5.2f}  0.15" if k % 700 else ""
                line = row.format(packed, magnitude, *orbit, *fit, *last)
                print(line.rstrip(), file=file)


def measure(path, peer):
    """The CPU time of a new process's first read, and its peak memory in GB.

    Importing the package or Skyfield is not counted; whatever the read loads is.
    """
    if peer:
        from skyfield.data import mpc

        def read():
            with open(path, "rb") as file:
                return mpc.load_mpcorb_dataframe(file)
    else:
        from astropy.table import Table

        import astropy_eclm  # noqa: F401

        def read():
            return Table.read(path)["coord"]

    start = time.process_time()
    rows = len(read())
    seconds = time.process_time() - start
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return seconds / rows * 1e6, peak / 1e9


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    add("--peer-rows", type=int, default=100_000, help="the size for Skyfield")
    add("--repeat", type=int, default=3, help="processes, of which the median counts")
    args = parser.parse_args()
    pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "MPCORB.DAT")

        def run(size, peer):
            write_rows(path, size)
            runs = [pool.apply(measure, [path, peer]) for _ in range(args.repeat)]
            each, peak = np.median(runs, axis=0)
            who = "Skyfield, elements only" if peer else "astropy_eclm, with states"
            print(f"{size:>9,} rows, {who}: {each:.2f} us of CPU each, {peak:.2f} GB")
            return each

        theirs = run(args.peer_rows, True)
        for size in args.rows:
            print(f"{theirs / run(size, False):>14.1f} times as fast per row")
    print("target: 10 times as fast and 1 GB at a million rows, and linear")


if __name__ == "__main__":
    main()
