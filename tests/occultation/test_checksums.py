"""The compiled checksums, against Python's formatting and zlib."""

import string
import zlib

import numpy as np
import pytest
from astropy.table import Table

import astropy_eclm as eclm
from astropy_eclm.occultation.rows import STATE, _add_column, checksums


@pytest.mark.parametrize(
    ("name", "spec"),
    [("x", ".13g"), ("diameter", ".6g"), ("albedo", ".4g"), ("V", ".3f")],
)
def test_numbers_are_summed_as_python_prints_them(name, spec):
    rng = np.random.default_rng(21)
    powers = 10.0 ** np.arange(-8, 18)
    below = np.outer(powers, 1 - np.outer([4, 5, 6], 10.0 ** -np.arange(3, 18)))
    halves = (rng.integers(1, 10**13, 3000) // 10 ** rng.integers(0, 13, 3000)) + 0.5
    halves /= 10.0 ** rng.integers(0, 14, 3000)
    values = np.r_[10 ** rng.uniform(-9, 17, 3000), powers, below.ravel(), halves, 0]
    values = np.r_[values, np.nextafter(values, 0), np.nextafter(values, np.inf)]
    values = np.r_[values, np.nan, np.inf, 1e308]
    values = np.r_[values, -values]
    sums = np.full(len(values), zlib.crc32(b"before"))
    _add_column(sums, Table({name: values}), name, " ")
    texts = [f"before {value:{spec}}" for value in values.tolist()]
    assert sums.tolist() == [zlib.crc32(text.encode()) for text in texts]


def test_a_checksum_is_that_of_the_cells_joined_by_spaces():
    sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    stars = eclm.read_stars(eclm.EXAMPLE_STARS)
    events = eclm.occultations(sierks, stars, "2025-11-27", "2025-11-29")
    del events["albedo"]
    (event,) = events
    names = "ra", "dec", "ra_rate", "dec_rate", "state_mjd", *STATE
    texts = {
        0: " ".join(f"{event[name]:.13g}" for name in names) + " True",
        2: f"{event['force_model']} 0 0 0 0 0 1 0 2 0 1",
        4: "",
    }
    (checksum,) = checksums(events)
    for group, text in texts.items():
        first, second = divmod(zlib.crc32(text.encode()) % 52**2, 52)
        letters = string.ascii_letters[first] + string.ascii_letters[second]
        assert checksum[2 * group : 2 * group + 2] == letters


def test_thousands_of_diameters_can_be_edited():
    sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    stars = eclm.read_stars(eclm.EXAMPLE_STARS)
    events = eclm.occultations(sierks, stars, "2025-11-27", "+2d")[[0] * 15000]
    events["diameter"][:] = np.linspace(20, 90, len(events))
    assert len(eclm.select_events(events, min_duration=1)) == len(events)
