"""query_orbit and eclm fetch, against a server on the loopback interface."""

import gzip
from pathlib import Path

import pytest
from astropy.table import Table
from astropy.utils import data

import astropy_eclm as eclm
from astropy_eclm.cli import main

from .conftest import PATH, SIERKS

NEWER = SIERKS.replace(b"61000.", b"61200.")


def named(name):
    return SIERKS.replace(b"\n17030", b"\n" + name.encode())


def query(server, name=17030, source="astdys", **options):
    return eclm.query_orbit(name, source, server=server.url, **options)


def epoch(table):
    return table["epoch"][0].mjd


@pytest.mark.parametrize(
    ("name", "source", "suffix", "file", "path"),
    [
        ("00433", "astdys", "eq1", "astdys", "/~astdys2/epoch/numbered/0/433.eq1"),
        (34713, "AstDyS", "eq1", "astdys", "/~astdys2/epoch/numbered/34/34713.eq1"),
        ("2018 vp1", "neodys", "eq0", "neodys", "/~neodys2/epoch/2018VP1.eq0"),
        ("(433) Eros", "neocc", "ke1", "neocc", "/PSDB-portlet/download?file=433.ke1"),
        ("433 Eros", "neocc", "ke0", "neocc", "/PSDB-portlet/download?file=433.ke0"),
        (
            "2024 YR4",
            "neocc",
            "ke1",
            "neocc",
            "/PSDB-portlet/download?file=2024YR4.ke1",
        ),
    ],
)
def test_real_files_at_their_paths(server, shared, name, source, suffix, file, path):
    file = shared / "oef" / "files" / file / Path(path.replace("=", "/")).name
    server.files[path] = file.read_bytes()
    table, expected = query(server, name, source, suffix=suffix), Table.read(file)
    assert table.meta["url"] == server.url + path
    assert table["a"] == expected["a"]
    assert (table["covariance"] == expected["covariance"]).all()


@pytest.mark.parametrize(
    ("name", "folder"),
    [
        ("2015 AB", "2015A"),
        ("1997 XF11", "1997"),
        ("1979 XB", "1970"),
        ("6344 P-L", "P-L"),
    ],
)
def test_unnumbered_objects_follow_orbfits_folders(server, name, folder):
    with pytest.raises(eclm.UnknownObjectError, match=r"/unumbered/.*/unnumbered/"):
        query(server, name)
    file = name.replace(" ", "")
    assert server.requests == [
        f"/~astdys2/epoch/{spelling}/{folder}/{file}.eq1"
        for spelling in ("unumbered", "unnumbered")
    ]


@pytest.mark.parametrize("refusal", [404, 403, b"<html>Not here</html>"])
def test_either_spelling_of_the_folder_serves(server, refusal):
    first = "/~astdys2/epoch/unumbered/2015A/2015AB.eq1"
    second = first.replace("unumbered", "unnumbered")
    server.files[first] = named("2015AB")
    server.files[second] = named("2015AB").replace(b"61000.", b"61200.")
    assert epoch(query(server, "K15A00B")) == 61000
    assert server.requests == [first]
    server.files[first] = refusal
    assert epoch(query(server, "2015ab", cache="update")) == 61200
    assert epoch(query(server, "(2015 AB)")) == 61200  # and not the older file
    assert server.requests == [first, first, second]


def test_a_silent_server_is_waited_for_once(server):
    server.files["/~astdys2/epoch/unumbered/old/1914KA.eq1"] = "stall"
    with pytest.raises(eclm.ServiceError, match="no answer"):
        query(server, "A914 KA", timeout=0.2)
    assert len(server.requests) == 1


def test_the_cache_and_its_refresh(server, tmp_path):
    assert epoch(query(server, cache=False)) == 61000
    assert not list(tmp_path.rglob("contents"))
    query(server)
    server.files[PATH] = NEWER
    with data.conf.set_temp("allow_internet", False):
        assert epoch(query(server)) == 61000
    assert len(server.requests) == 2
    assert epoch(query(server, cache=False)) == 61200
    assert epoch(query(server)) == 61000
    assert epoch(query(server, cache="update")) == epoch(query(server)) == 61200
    assert len(server.requests) == 4


BAD_REPLIES = {
    "empty": (b"", eclm.UnknownObjectError, "AstDyS has no orbit of 17030 .* is empty"),
    "404": (404, eclm.UnknownObjectError, "HTTP 404"),
    "header": (
        SIERKS[: SIERKS.index(b"\n17030")],
        eclm.UnknownObjectError,
        "no record",
    ),
    "503": (503, eclm.ServiceError, "HTTP 503"),
    "html": (b"<html>Down</html>\n", eclm.ServiceError, r"17030\.eq1, line 1"),
    "broken": (SIERKS[:-30], eclm.ServiceError, "not a valid orbit file"),
    "other": (named("17031"), eclm.ServiceError, "orbit of 17031"),
    "cut": ("cut", eclm.ServiceError, "cannot download"),
    "hang up": ("hang up", eclm.ServiceError, "cannot download"),
    "stall": ("stall", eclm.ServiceError, r"no answer within 0\.2 s"),
}


@pytest.mark.parametrize("case", BAD_REPLIES)
def test_a_bad_reply_is_never_cached_and_spares_the_old_file(server, tmp_path, case):
    reply, kind, message = BAD_REPLIES[case]
    timeout = 0.2 if case == "stall" else 30
    server.files[PATH] = reply
    with pytest.raises(kind, match=message):
        query(server, timeout=timeout)
    assert not list(tmp_path.rglob("contents"))
    server.files[PATH] = SIERKS
    query(server)
    assert [file.read_bytes() for file in tmp_path.rglob("contents")] == [SIERKS]
    server.files[PATH] = reply
    with pytest.raises(kind, match=message):
        query(server, cache="update", timeout=timeout)
    assert epoch(query(server)) == 61000
    assert len(server.requests) == (9 if case == "503" else 3)


def test_neoccs_empty_reply_means_an_unknown_object(server):
    server.files["/PSDB-portlet/download?file=1416T-2.eq1"] = b""
    with pytest.raises(eclm.UnknownObjectError, match="near-Earth objects only"):
        query(server, "1416 T-2", "neocc")


def test_a_bad_file_that_another_program_cached_is_replaced(server):
    server.files[PATH] = b"<html></html>"
    data.download_file(server.url + PATH, cache=True)
    server.files[PATH] = SIERKS
    assert epoch(query(server)) == epoch(query(server)) == 61000
    assert len(server.requests) == 2


def test_another_name_in_the_reply_draws_a_warning(server):
    server.files["/~neodys2/epoch/1999FC9.eq1"] = SIERKS
    with pytest.warns(eclm.EclmWarning, match="orbit of 17030, and 1999FC9 was asked"):
        query(server, "1999 FC9", "neodys")


def test_a_cache_that_cannot_be_written_loses_no_orbit(server, monkeypatch):
    def refuse(*args, **options):
        raise PermissionError("read-only")

    monkeypatch.setattr(data, "import_file_to_cache", refuse)
    with pytest.warns(eclm.EclmWarning, match="could not be cached: read-only"):
        assert epoch(query(server)) == 61000


@pytest.mark.parametrize(
    "bad",
    [
        *({"name": name} for name in ("Eros", "", 0, -1, 1.5, "433 434", "1/../2")),
        {"name": "433&file=1"},
        {"name": "67P"},
        {"source": "mpc"},
        {"suffix": "ke1"},
        {"cache": "yes"},
        {"timeout": -1},
    ],
)
def test_bad_arguments_are_refused_before_any_request(server, bad):
    with pytest.raises(eclm.InputError):
        query(server, **bad)
    assert not server.requests


def fetch(server, *words):
    return main(["fetch", "--server", server.url, *map(str, words)])


def test_the_command_gives_files_as_served(server, tmp_path, capsysbinary):
    assert fetch(server, 17030) == 0
    assert capsysbinary.readouterr().out == SIERKS
    server.files[PATH] = NEWER
    assert fetch(server, 17030, "--refresh", "-o", tmp_path / "a.eq1.gz") == 0
    assert gzip.decompress((tmp_path / "a.eq1.gz").read_bytes()) == NEWER
    server.files[PATH.replace("eq1", "eq0")] = SIERKS
    assert fetch(server, 17030, "-o", tmp_path / "a.eq0") == 0
    assert (tmp_path / "a.eq0").read_bytes() == SIERKS


@pytest.mark.parametrize("suffix", ["eq1", "ecsv", "fits"])
def test_the_command_joins_several_objects(server, tmp_path, suffix):
    server.files[PATH.replace("17030", "17031")] = named("17031").rstrip()
    assert fetch(server, 17031, 17030, "-o", tmp_path / f"two.{suffix}") == 0
    assert list(Table.read(tmp_path / f"two.{suffix}")["name"]) == ["17031", "17030"]


def test_the_command_writes_nothing_if_an_object_is_unknown(server, tmp_path, capsys):
    assert fetch(server, 17030, 5, "-o", tmp_path / "two.eq1") == 1
    assert "AstDyS has no orbit of 5" in capsys.readouterr().err
    assert not (tmp_path / "two.eq1").exists()
