"""Options as people type them, and those that would have no effect."""

import pytest
from astropy.table import Table

import astropy_eclm as eclm
from astropy_eclm.cli import main
from astropy_eclm.io.sites import sites_of

pytestmark = pytest.mark.filterwarnings("always::astropy_eclm.EclmWarning")


def test_an_ephemeris_as_typed(capsys):
    words = ["--start", "28 Nov 2025 01:00 +01:00", "--stop", "+20m"]
    words += ["--step", "10 minutes", "--observer", "-4.39,43.2,900"]
    assert main(["ephemeris", "example", "--name", "(17030)", *words]) == 0
    out = capsys.readouterr().out
    assert "-4.39000,43.20000,900" in out
    assert [line.split()[1][11:16] for line in out.splitlines()[-3:]] == [
        "00:00",
        "00:10",
        "00:20",
    ]


def test_a_site_as_text_is_its_own_label():
    (label,), position = sites_of("-4.39, 43.2, 900")
    assert (sites_of(label)[1] == position).all()
    with pytest.raises(eclm.InputError, match="LON,LAT"):
        sites_of("43.2,-104")


@pytest.mark.parametrize("day", ["1950-01-01", "2060-01-01"])
@pytest.mark.parametrize(
    "words",
    [
        "ephemeris example --preset fast --no-covariance --at {}",
        "ephemeris example --no-covariance --start {} --stop +1d -o e.ecsv",
        "propagate example --scale utc --to {}",
        "plot sky example --start {} --stop +9d -o p.svg",
    ],
)
def test_no_year_is_dubious(tmp_path, monkeypatch, capsys, words, day):
    monkeypatch.chdir(tmp_path)
    assert main(words.format(day).split()) == 0
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "remark"),
    [
        ("ephemeris example --at 61007 --observer X05 --observer 500", "the last, 500"),
        ("compare example --against example --unit km", "no effect"),
        ("compare example --against example --scale utc", "no effect"),
        (
            "occult example --stars example --start 61007 --stop +1h --diameter 9 "
            "--albedo 0.5",
            "no effect",
        ),
    ],
)
def test_an_option_without_effect_is_named(capsys, words, remark):
    assert main(words.split()) == 0
    assert remark in capsys.readouterr().err


def test_the_suffix_of_an_orbit_file_is_kept_to(tmp_path):
    path = tmp_path / "later.ke1"
    assert main(["propagate", "example", "--to", "61001", "-o", str(path)]) == 0
    assert Table.read(path)["element_type"][0] == "KEP"


def test_a_bad_format_is_refused_before_the_job(capsys):
    assert main(["show", "absent.eq1", "--format", "what"]) == 1
    assert "unknown format" in capsys.readouterr().err


@pytest.mark.filterwarnings("always::astropy_eclm.EclmWarning")
def test_a_warning_is_given_once(tmp_path, capsys):
    (file := tmp_path / "comet.csv").write_text(
        "name,q,e,i,node,peri,tp,epoch_mjd_tt,H,G\n"
        "1P,0.587,0.967,162.2,58.9,111.9,2446470.96,46480,5.5,4\n"
    )
    assert main(["ephemeris", str(file), "--at", "1986-03-01"]) == 0
    assert capsys.readouterr().err.count("too large for an asteroid") == 1
