"""The screen must rule out most pairs, or a search costs a whole ephemeris."""

import numpy as np

import astropy_eclm as eclm
from astropy_eclm.dynamics import Particles, get_model
from astropy_eclm.fields.screen import Cones, Screen
from astropy_eclm.observers.viewpoint import Viewpoint
from astropy_eclm.orbits import unpack

from ..states import keplerian, random_elements, tdb


def test_main_belt_bodies_are_paired_only_with_nearby_fields():
    rng, size = np.random.default_rng(1), 20
    orbits = keplerian(random_elements(rng, size, (2.2, 3.2), (0, 0.2), (0, 20)), 60900)
    mjd = 60900 + rng.uniform(0, 10, size)
    places = eclm.to_skycoord(eclm.ephemeris(orbits, tdb(mjd))).reshape(size, size)
    # Each field is aimed at one body, and no other is within 0.1 degree of it.
    centres = places[np.arange(size), np.arange(size)]
    assert (places.separation(centres).deg < 0.1).sum() == size
    cones = Cones(centres.cartesian.xyz.value.T, np.full(size, 1e-4), Viewpoint.at(mjd))
    particles = Particles.from_orbits(unpack(orbits), get_model())
    (orbit, field), _ = Screen(cones)((particles, None, None))
    assert sorted(zip(orbit, field, strict=True)) == [(k, k) for k in range(size)]
