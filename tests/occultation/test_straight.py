"""Newton's method on interpolated passes, against the grid search on exact ones."""

import erfa
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import EarthLocation
from astropy.table import vstack
from astropy.time import Time

import astropy_eclm as eclm
from astropy_eclm.occultation import local, straight
from astropy_eclm.occultation.rows import EventRows
from astropy_eclm.occultation.shadow import Shadows
from tests.shadows import T0, planted, seen_at
from tests.states import tdb

# The two methods share the geometry, so they differ by the tolerance of a root, 20
# microseconds, in which a shadow moves up to a metre and the sky by 1e-7 degrees.
TOLERANCES = {
    "time": 1e-4 / 86400,
    "disappearance": 1e-4 / 86400,
    "reappearance": 1e-4 / 86400,
    "duration": 1e-4,
    "offset": 1e-3,
    "ground_distance": 2e-3,
    "separation": 1e-3,  # a metre at 0.001 au
    "velocity": 1e-7,
    "sigma_time": 1e-4,
    "star_azimuth": 1e-4,
    "probability": 1e-6,
    "star_altitude": 1e-6,
    "sun_altitude": 1e-6,
    "moon_altitude": 1e-6,
}


def random_events(rng, bodies):
    """Three events each of bodies from 0.001 to 40 au away, at 0.7 to 60 km/s."""
    tables = []
    for k in range(bodies):
        speed, heading = 0.7 * 85 ** rng.random() ** 0.5, rng.uniform(0, 2 * np.pi)
        velocity = [speed * np.cos(heading), speed * np.sin(heading), rng.normal(0, 5)]
        place = rng.uniform(0, 360), np.degrees(np.arcsin(rng.uniform(-1, 1)))
        orbit = seen_at(*place, 10 ** rng.uniform(-3, 1.6), velocity, f"body{k}")
        stars = planted(orbit, T0 + rng.normal(0, 0.01, 3), rng.uniform(-7e3, 7e3, 3))
        sizes = {"diameter": 10 ** rng.uniform(0, 3.5) * u.km, "margin": 1000 * u.km}
        span = tdb(T0 - 0.2), tdb(T0 + 0.2)
        tables.append(eclm.occultations(orbit, stars, *span, **sizes))
    events = vstack(tables, metadata_conflicts="silent")
    events["sigma_path"], events["sigma_time"] = 300.0, 2.0
    return events


def hard_sites(rng, shadows):
    """Sites for each event: anywhere, at the poles, in the shadow and by the limb."""
    every = np.arange(len(shadows))
    crossing_km = np.sqrt(np.maximum(6378**2 - shadows.miss_km**2, 0))
    half_d = crossing_km / shadows.speed_km_s / 86400
    places = [rng.normal(size=(len(every), 3)) for _ in range(3)]
    places += [np.tile([0, k, 1e3 * k], (len(every), 1)) for k in (-1, 1)]
    for share, scatter_km in (
        (rng.uniform(-1, 1, len(every)), shadows.radius_km[:, None]),
        (rng.uniform(-1, 1, len(every)), shadows.radius_km[:, None] / 5),
        (rng.uniform(0.97, 1.01, len(every)), 20),
        (-rng.uniform(0.97, 1.01, len(every)), 300),
    ):
        point = shadows.geometry(shadows.mjd + share * half_d, every).ground()[0]
        places.append(point + scatter_km * rng.normal(size=point.shape))
    lon, lat = erfa.c2s(np.concatenate(places))
    height_m = rng.choice([0, 4000, 90000], len(lon))
    return np.tile(every, len(places)), erfa.gd2gc(1, lon, lat, height_m) / 1e3


@pytest.fixture(scope="module")
def events():
    return random_events(np.random.default_rng(21), 25)


def test_the_two_methods_agree(events):
    shadows = Shadows(EventRows(events))
    event, site_km = hard_sites(np.random.default_rng(4), shadows)
    solved, quick = local._straight_columns(shadows, event, site_km, None)
    careful = local._GridSearch(shadows, event[solved], site_km[solved]).columns()
    assert 0.5 < len(solved) / len(event) < 0.95
    assert events["distance"][event[solved]].min() < 0.01
    assert np.isfinite(quick["duration"]).sum() > 30
    assert np.isnan(quick["ground_distance"]).any()
    for name, values in careful.items():
        assert np.array_equal(np.isnan(values), np.isnan(quick[name])), name
    # On the limb, the grid's last step of half a metre spans kilometres of ground. Both
    # distances are to points of the line, so the lesser is the better.
    on_limb = np.abs(quick["star_altitude"]) < 0.5
    quick["ground_distance"][on_limb] = np.maximum(
        quick["ground_distance"], careful["ground_distance"]
    )[on_limb]
    for name, tolerance in TOLERANCES.items():
        assert np.nanmax(np.abs(quick[name] - careful[name])) < tolerance, name


def test_slow_and_grazing_passes_are_left_to_the_grid(events):
    shadows, every = Shadows(EventRows(events)), np.arange(len(events))
    passes = straight.StraightPasses(shadows, every, local._reach_km(shadows, every))
    slow = shadows.speed_km_s < 1.2
    assert slow.any()
    assert not passes.usable[slow].any()
    rows = np.flatnonzero(passes.usable)
    site_km = np.tile([6378.0, 0, 0], (len(rows), 1))
    gap_km = np.abs(local._GridSearch(shadows, rows, site_km).columns()["offset"])
    assert np.isnan(passes.contacts(rows, site_km, gap_km + 1e-3)[0]).all()
    assert np.isfinite(passes.contacts(rows, site_km, 1.01 * gap_km + 0.01)).all()


def test_a_site_beyond_the_end_of_a_line_is_measured_to_the_limb():
    orbit = seen_at(130, 0, 2.4, [30, 0, 0])
    star = planted(orbit, T0, 0)
    event = eclm.occultations(orbit, star, tdb(T0 - 1), tdb(T0 + 1))
    end = eclm.shadow_path(event)[0]
    # The line follows the equator eastwards, so this site is on its extension.
    site = EarthLocation(end["lon"] - 1, end["lat"])
    (seen,) = eclm.local_circumstances(event, site)
    # The path's first point is short of the limb by its star's altitude, which is
    # geometric once the annual aberration is taken out.
    shadows = Shadows(EventRows(event))
    geometry = shadows.geometry(np.array([end["time"].tdb.mjd]), np.arange(1))
    up = erfa.s2c(*np.radians([end["lon"], end["lat"]]))
    rise_rad = up @ (geometry.star + geometry.tilt)[0]
    expected = 6378.137 * (np.radians(1) - rise_rad)
    assert seen["ground_distance"] == pytest.approx(expected, abs=0.01)


def assert_same(found, expected):
    assert found.colnames == expected.colnames
    for name in found.colnames:
        ours, theirs = found[name], expected[name]
        assert type(ours) is type(theirs), name
        mask = getattr(theirs, "mask", False)
        assert np.array_equal(getattr(ours, "mask", False), mask), name
        if isinstance(ours, Time):
            gap_s = (ours.unmasked - theirs.unmasked).sec
            assert np.all(mask | (np.abs(gap_s) < 2e-5)), name
        elif ours.dtype.kind == "f":
            assert np.ma.allclose(ours.data, theirs.data, rtol=1e-6, atol=1e-4), name
        else:
            assert np.all(ours == theirs), name


@pytest.mark.parametrize(
    "limits",
    [
        {"max_distance": 3000, "min_duration": 0.5},
        {"max_distance": 4000, "visible": False},
        {"min_star_altitude": 20, "max_sun_altitude": 30},
    ],
)
def test_selecting_at_sites_equals_filtering_their_table(events, limits, monkeypatch):
    # Two force models are worked through one after the other.
    events = events[np.abs(events["velocity"]) > 1.5]
    del events["checksum"]
    events["force_model"] = np.where(np.arange(len(events)) % 3, "", "fast")
    events["force_model"][events["distance"] > 5] = ""
    sites = ["950", "413", "20,-89,90000"]
    expected = eclm.select_events(eclm.local_circumstances(events, sites), **limits)
    # Nor does a row depend on those that are worked out beside it.
    monkeypatch.setattr(local, "_STRAIGHT_PAIRS_AT_ONCE", 50)
    monkeypatch.setattr("astropy_eclm.occultation.shadow._EVENTS_AT_ONCE", 20)
    found = eclm.select_events(events, sites, **limits)
    assert 0 < len(found) < 2.5 * len(events)
    assert found.meta == expected.meta
    assert_same(found, expected)
