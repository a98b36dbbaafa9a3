"""Observations, JPL's orbits and whole catalogues, from a loopback server."""

import gzip
import json
import os
import time

import pytest
from astropy.table import Table

import astropy_eclm as eclm
from astropy_eclm.cli import main
from astropy_eclm.online.downloads import (
    CATALOGUES,
    query_catalogue,
    query_observations,
)

from ..io.astrometry.samples import RWO
from .conftest import SIERKS

SBDB = "/sbdb.api?sstr={}&cov=mat&full-prec=1&phys-par=1"
ALLNUM = CATALOGUES["astdys"][1]
HEAD, _, RECORD = SIERKS.partition(b"\n17030")


def catalogue(size):
    return HEAD + b"".join(b"\n%d" % (k + 1) + RECORD for k in range(size))


def fetch(server, *words):
    return main(["fetch", "--server", server.url, *map(str, words)])


@pytest.mark.parametrize(
    ("source", "path"),
    [
        ("astdys", "/~astdys2/mpcobs/unumbered/2024Y/2024YR4.rwo"),
        ("neodys", "/~neodys2/mpcobs/2024YR4.rwo"),
        ("neocc", "/PSDB-portlet/download?file=2024YR4.rwo"),
    ],
)
def test_observations_are_cached_unless_broken(server, source, path):
    def query(**options):
        return query_observations("K24Y04R", source, server=server.url, **options)

    server.files[path] = RWO.encode()
    assert query().meta["url"] == server.url + path
    server.files[path] = RWO.encode()[:-20]
    with pytest.raises(eclm.ServiceError, match="line 10"):
        query(cache="update")
    assert len(query()) == 4


def test_the_command_fetches_observations(server, tmp_path):
    for number in "5", "6":
        text = RWO.replace("2024YR4", number.ljust(7))
        server.files[f"/~astdys2/mpcobs/numbered/0/{number}.rwo"] = text.encode()
    for words in ["a.rwo"], ["a.fits", "--observations"]:
        assert fetch(server, 5, 6, "-o", tmp_path / words[0], *words[1:]) == 0
        assert eclm.read_observations(tmp_path / words[0])["name"].tolist() == [
            *"55556666"
        ]
    assert fetch(server, 5, "--observations", "--source", "jpl") == 1
    assert fetch(server) == 1


@pytest.mark.parametrize(
    ("name", "asked", "file"),
    [
        ("Eros", "Eros", "433"),
        ("K24Y04R", "2024%20YR4", "2024YR4"),
        ("67p", "67P", "67P"),
    ],
)
def test_jpls_orbits(server, shared, tmp_path, name, asked, file):
    file = shared / "orbits" / "files" / "sbdb" / f"{file}_phys.json"
    server.files[SBDB.format(asked)] = file.read_bytes()
    table = eclm.query_orbit(name, "jpl", server=server.url)
    assert (table["covariance"] == eclm.read_orbits(file)["covariance"]).all()
    assert fetch(server, name, name, "--source", "jpl", "-o", tmp_path / "a.ecsv") == 0
    assert Table.read(tmp_path / "a.ecsv")["name"].tolist() == [table["name"][0]] * 2
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    ("status", "reply", "message"),
    [
        (200, {"message": "specified object was not found"}, "not found"),
        (
            300,
            {"list": [{"name": "1P/Halley"}, {"name": "2688 Halley"}]},
            "2688 Halley",
        ),
    ],
)
def test_jpl_knows_no_body_or_several(server, tmp_path, status, reply, message):
    server.files[SBDB.format("Halley")] = status, json.dumps(reply).encode()
    with pytest.raises(eclm.UnknownObjectError, match=message):
        eclm.query_orbit("Halley", "jpl", server=server.url)
    assert not list(tmp_path.rglob("contents"))


@pytest.mark.filterwarnings("ignore::astropy_eclm.OrbitFileWarning")
@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("mpcorb", "orbits/files/mpcorb/MPCORB_2026_extract.DAT"),
        ("cometels", "orbits/files/cometels/CometEls_2026.txt"),
        ("astdys", "oef/files/astdys/allnum_head_59200.cat"),
    ],
)
def test_real_catalogues(server, shared, name, file):
    content, path = (shared / file).read_bytes(), CATALOGUES[name][1]
    server.files[path] = gzip.compress(content, 1) if path.endswith("gz") else content
    table = query_catalogue(name, server=server.url)
    assert (table["name"] == eclm.read_orbits(content, skip_bad=True)["name"]).all()


def test_progress_and_age_are_shown(server, tmp_path, capsys):
    server.files[ALLNUM] = catalogue(3)
    query_catalogue("astdys", server=server.url, progress=True)
    assert "allnum.cat: 100%" in capsys.readouterr().err
    (file,) = tmp_path.rglob("contents")
    os.utime(file, (0, time.time() - 2.5 * 86400))
    assert query_catalogue("astdys", server=server.url).meta["age_days"] == 2.5
    assert "2.5 days old" in capsys.readouterr().err
    os.utime(file, (0, time.time() - 40 * 86400))
    with pytest.warns(eclm.EclmWarning, match="40.0 days old"):
        query_catalogue("astdys", server=server.url)
    query_catalogue("astdys", server=server.url, cache="update")
    assert query_catalogue("astdys", server=server.url).meta["age_days"] < 0.01
    assert len(server.requests) == 2


@pytest.mark.filterwarnings("ignore::astropy_eclm.OrbitFileWarning")
@pytest.mark.parametrize(
    "reply",
    [
        *(404, 503, "cut", "stall", "hang up", b"", b"<html>Down</html>\n"),
        (200, gzip.compress(catalogue(9))[:-20]),
        (200, catalogue(2)),
        catalogue(9).replace(b"EQU", b"???", 5),
    ],
    ids=range(10),
)
def test_a_broken_catalogue_spares_the_cached_one(server, reply):
    server.files[ALLNUM] = catalogue(9)
    query_catalogue("astdys", server=server.url)
    server.files[ALLNUM] = reply
    with pytest.raises(eclm.ServiceError):
        query_catalogue("astdys", server=server.url, cache="update", timeout=0.3)
    assert len(query_catalogue("astdys", server=server.url)) == 9


def test_the_command_caches_a_catalogue_and_chooses_from_it(server, capsysbinary):
    server.files[ALLNUM] = catalogue(3)
    assert fetch(server, "--catalogue", "astdys") == 0
    assert capsysbinary.readouterr().out.startswith(b"3 orbits, fetched ")
    assert fetch(server, 2, "--catalogue", "astdys") == 0
    assert eclm.read_orbits(capsysbinary.readouterr().out)["name"].tolist() == ["2"]
    assert len(server.requests) == 1
