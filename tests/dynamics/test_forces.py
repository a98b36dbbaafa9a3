"""Each force and setting against a formula of its own, with no reference folder."""

import itertools
import warnings

import erfa
import numpy as np
import pytest
from numpy.polynomial import legendre
from numpy.testing import assert_allclose

import astropy_eclm as eclm
from astropy_eclm.dynamics import PRESETS, Particles, get_model, integrate
from astropy_eclm.dynamics.perturbers import asteroid_table
from astropy_eclm.planets import BODIES, GM, body_state
from tests.dynamics.bodies import heliocentric, orbit_of
from tests.states import AU_KM, keplerian, miss_m, random_elements, state_of, tdb

MJD = 62240.0
C2 = (299792.458 * 86400 / AU_KM) ** 2
NEWTON = {"relativity": False, "oblateness": False}
BELT = np.array([2.0, 1.0, 0.5, -0.005, 0.009, 0.002])


def acceleration(state, mjd=MJD, **settings):
    model = get_model(tolerance=1e-16, **settings)
    particles = Particles.from_states(state[None], np.array([mjd]), model)
    return integrate(particles, [mjd], accelerations=True).accelerations[0, 0]


def added(state, mjd=MJD, **setting):
    plain = acceleration(state, mjd, **NEWTON)
    return acceleration(state, mjd, **NEWTON | setting) - plain


def assert_close(ours, theirs, share):
    assert np.linalg.norm(ours - theirs) < share * np.linalg.norm(theirs)


def newton(r, masses, places):
    def pull(d):
        return d / np.linalg.norm(d, axis=-1, keepdims=True) ** 3

    return masses @ (pull(places - r) - pull(places)) - GM["sun"] * pull(r)


def zonal(gm, radius_km, harmonics, pole, r):
    """The gradient of the zonal potential, by a complex step."""
    x = r + 1e-30j * np.eye(3)
    distance = np.sqrt((x * x).sum(axis=1))
    terms = [j * (radius_km / AU_KM / distance) ** n for n, j in enumerate(harmonics)]
    series = legendre.legval(x @ pole / distance, np.array(terms), tensor=False)
    return (-gm / distance * series).imag / 1e-30


def schwarzschild(gm, state):
    """IERS Conventions 2010, eq. 10.12."""
    r, v, distance = state[:3], state[3:], np.linalg.norm(state[:3])
    return gm / C2 / distance**3 * ((4 * gm / distance - v @ v) * r + 4 * (r @ v) * v)


def test_every_planet_and_asteroid_pulls():
    table = asteroid_table()
    asteroids = table.states(np.array([MJD]))[0] - body_state("sun", MJD)
    places = np.vstack([*(heliocentric(b, MJD) for b in BODIES[1:]), asteroids])[:, :3]
    masses = np.array([*GM.values(), *table.gm])[1:]
    for count, settings in (26, {}), (10, {"asteroids": False}):
        expected = newton(BELT[:3], masses[:count], places[:count])
        # The weakest of the bodies pulls with 1e-16 au/d2.
        assert_allclose(acceleration(BELT, **NEWTON, **settings), expected, 0, 2e-18)


def test_without_the_moon_the_earth_has_its_mass():
    mass = np.array([GM["earth"] + GM["moon"]])
    expected = newton(BELT[:3], mass, heliocentric("earth", MJD)[None, :3])
    assert_allclose(
        acceleration(BELT, preset="fast", planets="earth"), expected, 0, 2e-18
    )


def test_the_suns_relativity():
    # The Sun's own motion and the planets' potential change it by a thousandth.
    assert_close(added(BELT, relativity=True), schwarzschild(GM["sun"], BELT), 5e-3)


def test_a_near_planets_relativity():
    # A pass so fast that the Earth's own speed and the Sun's potential do not count.
    offset = np.array([4e-5, 2e-5, 3e-5, 0.5, 2.0, -1.0])
    state = heliocentric("earth", MJD) + offset
    expected = schwarzschild(GM["earth"], offset) + schwarzschild(GM["sun"], state)
    assert_close(added(state, relativity="all"), expected, 0.02)
    for sources in True, "sun":
        suns = schwarzschild(GM["sun"], state)
        assert_close(added(state, relativity=sources), suns, 0.02)


@pytest.mark.parametrize(
    ("equations", "meant", "other"),
    [("heliocentric", "sun", "all"), ("barycentric", "all", "sun")],
)
def test_what_true_means_for_relativity(equations, meant, other):
    default, same, different, none = (
        eclm.propagate(orbit_of(BELT), tdb(62000.0), equations=equations, relativity=k)
        for k in (True, meant, other, False)
    )
    assert miss_m(default["coord"], same["coord"]) == 0
    assert miss_m(default["coord"], different["coord"]) > 0.1
    reported = [table.meta["relativ"] for table in (default, different, none)]
    assert reported == [meant, other, "none"]


def test_the_origin_of_the_horizons_preset_changes_no_force():
    # It integrates about the Sun. Forgetting the Sun's velocity would make 1e-16 au/d2.
    about_the_sun = acceleration(BELT / 2, preset="horizons", relativity="all")
    expected = acceleration(BELT / 2, oblateness="horizons", relativity="all")
    assert_allclose(about_the_sun, expected, 0, 2e-18)


@pytest.mark.parametrize("distance_au", [0.0099, 0.0101])
def test_only_the_horizons_preset_ends_the_earths_j2(distance_au):
    offset = distance_au * np.array([0.6, 0, 0.8, 0, 0, 0])
    state, pole = heliocentric("earth", MJD) + offset, erfa.pmat06(2400000.5, MJD)[2]
    j2 = zonal(GM["earth"], 6378.1366, [0, 0, 1.08262539e-3], pole, offset[:3])
    assert_close(added(state, oblateness="horizons"), j2, 1e-3)
    with_it, without = (
        acceleration(state, preset="horizons", oblateness=k)
        for k in ("horizons", False)
    )
    expected = j2 if distance_au < 0.01 else np.zeros(3)
    assert_allclose(with_it - without, expected, 0, 1e-3 * np.linalg.norm(j2))


def test_the_steps_find_the_end_of_the_earths_j2():
    rng = np.random.default_rng(4)
    offsets = rng.normal(size=(30, 6)) * np.repeat([0.004, 0.004], 3)
    passing = heliocentric("earth", MJD) + offsets
    ours, exact = (
        eclm.propagate_states(passing, MJD, MJD + 300, "horizons", tolerance=tolerance)
        for tolerance in (1e-12, 1e-15)
    )
    # Steps that ignore the jump leave metres.
    assert np.median(miss_m(ours, exact)) < 0.3


def test_jpls_elements_are_read_with_the_gm_of_de440():
    # Itokawa's solution JPL#237, and the state that Horizons prints beside it.
    text = (
        "full_name,epoch,e,q,tp,om,w,i\n25143 Itokawa,2453005.5,.279465894044321,"
        ".9531059217424466,2453145.4131572028,70.91767938852736,161.0144462702274,"
        "1.727962095421385\n"
    )
    jpl = [-5.074294448421780e-01, 1.210347180821775, 5.548273515664519e-01]
    jpl += [-1.112385853876371e-02, -7.651333120743616e-03, -3.060140960374531e-03]
    ours = eclm.propagate(eclm.read_orbits(text), tdb(55005.0))["coord"].hcrs
    # With Gauss's constant for the GM, these 2,000 days would end 60 m apart.
    assert miss_m(ours, eclm.propagate_states(jpl, 53005, 55005))[0] < 10


@pytest.mark.parametrize("equations", ["heliocentric", "barycentric"])
def test_only_the_heliocentric_horizons_preset_drops_a_bodys_mass(equations):
    table = asteroid_table()
    ceres = table.states(np.array([MJD]), 0)[0] - body_state("sun", MJD)
    ours, plain = (
        acceleration(ceres, preset=preset, equations=equations, **NEWTON)
        for preset in ("horizons", "jpl")
    )
    if equations == "barycentric":
        assert (ours == plain).all()
    else:
        # Two bodies fall together by the sum of their masses. The rest of the
        # difference is the pull of the bodies that DE440 has beyond ours.
        own_share = table.gm[0] * ceres[:3] / np.linalg.norm(ceres[:3]) ** 3
        assert_close(ours - plain, own_share, 0.15)


def test_the_barycentric_equations_add_the_relativity_of_far_planets():
    offset = np.array([1.0, 2.0, 0.5, 0.5, 2.0, -1.0])
    state = heliocentric("jupiter", MJD) + offset
    with_it, without = (
        acceleration(state, planets="jupiter", equations="barycentric", relativity=k)
        - acceleration(state, planets="jupiter", relativity=k)
        for k in (True, False)
    )
    assert_close(with_it - without, schwarzschild(GM["jupiter"], offset), 0.02)


@pytest.mark.parametrize("distance_au", [0.1, 1.0, 1.7, 3.0])
def test_the_suns_figure_acts_at_any_distance(distance_au):
    state = BELT * distance_au / np.linalg.norm(BELT[:3])
    pole = erfa.s2c(*np.radians([286.13, 63.87]))  # Archinal et al. (2018)
    expected = zonal(GM["sun"], 696000, [0, 0, 2.19614e-7], pole, state[:3])  # DE440
    # At 3 au this is 1e-12 of the Sun's pull, and so shows its rounding.
    assert_close(added(state, oblateness=True), expected, 0.01)
    assert not added(state, oblateness="horizons").any()


@pytest.mark.parametrize("mjd", [-100000.0, MJD, 280000.0])
@pytest.mark.parametrize(
    ("oblateness", "harmonics"),
    [(True, [1.08262539e-3, -2.53241e-6, -1.619898e-6]), ("horizons", [1.08262539e-3])],
)
def test_the_earths_figure_turns_with_its_pole(mjd, oblateness, harmonics):
    offset = np.array([3e-5, 2e-5, 3e-5, 0, 0, 0])
    pole = erfa.pmat06(2400000.5, mjd)[2]
    expected = zonal(GM["earth"], 6378.1366, [0, 0, *harmonics], pole, offset[:3])
    ours = added(heliocentric("earth", mjd) + offset, mjd, oblateness=oblateness)
    # J3, J4 and the pole's motion in 29 years each make more than 1e-3.
    assert_close(ours, expected, 5e-5)


@pytest.mark.parametrize("term", ["A1", "A2", "A3", "AMRAT"])
def test_a_nongravitational_term_acts_unless_switched_off(term):
    size = (
        1e-9 if term != "AMRAT" else 1e-9 / (1370 / 299792458 * 86400**2 / AU_KM / 1e3)
    )
    start, end = np.array([2.0, 0, 0, 0, 0.012, 0]), tdb(61001.0)
    plain = eclm.propagate(orbit_of(start), end)["coord"].hcrs
    orbit = orbit_of(start, **{term: size})
    shift = state_of(eclm.propagate(orbit, end)["coord"].hcrs) - state_of(plain)
    # Half the acceleration at 2 au; in a day the orbit turns by 0.006 rad.
    expected = np.eye(3)[{"A2": 1, "A3": 2}.get(term, 0)] * 1e-9 / 4 / 2
    assert_close(shift[0, :3], expected, 0.01)
    off = eclm.propagate(orbit, end, nongravitational=False)["coord"].hcrs
    assert miss_m(off, plain) == 0


def test_the_barycentric_equations_leave_a_far_body_alone():
    # At 2,000 au the planets and the Sun pull as one, to 2 m in ten years. The
    # heliocentric equations drag such a body along with the Sun.
    start, days = np.array([2000.0, 0, 0, 0, 0, 0]), 3650
    gm = sum(GM.values()) + asteroid_table().gm.sum()
    expected = start - body_state("sun", MJD + days)
    expected[0] -= gm / 2000**2 * days**2 / 2 * (1 + gm / 2000**3 * days**2 / 6)

    def end(preset, equations):
        state = start - body_state("sun", MJD)
        return eclm.propagate_states(
            state, MJD, MJD + days, preset, equations=equations, tolerance=1e-14
        )[:3]

    assert miss_m(end("jpl", "barycentric"), expected[:3]) < 10
    drag = end("jpl", "heliocentric") - end("jpl", "barycentric")
    assert np.linalg.norm(drag) * AU_KM > 0.1
    assert_close(end("fast", "heliocentric") - end("fast", "barycentric"), drag, 0.01)


SETTINGS = {
    "planets": [(), ("jupiter",), ("earth", "mercury"), True],
    "asteroids": [False, True],
    "relativity": [False, "sun", "all"],
    "oblateness": [False, True, "horizons"],
    "nongravitational": [False, True],
    "equations": ["auto", "heliocentric", "barycentric"],
    "method": ["gauss", "rkf78"],
    "tolerance": [1e-7, 1e-13],
}


@pytest.mark.parametrize("preset", PRESETS)
def test_results_differ_exactly_where_their_reports_do(preset):
    passing = heliocentric("earth", 61000.0) + np.array([2e-4, 0, 1e-4, 0, 0.005, 0])
    orbit = orbit_of(passing, A2=1e-12)
    for name, values in SETTINGS.items():
        runs = []
        for value in values:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                result = eclm.propagate(orbit, tdb(61100.0), preset, **{name: value})
            keys = "model", "equation", "method", "tol", "relativ"
            report = [result.meta[k] for k in keys]
            runs.append(
                (
                    report,
                    result["coord"].cartesian.x[0],
                    bool(caught) or value == "auto",
                )
            )
        for one, other in itertools.combinations(runs, 2):
            assert (one[0] == other[0]) == (one[1] == other[1]), name
            assert one[1] != other[1] or one[2] or other[2], name


def test_a_setting_that_cannot_act_is_warned_of():
    orbit = keplerian([2.5, 0.1, 5, 10, 20, 30])
    with pytest.warns(eclm.EclmWarning, match="equations='barycentric' has no effect"):
        result = eclm.propagate(
            orbit, tdb(61001.0), "two_body", equations="barycentric"
        )
    assert result.meta["equation"] == "heliocentric"
    with pytest.warns(eclm.EclmWarning, match="oblateness='horizons' has no effect"):
        eclm.propagate(orbit, tdb(61001.0), planets="mars", oblateness="horizons")
    result = eclm.propagate(orbit, tdb(61001.0), "horizons", planets="mars")
    assert "oblateness" not in result.meta["model"]
    with pytest.warns(eclm.EclmWarning, match="nongravitational=True has no effect"):
        eclm.propagate_states(BELT, MJD, MJD + 1, nongravitational=True)


def test_an_orbit_and_its_clones_share_one_model():
    # The perihelia lie on both sides of 1.3 au, the bound of the near-Earth orbits.
    e = 0.35 + 1e-13 * np.arange(-2, 3)
    clones = keplerian([[2.0, x, 10, 20, 30, 40] for x in e])
    there = eclm.propagate(clones, tdb(64652.5))
    assert miss_m(there["coord"], there["coord"][:1]).max() < 1
    back = eclm.propagate(there, tdb(61000.0))
    assert miss_m(back["coord"], clones["coord"]).max() < 20


def test_ten_years_out_and_back_end_within_20_m():
    elements = random_elements(np.random.default_rng(5), 200, a=(0.8, 3.3), e=(0, 0.6))
    orbits = keplerian(elements)
    back = eclm.propagate(eclm.propagate(orbits, tdb(64652.5)), tdb(61000.0))
    assert miss_m(back["coord"], orbits["coord"]).max() < 20
