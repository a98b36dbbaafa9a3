import erfa
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import (
    GCRS,
    ITRS,
    CartesianDifferential,
    CartesianRepresentation,
)
from astropy.time import Time
from astropy.utils import iers
from numpy.testing import assert_allclose

import astropy_eclm as eclm
from astropy_eclm import earth
from astropy_eclm.earth.rotation import attitude_at

# "SOFA Tools for Earth Attitude", the worked example, with its matrix for IAU
# 2006/2000A, CIO based, using classical angles.
COOKBOOK_TIME = Time("2007-04-05 12:00")
COOKBOOK_EOP = earth.EarthOrientation(
    xp=0.0349282 * u.arcsec,
    yp=0.4833163 * u.arcsec,
    ut1_utc=-0.072073685 * u.s,
    dx=0.1750 * u.mas,
    dy=-0.2259 * u.mas,
)
COOKBOOK_MATRIX = [
    [+0.973104317697535, +0.230363826239128, -0.000703163482198],
    [-0.230363800456037, +0.973104570632801, +0.000118545366625],
    [+0.000711560162668, +0.000046626403995, +0.999999745754024],
]


def low_orbits(size):
    rng = np.random.default_rng(14)
    states = rng.normal(size=(size, 2, 3))
    states *= [[7000], [7.5]] / np.linalg.norm(states, axis=2, keepdims=True)
    return states.reshape(size, 6), Time(rng.uniform(50000, 60500, size), format="mjd")


def test_the_cookbooks_example():
    whole = earth.rotation_gcrf_to_itrf(COOKBOOK_TIME, eop=COOKBOOK_EOP)
    # The cookbook's own routes to this model differ by 2e-12.
    assert_allclose(whole, COOKBOOK_MATRIX, rtol=0, atol=3e-12)
    w, r, q = (
        factor(COOKBOOK_TIME, eop=COOKBOOK_EOP)
        for factor in (
            earth.polar_motion,
            earth.earth_rotation,
            earth.bias_precession_nutation,
        )
    )
    assert_allclose(w @ r @ q, whole, rtol=0, atol=1e-15)
    assert np.degrees(np.arctan2(r[0, 1], r[0, 0])) == pytest.approx(
        13.318492966097, abs=1e-10
    )
    back = earth.rotation_ecef_to_eci(COOKBOOK_TIME, eop=COOKBOOK_EOP)
    assert_allclose(back @ whole, np.eye(3), atol=1e-15)


@pytest.mark.parametrize("size", [5, 3000])  # the series itself, and interpolated
def test_zero_parameters_give_erfas_matrix(size):
    time = Time(np.linspace(59000, 59040, size), format="mjd")
    expected = erfa.c2t06a(time.tt.jd1, time.tt.jd2, time.jd1, time.jd2, 0, 0)
    # 0.06 mm on the ground.
    assert_allclose(
        earth.rotation_gcrf_to_itrf(time, eop="zero"), expected, rtol=0, atol=1e-11
    )


@pytest.mark.usefixtures("offline_astropy")
def test_states_agree_with_astropy_in_low_orbit():
    states, time = low_orbits(40)
    velocity = CartesianDifferential(states[:, 3:].T * u.km / u.s)
    data = CartesianRepresentation(states[:, :3].T * u.km, differentials=velocity)
    theirs = GCRS(data, obstime=time).transform_to(ITRS(obstime=time))
    ours = earth.state_gcrf_to_itrf(states, time)
    assert np.abs(ours[:, :3].T * u.km - theirs.cartesian.xyz).max() < 1 * u.cm
    assert (
        np.abs(ours[:, 3:].T * u.km / u.s - theirs.velocity.d_xyz).max()
        < 1 * u.mm / u.s
    )
    same = earth.state_eci_to_ecef(data, time)
    assert_allclose(same.differentials["s"].d_xyz.value.T, ours[:, 3:], rtol=1e-14)


def test_states_broadcast_and_come_back():
    states, time = low_orbits(6)
    fixed = earth.state_gcrf_to_itrf(states[:, None], time[:4])
    assert fixed.shape == (6, 4, 6)
    back = earth.state_itrf_to_gcrf(fixed, time[:4])
    assert_allclose(back, np.broadcast_to(states[:, None], back.shape), atol=1e-11)
    with pytest.raises(eclm.InputError, match="do not fit"):
        earth.state_gcrf_to_itrf(states, time[:4])


@pytest.mark.parametrize(
    "function",
    [
        lambda x: earth.state_gcrf_to_itrf(x, COOKBOOK_TIME),
        lambda x: earth.state_itrf_to_gcrf(x, COOKBOOK_TIME),
        eclm.ecliptic_to_icrf,
        eclm.icrf_to_ecliptic,
    ],
)
def test_jax_can_jit_and_vmap(function):
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)
    states, _ = low_orbits(5)
    for traced in jax.jit(function), jax.jit(jax.vmap(function)):
        result = traced(jax.numpy.asarray(states))
        assert isinstance(result, jax.Array)
        assert_allclose(result, function(states), rtol=0, atol=1e-11)


def test_fundamental_arguments_are_those_of_the_conventions():
    # IERS Conventions 2010, eqs. 5.43 and 5.44: value at J2000 and rate per century.
    degrees = [134.96340251, 357.52910918, 93.27209062, 297.85019547, 125.04455501]
    arcsec = [
        1717915923.2178,
        129596581.0481,
        1739527262.8478,
        1602961601.2090,
        -6962890.5431,
    ]
    start = [
        4.402608842,
        3.176146697,
        1.753470314,
        6.203480913,
        0.599546497,
        0.874016757,
        5.481293872,
        5.311886287,
        0,
    ]
    rate = [
        2608.7903141574,
        1021.3285546211,
        628.3075849991,
        334.0612426700,
        52.9690962641,
        21.3299104960,
        7.4781598567,
        3.8133035638,
        0.02438175,
    ]
    centuries = 1e-3  # so soon that the squares are below 2e-10 rad
    expected = (
        np.r_[np.radians(degrees), start]
        + centuries * np.r_[np.radians(arcsec) / 3600, rate]
    )
    angles = earth.fundamental_arguments(
        Time(2451545, 36.525, format="jd", scale="tdb")
    )
    assert_allclose(u.Quantity(angles).value, expected % (2 * np.pi), rtol=0, atol=1e-9)


@pytest.mark.parametrize("year", [1900, 2200])
def test_outside_the_table_there_is_one_warning_and_no_download(monkeypatch, year):
    monkeypatch.setattr(
        iers.iers, "download_file", lambda *a, **k: pytest.fail("download")
    )
    time = Time(year + np.arange(3) / 10, format="jyear", scale="tt")
    with pytest.warns(
        earth.EarthOrientationWarning, match="m at the equator"
    ) as caught:
        matrices = earth.rotation_gcrf_to_itrf(time)
    assert len(caught) == 1
    assert_allclose(np.linalg.det(matrices), 1)


def test_parameters_need_units_and_sense():
    for options in {"xp": 0.03}, {"dx": 0.175 * u.arcsec}:
        with pytest.raises(eclm.InputError):
            earth.EarthOrientation(**options)
    with pytest.raises(eclm.InputError, match="'iers', 'zero'"):
        earth.rotation_gcrf_to_itrf(COOKBOOK_TIME, eop="none")


def test_the_abridged_series_move_a_site_by_a_decimetre_at_most():
    mjd = np.random.default_rng(0).uniform(-21500, 124000, 200)  # 1800 to 2200
    gap = attitude_at(mjd, abridged=True)[0] - attitude_at(mjd)[0]
    assert 0 < np.abs(gap).max() * 6378e3 < 0.1
