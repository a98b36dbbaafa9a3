"""Close approaches, against JPL, closed forms and a dense scan."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from astropy.time import Time

import astropy_eclm as eclm
from astropy_eclm.hazard import minima
from astropy_eclm.orbits import stack_orbits
from astropy_eclm.planets import body_state
from tests.states import (
    AU_KM,
    keplerian,
    random_elements,
    recorded_orbit,
    sky,
    state_of,
    tdb,
)

EPOCH = 61000.0
KM_S = 86400 / AU_KM

# Apophis in JPL's Small-Body Database, solution 220 (D. Farnocchia), at JD 2459215.5
# TDB, and the upper triangle of its covariance.
APOPHIS = {
    "e": 0.1915216893501022,
    "q": 0.7458270478466523,
    "perihelion_time": 59100.539422462638,
    "node": 204.0389272089208,
    "peri": 126.6520518368553,
    "i": 3.336751320066756,
    "A1": 5e-13,
    "A2": -2.901766637153165e-14,
}
APOPHIS_COVARIANCE = """
2.466289995831874E-18 -3.913592780937238E-18 7.757932505796077E-16
-3.22408300681425E-16 7.187612585868869E-16 9.122036804836642E-17
5.764057863827892E-22 -1.141409461454187E-25 6.959042964156077E-18
-1.046818639552038E-15 5.058392408666831E-16 -6.93430608977809E-16
-1.734628443049811E-16 -1.194385611971495E-21 1.458005934304423E-25
4.218893351520189E-13 -9.236553959690934E-13 1.250494068862661E-12
4.691369756705971E-14 1.122889616701134E-19 -6.287014843682339E-23
9.416898812886718E-12 -9.948271827759329E-12 -1.919794432857885E-13
-7.577152916592086E-20 1.494798222650796E-22 1.087848374441314E-11
2.080775379089856E-13 2.618521572100388E-21 -2.051564374229492E-22
9.768362401766293E-15 3.195067777241173E-20 -6.306883097504853E-24
2.393450071872228E-25 -1.185825818487353E-29 3.456944569670061E-32
"""
# Its approach to the Earth by JPL's close-approach service, for the same solution.
JPL_JD, JPL_SPEED = 2462240.407091969, 7.42253895678452
JPL_DISTANCE_KM = 0.000254090910419299 * AU_KM
JPL_SIGMA_KM = (0.000254112821017663 - 0.000254068999976389) / 6 * AU_KM


@pytest.fixture(scope="module")
def apophis():
    upper = np.zeros((8, 8))
    upper[np.triu_indices(8)] = [float(word) for word in APOPHIS_COVARIANCE.split()]
    order = [1, 0, 5, 3, 4, 2, 6, 7]
    covariance = (upper + np.triu(upper, 1).T)[np.ix_(order, order)]
    columns = APOPHIS | {"covariance": covariance, "fitted": "A1,A2", "name": "Apophis"}
    table = Table({name: [value] for name, value in columns.items()})
    table["epoch"] = tdb([59215.0])
    # The column is in TT; this keeps the interval from perihelion to the epoch.
    table["perihelion_time"] += table["epoch"].tt.mjd - table["epoch"].mjd
    return eclm.from_elements(table)


def near(body, position_km, velocity_km_s, mjd=EPOCH):
    """Orbits from states relative to a body."""
    relative = np.hstack(
        [np.divide(position_km, AU_KM), np.multiply(velocity_km_s, KM_S)]
    )
    state = body_state(body, mjd) - body_state("sun", mjd) + relative
    return eclm.make_orbits(sky(state, "hcrs", obstime=tdb(mjd)))


def test_apophis_in_2029_from_jpls_state_of_that_year(jpl_vectors):
    orbit = recorded_orbit(jpl_vectors[jpl_vectors["case"] == "apophis_2029"][0])
    (event,) = eclm.close_approaches(orbit, tdb(62200), tdb(62260))
    # The 5 m that we allow for a month of propagation, over three months and a half.
    assert event["distance"] * AU_KM == pytest.approx(JPL_DISTANCE_KM, abs=0.017)
    assert event["time"].jd == pytest.approx(JPL_JD, abs=0.017 / JPL_SPEED / 86400)


def test_apophis_in_2029_from_jpls_elements_of_2021(apophis):
    (event,) = eclm.close_approaches(
        apophis, tdb(59215), tdb(62500), max_distance=0.05 * u.au
    )
    # The 0.7 km that we allow for years of propagation; JPL's own 1 sigma is 1.1 km.
    assert event["distance"] * AU_KM == pytest.approx(JPL_DISTANCE_KM, abs=0.7)
    assert event["time"].jd == pytest.approx(JPL_JD, abs=0.05 / 86400)
    assert event["speed"] == pytest.approx(JPL_SPEED, abs=1e-5)
    assert (event["name"], event["body"]) == ("Apophis", "earth")
    assert not event["impact"]


def test_clones_of_apophis_spread_as_jpl_says(apophis):
    clones = eclm.sample_orbits(apophis, 400, seed=2029)
    events = eclm.close_approaches(clones, tdb(62230), tdb(62250))
    assert list(events["orbit_row"]) == list(range(400))
    # Three standard errors of a spread from 400 draws.
    assert events["distance"].std() * AU_KM == pytest.approx(JPL_SIGMA_KM, rel=0.11)


def test_perihelia_of_kepler_orbits():
    # Nearly circular, ordinary, and round the Sun twice within the first step.
    a, e = np.array([1.0, 2.0, 0.04]), np.array([1e-5, 0.95, 0.6])
    orbits = keplerian([[*pair, 20, 30, 40, 350] for pair in zip(a, e, strict=True)])
    events = eclm.close_approaches(
        orbits, tdb(EPOCH - 400), tdb(EPOCH + 400), "Sun", preset="two_body"
    )
    for row, period in enumerate(2 * np.pi * a**1.5 / 0.01720209895):
        expected = (np.arange(-200, 200) + 10 / 360) * period
        own = events[events["orbit_row"] == row]
        # An error of a metre moves the first orbit's flat minimum by seconds.
        atol = 1e-3 if row == 0 else 1e-6
        np.testing.assert_allclose(
            own["time"].mjd - EPOCH, expected[abs(expected) < 400], rtol=0, atol=atol
        )
        np.testing.assert_allclose(own["distance"], a[row] * (1 - e[row]), rtol=1e-8)


def scanned(orbits, body, mjd):
    """The orbit and the time of each minimum among the distances at many times."""
    start = state_of(orbits["coord"].hcrs)
    states = eclm.propagate_states(start, orbits["epoch"].mjd, mjd)
    relative = states - (body_state(body, mjd) - body_state("sun", mjd))
    d = np.linalg.norm(relative[..., :3], axis=-1)
    rows, k = np.nonzero((d[:, 1:-1] < d[:, :-2]) & (d[:, 1:-1] <= d[:, 2:]))
    return rows, mjd[k + 1], d[rows, k + 1]


def assert_as_scanned(orbits, body, days, step, limit_au):
    mjd = EPOCH + np.arange(-days, days + step / 2, step)
    rows, times, distances = scanned(orbits, body, mjd)
    events = eclm.close_approaches(orbits, tdb(mjd[0]), tdb(mjd[-1]), body)
    assert list(events["orbit_row"]) == list(rows)
    assert np.abs(events["time"].mjd - times).max() < step
    assert (events["distance"] <= distances + 1e-3 / AU_KM).all()
    close = eclm.close_approaches(
        orbits, tdb(mjd[0]), tdb(mjd[-1]), body, max_distance=limit_au * u.au
    )
    wanted = events[events["distance"] <= limit_au]
    assert 0 < len(close) == len(wanted) < len(events)
    np.testing.assert_allclose(close["distance"], wanted["distance"], rtol=1e-9)


@pytest.mark.parametrize("body", ["earth", "moon", "mercury"])
def test_no_distant_minimum_is_lost(body):
    rng = np.random.default_rng(1)
    crossers = random_elements(rng, 15, a=(0.6, 2.5), e=(0.1, 0.9), i=(0, 150))
    # These keep pace with the Earth, so the month puts shallow dips in the distance.
    companions = random_elements(rng, 15, a=(0.99, 1.01), e=(0, 0.02), i=(0, 1))
    orbits = keplerian(np.vstack([crossers, companions]))
    assert_as_scanned(orbits, body, days=300, step=0.02, limit_au=0.7)


@pytest.mark.parametrize("body", ["earth", "moon"])
def test_no_flyby_is_lost(body):
    rng = np.random.default_rng(2)
    parts = []
    # Fast and slow flybys of each body, and satellites of the Earth and the Moon.
    for centre, heights, speeds in [
        ("earth", (7e3, 5e4), (12, 70)),
        ("earth", (2e4, 4e4), (4.5, 6.5)),
        ("moon", (2e3, 2e4), (2.5, 70)),
        ("moon", (5e3, 6e3), (1.0, 1.2)),
    ]:
        out = rng.standard_normal((6, 3))
        along = np.cross(out, rng.standard_normal((6, 3)))
        position, velocity = (
            x / np.linalg.norm(x, axis=1, keepdims=True) * rng.uniform(*span, (6, 1))
            for x, span in ((out, heights), (along, speeds))
        )
        parts.append(near(centre, position, velocity, EPOCH + rng.uniform(-3, 3)))
    assert_as_scanned(stack_orbits(parts), body, days=7, step=4e-4, limit_au=2e-4)


def test_impacts_are_rows_and_spoil_no_other():
    orbits = stack_orbits(
        [
            near("earth", [1e6, 0, 0], [-15, 0, 0]),
            near("earth", [1e6, 5e4, 0], [-15, 0, 0]),
            near("earth", [9e3, 0, 0], [0.1, 0, 0]),  # thrown up, and falls back
            near("moon", [2e4, 0, 0], [-20, 0, 0]),
        ]
    )
    with pytest.warns(eclm.ImpactWarning, match="hits Earth.*hits Moon"):
        events = eclm.close_approaches(orbits, tdb(EPOCH - 0.1), tdb(EPOCH + 3))
    events = events[events["orbit_row"] < 3]
    assert list(events["orbit_row"]) == [0, 1, 2, 2]
    assert list(events["impact"]) == [True, False, True, True]
    # On the surface, between the polar and the equatorial radius.
    radius = events["distance"][events["impact"]] * AU_KM
    assert ((radius > 6356) & (radius < 6378.2)).all()
    # By the energy of the fall; the tides of the Sun and the Moon add metres a second.
    speed = np.sqrt(15**2 + 2 * 398600.4 * (1 / radius[0] - 1 / 1e6))
    assert events["speed"][0] == pytest.approx(speed, abs=0.01)
    with pytest.warns(eclm.ImpactWarning):
        ended = eclm.propagate(orbits[:1], tdb(EPOCH + 3))
    assert abs(ended["impact_time"][0] - events["time"][0]) < 0.01 * u.s
    assert not len(eclm.close_approaches(ended, tdb(EPOCH), tdb(EPOCH + 30)))


def test_an_impact_before_the_window_is_told():
    doomed = near("earth", [1e6, 0, 0], [-15, 0, 0])
    with pytest.warns(eclm.ImpactWarning, match="hits Earth"):
        assert not len(eclm.close_approaches(doomed, tdb(EPOCH + 9), tdb(EPOCH + 99)))


def test_blocks_executors_and_files(monkeypatch, tmp_path):
    orbits = keplerian(random_elements(np.random.default_rng(3), 7))
    window = tdb(EPOCH), tdb(EPOCH + 1000)
    whole = eclm.close_approaches(orbits, *window)
    monkeypatch.setattr(minima, "_BLOCK_ORBITS", 2)
    with ThreadPoolExecutor(2) as executor:
        split = eclm.close_approaches(orbits, *window, executor=executor)
    assert list(split["name"]) == list(whole["name"])
    np.testing.assert_allclose(split["distance"], whole["distance"], rtol=1e-11)
    empty = eclm.close_approaches(orbits[:0], *window)
    assert (len(empty), empty.colnames) == (0, whole.colnames)
    whole.write(tmp_path / "approaches.ecsv")
    back = Table.read(tmp_path / "approaches.ecsv")
    assert abs(back["time"] - whole["time"]).max() < 1 * u.ms


def test_a_body_outside_the_model_draws_a_warning():
    orbit = keplerian([2, 0.1, 3, 4, 5, 6])
    with pytest.warns(eclm.EclmWarning, match="Mars is not in this force model"):
        eclm.close_approaches(orbit, tdb(EPOCH), tdb(EPOCH + 9), "mars", preset="fast")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"body": "vulcan"}, "unknown body"),
        ({"stop": tdb(EPOCH - 1)}, "later than start"),
        ({"stop": tdb([EPOCH + 1, EPOCH + 2])}, "one time"),
        ({"stop": 61007}, "astropy Time"),
        ({"stop": Time("2700-01-01", scale="tdb")}, "valid from"),
        ({"max_distance": 0.05}, "positive length"),
        ({"max_distance": np.nan * u.au}, "positive length"),
    ],
)
def test_bad_arguments(options, cause):
    window = {"start": tdb(EPOCH), "stop": tdb(EPOCH + 1)}
    with pytest.raises(eclm.InputError, match=cause):
        eclm.close_approaches(keplerian([2, 0.1, 3, 4, 5, 6]), **window | options)
