import erfa
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import HCRS
from astropy.time import Time
from astropy.utils import iers

import astropy_eclm as eclm
from astropy_eclm import earth
from astropy_eclm.earth.parameters import utc_time
from astropy_eclm.times import as_time, in_scale, iso_text, mjd_tdb, mjd_tt
from tests.states import AU_KM, keplerian, sky


@pytest.mark.parametrize("scale", ["UTC", "UT1"])
@pytest.mark.parametrize(
    ("day", "delta_t"), [("1894-01-15", -4.9), ("1908-06-30", 9.3)]
)
def test_published_delta_t(day, delta_t, scale):
    # Morrison et al. (2021), Table S15, rounded to 0.1 s.
    time = as_time(f"{day} {scale}")
    assert (mjd_tt(time) - time.mjd) * 86400 == pytest.approx(delta_t, abs=0.05)


def test_delta_t_agrees_with_skyfield():
    timescale = pytest.importorskip("skyfield.api").load.timescale()
    mjd = np.random.default_rng(2).uniform(-112816, 36933, 2000)
    ours = (mjd_tt(Time(mjd, format="mjd", scale="ut1")) - mjd) * 86400
    # It has the same spline, whose coefficients are published to a millisecond.
    assert np.abs(ours - timescale.ut1_jd(mjd + 2400000.5).delta_t).max() < 0.005


def test_utc_comes_back_as_the_same_instant_also_as_text():
    rng = np.random.default_rng(3)
    seam = 36934 + np.linspace(32, 35, 301) / 86400  # where UTC begins
    mjd = np.r_[rng.uniform(-112816, 288976, 500), seam, 36933 + rng.random(20)]
    utc = utc_time(mjd)
    for back in utc, as_time(iso_text(utc, precision=9)):
        assert np.abs(mjd_tdb(back) - mjd).max() * 86400 < 6e-6  # an MJD's last digit


def test_the_last_day_before_utc_is_an_ordinary_one():
    noons = mjd_tt(as_time(["1959-12-30 12:00", "1959-12-31 12:00"]))
    assert np.diff(noons) * 86400 == pytest.approx(86400, abs=0.005)


def test_ut1_since_1960_is_the_iers_s():
    ut1 = Time([38000.3, 50000.7, 57753.9], format="mjd", scale="ut1")
    with iers.earth_orientation_table.set(iers.IERS_B.read(iers.IERS_B_FILE)):
        expected = ut1.copy().tt
    # Astropy does not interpolate the drift of UTC in the 1960s in the same way.
    assert np.abs(in_scale(ut1, "tt") - expected).max() < 1 * u.ms
    for day in "1961-01-01", "2100-01-01":
        assert abs(mjd_tt(as_time(f"{day} UT1")) - mjd_tt(as_time(day))) < 0.9 / 86400


@pytest.mark.parametrize("day", ["1550-06-01", "1894-01-15", "1908-06-30"])
def test_the_earth_turns_by_universal_time(day):
    time = as_time(day)
    with pytest.warns(earth.EarthOrientationWarning, match="Delta T"):
        tabulated = earth.earth_rotation(time)
    expected = erfa.rz(erfa.era00(time.jd1, time.jd2), np.eye(3))
    for matrix in tabulated, earth.earth_rotation(time, eop="zero"):
        assert np.abs(matrix - expected).max() < 1e-12


def test_an_old_obstime_is_one_instant_in_two_scales():
    time = as_time("1894-01-15")
    direction = eclm.HeliocentricECLMJ2000(0 * u.deg, 0 * u.deg, obstime=time)
    turned = direction.transform_to(HCRS(obstime=in_scale(time, "tdb")))
    assert turned.dec.deg == pytest.approx(0, abs=1e-12)


def misses_arcsec(orbit, day, delta_t):
    """From the place at UT + Delta T: ours, and that at astropy's UT + 32.184 s."""
    tt = Time(day, scale="tt") + [delta_t, 32.184] * u.s
    right, by_tai = eclm.to_skycoord(eclm.ephemeris(orbit, tt))
    (ours,) = eclm.to_skycoord(eclm.ephemeris(orbit, day))
    return right.separation(ours).arcsec, by_tai.separation(ours).arcsec


def test_eros_in_1894():
    # NEOCC's orbit of 2026.
    elements = 1.45791908826, 0.222657518418, 10.8289349426, 304.335562357
    eros = keplerian([*elements, 178.77485596, 67.9583136451], 56708.026263277)
    ours, by_tai = misses_arcsec(eros, "1894-01-20 04:57:04", -4.9)
    assert ours < 0.003  # Delta T is given to 0.05 s, and Eros moves 0.053" a second
    assert by_tai == pytest.approx(2, abs=0.2)


def test_a_close_pass_in_1908():
    state = np.array([0.005, 0, 0, 0, 0, 18 * 86400 / AU_KM])
    passing = sky(state, "gcrs", obstime=Time("1908-06-30", scale="tt"))
    orbit = eclm.make_orbits(passing, geometric=True)
    ours, by_tai = misses_arcsec(orbit, "1908-06-30", 9.3)
    rate = np.degrees(18 / (0.005 * AU_KM)) * 3600  # 5" in a second
    assert ours < 0.05 * rate
    assert by_tai == pytest.approx((32.184 - 9.3) * rate, abs=0.05 * rate)  # 114"
