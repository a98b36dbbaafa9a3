"""The command that builds a star catalogue."""

import shutil
from pathlib import Path

import pytest

import astropy_eclm as eclm
from astropy_eclm.cli import build_parser, main
from astropy_eclm.io.hats import StarCatalogue

pytest.importorskip("pyarrow")
pytest.importorskip("astropy_healpix")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(eclm.EXAMPLE_STARS, "six.csv")


def build(words):
    return main(["stars", "build", *words.split()])


@pytest.mark.parametrize(
    ("words", "made"),
    [
        ("six.csv -o gaia.hats", "gaia.hats"),
        ("example gaia", "gaia"),
        ("six.csv g12.5/", "g12.5"),
    ],
)
def test_ways_to_name_the_folder(capsys, words, made):
    assert build(words) == 0
    assert len(StarCatalogue(made)) == 6
    assert capsys.readouterr().out.startswith(f"6 stars in {made}")


def test_several_sources_and_a_limit():
    stars = eclm.read_stars("six.csv")
    stars[:2].write("two.ecsv")
    stars[2:].write("four.ecsv")
    limit = sum(sorted(stars["phot_g_mean_mag"])[2:4]) / 2
    assert build(f"two.ecsv four.ecsv -o gaia --magnitude-limit {limit}") == 0
    found = StarCatalogue("gaia").read()["source_id"]
    wanted = stars["source_id"][stars["phot_g_mean_mag"] < limit]
    assert sorted(map(str, found)) == sorted(map(str, wanted))


def test_a_source_without_an_epoch(capsys):
    Path("old.csv").write_text("ra,dec,pmra,pmdec\n10,20,5,5\n")
    assert build("old.csv gaia") == 1
    assert "--star-epoch" in capsys.readouterr().err
    assert build("old.csv gaia --star-epoch 1991.25") == 0
    assert StarCatalogue("gaia").read()["ref_epoch"].tolist() == [1991.25]


def test_a_catalogue_is_replaced_only_if_asked(capsys):
    assert build("six.csv -o gaia") == 0
    assert build("six.csv -o gaia --magnitude-limit 30") == 1
    assert "--overwrite" in capsys.readouterr().err
    assert StarCatalogue("gaia").magnitude_limit is None
    assert build("six.csv -o gaia --magnitude-limit 30 --overwrite") == 0
    assert StarCatalogue("gaia").magnitude_limit == 30


@pytest.mark.parametrize(
    "words",
    [
        "new",
        "six.csv old",
        "old six.csv",
        "six.csv typo.csv",
        "six.csv example",
        "old x*",
    ],
)
def test_a_possible_source_is_never_taken_for_the_folder(capsys, words):
    eclm.build_star_catalogue(["six.csv"], "old")
    before = {x: x.stat().st_mtime_ns for x in Path().rglob("*")}
    assert build(f"{words} --overwrite") == 1
    assert "name the catalogue's folder with -o" in capsys.readouterr().err
    assert {x: x.stat().st_mtime_ns for x in Path().rglob("*")} == before


def test_the_help_lists_it_with_its_task():
    group = build_parser().format_help().partition("Plan observations:")[2]
    assert "\n  stars " in group.partition("\n\n")[0]
