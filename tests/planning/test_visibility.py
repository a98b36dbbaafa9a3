"""Rising, setting and darkness, against Skyfield, astropy and dense ephemerides."""

import datetime as dt
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import AltAz, EarthLocation, SkyCoord, solar_system_ephemeris
from astropy.table import Table
from astropy.time import Time
from numpy.testing import assert_allclose
from skyfield import almanac
from skyfield.api import load, load_file, wgs84

import astropy_eclm as eclm
from astropy_eclm.planets import body_state
from astropy_eclm.planning.nights import night_times
from astropy_eclm.planning.visibility import best_nights, visibility
from tests.states import AU_KM, keplerian, random_elements, sky, tdb


@pytest.fixture(scope="module")
def sierks():
    return eclm.read_orbits(eclm.EXAMPLE_EQ1)


@pytest.fixture(scope="module")
def planets():
    kernel = load_file(eclm.DE440)
    yield kernel
    kernel.close()


def mjd(times):
    return np.where(times.mask, np.nan, times.unmasked.mjd)


def passer(miss_km, when=61007.1, direction=(0.6, 0.8, 0.0)):
    """A body that passes north of the geocentre at 8 km/s."""
    offset = np.r_[0, 0, miss_km, 8 * 86400 * np.array(direction)] / AU_KM
    state = body_state("earth", when) - body_state("sun", when) + offset
    with solar_system_ephemeris.set(eclm.DE440):
        return eclm.make_orbits(sky(state, "hcrs", obstime=tdb(when)), "passer", H=22)


@pytest.mark.parametrize(
    ("lon", "lat", "start"),
    [(-70.7, -30.2, "2025-11-20"), (179.9, 52, "2025-03-10"), (19, 69.6, "2025-01-05")],
)
def test_the_sun_and_the_moon_against_skyfield(planets, lon, lat, start):
    table = night_times(start, "+20d", f"{lon},{lat}")
    noon = Time(start).mjd + 0.5 - lon / 360
    span = [load.timescale().utc(1858, 11, 17 + noon + days) for days in (0, 21)]
    site = planets["earth"] + wgs84.latlon(lat, lon)
    # Skyfield takes the Sun's radius as 16', so it is given the radius of these days.
    distance_km = site.at(span[0] + 10).observe(planets["sun"]).distance().km
    limb = -34 / 60 - np.degrees(695700 / distance_km)
    for names, body, level in [
        (("sunrise", "sunset"), "sun", limb),
        (("dawn", "dusk"), "sun", -18),
        (("moonrise", "moonset"), "moon", None),
    ]:
        finders = almanac.find_risings, almanac.find_settings
        for name, find in zip(names, finders, strict=True):
            times, real = find(site, planets[body], *span, horizon_degrees=level)
            ours = mjd(table[name])
            expected = times[real].to_astropy().utc.mjd
            assert len(set(np.floor(expected - noon))) == np.isfinite(ours).sum() > 0
            gaps = np.abs(ours[np.isfinite(ours), None] - expected).min(axis=1)
            # That radius changes by 3" meanwhile, and Skyfield has no polar motion.
            assert gaps.max() * 86400 < 3


@pytest.mark.parametrize("case", ["main belt", "flyby"])
def test_events_against_astropy(sierks, offline_astropy, case):
    orbit = sierks if case == "main belt" else passer(40000)
    site = EarthLocation(lon=-17.9 * u.deg, lat=28.8 * u.deg, height=2300 * u.m)
    table = visibility(orbit, "2025-11-26", "2025-11-28", site, horizon=2)
    for name in "rise", "set", "transit":
        times = table[name][~table[name].mask].unmasked
        assert len(times) >= 2
        # One second on either side must bracket the event.
        times = (times[:, None] + [-1, 1] * u.s).ravel()
        emitted = (
            times.tdb
            - eclm.ephemeris(orbit, times, site)["delta"] * 499.004784 * u.s / u.au
        )
        helio = eclm.propagate(orbit, emitted)["coord"]
        with solar_system_ephemeris.set(eclm.DE440):
            place = SkyCoord(helio.icrs.cartesian.without_differentials())
            seen = place.transform_to(AltAz(obstime=times, location=site))
        values = np.sin(seen.az.rad) if name == "transit" else seen.alt.deg - 2
        before, after = values.reshape(-1, 2).T
        assert (before * after < 0).all()
        assert name == "transit" or ((before < 0) == (name == "rise")).all()


@pytest.mark.parametrize(
    "site", ["-70,-30", "140,36", "15.6,78.2", "0,90", "30,84.3", "-179.9,0"]
)
def test_hours_against_a_dense_ephemeris(site):
    elements = random_elements(np.random.default_rng(5), 6, a=(0.8, 3), i=(0, 90))
    step_d = 60 / 86400
    noon = 61006.5 - float(site.split(",")[0]) / 360
    times = Time(noon + (np.arange(1440) + 0.5) * step_d, format="mjd")
    for orbits in keplerian(elements), passer(15000, direction=(-0.8, 0.6, 0)):
        table = visibility(orbits, "2025-11-27", None, site, min_altitude=10)
        dense = eclm.ephemeris(orbits, times, site)
        altitude, sun, moon = (
            dense[name].value.reshape(len(orbits), -1)
            for name in ("altitude", "sun_altitude", "moon_altitude")
        )
        good = (altitude > 10) & (sun < -18)
        # Each end of a stretch is known to half a step, and there may be two.
        assert_allclose(table["hours"], good.sum(axis=1) / 60, atol=2 / 60)
        assert_allclose(table["dark_hours"], (sun < -18).sum(axis=1) / 60, atol=2 / 60)
        moonless = (good & (moon < -0.83)).sum(axis=1) / 60
        assert_allclose(table["moonless_hours"], moonless, atol=4 / 60)
        assert (table["best_time"].mask == ~good.any(axis=1)).all()
        for row, heights, fine in zip(table, altitude, good, strict=True):
            assert (
                np.any(row["rise"].mask)
                == (np.diff(1 * (heights > -34 / 60)) < 1).all()
            )
            if fine.any():
                assert -1e-4 < row["altitude"] - heights[fine].max() < 1
                ends = [row[name].mjd for name in ("first_time", "last_time")]
                assert_allclose(ends, times.mjd[fine][[0, -1]], rtol=0, atol=step_d)


def test_a_graze_of_seconds_is_found(sierks):
    (row,) = visibility(sierks, "2025-11-27", None, "X05")
    level = row["altitude"] - 2e-5
    (graze,) = visibility(sierks, "2025-11-27", None, "X05", horizon=level)
    assert 0 < (graze["set"] - graze["rise"]).sec < 60
    assert graze["rise"] < row["best_time"] < graze["set"]


def test_polar_day_and_night(sierks):
    (summer,) = visibility(sierks, "2025-06-21", None, "15.6,78.2")
    assert summer["dark_hours"] == summer["hours"] == 0
    assert summer["altitude"] is np.ma.masked
    assert summer["V"] > 18
    (winter,) = visibility(sierks, "2025-12-21", None, "0,90", min_altitude=15)
    assert winter["hours"] == pytest.approx(24)
    assert winter["rise"].mask
    assert winter["set"].mask


@pytest.mark.parametrize(
    ("start", "site", "zone", "night", "dusk"),
    [
        ("2026-03-01", "-155.5,19.8", None, "2026-03-01", "2026-03-02 05"),
        (dt.date(2026, 3, 1), "204.5,19.8", None, "2026-03-01", "2026-03-02 05"),
        (Time("2026-03-01"), "170.5,-44", None, "2026-03-01", "2026-03-01 09"),
        # Samoa's calendar is a day ahead of its longitude.
        ("2026-03-01", "-172,-14", "Pacific/Apia", "2026-03-01", "2026-03-01 07"),
        ("2026-03-01 00:00", "0,40", None, "2026-02-28", "2026-02-28 19"),
        ("2026-03-01 04:00", "0,40", None, "2026-02-28", "2026-02-28 19"),
        ("2026-03-01 09:00", "0,40", None, "2026-03-01", "2026-03-01 19"),
    ],
)
def test_the_night_that_is_meant(start, site, zone, night, dusk):
    (row,) = night_times(start, start, site, timezone=zone)
    assert (row["night"], row["dusk"].iso[:13]) == (night, dusk)


def test_tonight_has_not_ended():
    for lon in -170, -50, 70, 179:
        (row,) = night_times(observer=f"{lon},0")
        assert -0.01 < row["sunrise"].mjd - Time.now().mjd < 1.01


def test_limits_lose_nothing():
    rng = np.random.default_rng(1)
    orbits = keplerian(random_elements(rng, 300, a=(0.8, 3)))
    orbits["H"] = np.ma.array(rng.uniform(12, 18, 300), mask=np.arange(300) < 20)
    night = "2025-11-27", "+1d", "950"
    whole = visibility(orbits, *night)
    with ThreadPoolExecutor(1) as pool:
        part = visibility(
            orbits, *night, magnitude_limit=18, min_hours=1, executor=pool
        )
    expected = whole[(whole["V"].filled(0) <= 18) & (whole["hours"] > 1)]
    assert part["V"].mask.any()
    assert part["orbit_row"].tolist() == expected["orbit_row"].tolist()
    assert_allclose(part["hours"], expected["hours"])
    assert len(visibility(orbits[20:], *night, magnitude_limit=-5, timezone="+1")) == 0
    assert visibility(orbits[:0], *night).colnames == whole.colnames


def test_an_impactor_is_seen_until_it_hits():
    orbit = passer(40000, direction=(0, 0, -1))
    with pytest.warns(eclm.ImpactWarning, match="hits Earth at 2025-11-28") as caught:
        table = visibility(orbit, "2025-11-26", "+2d", "0,88", twilight=-6)
    impact = Time(str(caught[0].message).split(" at ")[1][:23], scale="tdb")
    assert table["hours"][[0, 2]].tolist() == pytest.approx([24, 0])
    assert 0 < (impact - table["last_time"][1]).sec < 600  # it sinks as it lands


def test_the_best_night_is_at_opposition(sierks):
    year = visibility(sierks, "2025-07-01", "+1yr", "950")
    assert len(year) == 366
    (best,) = best_nights(year, moon=False)
    assert best["elongation"] > 177
    assert best["moon_illumination"] > 0.95  # so that another night is better
    (best,) = best_nights(year)
    assert best["elongation"] > 160
    assert best["moonless_hours"] > 0.9 * best["hours"]


def best_of(second):
    """Return the better of two made-up nights, of which the second has changes."""
    night = {"name": "body", "V": 18.0, "hours": 2.0, "moon_illumination": 0.0}
    rows = [night | {"night": "first"}, night | {"night": "second"} | second]
    for row in rows:
        row.setdefault("moonless_hours", row["hours"])
    return best_nights(Table(rows))["night"][0]


@pytest.mark.parametrize(
    ("second", "gain"),
    [
        # Against the sky's noise, the signal grows as the square root of the time.
        ({"hours": 8.0}, 2.0),
        # It falls as that of the sky's brightness: 21 times at full Moon, 3.5 at half.
        ({"moonless_hours": 0.0, "moon_illumination": 1.0}, 21**-0.5),
        ({"moonless_hours": 1.0, "moon_illumination": 0.5}, (0.5 + 0.5 / 3.5) ** 0.5),
    ],
)
def test_the_best_night_has_the_best_signal_to_noise(second, gain):
    even = 18 + 2.5 * np.log10(gain)  # at this V the two nights are equally good
    assert best_of(second | {"V": even - 0.01}) == "second"
    assert best_of(second | {"V": even + 0.01}) == "first"


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_results_can_be_saved(sierks, tmp_path, suffix):
    table = visibility(sierks, "2025-06-01", "+150d", "950", timezone="Atlantic/Canary")
    table.meta.clear()
    table.write(tmp_path / f"t.{suffix}")
    again = Table.read(tmp_path / f"t.{suffix}")
    assert again["best_time_local"].mask.tolist() == (table["hours"] == 0).tolist()
    assert best_nights(again)["night"][0] == best_nights(table)["night"][0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"observer": "500"}, "no horizon"),
        ({"observer": None}, "one observer"),
        ({"observer": ["950", "X05"]}, "one observer"),
        ({"stop": "2025-01-01"}, "before start"),
        ({"start": "3025-01-01"}, "DE440"),
        ({"twilight": "dusk"}, "nautical"),
        ({"min_altitude": 2 * u.m}, "min_altitude"),
        ({"horizon": np.nan}, "horizon"),
        ({"min_hours": "long"}, "min_hours"),
        ({"timezone": "Mars/Olympus"}, "time zone"),
    ],
)
def test_bad_arguments(sierks, options, cause):
    with pytest.raises(eclm.InputError, match=cause):
        visibility(sierks, **{"start": "2025-11-27", "observer": "950"} | options)
