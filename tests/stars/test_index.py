"""The index of stars against a test of every star."""

import numpy as np
import pytest

from astropy_eclm.planets import body_state
from astropy_eclm.stars.astrometry import MAS_RAD, Stars
from astropy_eclm.stars.index import BallTree, Strips, circles_of, neighbourly_order
from tests.shadows import T0, unit


def angles_from_arcs(points, first, last):
    """The angle (arcs, points) to the nearest of 400 places on each arc."""
    share = np.linspace(0, 1, 400)[:, None, None]
    places = unit(first + share * (last - first))
    chords = np.linalg.norm(places[:, :, None] - points, axis=-1).min(axis=0)
    return 2 * np.arcsin(chords / 2)


@pytest.mark.parametrize("size", [0, 1, 8, 9, 600])
@pytest.mark.parametrize("length", [0, 1e-13, 0.05, 1.5])
def test_a_tree_finds_all_that_touches_and_little_else(size, length):
    rng = np.random.default_rng(size)
    points, radii = unit(rng.normal(size=(size, 3))), rng.uniform(0, 0.05, size)
    first = np.vstack([np.eye(3), -np.eye(3), unit(rng.normal(size=(14, 3)))])
    last = unit(first + length * unit(np.cross(first, rng.normal(size=(20, 3)))))
    widths = rng.uniform(0, 0.2, 20)
    found = np.zeros((20, size), dtype=bool)
    found[BallTree(points, radii).touching(Strips(first, last, widths))] = True
    share = angles_from_arcs(points, first, last) / (widths[:, None] + radii)
    assert found[share <= 1].all()
    # The test is of a box, whose corners lie farther out than a strip's round ends.
    assert not found[share > 3].any()


def test_more_pairs_than_there_was_room_for():
    points = unit(np.random.default_rng(1).normal(size=(5000, 3)))
    whole_sky = Strips(points[:1], points[:1], np.array([np.pi]))
    _, leaves = BallTree(points, np.zeros(5000)).touching(whole_sky)
    assert sorted(leaves) == list(range(5000))


@pytest.mark.parametrize("days", [0.01, 30, 3000])
def test_stars_stay_in_their_circles(days):
    rng, size = np.random.default_rng(2), 500
    stars = Stars(
        rng.uniform(0, 2 * np.pi, size),
        np.arcsin(rng.uniform(-1, 1, size)),
        rng.uniform(T0 - 40000, T0 + 40000, size),
        *rng.normal(0, 7000, (2, size)) * MAS_RAD,
        rng.uniform(0, 770, size) * MAS_RAD * rng.integers(0, 2, size),
        rng.normal(0, 100, size),
    )
    centres, radii = circles_of(stars, T0, T0 + days)
    # ERFA's pmpx is the reference. It has the light time across the Earth's orbit,
    # which moves the fastest stars by 0.5 mas; the screen has 12 mas to spare.
    for mjd in np.linspace(T0, T0 + days, 9):
        places = stars.direction(mjd, body_state("earth", mjd)[:3])
        assert np.all(np.linalg.norm(places - centres, axis=1) < radii + 0.6 * MAS_RAD)


def test_the_order_keeps_neighbours_together():
    points = unit(np.random.default_rng(3).normal(size=(20000, 3)))
    steps = np.diff(points[neighbourly_order(points)], axis=0)
    assert np.median(np.linalg.norm(steps, axis=1)) < np.sqrt(4 * np.pi / 20000) * 1.2
