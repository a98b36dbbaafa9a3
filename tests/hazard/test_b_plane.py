"""The errors and the b-plane of approaches, against JPL and against clones."""

import json

import numpy as np
import pytest
from astropy import units as u

import astropy_eclm as eclm
from astropy_eclm.dynamics import Particles, get_model
from astropy_eclm.hazard.first_order import event_errors
from astropy_eclm.orbits import stack_orbits, unpack
from tests.hazard.impactors import (
    AROUND_ENTRY,
    DECEMBER_2032,
    YR4,
    blurred,
    fireball,
)
from tests.states import AU_KM


def test_apophis_as_jpl_has_it(shared):
    path = shared / "orbits/files/sbdb/astroquery_apophis.json"
    listed = json.loads(path.read_text())["ca_data"]
    (jpl,) = (x for x in listed if x["cd"].startswith("2029-Apr-13"))
    (ours,) = eclm.close_approaches(eclm.read_orbits(path), "2029-04-01", "+30d")
    assert ours["linear"]
    # JPL's distances are 3 sigma, and its time is in minutes. It used DE431, which
    # moves the approach by 0.3 km in 38,000.
    for name, value in {
        "sigma_distance": (float(jpl["dist_max"]) - float(jpl["dist_min"])) / 6,
        "sigma_time": 60 * float(jpl["sigma_t"]),
        "sigma_major": float(jpl["unc_major"]),
        "sigma_minor": float(jpl["unc_minor"]),
        "v_infinity": float(jpl["v_inf"]),
    }.items():
        assert ours[name] == pytest.approx(value, rel=1e-3), name
    # JPL counts the angle from the direction to the Earth.
    bearing = np.degrees(np.arctan2(ours["xi"], ours["zeta"])) - ours["sigma_angle"]
    assert bearing == pytest.approx(float(jpl["unc_angle"]), abs=0.05)


@pytest.mark.filterwarnings("ignore::astropy_eclm.ImpactWarning")
@pytest.mark.parametrize(("height", "slope"), [(20000, 0), (3e6, 0), (100, 40)])
def test_the_errors_are_the_spread_of_the_clones(height, slope):
    orbit = blurred(fireball(0, 30, height, 14, slope, 70), 20, 5, sigma_m_s=0.01)
    (ours,) = eclm.close_approaches(orbit, *AROUND_ENTRY)
    cloud = eclm.close_approaches(eclm.sample_orbits(orbit, 800, seed=1), *AROUND_ENTRY)
    variances = np.linalg.eigvalsh(np.cov(cloud["xi"], cloud["zeta"]))
    spread = *np.sqrt(variances), cloud["time"].mjd.std() * 86400
    sigmas = ours["sigma_minor"], ours["sigma_major"], ours["sigma_time"]
    assert ours["linear"]
    assert sigmas == pytest.approx(spread, rel=0.08)  # 800 clones give 2.5%
    inside = np.hypot(ours["xi"], ours["zeta"]) < ours["capture_radius"]
    assert ours["impact"] == inside == (slope > 0)
    if not inside:
        assert ours["sigma_distance"] == pytest.approx(
            cloud["distance"].std(), rel=0.08
        )


def test_a_late_orbit_has_a_larger_zeta():
    orbit = blurred(fireball(0, 30, 1e5, 14, 0, 70), 5, 1)
    late = eclm.make_orbits(
        eclm.HeliocentricECLMJ2000(
            orbit["coord"].data, obstime=orbit["epoch"][0] + 10 * u.s
        ),
        "late",
    )
    first, second = (eclm.close_approaches(x, *AROUND_ENTRY)[0] for x in (orbit, late))
    # In 10 s the Earth moves 294 km, and the b-plane sees a part of that.
    assert 100 < second["zeta"] - first["zeta"] < 300
    assert abs(second["xi"] - first["xi"]) < 5
    # The angular momentum is kept along the hyperbola.
    momentum = first["distance"] * AU_KM * first["speed"]
    miss = np.hypot(first["xi"], first["zeta"])
    assert miss * first["v_infinity"] == pytest.approx(momentum)


def test_first_order_fails_for_2024_yr4(shared):
    (approach,) = eclm.close_approaches(eclm.read_orbits(shared / YR4), *DECEMBER_2032)
    assert not approach["linear"]


def test_orbits_without_errors():
    bare = fireball(0, 30, 1e5, 14, 0, 70)
    both = stack_orbits([bare, blurred(bare, 5, 1)])
    table = eclm.close_approaches(both, *AROUND_ENTRY)
    for name in "sigma_time", "sigma_major", "linear":
        assert table[name].mask.tolist() == [True, False]
    plain = eclm.close_approaches(both, *AROUND_ENTRY, covariance=False)
    assert plain.colnames == eclm.close_approaches(bare, *AROUND_ENTRY).colnames
    assert (plain["distance"] == table["distance"]).all()
    both["covariance"][1, 0, 0] = np.nan
    with pytest.warns(eclm.EclmWarning, match="no errors are given"):
        assert len(eclm.close_approaches(both, *AROUND_ENTRY)) == 2


def test_a_perihelion_has_errors_but_no_b_plane():
    sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    (row,) = eclm.close_approaches(sierks, "2027-01-01", "2029-01-01", "sun")
    assert row["xi"] is row["sigma_major"] is np.ma.masked
    assert row["linear"]
    assert row["sigma_time"] > 0


@pytest.mark.parametrize(("departure", "linear"), [(0.45, True), (0.55, False)])
def test_errors_are_linear_up_to_half_a_sigma_at_three_sigma(departure, linear):
    arrays = unpack(blurred(fireball(0, 30, 1e6, 14, 0, 70), 1, sigma_km=100))
    particles = Particles.from_orbits(arrays, get_model())

    def parabola(states, accelerations, mjd, events):
        """In a plane with sigmas of 200 and 100 km, bend the long axis."""
        x, y, _ = np.moveaxis(states[..., :3] - particles.states[0, :3], -1, 0) * AU_KM
        bend = 100 * departure * (x / 300) ** 2
        return np.stack([np.zeros_like(x), 2 * x, y + bend], axis=-1)

    rows, mjd = np.array([0]), particles.epoch_mjd
    errors = event_errors(arrays, particles, rows, mjd, np.zeros(1), parabola)
    assert [errors.sigma(1)[0], errors.sigma(2)[0]] == pytest.approx([200, 100], 1e-4)
    assert errors.linear.tolist() == [linear]
