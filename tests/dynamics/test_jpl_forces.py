"""JPL's three sets of forces, against Horizons' and the SBDB's own numbers.

The notes beside the reference data give what an independent integrator in extended
precision reaches on each case. Each limit is far below the miss of the wrong set.
"""

import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time

import astropy_eclm as eclm
from tests.states import miss_m, recorded_orbit, state_of

APOPHIS_FLYBY_MJD = 62240
NEAR_EARTH = {
    "2024 YR4": "2024YR4_vec_sun_icrf_km",
    "Ryugu": "ryugu_vec",
    "Itokawa": "itokawa_vec",
    "Didymos": "didymos_vec",
    "Apophis": "apophis_vec_sun_icrf_km",
}
SBDB_RELATIVITY = {
    **dict.fromkeys(["2015AB", "2022AP7", "2023DZ2", "433", "2024YR4", "2"], "sun"),
    **dict.fromkeys(["1", "4", "2022OB5", "99942"], "all"),
}


def horizons_case(shared, stem):
    """The solution in a file's header, and the file's records."""
    path = shared / f"orbits/files/horizons/{stem}.txt"
    records = eclm.read_orbits(path)
    if stem.startswith("apophis"):
        records = records[records["epoch"].mjd < APOPHIS_FLYBY_MJD]
    return eclm.read_orbits(path, header_orbit=True), records


def sbdb_case(shared, stem):
    """An orbit at the epoch of its covariance, and at the standard epoch."""
    path = shared / f"orbits/files/sbdb/{stem}_phys.json"
    return eclm.read_orbits(path), eclm.read_orbits(path, standard_epoch=True)


def worst_miss_m(start, records, **settings):
    result = eclm.propagate(start, records["epoch"], **settings)
    return miss_m(result["coord"], records["coord"]).max()


@pytest.mark.parametrize(
    "stem",
    [
        *NEAR_EARTH.values(),
        "juno_vec_sun_icrf_au",
        "ceres_elem_sun_ecl_au_csv",
        "ceres_vec_sun_ecl_au_csv_2020",
        "utkin_elem_ssb_ecl_km_csv",
    ],
)
def test_the_default_is_within_700_m_of_horizons(shared, stem):
    assert worst_miss_m(*horizons_case(shared, stem)) < 700


# The independent integrator misses by 10, 20, 3 and 0.9 m. Without the limit on J2
# Itokawa is 1,100 m off, and with Gauss's constant for the Sun's GM, 500 m more.
@pytest.mark.parametrize("body", ["Ryugu", "Itokawa", "Didymos", "Apophis"])
def test_the_preset_reproduces_horizons(shared, body):
    case = horizons_case(shared, NEAR_EARTH[body])
    assert worst_miss_m(*case, preset="horizons") < 30


def test_the_header_of_2024_yr4_is_a_metre_from_its_own_records(shared):
    header, records = horizons_case(shared, NEAR_EARTH["2024 YR4"])
    nearest = records[[np.abs(records["epoch"].mjd - header["epoch"].mjd).argmin()]]
    # No force makes a metre in these four days, so the difference is JPL's.
    assert worst_miss_m(nearest, header, preset="horizons") == pytest.approx(1.1, 0.1)
    assert worst_miss_m(nearest, records, preset="horizons") < 10
    # That metre grows to 63 m at the perihelion of 2028.
    assert worst_miss_m(header, records, preset="horizons") < 70


def test_the_preset_drops_the_mass_of_pallas(shared, jpl_vectors):
    places = Table.read(shared / "jpl" / "ephemeris.ecsv")
    jpl = places[places["case"] == "pallas_27y"]
    pallas = recorded_orbit(jpl_vectors[jpl_vectors["case"] == "pallas_27y"][0])
    time = Time(jpl["mjd_utc"], format="mjd", scale="utc")
    ours = eclm.ephemeris(pallas, time, "500", preset="horizons")
    ours, jpl = ours["ra", "dec"].as_array(), jpl["ra", "dec"].as_array()
    east = (ours["ra"] - jpl["ra"]) * np.cos(np.radians(jpl["dec"]))
    # With its mass, Pallas is 6.5 mas off.
    assert np.hypot(east, ours["dec"] - jpl["dec"]).max() * 3.6e6 < 0.05


@pytest.mark.parametrize(("stem", "relativity"), SBDB_RELATIVITY.items())
def test_the_preset_follows_the_sbdb_between_its_epochs(shared, stem, relativity):
    settings = {"preset": "horizons", "equations": "barycentric"}
    right, wrong = (
        worst_miss_m(*sbdb_case(shared, stem), relativity=sources, **settings)
        for sources in (relativity, "all" if relativity == "sun" else "sun")
    )
    assert right < 50
    assert wrong > 2 * right


@pytest.mark.parametrize("stem", ["itokawa_vec", "ceres_vec_sun_ecl_au_csv_2020"])
def test_a_headers_elements_are_read_with_the_gm_of_its_ephemeris(shared, stem):
    text = (shared / f"orbits/files/horizons/{stem}.txt").read_text()
    no_state = text.replace("VX=", "V?=", 1)
    jpl, ours = (
        state_of(eclm.read_orbits(x, header_orbit=True)["coord"])[0]
        for x in (text, no_state)
    )

    def inverse_axis(state):
        return 2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / 2.9591220828e-4

    # The first file is of DE441 and the second of DE431. The other's GM makes 5e-12.
    assert inverse_axis(ours) == pytest.approx(inverse_axis(jpl), rel=1e-13, abs=0)
    assert 0 < miss_m(ours, jpl) < 1  # the rounding of the time of perihelion
