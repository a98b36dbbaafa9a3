"""Small orbit files for the tests, and a strict comparison of orbit tables."""

from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import astropy_eclm as eclm
from astropy_eclm.orbits import unpack
from astropy_eclm.orbits.columns import numbers
from astropy_eclm.tables.arrays import text

SIERKS = Path(eclm.EXAMPLE_EQ1).read_text()
HEADER = "format = 'OEF2.0'\nrectype = 'ML'\nrefsys = ECLM J2000\nEND_OF_HEADER\n"
RECORD = "x1\n KEP 2.5 0.125 10.5 80.25 70.5 30.75\n MJD 61000.0 TDT\n"
ROWS_HEADER = HEADER.replace("'ML'", "'1L'\nelem = 'KEP'")
ROW = (
    "'00433'  61000.000000  1.4582E+00 2.2272E-01 1.0828E+01 3.0429E+02 1.7889E+02 "
    "2.4690E+02 10.85 -0.12  0\n"
)
CATALOGUE = (
    ROWS_HEADER + ROW + ROW.replace("'00433'", "6344P-L").replace("61000", "60000")
)


def matrix_lines(keyword, matrix):
    values = np.asarray(matrix)[np.triu_indices(len(matrix))]
    rows = (values[k : k + 3] for k in range(0, len(values), 3))
    return "".join(
        f" {keyword}" + "".join(f" {v:22.15E}" for v in row) + "\n" for row in rows
    )


def random_covariance(size, seed=0):
    root = np.random.default_rng(seed).normal(size=(size, size)) * 1e-7
    return root @ root.T


YARKOVSKY = (
    HEADER
    + RECORD
    + " MAG  18.893  0.150\n LSP   1  2    7    2\n"
    + " NGR   1.25000000000000E-01 -2.90010329254113E-04\n"
    + " APR YAR   0.00000000000000E+00  3.25000000000000E-04\n"
    + matrix_lines("COV", random_covariance(7))
)


def assert_same(a, b, rtol=0.0, without=()):
    """The same columns, values, units and masks."""
    names = [name for name in a.colnames if name not in without]
    assert names == [name for name in b.colnames if name not in without]
    first, second = unpack(a), unpack(b)
    assert_allclose(first.states, second.states, rtol=0, atol=rtol * 100)
    assert first.epoch.scale == second.epoch.scale
    assert_array_equal(first.epoch.mjd, second.epoch.mjd)
    for name in set(names) - {"coord", "epoch"}:
        if a[name].dtype.kind in "US":
            assert_array_equal(text(a[name]), text(b[name]))
        else:
            assert a[name].unit == b[name].unit
            assert_allclose(
                numbers(a[name], name), numbers(b[name], name), rtol=rtol, err_msg=name
            )
