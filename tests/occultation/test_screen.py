"""The two-phase search against a search that tries every star at every time."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from astropy import units as u
from astropy.table import vstack

import astropy_eclm as eclm
from astropy_eclm.orbits import stack_orbits
from astropy_eclm.planets import body_state
from tests.shadows import (
    EARTH_KM,
    T0,
    astrometric,
    bent,
    planted,
    seen_at,
    star_places,
    unit,
)
from tests.states import AU_KM, keplerian, random_elements, tdb

# The Sun is at 236.6 -19.9 at T0.
CASES = {
    "main belt": (60, 20, 1.8, [-11, 2, 1], 15),
    "RA 0": (0, 3, 1.5, [9, 0.1, 5], 2),
    "north pole": (10, 90, 0.4, [7, 3, 1], 1),
    "south pole": (200, -89.999, 0.02, [-12, 0, 4], 0.3),
    "fast near-Earth": (130, 40, 0.002, [30, -25, 0], 1),
    "inside the geostationary ring": (300, -10, 2e-4, [7, 3, 0], 0.5),
    "nearly head-on": (100, 10, 0.01, [0.7, 0.1, -15], 2),
    "stationary point": (120, 20, 1.6, [0, 0.02, -12], 1.5),
    "exact cusp": (120, 20, 1.6, [0, 0, -12], 0.8),
    "stationary beyond Neptune": (150, 12, 42, [0, 0.01, -28], 1),
    "beside the Sun": (237.4, -19.9, 3.5, [45, -9, 0], 1),
    "impact": (40, 10, 0.002, [0.1, 0, -12], 0.5),
}


def closeness(orbit, stars, mjd):
    """The separation in radians and the miss in km, for each star and time."""
    vector = astrometric(orbit, mjd.ravel()).reshape(*mjd.shape, 3)
    distance = np.linalg.norm(vector, axis=-1, keepdims=True)
    star, body = bent(star_places(stars, mjd), mjd), bent(unit(vector), mjd, distance)
    chord = np.linalg.norm(star - body, axis=-1)
    miss = np.linalg.norm(np.cross(star, body), axis=-1) * distance[..., 0] * AU_KM
    return 2 * np.arcsin(chord / 2), np.where(chord < 2**0.5, miss, np.inf)


def least(measure, mjd, step):
    """Narrow each time down to the least of ``measure`` near it."""
    for _ in range(10):
        grid = mjd[:, None] + step * np.linspace(-1, 1, 11)
        values = np.nan_to_num(measure(grid), nan=np.inf)
        mjd, step = grid[np.arange(len(mjd)), values.argmin(axis=1)], step / 5
    return mjd, values.min(axis=1)


def brute_force(orbit, stars, start, stop):
    """Every pass of an axis: its star, its least miss, and the event's time."""
    step = (stop - start) / 1000
    grid = np.arange(start - 0.06, stop + 0.06, step)
    misses = closeness(orbit, stars, grid[None])[1]
    inner, later = misses[:, 1:-1], misses[:, 2:]
    rows, k = np.nonzero((inner < misses[:, :-2]) & (inner <= later) & (later < np.inf))
    some = stars[rows]
    passes, miss = least(lambda t: closeness(orbit, some, t)[1], grid[k + 1], step)
    mjd, _ = least(lambda t: closeness(orbit, some, t)[0], passes, 0.05)
    # The documented exception: no least angle while the shadow is as near as it gets.
    far = closeness(orbit, some, mjd[:, None])[1][:, 0] > 1.1 * miss + 0.01
    mjd = np.where(far | (np.abs(mjd - passes) > 0.05), passes, mjd)
    inside = (mjd >= start) & (mjd < stop)
    # On the Earth, a shadow that turns back can dip twice with hardly a rise between.
    twice = np.flatnonzero(np.diff(rows) == 0)
    rises = [misses[rows[i], k[i] + 1 : k[i + 1] + 2].max() for i in twice]
    rippled = rows[twice[rises - np.maximum(miss[twice], miss[twice + 1]) < 2]]
    return rows[inside], miss[inside], mjd[inside], rippled


def assert_same_events(orbit, stars, start, stop, events, at_least):
    rows, miss, mjd, rippled = brute_force(orbit, stars, start, stop)
    assert set(events["star_row"]) == set(rows[miss <= EARTH_KM])
    # Such a pair of dips may count as one event or as two.
    events = events[~np.isin(events["star_row"], rippled)]
    events = events[np.lexsort((events["time"].mjd, events["star_row"]))]
    hit = (miss <= EARTH_KM) & ~np.isin(rows, rippled)
    assert at_least <= hit.sum()
    assert len(set(events["star_row"])) < len(stars)  # some were there to be refused
    assert list(events["star_row"]) == list(rows[hit])
    # A minimum is flat: 2 cm of rounding moves the brute force's by up to 0.5 km.
    # Beside the Sun, the bending also differs between the geocentre and the shadow.
    slack_km = np.where(events["solar_elongation"] < 2, 2.0, 0.0)
    late_s = (events["time"].tdb.mjd - mjd[hit]) * 86400
    allowed_km = 0.01 + np.sqrt(2 * miss[hit] * 2e-5) + slack_km
    times = np.column_stack([events["time"].tdb.mjd, mjd[hit]])
    angle = closeness(orbit, stars[rows[hit]], times)[0]
    # Where a shadow all but stops, minima that differ by 100 m are equally good.
    level = np.ptp(angle, axis=1) * events["distance"] * AU_KM < 0.1
    level &= np.abs(events["velocity"]) < 0.02
    assert np.all((np.abs(late_s * events["velocity"]) < allowed_km) | level)
    gap = events["separation"].quantity.to_value(u.rad) - angle[:, 0]
    assert np.all(np.abs(gap * events["distance"]) * AU_KM < 0.02 + slack_km)


@pytest.mark.parametrize("case", CASES)
def test_no_event_is_lost_or_invented(case):
    *place, days = CASES[case]
    orbit, rng = seen_at(*place), np.random.default_rng(list(CASES).index(case))
    start, stop = T0 - days, T0 + days
    mjd = np.r_[rng.uniform(start, stop, 50), T0 + days * rng.normal(0, 0.03, 30)]
    ends = np.add.outer([start, stop], np.array([-60, -1, 1, 60]) / 86400).ravel()
    mjd = np.r_[mjd, ends]
    offsets = np.r_[rng.uniform(-1.5, 1.5, 80), rng.uniform(-0.1, 0.1, 8)] * EARTH_KM
    offsets[:20] = EARTH_KM + rng.uniform(-10, 10, 20)  # grazes
    alive = np.isfinite(astrometric(orbit, mjd + 0.003)[:, 0])
    stars = planted(orbit, mjd[alive], offsets[alive], rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        events = eclm.occultations(orbit, stars, tdb(start), tdb(stop))
    assert [w.category for w in caught] == [eclm.ImpactWarning] * (case == "impact")
    assert_same_events(orbit, stars, start, stop, events, at_least=20)


def test_a_star_is_hidden_twice_about_a_stationary_point():
    orbit = seen_at(120, 20, 1.6, [0, 0.02, -12])
    for days in 0.2, 0.5, 1.0:
        stars = planted(orbit, T0 - days, 0)
        events = eclm.occultations(orbit, stars, tdb(T0 - 3), tdb(T0 + 3))
        assert np.sign(events["velocity"]).tolist() in ([1, -1], [-1, 1])


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(7)
    elements = [
        random_elements(rng, 3),
        random_elements(rng, 3, (0.8, 1.5), (0.1, 0.6)),
    ]
    orbits = keplerian(np.vstack(elements), mjd=rng.uniform(T0 - 900, T0 + 900, 6))
    mjd, offsets = rng.uniform(T0, T0 + 40, (6, 20)), rng.uniform(-9e3, 9e3, (6, 20))
    stars = vstack([planted(orbits[k], mjd[k], offsets[k], rng) for k in range(6)])
    return orbits, stars, eclm.occultations(orbits, stars, tdb(T0), tdb(T0 + 40))


def test_many_orbits_at_once(survey):
    orbits, stars, events = survey
    assert np.all(np.diff(events["time"].mjd) >= 0)
    for k, orbit in enumerate(orbits):
        own = events[events["orbit_row"] == k]
        assert set(own["name"]) == {orbit["name"]}
        assert_same_events(orbit, stars, T0, T0 + 40, own, at_least=8)


def assert_equal_tables(events, expected):
    for name in "orbit_row", "star_row":
        assert list(events[name]) == list(expected[name])
    assert np.abs((events["time"] - expected["time"]).sec).max() < 1e-3


def test_adjacent_windows_share_out_the_events(survey):
    orbits, stars, events = survey
    cut = events["time"][30] + 0.01 * u.s
    parts = [
        eclm.occultations(orbits, stars, *w)
        for w in ((tdb(T0), cut), (cut, tdb(T0 + 40)))
    ]
    assert len(parts[0]) == 31
    assert_equal_tables(vstack(parts), events)


def test_blocks_on_other_processes(survey, monkeypatch, capsys):
    orbits, stars, expected = survey
    monkeypatch.setattr("astropy_eclm.occultation.search._MOST_ORBIT_DAYS", 130)
    monkeypatch.setattr("astropy_eclm.occultation.search._MOST_STARS_SENT", 13)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        events = eclm.occultations(
            orbits, stars, tdb(T0), tdb(T0 + 40), executor=pool, progress=True
        )
    assert_equal_tables(events, expected)
    bars = capsys.readouterr().err
    assert "Screening" in bars
    assert "Searching" in bars


def test_a_crowded_field_loses_nothing():
    orbit, rng = seen_at(270, -25, 2.0, [14, 1, 3]), np.random.default_rng(5)
    offsets = rng.uniform(-4, 4, 6000) * EARTH_KM
    stars = planted(orbit, rng.uniform(T0 - 1, T0 + 1, 6000), offsets)
    span = tdb([T0 - 1.1, T0 + 1.1])
    events = eclm.occultations(orbit, stars, *span, light_bending=False)
    assert sorted(events["star_row"]) == list(np.flatnonzero(abs(offsets) < EARTH_KM))


def test_margin_and_size_widen_the_search():
    orbit = seen_at(60, 20, 1.8, [-11, 2, 1])
    stars = planted(orbit, [T0] * 4, EARTH_KM + np.array([-1, 40, 400, 40000]))

    def count(**options):
        span = tdb([T0 - 1, T0 + 1])
        return len(
            eclm.occultations(orbit, stars, *span, light_bending=False, **options)
        )

    assert count() == count(diameter=70 * u.km) == 1
    assert count(diameter=90 * u.km) == 2
    assert count(margin=401 * u.km) == 3
    assert count(margin=41000 * u.km) == 4


def test_an_orbit_that_has_ended_spoils_no_other():
    calm = seen_at(60, 20, 1.8, [-11, 2, 1])
    orbits = stack_orbits([seen_at(40, 10, 0.002, [0.1, 0, -12], "rock"), calm])
    stars = planted(calm, T0 + 3, 100)
    with pytest.warns(eclm.ImpactWarning, match="rock"):
        events = eclm.occultations(orbits, stars, tdb(T0 + 2), tdb(T0 + 4))
    assert list(events["name"]) == ["body"]


def test_the_screen_allows_for_the_earths_acceleration():
    from astropy_eclm.occultation.screen import _EARTH_ACCELERATION_AU_D2

    mjd = np.arange(T0, T0 + 7000, 0.5)
    velocity = (body_state("earth", mjd) - body_state("sun", mjd))[:, 3:]
    largest = np.linalg.norm(np.diff(velocity, axis=0), axis=1).max() / 0.5
    assert 0.98 < largest / _EARTH_ACCELERATION_AU_D2 < 1


@pytest.mark.parametrize(
    "place", [(237.0, -19.6, 1.3, [3, 40, 0]), (270, 66, 40, [25, 5, 0])]
)
def test_grazes_where_the_strip_is_narrowest(place):
    # A short window leaves nothing to spare for bending by the Sun or for parallax.
    orbit, rng = seen_at(*place), np.random.default_rng(9)
    offsets = rng.choice([-1, 1], 80) * (EARTH_KM + rng.uniform(-900, 900, 80))
    stars = planted(orbit, T0 + rng.uniform(-0.004, 0.004, 80), offsets, rng)
    span = T0 - 0.005, T0 + 0.005
    events = eclm.occultations(orbit, stars, *tdb(span))
    mjd = T0 + np.linspace(-0.005, 0.005, 2000)
    misses = closeness(orbit, stars, mjd[None])[1].min(axis=1)
    assert (misses < EARTH_KM).sum() > 20
    # Beside the Sun, the bending differs by kilometres across the Earth.
    assert set(np.flatnonzero(misses < EARTH_KM - 15)) <= set(events["star_row"])
    assert misses[events["star_row"]].max() < EARTH_KM + 15
