"""The propagator against JPL, OrbFit's users and scipy."""

import erfa
import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from astropy.time import Time
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import astropy_eclm as eclm
from astropy_eclm.dynamics import Particles, get_model, integrate
from astropy_eclm.elements import convert
from astropy_eclm.orbits import unpack
from astropy_eclm.planets import GM, body_state
from tests.dynamics.bodies import heliocentric
from tests.states import (
    AU_KM,
    keplerian,
    miss_m,
    random_elements,
    recorded_orbit,
    sky,
    state_of,
    tdb,
)

GAUSS_GM = 0.01720209895**2

# ASSIST 1.2.3's miss in km, row by row, where 1.5 times it exceeds 0.7 km; from the
# README of the recorded vectors.
ASSIST_KM = {
    "parijskij": [0.50],
    "isis": [0.023, 0.62, 3.9, 5.3, 24, 68],
    "ceres": [0.06, 0.06, 0.06, 0.06, 0.87],
    "ceres_20y": [0.007, 0.25, 0.28, 0.33, 0.79],
    "pallas_20y": [0.0056, 0.15, 0.25, 0.31, 0.70],
}

# JPL's kernels of Apophis have the relativity of all bodies, unlike Horizons. With that
# setting, we are 1.5 m from them on the eve of the flyby, mostly by the Sun's J2.
# The flyby magnifies a shift on that day by at most these factors, which a test below
# measures; one row a case, from a year on.
EVE_MJD, EVE_KM = 62239.0, 0.0015
MAGNIFICATION = {"apophis_2029": [4650, 14900], "apophis_assist": [4660]}
# JPL lets the Earth's J2 act on Apophis out to 1 au, beyond the preset's limit.
KERNEL_FORCES = {"oblateness": "horizons", "equations": "barycentric"}
SHORT = [
    "aylochaxnim",
    "eros",
    "hebe",
    "edlu",
    "pallas_60d",
    "albion",
    "oumuamua",
    "holman",
]
CASES = [*SHORT, *ASSIST_KM, "sierks", "chariklo", *MAGNIFICATION]


def misses_km(vectors, case, **settings):
    start, *rows = vectors[vectors["case"] == case]
    mjd = np.array([row["mjd_tdb"] for row in rows])
    result = eclm.propagate(recorded_orbit(start), tdb(mjd), **settings)
    reference = np.vstack([state_of(recorded_orbit(row)["coord"]) for row in rows])
    return miss_m(result["coord"], reference) / 1e3, np.abs(mjd - start["mjd_tdb"])


def test_no_recorded_case_is_left_out(jpl_vectors):
    cases, counts = np.unique(jpl_vectors["case"], return_counts=True)
    assert {c for c in cases[counts > 1] if not c.startswith("frames")} == set(CASES)


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_jpl(jpl_vectors, case):
    relativity = "all" if case in MAGNIFICATION else True
    miss, span = misses_km(jpl_vectors, case, relativity=relativity)
    long_limit = np.maximum(0.7, 1.5 * np.array(ASSIST_KM.get(case, 0.0)))
    limit = np.where(span <= 30, 0.005, long_limit)
    if case in MAGNIFICATION:
        limit[span > 360] = EVE_KM * np.array(MAGNIFICATION[case])
    assert np.all(miss <= limit), miss


@pytest.mark.parametrize("case", MAGNIFICATION)
def test_the_limits_past_the_flyby_follow_from_its_sensitivity(jpl_vectors, case):
    start, *rows = jpl_vectors[jpl_vectors["case"] == case]
    eve, theirs = (
        eclm.propagate(recorded_orbit(start), tdb(EVE_MJD), **settings)
        for settings in (
            {"relativity": "all"},
            KERNEL_FORCES,
        )
    )
    assert miss_m(eve["coord"], theirs["coord"])[0] / 1e3 == pytest.approx(EVE_KM, 0.1)
    later = [row["mjd_tdb"] for row in rows][-len(MAGNIFICATION[case]) :]
    particles = Particles.from_orbits(unpack(eve), get_model())
    partials = integrate(particles, later, partials=()).partials[0, :, :3, :3]
    assert_allclose(np.linalg.norm(partials, 2, (1, 2)), MAGNIFICATION[case], 0.01)


@pytest.mark.parametrize("case", [*SHORT, "sierks", "parijskij", "ceres_20y"])
def test_fehlberg_agrees_with_jpl(jpl_vectors, case):
    miss, span = misses_km(jpl_vectors, case, method="rkf78")
    assert np.all(miss <= np.where(span <= 30, 0.005, 0.7)), miss


def test_fehlberg_follows_the_flyby(jpl_vectors):
    settings = KERNEL_FORCES | {"tolerance": 1e-14}
    miss, _ = misses_km(jpl_vectors, "apophis_2029", method="rkf78", **settings)
    assert miss[:6].max() < 0.7


def test_the_heliocentric_equations_beat_assist_on_long_arcs(jpl_vectors):
    miss, _ = misses_km(jpl_vectors, "isis")
    assert np.all(miss < np.array(ASSIST_KM["isis"]) / 5)


def test_the_horizons_preset_matches_horizons(jpl_vectors):
    # The Sun's J2, which Horizons lacks, is 2 m here.
    miss, _ = misses_km(jpl_vectors, "aylochaxnim", preset="horizons")
    assert miss.max() < 1e-5
    # The Earth's pole at J2000, in place of that of 2029, is 0.4 km a month on.
    miss, _ = misses_km(
        jpl_vectors, "apophis_2029", preset="horizons", relativity="all"
    )
    assert miss[4] < 0.1
    # That kernel is from JPL's barycentric integrator, which this follows throughout.
    miss, _ = misses_km(jpl_vectors, "apophis_2029", **KERNEL_FORCES)
    assert miss[:3].max() < 1e-4
    assert miss[:6].max() < 0.7


def test_sierks_needs_no_reference_folder():
    # JPL#63 from Horizons, heliocentric ICRF, at MJD 58193 and 61007.
    start = [2.089482932552649, -2.199143394304631, -1.032557863826481]
    start += [0.007519734698236575, 0.005580987883609442, 0.001936698072116726]
    end = [1.020031610826182, 2.884613686673498, 1.153917193041755]
    assert miss_m(eclm.propagate_states(start, 58193, 61007)[:3], end) < 50


# Twice ASSIST's miss in km, or 50 m.
@pytest.mark.parametrize(
    ("pattern", "limit_km"),
    [
        ("astdys/463.eq", 2.0),
        ("neocc/433.ke", 0.11),
        ("neocc/99942.ke", 0.096),
        ("neocc/2015AB.ke", 0.05),
        ("neocc/2022AP7.ke", 0.05),
        ("neocc/2024YR4.ke", 0.05),
    ],
)
def test_epoch_0_reaches_its_epoch_1_partner(shared, pattern, limit_km):
    first, second = (Table.read(shared / f"oef/files/{pattern}{k}") for k in "01")
    for table in first, second:
        table["epoch"] = tdb(table["epoch"].mjd)  # OrbFit does not tell TT from TDB
    first, second = eclm.from_elements(first), eclm.from_elements(second)
    default = eclm.propagate(first, second["epoch"])
    assert miss_m(default["coord"], second["coord"])[0] < 1e3
    result = eclm.propagate(
        first, second["epoch"], covariance=True, equations="barycentric"
    )
    assert miss_m(result["coord"], second["coord"])[0] < limit_km * 1e3

    ours, theirs = (np.asarray(t["covariance"][0]) for t in (result, second))
    sigma = np.sqrt(np.diag(theirs))
    # OrbFit's variational equations leave out some small forces.
    assert np.abs((ours - theirs) / np.outer(sigma, sigma)).max() < 1e-3


def test_2024_bx1_hits_the_earth_on_time(shared):
    orbits = eclm.read_orbits(
        [shared / "oef/files/neocc/2024BX1.ke0", eclm.EXAMPLE_EQ1]
    )
    with pytest.warns(eclm.ImpactWarning, match="2024BX1 hits Earth at 2024-01-21"):
        result = eclm.propagate(orbits, Time("2024-02-01"))
    # Spurny et al. (2024, A&A 686, A67) recorded the fireball from 00:32:38 to :44
    # UTC. With no air to slow it, it reaches the ground a second after that.
    assert abs(result["impact_time"][0] - Time("2024-01-21T00:32:44")) < 3 * u.s
    mjd = result["impact_time"][0].unmasked.mjd - 1e-10
    last = state_of(eclm.propagate(orbits[0], tdb(mjd))["coord"].hcrs)[0]
    place = erfa.pnm06a(2400000.5, mjd) @ (last - heliocentric("earth", mjd))[:3]
    _, latitude, height_m = erfa.gc2gd(erfa.WGS84, place * AU_KM * 1e3)
    assert np.degrees(latitude) == pytest.approx(52.64, abs=0.02)
    assert abs(height_m) < 2  # nutation tilts the ellipsoid by 1 m
    alone = eclm.propagate(orbits[1], Time("2024-02-01"))
    assert miss_m(result["coord"][1:], alone["coord"]) == 0


@pytest.mark.parametrize("method", ["gauss", "rkf78"])
def test_two_body_keeps_to_keplers_laws(method):
    rng = np.random.default_rng(7)
    elements = random_elements(rng, 60, a=(0.6, 40), e=(0, 0.95), i=(0, 180))
    elements[:10, :2] = np.c_[-rng.uniform(0.5, 3, 10), rng.uniform(1.2, 4, 10)]
    days = np.array([-700.0, -0.001, 0, 33.3, 1000])
    result = eclm.propagate(
        keplerian(elements), tdb(61000 + days), "two_body", method=method
    )
    moved = np.repeat(elements, 5, axis=0)
    moved[:, 5] += np.degrees(np.sqrt(GAUSS_GM / np.abs(moved[:, 0]) ** 3)) * np.tile(
        days, 60
    )
    limit_m = 1 if method == "gauss" else 30  # 1e-12 au a step is 0.15 m
    assert miss_m(result["coord"], convert(moved, "KEP", "CAR")).max() < limit_m


def integrated(acceleration, state, days):
    def rate(t, y):
        return np.concatenate([y[3:], acceleration(t, y[:3], y[3:])])

    return solve_ivp(rate, (0, days), state, "DOP853", rtol=3e-14, atol=1e-16).y[:, -1]


@pytest.mark.parametrize("delay", [0.0, 40.0, -25.0])
def test_comet_law_and_radiation_pressure_agree_with_scipy(delay):
    law = {"ALN": 0.111262, "R0": 2.808, "NM": 2.15, "NN": 5.093, "NK": 4.6142}
    terms = {"A1": 2e-8, "A2": -4e-9, "A3": 3e-9, "DT": delay, "AMRAT": 0.01}

    def acceleration(t, r, v):
        distance = np.linalg.norm(r)
        then = convert(convert([*r, *v], "CAR", "COM", 0.0), "COM", "CAR", -delay)
        x = np.linalg.norm(then[:3]) / 2.808
        g = 0.111262 * x**-2.15 * (1 + x**5.093) ** -4.6142
        normal = np.cross(r, v) / np.linalg.norm(np.cross(r, v))
        thrust = (
            2e-8 * r / distance - 4e-9 * np.cross(normal, r / distance) + 3e-9 * normal
        )
        light = (0.01 * 1370 / 299792458 * u.m / u.s**2).to_value(u.au / u.day**2)
        return g * thrust + (light - GAUSS_GM) * r / distance**3

    comet = keplerian(
        [3.5, 0.7, 12, 40, 80, 350], **{k: [v] for k, v in (law | terms).items()}
    )
    result = eclm.propagate(comet, tdb(61150), "two_body", nongravitational=True)
    expected = integrated(acceleration, state_of(comet["coord"])[0], 150)
    assert miss_m(result["coord"], expected)[0] < 0.2  # of 20,000 km


@pytest.mark.parametrize("planets", [("venus", "jupiter"), ("mercury", "saturn")])
def test_a_chosen_set_of_planets_agrees_with_scipy(planets):
    def acceleration(t, r, v):
        result = -GM["sun"] * r / np.linalg.norm(r) ** 3
        for body in planets:
            p = (body_state(body, 61000 + t) - body_state("sun", 61000 + t))[:3]
            result += GM[body] * (
                (p - r) / np.linalg.norm(p - r) ** 3 - p / np.linalg.norm(p) ** 3
            )
        return result

    start = np.array([1.3, 0.2, 0.1, -0.002, 0.015, 0.003])
    result = eclm.propagate_states(
        start, 61000, 61100, "fast", planets=planets, tolerance=1e-13
    )
    assert miss_m(result, integrated(acceleration, start, 100)) < 0.2  # of 1,000 km


def test_integration_error_is_under_a_metre_a_year():
    orbits = keplerian(random_elements(np.random.default_rng(8), 300))
    end = tdb(61365.25)
    # The other method, far tighter, is the reference.
    exact = eclm.propagate(orbits, end, method="rkf78", tolerance=1e-15)["coord"]
    result = eclm.propagate(orbits, end)
    assert miss_m(result["coord"], exact).max() < 1
    back = eclm.propagate(result, tdb(61000.0))
    assert miss_m(back["coord"], orbits["coord"]).max() < 2


def test_a_pass_by_mercury_is_followed():
    mercury = body_state("mercury", 61100.0) - body_state("sun", 61100.0)
    offsets = np.random.default_rng(9).normal(size=(40, 6)) * np.repeat(
        [0.04, 0.008], 3
    )
    start = eclm.propagate_states(mercury + offsets, 61100, 61070, tolerance=1e-15)
    ends = [
        eclm.propagate_states(start, 61070, 61130, tolerance=t) for t in (1e-12, 1e-15)
    ]
    assert miss_m(*ends).max() < 1


def test_covariance_follows_differences_through_a_flyby(jpl_vectors):
    apophis = recorded_orbit(jpl_vectors[jpl_vectors["case"] == "apophis_2029"][0])
    state, end = state_of(apophis["coord"])[0], tdb(62260.0)
    step = np.random.default_rng(10).normal(size=8) * [
        *[1e-9] * 3,
        *[1e-11] * 3,
        1e-13,
        1e-13,
    ]

    def orbit(k, **columns):
        coord = sky(state + k * step[:6], obstime=apophis["epoch"][0])
        return eclm.make_orbits(coord, A2=k * step[6], A1=k * step[7], **columns)

    ahead, behind = (
        state_of(eclm.propagate(orbit(k), end)["coord"])[0] for k in (1, -1)
    )
    change = np.append((ahead - behind) / 2, step[6:])
    start = orbit(0, covariance=np.outer(step, step), fitted="A2,A1")
    result = eclm.propagate(start, end, covariance=True)
    assert np.linalg.norm(change[:3]) * AU_KM > 10
    # The differences carry centimetres of integration noise in tens of kilometres.
    assert_allclose(result["covariance"][0], np.outer(change, change), rtol=1e-4)


def test_covariance_follows_differences_for_a_comet():
    names = "A1", "A2", "A3", "DT", "AMRAT"
    values = np.array([3.5, 0.7, 12, 40, 80, 350, 2e-7, 4e-8, 3e-8, 20, 0.01])
    step = np.array(
        [1e-7, 1e-7, 1e-5, 1e-5, 1e-5, 1e-5, 1e-11, 1e-11, 1e-11, 0.01, 1e-4]
    )

    def comet(k, **columns):
        row = values + k * step
        terms = {name: [value] for name, value in zip(names, row[6:], strict=True)}
        return keplerian(row[:6], NM=[2.3], **terms, **columns)

    def elements(table):
        return np.array(
            [
                table[k][0]
                for k in ("a", "e", "i", "node", "peri", "mean_anomaly", *names)
            ]
        )

    ahead, behind = (elements(eclm.propagate(comet(k), tdb(61200))) for k in (1, -1))
    start = comet(0, covariance=[np.outer(step, step)], fitted=[",".join(names)])
    result = eclm.propagate(start, tdb(61200), covariance=True)
    change = (ahead - behind) / 2
    assert_allclose(result["covariance"][0], np.outer(change, change), rtol=2e-5)
