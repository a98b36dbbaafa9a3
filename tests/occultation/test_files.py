"""Star files, and the command that reads them."""

import bz2
import csv
import gzip
import io
import json
import lzma

import numpy as np
import pytest
from astropy.table import Table

import astropy_eclm as eclm
from astropy_eclm.cli import main
from astropy_eclm.io.stars import read_stars
from astropy_eclm.stars.astrometry import star_names, unpack_stars
from astropy_eclm.tables.faults import FileError

STARS = """\
source_id,ra,dec,pmra,pmdec,ref_epoch,phot_g_mean_mag
3411546266140512128,73.4161003759929,20.3316626372542,1.097,-0.155,2000.0,12.13
00433,10.5,-3.25,,,,
"""
VIZIER = """\
#Column\tRA_ICRS\t(F15.11)\tRight ascension (ICRS) at Ep=2000.0\t[ucd=pos.eq.ra]
#Column\tDE_ICRS\t(F15.11)\tDeclination (ICRS) at Ep=2000.0\t[ucd=pos.eq.dec]

Source\tRA_ICRS\tDE_ICRS\tpmRA\tpmDE
 \tdeg\tdeg\tarcsec/yr\tmas/yr
-------\t---------\t-------\t-----\t-----
3411546266140512128\t073.4161003759929\t+20.3316626372542\t 0.001097\t  -0.155
00433\t010.5\t-03.25\t     \t
"""


def saved(format):
    table = read_stars(STARS)
    stream = io.StringIO() if "ascii" in format else io.BytesIO()
    table.write(stream, format=format)
    return stream.getvalue()


FORMS = {
    "plain": lambda: STARS,
    "VizieR": lambda: VIZIER,
    "byte-order mark": lambda: STARS.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda: STARS.replace(",", "\t").encode("utf-16"),
    "decimal commas": lambda: "sep=;\r\n" + STARS.replace(",", ";").replace(".", ","),
    "title": lambda: ("Étoiles, 2025\n\n" + STARS + ",,,,,,\n\n").encode("cp1252"),
    "spaces": lambda: "# " + STARS.replace(",,,,", ",nan" * 4).replace(",", "  "),
    "units": lambda: STARS.replace(",ra,dec,", ", RA (deg) ,Dec [deg],"),
    "words": lambda: STARS.replace("source_id", "Source Id").replace(
        "_epoch", " Epoch"
    ),
    "minus sign": lambda: STARS.replace("-", "\N{MINUS SIGN}"),
    "gzip": lambda: gzip.compress(STARS.encode()),
    "ECSV": lambda: saved("ascii.ecsv"),
    "null in ECSV": lambda: saved("ascii.ecsv").replace('""', "null"),
    "xz": lambda: lzma.compress(STARS.encode()),
    "bzip2": lambda: bz2.compress(STARS.encode()),
    "FITS": lambda: saved("fits"),
    "VOTable": lambda: saved("votable"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_star_file(form):
    data = FORMS[form]()
    table = read_stars(data)
    stars = unpack_stars(table)
    assert star_names(table, np.arange(2)).tolist() == ["3411546266140512128", "00433"]
    assert np.degrees(stars.ra_rad) == pytest.approx(
        [73.4161003759929, 10.5], abs=1e-13
    )
    assert np.degrees(stars.dec_rad) == pytest.approx(
        [20.3316626372542, -3.25], abs=1e-13
    )
    assert np.degrees(stars.pmra_rad_yr) * 3.6e6 == pytest.approx([1.097, 0])
    assert np.degrees(stars.pmdec_rad_yr) * 3.6e6 == pytest.approx([-0.155, 0])
    assert stars.epoch_mjd[0] == 51544.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("10.5", "1O.5", "line 3: '1O.5' in column 'ra'"),
        ("-3.25", "-93.25", "line 3: column 'dec'.*beyond the pole"),
        ("-3.25,,,,", "-3.2", "line 3: it has 3 values"),
        ("10.5", "10,5", "line 3: it has 8 values"),
        ("2000.0", "", "line 2: column 'ref_epoch'"),
        ("3411546266140512128", "3.41155E+18", "line 2.*lost its digits"),
        ("00433", "x" * 65, "line 3.*limit of 64"),
        ("00433", "x" * 50_000, "line 3.*limit of 50000"),
        ("pmra,", "pmra (furlongs),", "has the unit"),
        (",ra,", ",RA (B1950),", "axes of B1950"),
        ("ref_epoch,", "ra,", "two columns named 'ra'"),
        (",dec,", ",delta,", "no line names"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_star_files(tmp_path, old, new, message):
    (tmp_path / "stars.csv").write_text(STARS.replace(old, new))
    with pytest.raises(FileError, match=rf"stars\.csv.*{message}"):
        read_stars(tmp_path / "stars.csv")


@pytest.fixture
def occult(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*more, stars=STARS, stop="2025-11-29"):
        (tmp_path / "stars.csv").write_text(stars)
        span = ["--start", "2025-11-27", "--stop", stop]
        status = main(["occult", "example", "--stars", "stars.csv", *span, *more])
        return status, *capsys.readouterr()

    return run


def test_the_command_prints_events(occult):
    status, out, err = occult()
    assert (status, err) == (0, "")
    assert "3411546266140512128 2025-11-28 00:35:" in out
    assert "events: 0" in occult(stop="2025-11-28")[1]


def test_the_command_writes_events_and_paths(occult, tmp_path):
    options = "-o", "events.fits", "--paths", "p.geojson", "--diameter", "7.9"
    assert occult(*options, "--no-light-bending")[0] == 0
    (event,) = Table.read("events.fits")
    assert (event["diameter"], event["light_bending"]) == (7.9, False)
    features = json.loads((tmp_path / "p.geojson").read_text())["features"]
    start = features[0]["geometry"]["coordinates"][0][0]
    assert start[0] == pytest.approx(eclm.shadow_path(event)["lon"][0], abs=1e-5)
    status, _, err = occult("--paths", "p.geojson")
    assert status == 1
    assert "--overwrite" in err


def test_the_command_for_observers(occult):
    sites = "--observer=-4.389,43.196,0", "--observer", "X05"
    out = occult(*sites, "--all", "--format", "csv")[1]
    near, far = csv.DictReader(io.StringIO(out))
    assert abs(float(near["offset"])) < 30
    assert (far["observer"], far["disappearance"]) == ("X05", "")


def test_names_stay_text_in_csv(occult):
    for name, written in ("=1+1", "'=1+1"), ("00433", "00433"), ("9" * 19, "9" * 19):
        out = occult(
            "--format", "csv", stars=STARS.replace("3411546266140512128", name)
        )[1]
        (row,) = csv.DictReader(io.StringIO(out))
        assert row["star"] == written


def test_the_epoch_of_a_file_without_one(occult):
    bare = STARS.replace("ref_epoch", "other")
    status, _, err = occult(stars=bare)
    assert status == 1
    assert "stars.csv, line 2" in err
    assert "--star-epoch" in err
    assert occult("--star-epoch", "2000", stars=bare) == occult()
    assert "its own epochs" in occult("--star-epoch", "2016")[2]


def test_the_command_asks_gaia_for_the_corridor_that_it_searches(monkeypatch, capsys):
    def gaia_stars(orbits, start, stop, limit, **options):
        assert (limit, options["margin"].value, options["timeout"]) == (14.5, 300, 7)
        return read_stars(STARS)

    monkeypatch.setattr("astropy_eclm.cli.occult.gaia_stars", gaia_stars)
    span = ["--start", "2025-11-27", "--stop", "2025-11-29"]
    options = "--gaia", "14.5", "--margin", "300", "--timeout", "7"
    assert main(["occult", "example", *options, *span]) == 0
    assert "events: 1" in capsys.readouterr().out
