"""Distances, angles and tolerances take units."""

import pytest
from astropy import units as u

from astropy_eclm import InputError
from astropy_eclm.cli import build_parser, main
from astropy_eclm.cli._arguments import number_in
from astropy_eclm.cli.plot import _region
from tests.cli.parsers import parsers_of

OCCULT = "occult example --stars example --start 61007 --stop +1h --site X05"
APPROACHES = "approaches example-neo --start 2025-02-01 --stop +1d"
TONIGHT = "tonight example --site X05 --date 2025-11-27"


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("50", u.km, 50),
        ("50 KM", u.m, 50_000),
        ("2Mm", u.km, 2000),
        ("0.05au", u.km, 0.05 * 149_597_870.7),  # IAU 2012 Resolution B2
        ("2LD", u.km, 768_800),
        ("30arcsec", u.deg, 1 / 120),
        ("-0d30m", u.deg, -0.5),
        ("2'", u.arcsec, 120),
    ],
)
def test_spellings(text, unit, value):
    assert number_in(text, unit, "--flag") == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize("text", ["5deg", "km", "", "[1, 2] km", "5 furlongs"])
def test_what_is_no_length_is_refused(text):
    with pytest.raises(InputError, match="--flag takes a number in km"):
        number_in(text, u.km, "--flag")


@pytest.mark.parametrize(
    ("line", "value"),
    [
        (f"{OCCULT} --diameter 500m", 0.5),
        (f"{OCCULT} --margin 500m", 0.5),
        (f"{OCCULT} --max-distance 500m", 0.5),
        (f"{OCCULT} --aperture 1arcmin", 60),
        (f"{OCCULT} --max-sun-altitude -30arcmin", -0.5),
        (f"{OCCULT} --min-star-altitude 30arcmin", 0.5),
        (f"{TONIGHT} --min-altitude 30arcmin", 0.5),
        (f"{TONIGHT} --horizon -30arcmin", -0.5),
        ("compare example --against example --tolerance 500m", 0.5),
        ("spk example --start 1 --stop 2 -o a.bsp --tolerance 50cm", 0.5),
        ("fit example --sigma-floor 500mas", 0.5),
    ],
)
def test_a_flag_converts_to_the_unit_of_its_bare_numbers(line, value):
    *words, flag, text = line.split()
    for given in text, str(value):
        args = build_parser().parse_args([*words, flag, given])
        assert getattr(args, flag[2:].replace("-", "_")) == pytest.approx(value)


def test_only_pure_numbers_take_no_unit():
    actions = (a for x in parsers_of(build_parser()).values() for a in x._actions)
    assert {action.dest for action in actions if action.type is float} <= {
        *("albedo", "confidence", "gaia", "magnify", "magnitude_limit", "min_drop"),
        *("sigma", "star_epoch", "timeout"),
    }


def test_twilight_and_regions(capsys):
    assert main([*TONIGHT.split(), "--twilight", "-900arcmin"]) == 0
    assert "the Sun below -15 deg" in capsys.readouterr().out
    assert _region("500m") == 0.5 * u.km
    assert _region("-10,5deg,38,30arcmin") == [-10, 5, 38, 0.5]


@pytest.mark.parametrize(
    ("line", "distance", "remark"),
    [
        (OCCULT, "0.05", "--max-distance 0.05 is taken in km"),
        (OCCULT, "0.05km", ""),
        (OCCULT, "100", ""),
        (APPROACHES, "50000", "--max-distance 50000 is taken in au"),
        (APPROACHES, "50000km", ""),
        (APPROACHES, "0.05", ""),
    ],
)
def test_an_implausible_bare_distance(capsys, line, distance, remark):
    assert main([*line.split(), "--max-distance", distance]) == 0
    message = capsys.readouterr().err
    assert remark in message
    assert ("is taken in" in message) == bool(remark)
