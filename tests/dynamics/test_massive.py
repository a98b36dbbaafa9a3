"""A perturber that is given as an orbit does not attract itself."""

import numpy as np
import pytest

import astropy_eclm as eclm
from astropy_eclm.dynamics import Particles, get_model
from astropy_eclm.dynamics.perturbers import PERTURBERS, asteroid_table
from astropy_eclm.planets import BODIES, body_state
from tests.dynamics.bodies import heliocentric, orbit_of
from tests.states import AU_KM, miss_m, tdb

MJD = np.array([61000.0, 61365.0])


def taken_for(states, names, mjd=61000.0):
    epochs = np.broadcast_to(mjd, len(names))
    states = np.broadcast_to(states, (len(names), 6))
    found = Particles.from_states(states, epochs, get_model(), names=np.array(names))
    return [PERTURBERS[k] if k >= 0 else None for k in found.perturber]


@pytest.mark.parametrize("index", range(16))
def test_a_massive_asteroid_follows_its_ephemeris(index):
    start, end = asteroid_table().states(MJD, index) - body_state("sun", MJD)
    result = eclm.propagate(orbit_of(start, "anonymous"), tdb(MJD[1]))
    # The packaged table's velocities are good to about 1 mm/s.
    assert miss_m(result["coord"].hcrs, end)[0] < 100e3


def test_asteroids_are_found_at_any_epochs():
    mjd = np.random.default_rng(3).uniform(-112816, 288976, 160)
    which = np.arange(160) % 16
    states = asteroid_table().states(mjd)[np.arange(160), which] - body_state(
        "sun", mjd
    )
    assert taken_for(states, [""] * 160, mjd) == list(PERTURBERS[-16:]) * 10


@pytest.mark.parametrize(
    "settings", [{}, {"asteroids": False}, {"method": "rkf78"}, {"planets": BODIES[6:]}]
)
def test_pluto_follows_de440(settings):
    start, end = heliocentric("pluto", MJD)
    ours = eclm.propagate_states(start, *MJD, **settings)
    # DE440 also has Kuiper belt objects. The inner planets move the Sun by 1000 km.
    assert miss_m(ours, end) < (2e7 if "planets" in settings else 2e3)


def test_pluto_of_a_catalogue_is_not_pulled_by_its_barycentre(shared):
    orbits = eclm.read_orbits(shared / "oef/files/orbfit/AST17.inc")
    result = eclm.propagate(orbits[orbits["name"] == "134340"], tdb(57565.0))
    assert miss_m(result["coord"].hcrs, heliocentric("pluto", 57565.0))[0] < 5000e3


def test_the_partials_of_pluto_are_those_of_a_free_body():
    orbit = orbit_of(heliocentric("pluto", MJD[0]) + 2000 / AU_KM * np.eye(6)[0])
    orbit["covariance"] = [np.eye(6) * 1e-12]
    result = eclm.propagate(orbit, tdb(MJD[0] + 1), covariance=True)
    expected = eclm.propagate(
        orbit, tdb(MJD[0] + 1), covariance=True, planets=BODIES[1:-1]
    )
    assert np.allclose(result["covariance"], expected["covariance"], 1e-6, 1e-18)


def test_a_name_helps_but_does_not_decide():
    pallas = asteroid_table().states(MJD[:1], 1)[0] - body_state("sun", MJD[0])
    rough = np.array([0.01, 0, 0, 0, 0, 0])
    names = ["2", "(2) Pallas", "00002", "20000002", "22", "2002 AA2"]
    assert taken_for(pallas + rough, names) == ["pallas"] * 4 + [None] * 2
    others = pallas + np.array([[1e-3, 0, 0, 0, 0.003, 0], [0.5, 0, 0, 0, 0, 0]])
    assert taken_for(others, ["passer-by", "2"]) == [None] * 2
    names = [
        "134340",
        "(134340) Pluto",
        "PLUTO",
        "D4340",
        "1930 BM",
        "2134340",
        "13434",
    ]
    pluto = heliocentric("pluto", MJD[0])
    assert taken_for(pluto + rough, names) == ["pluto"] * 6 + [None]


@pytest.mark.parametrize("body", ["mercury", "mars", "jupiter", "neptune"])
def test_a_planet_by_its_name_follows_de440(body):
    start, end = heliocentric(body, MJD)
    result = eclm.propagate(orbit_of(start, body.title()), tdb(MJD[1]))
    # DE440 has 343 asteroids, and relativity between all bodies.
    assert miss_m(result["coord"].hcrs, end)[0] < 500


def test_only_its_own_name_makes_an_orbit_a_planet():
    names = ["Earth", "Earth (399)", "Earth-Moon Barycenter", "Earth barycenter", "3"]
    assert taken_for(heliocentric("earth", MJD[0]), names) == ["earth"] * 2 + [None] * 3
    names = ["Mars Barycenter (4)", "Mars Express", "Venus"]
    assert taken_for(heliocentric("mars", MJD[0]), names) == ["mars", None, None]
