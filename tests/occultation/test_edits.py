"""An edit to an event takes effect or is refused, and a path has its event's forces."""

import json

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import EarthLocation
from astropy.table import QTable, Table, vstack
from astropy.time import Time

import astropy_eclm as eclm
from astropy_eclm.dynamics import get_model
from astropy_eclm.occultation.rows import model_of, model_text, model_texts
from astropy_eclm.planets import body_state
from tests.shadows import T0, planted, seen_at
from tests.states import AU_KM, sky, tdb

SITE = EarthLocation.from_geodetic(-4.39, 43.2, 900)
STAR = {"ra": 73.4161088, "dec": 20.3316615, "mag": 12.0}
STAR |= {"ra_error": 1.0, "dec_error": 1.0, "pmra": 0.0, "pmdec": 0.0}


def search(**options):
    sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    star = STAR | options.pop("star", {})
    return eclm.occultations(sierks, star, "2025-11-27", "2025-11-29", **options)


@pytest.fixture(scope="module")
def found():
    return search()


@pytest.fixture
def events(found):
    return found.copy()


def local(events):
    return eclm.local_circumstances(events, SITE)[0]


def saved(table, file):
    table.write(file)
    return Table.read(file)


@pytest.mark.parametrize("suffix", [None, "ecsv", "fits", "csv"])
@pytest.mark.parametrize("seconds", [0.01, -60, 86400])
def test_an_edited_time_is_refused(events, tmp_path, suffix, seconds):
    events["time"] += seconds * u.s
    events = saved(events, tmp_path / f"e.{suffix}") if suffix else events
    for function in eclm.shadow_path, local, eclm.plot_shadow_path:
        with pytest.raises(eclm.InputError, match=r"'time' was edited.*occultations"):
            function(events)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        *((k, "'ra'") for k in ("separation", "position_angle", "miss_distance")),
        *((k, "'ra'") for k in ("velocity", "distance")),
        *((k, "'diameter'") for k in ("albedo", "duration")),
        *((k, "'sigma_path'") for k in ("sigma_path_orbit", "sigma_path_star")),
    ],
)
def test_an_edited_report_is_refused_and_the_advice_works(events, name, advice):
    events[name] *= 0.99
    with pytest.raises(eclm.InputError, match=f"'{name}' was edited.*{advice}"):
        eclm.shadow_path(events)
    if name != "distance":
        del events[name]
        assert local(events)["offset"] == pytest.approx(-10, abs=1)


@pytest.mark.parametrize(("ra", "dec"), [(0, 0.3), (0.02, 0), (15, -1)])
def test_a_moved_star_gives_what_a_new_search_does(events, ra, dec):
    events["ra"] += ra / 3600
    events["dec"] += dec / 3600
    again = search(star={"ra": STAR["ra"] + ra / 3600, "dec": STAR["dec"] + dec / 3600})
    assert local(events)["offset"] == pytest.approx(local(again)["offset"], abs=0.002)
    ours, theirs = (eclm.shadow_path(x, step="1 minute") for x in (events, again))
    assert np.allclose(ours["lat"][1:6], theirs["lat"][1:6], atol=1e-4)
    assert abs((Time(ours.meta["time"]) - again["time"][0]).sec) < 0.1


@pytest.mark.parametrize(
    ("name", "step", "result"),
    [
        ("z", 1e-7, "offset"),
        ("state_mjd", 1e-9, "offset"),
        ("diameter", 20, "probability"),
        ("sigma_path", 50, "probability"),
        ("sigma_time", 5, "sigma_time"),
        ("correlation", 0.5, "probability"),
    ],
)
def test_edits_that_take_effect(events, found, name, step, result):
    events[name] += step
    assert local(events)[result] != pytest.approx(local(found)[result], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("ra", 80.0, "within a day"),
        ("dec", 91.0, "beyond 90"),
        ("correlation", 2.0, "beyond 1"),
        ("diameter", np.inf, "beyond"),
        ("light_bending", "perhaps", "True or False"),
        ("force_model", "two_body", "call occultations again"),
        ("A2", 1e-9, "call occultations again"),
    ],
)
def test_impossible_edits(events, name, value, message):
    events[name] = [value]
    with pytest.raises(eclm.InputError, match=message):
        eclm.shadow_path(events)


def test_one_error_acts_without_the_other(events):
    events["sigma_time"] = np.nan
    assert "north_sigma" in eclm.shadow_path(events)["line"]
    assert local(events)["sigma_time"] is np.ma.masked
    assert local(events)["probability"] == pytest.approx(0.1, abs=0.01)


def test_the_title_follows_the_edits(events):
    from matplotlib.figure import Figure

    events["diameter"] = [136800.0] * u.m
    events["star_magnitude"] = events["V"]
    title = eclm.plot_shadow_path(events, ax=Figure().subplots()).get_title()
    assert "drop 0.75 mag\ndiameter 137 km, up to 10.0 s" in title


def test_another_spelling_is_no_edit(found, tmp_path):
    time = found["time"]
    tables = [QTable(found), vstack([found, found])[1:]]
    for spelling in (
        time.tt,
        time.tdb.isot,
        time.mjd,
        time.jd,
        Time(time, precision=0).iso,
    ):
        tables.append(found.copy())
        tables[-1]["time"] = spelling
    tables[0]["miss_distance"] = tables[0]["miss_distance"].to(u.m)
    tables += [saved(found, tmp_path / f"e.{x}") for x in ("ecsv", "fits", "csv")]
    for table in tables:
        assert local(table)["offset"] == pytest.approx(local(found)["offset"], abs=1e-4)


def test_what_is_only_doubtful_draws_a_warning(events, found):
    events["separation"] = events["separation"].round(2)
    with pytest.warns(eclm.EclmWarning, match="disagrees with 'separation'") as caught:
        assert local(events)["offset"] == local(found)["offset"]
    assert caught[0].filename == __file__
    events = found.copy()
    events["time"] = ["Friday"]
    with pytest.warns(eclm.EclmWarning, match="as it was found"):
        local(events)


@pytest.mark.parametrize("suffix", ["ecsv", "fits", "csv"])
def test_events_without_a_checksum(shared, suffix):
    events = Table.read(shared / "released" / "2054fe7" / f"events.{suffix}")
    before = local(events)["offset"]
    events["dec"] += 1e-5
    with pytest.warns(eclm.EclmWarning, match="disagrees with 'separation'"):
        assert local(events)["offset"] > before + 50
    events["time"] = Time(["2025-11-28 00:36"])
    with pytest.raises(eclm.InputError, match="'time' was edited"):
        local(events)


@pytest.mark.filterwarnings("ignore::astropy_eclm.earth.EarthOrientationWarning")
@pytest.mark.filterwarnings("ignore:.*dubious year")
def test_a_time_before_1960_with_or_without_delta_t():
    orbit, mjd = seen_at(130, 20, 2.4, [9, -4, -20]), 30000.0
    events = eclm.occultations(orbit, planted(orbit, mjd, 0), *tdb([mjd - 1, mjd + 1]))
    before = local(events)["offset"]
    events["time"] = eclm.times.in_scale(events["time"], "tt").utc
    assert local(events)["offset"] == before


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"preset": "two_body"},
        {"preset": "fast", "relativity": True, "planets": ["earth", "moon"]},
        {"planets": False, "oblateness": "horizons", "asteroids": False},
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_a_model_is_read_back(settings):
    model = get_model(**settings)
    assert model_of(model_texts(Table({"x": [1]}, meta=model.describe()))[0]) == model
    model = get_model(**settings, tolerance=1e-10, equations="barycentric")
    assert model_of(model_text(model)) == model


@pytest.mark.parametrize(
    ("place", "columns", "settings"),
    [
        ((300, -10, 3e-4, [3, 1, 1]), {}, {"preset": "two_body"}),
        ((120, 20, 1.6, [-0.9, 0.2, -12]), {"A2": [1e-5]}, {}),
    ],
)
def test_a_path_has_the_forces_of_its_event(tmp_path, place, columns, settings):
    orbit = seen_at(*place, **columns)
    (row,) = eclm.ephemeris(orbit, tdb(T0), **settings)
    star, span = {"ra": row["ra"], "dec": row["dec"]}, tdb([T0 - 0.2, T0 + 0.2])
    events = eclm.occultations(orbit, star, *span, light_bending=False, **settings)
    path = eclm.shadow_path(saved(events, tmp_path / "events.csv"))[[5, -5]]
    sites = EarthLocation.from_geodetic(path["lon"], path["lat"])
    seen = eclm.ephemeris(orbit, path["time"], sites, **settings)
    gap = eclm.to_skycoord(seen).separation(eclm.to_skycoord(events))
    # Under the default forces, each path would be about 0.4 km off.
    assert (gap.rad * seen["delta"].quantity).max() < 5 * u.m


def test_stacked_events_keep_their_own_models(found):
    simple = search(preset="two_body")
    both = vstack([simple, found, simple], metadata_conflicts="silent")
    offsets = eclm.local_circumstances(both, [SITE, "568"])["offset"][::2]
    assert np.allclose(offsets, [local(x)["offset"] for x in (simple, found, simple)])


@pytest.mark.parametrize("suffix", ["ecsv", "fits", "csv"])
@pytest.mark.filterwarnings("ignore:.*HIERARCH")
def test_a_saved_or_edited_path_is_exported(found, tmp_path, suffix):
    path = eclm.shadow_path(found, step="5 minutes")
    again = saved(path, tmp_path / f"path.{suffix}")
    again["lon"] %= 360
    eclm.write_shadow_path([path, again], file := tmp_path / "path.geojson")
    ours, theirs = json.loads(file.read_text())["features"][::5]
    assert ours["geometry"] == theirs["geometry"]
    assert ours["properties"]["times"] == theirs["properties"]["times"]
    assert theirs["properties"]["name"] == (None if suffix == "csv" else "17030")
    again["lat"][0] = np.nan
    with pytest.raises(eclm.InputError, match="latitude"):
        eclm.write_shadow_path(again, tmp_path / "path.kml")


def test_a_shadow_lasts_until_the_light_of_an_impact_arrives():
    state = body_state("jupiter", T0) - body_state("sun", T0)
    state += np.array([1.3e5, 0, 0, -60 * 86400, 0, 0]) / AU_KM
    orbit = eclm.make_orbits(sky(state, "hcrs", obstime=tdb(T0)), "probe")
    # It falls in 15 minutes, and its light takes 38.
    with pytest.warns(eclm.ImpactWarning):
        (row,) = eclm.ephemeris(orbit, tdb(T0 + 0.028))
    star = {"ra": row["ra"], "dec": row["dec"]}
    with pytest.warns(eclm.ImpactWarning):
        events = eclm.occultations(orbit, star, tdb(T0 + 0.02), tdb(T0 + 0.035))
    assert events["time"].tdb.mjd == pytest.approx([T0 + 0.028], abs=1e-5)
    assert len(eclm.shadow_path(events)) > 100


def test_pluto_does_not_fall_into_itself():
    state = body_state("pluto", T0) - body_state("sun", T0) + [1.4e-5, 0, 0, 0, 0, 0]
    pluto = eclm.make_orbits(sky(state, "hcrs", obstime=tdb(T0)), "134340")
    star, span = planted(pluto, T0 + 5, 0), tdb([T0, T0 + 10])
    events = eclm.occultations(pluto, star, *span, diameter=2377 * u.km)
    path = eclm.shadow_path(events)[[20, 60]]
    sites = EarthLocation.from_geodetic(path["lon"], path["lat"])
    assert np.abs(eclm.local_circumstances(events, sites)["offset"]).max() < 0.005
    assert eclm.trajectory(pluto, *span).impact_body[0] == ""
    assert eclm.ephemeris(pluto, span)["delta"][1] == pytest.approx(36, abs=0.5)
    with pytest.warns(eclm.EclmWarning, match="Pluto itself"):
        assert len(eclm.close_approaches(pluto, tdb(T0), "+2yr", "pluto")) == 0
    assert len(eclm.close_approaches(pluto, tdb(T0), "+2yr")) == 2
