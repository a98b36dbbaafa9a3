"""Horizons' files, against each other: JPL gives one orbit in many forms."""

import gzip
import json

import numpy as np
import pytest
from astropy.table import Table

import astropy_eclm as eclm
from astropy_eclm.cli import main
from astropy_eclm.orbits import unpack

from .samples import HORIZONS, apart_km, fuzz, miss_km, quietly

LABELLED = HORIZONS[HORIZONS.index(" X = ") : HORIZONS.index("$$EOE")]
NUMBERS = [word for word in LABELLED.replace("=", " ").split() if "E" in word]


@pytest.fixture
def read(shared):
    folder = shared / "orbits" / "files" / "horizons"
    return lambda name, **options: quietly(folder / f"{name}.txt", **options)


def test_the_header_and_the_vectors_are_one_orbit():
    record, header = (eclm.read_orbits(HORIZONS, header_orbit=x) for x in (False, True))
    # DE440's GM, which JPL used, is 5e-12 below k^2: that makes 1.5 m.
    assert apart_km(record, header)[0] < 0.002
    row = record[0]
    assert (row["name"], row["proper_name"], row["diameter"]) == ("1", "Ceres", 939.4)
    assert (row["epoch"].scale, row["epoch"].mjd, row["H"]) == ("tdb", 58849, 3.33)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"result": HORIZONS}),
        HORIZONS.replace("\n", "\r"),
        HORIZONS.replace(LABELLED, " ".join(NUMBERS) + "\n"),
        HORIZONS.replace(
            "ICRF", "ICRF/J2000.0\nCoordinate systm: Earth Mean Equator and Equinox"
        ),
        HORIZONS + HORIZONS,
    ],
)
def test_other_layouts(text, tmp_path):
    path = tmp_path / "saved.gz"
    path.write_bytes(gzip.compress(text.encode()))
    table = Table.read(path)
    assert len(table) == text.count("$$SOE")
    assert not apart_km(table, eclm.read_orbits(HORIZONS)).any()


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("GEOMETRIC", "ASTROMETRIC", 11, "geometric states"),
        ("BODY CENTER", "Mauna Kea", 9, "site"),
        ("Sun (10)", "Jupiter (599)", 8, "centre Jupiter.*header_orbit"),
        (": ICRF", ": FK4/B1950", 12, "frame"),
        ("AU-D", "M-H", 10, "units"),
        ("   VX    VY    VZ\n", "", 13, "no VX"),
        ("E+00 Z", "E+0O Z", 17, "for Y is not a number"),
        ("$$EOE\n", "", 19, "cut off"),
        ("2458849.500000000", "2058849.500000000", 17, "1550"),
    ],
)
def test_faults(old, new, line, cause):
    text = HORIZONS.replace(old, new)
    with pytest.raises(eclm.OrbitFileError, match=f"line {line}: .*{cause}"):
        eclm.read_orbits(text)
    with pytest.warns(eclm.EclmWarning, match="left out"):
        assert len(eclm.read_orbits([text, HORIZONS], skip_bad=True)) == 1


def test_fuzz():
    fuzz(HORIZONS)


def test_the_command(tmp_path, capsys):
    (tmp_path / "a.txt").write_text(HORIZONS)
    assert main(["show", str(tmp_path / "a.txt"), "--header-orbit"]) == 0
    assert "2.5564011466" in capsys.readouterr().out


@pytest.mark.parametrize("centre", ["ssb", "earth"])
def test_centres(read, centre):
    about_sun = read("juno_vec_sun_icrf_au")
    assert len(about_sun) == 731
    # DE441, which Horizons used, differs from DE440 by centimetres here.
    assert apart_km(read(f"juno_vec_{centre}_icrf_au"), about_sun).max() < 1e-4


def test_elements_against_vectors(read):
    pair = [read(f"bennu_{kind}_sun_ecl_au_csv") for kind in ("elem", "vec")]
    # 16 printed digits.
    np.testing.assert_allclose(*(unpack(x).states for x in pair), rtol=2e-13)


@pytest.mark.parametrize(
    "name",
    [
        "ceres_elem_sun_ecl_au_csv",
        "apophis_vec_sun_icrf_km",
    ],
)
def test_the_header_leads_to_the_first_record(read, name):
    # The force models differ by tens of metres; a wrong centre costs 900,000 km.
    assert miss_km(read(name, header_orbit=True), read(name)[:1])[0] < 0.2


def test_barycentric_elements(read, shared):
    name = "utkin_elem_ssb_ecl_km_csv"
    header = read(name, header_orbit=True)
    text = (shared / f"orbits/files/horizons/{name}.txt").read_text()
    wrong = quietly(text.replace("Solar System Barycenter (0)", "Sun (10)"))
    # The notes beside the files give 0.014 km, and 936,294 if taken as heliocentric.
    assert miss_km(header, read(name)[:1])[0] < 0.03
    assert miss_km(header, wrong[:1])[0] > 500_000


def test_the_header_of_a_body_with_a_flyby(read):
    name = "2024YR4_vec_sun_icrf_km"
    header, records = read(name, header_orbit=True), read(name)
    # The header is of March 2025, and the Earth was passed on 2024 December 25.
    assert miss_km(header, records[[73, -1]]).max() < 0.05
    assert miss_km(records[70:71], records[:1])[0] < 0.05
    # Across the flyby Horizons' velocity parts from ours by 5 micrometres a second,
    # or 6e-8 of the deflection. In two years that grows to 0.84 km.
    assert miss_km(header, records[:1])[0] < 1


def test_comets_and_observer_tables(read, shared):
    row = read("oumuamua_observer")[0]
    assert (row["name"], row["A1"], row["R0"]) == ("1I", 2.790193367004e-7, 5)
    assert len(read("2024YR4_vec_sun_icrf_km")) == 256
    assert read("chiron_observer")["name"].tolist() == ["2060"]
    with pytest.warns(eclm.EclmWarning, match="DE431"):
        row = Table.read(
            shared / "orbits/files/horizons/halebopp_vec_ssb_equ_au_2020.txt"
        )[0]
    assert (row["name"], row["M1"], row["K1"]) == ("C/1995 O1", 4, 8)


def test_what_is_refused(read):
    with pytest.raises(eclm.OrbitFileError, match=r"Earth .* not a small body"):
        read("earth_vec_ssb_ecl_au")
    with pytest.raises(eclm.OrbitFileError, match="Body Mean Equator"):
        read("shoemaker_levy9_vec_body_frame")
    header = read("shoemaker_levy9_vec_body_frame", header_orbit=True)
    assert header["name"].tolist() == ["D/1993 F2-A"]
