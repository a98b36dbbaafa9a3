"""A catalogue fetched tile by tile, from a stand-in archive on the loopback."""

import shutil
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table, vstack

import astropy_eclm as eclm
from astropy_eclm.cli import main
from astropy_eclm.io.hats import StarCatalogue, is_catalogue
from astropy_eclm.io.stars import GAIA_COLUMNS, UNITS
from astropy_eclm.online import gaia_catalogue
from tests.online.tap_server import TapServer, votable, whole

pytest.importorskip("pyvo")
pytest.importorskip("pyarrow")
pytest.importorskip("astropy_healpix")

DOUBLES = "ra", "dec", "ref_epoch", "pmra", "pmdec", "parallax"


def gaia_source():
    """Stars with Gaia's types, among them the first and last identifiers of tiles."""
    rng = np.random.default_rng(21)
    edges = [0, 2**58 - 1, 2**58, 2**59 - 1, 2**59, 12 * 2**59 - 1]
    ids = np.r_[edges, rng.integers(1, 2**59, 84), rng.integers(2**59, 2**60, 30)]
    stars = Table({"source_id": ids})
    ranges = {"ra": (40, 50), "dec": (10, 20), "ref_epoch": (2016, 2016)}
    ranges |= {"phot_g_mean_mag": (8, 13)}
    colours = "phot_bp_mean_mag", "phot_rp_mean_mag", "bp_rp"
    others = "ruwe", "teff_gspphot", "radial_velocity_error", "astrometric_excess_noise"
    for name in *GAIA_COLUMNS[1:], *colours, *others:
        values = rng.uniform(*ranges.get(name, (0.01, 0.3)), len(ids))
        stars[name] = MaskedColumn(
            values.astype("f8" if name in DOUBLES else "f4"),
            mask=(np.arange(len(ids)) % 7 == 0) & (name not in ranges),
            unit=UNITS.get(name, "mag" if name in colours else None),
        )
    stars["phot_g_mean_mag"][:6] = 12  # at the limit, which includes them
    stars["phot_g_mean_mag"][6] = np.ma.masked
    stars["duplicated_source"] = rng.random(len(ids)) < 0.5
    stars["non_single_star"] = rng.integers(0, 4, len(ids)).astype("i2")
    stars["astrometric_params_solved"] = np.full(len(ids), 31, "i2")
    stars["ipd_frac_multi_peak"] = rng.integers(0, 100, len(ids)).astype("i2")
    flags = rng.choice(["VARIABLE", "NOT_AVAILABLE"], len(ids))
    stars["phot_variable_flag"] = flags.astype(object)
    stars["phot_variable_flag"].meta["_votable_string_dtype"] = "char"
    stars["l"] = 0.0
    return stars


STARS = gaia_source()
WANTED = STARS[STARS["phot_g_mean_mag"].filled(99) <= 12]


@pytest.fixture
def archive(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(gaia_catalogue, "_MOST_STARS_IN_TILE", 60)
    monkeypatch.setattr(gaia_catalogue, "_FEWEST_ROWS", 10)
    with TapServer() as server:
        server.publish("gaiadr3.gaia_source", STARS)
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


@pytest.fixture
def fetch(archive, tmp_path):
    return lambda limit=12, url=archive.url, **options: eclm.fetch_star_catalogue(
        tmp_path / "gaia", limit, url=url, **options
    )


def assert_complete(folder, without=()):
    """Check that a catalogue has each wanted star once, with the archive's values."""
    catalogue = StarCatalogue(folder)
    found = catalogue.take(np.arange(len(catalogue)))
    found, wanted = (t[np.argsort(t["source_id"])] for t in (found, WANTED))
    for name in set(wanted.colnames) - {"l", *without}:
        assert found[name].tolist() == wanted[name].tolist(), name
    assert catalogue.magnitude_limit == 12
    assert [path.name for path in folder.parent.iterdir()] == [folder.name]


def test_every_star_comes_once_with_all_its_columns(archive, fetch, capsys):
    assert_complete(fetch())
    assert len(archive.tiles) == 4  # one base pixel is split, and nine are empty
    assert archive.kept == set()
    assert capsys.readouterr() == ("", "")


def test_tiles_are_split_to_fit_a_row_limit(archive, fetch):
    archive.row_limit = 20
    assert_complete(fetch())
    assert len(archive.tiles) > len(WANTED) / 20


def of_no_length(rows):
    return b"HTTP/1.0 200 OK\r\n\r\n" + votable(rows)[:-900]


def with_a_stranger(rows):
    rows["source_id"][0] = 5 * 2**59
    return whole(rows)


FAULTS = {
    "hang up": (lambda rows: b"", "failed"),
    "cut": (lambda rows: whole(rows)[:-900], "failed"),
    "cut, of no length": (of_no_length, "failed"),
    "HTTP 500": (lambda rows: b"HTTP/1.0 500 Broken\r\n\r\n", "HTTP 500"),
    "empty": (lambda rows: whole(rows[:0]), r"sent 0 of the \d+ stars"),
    "a star twice": (lambda rows: whole(vstack([rows[1:], rows[1]])), "not the table"),
    "another tile's star": (with_a_stranger, "not the table"),
    "too few columns": (lambda rows: whole(rows["source_id", "ra"]), "not the table"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failed_download_resumes(archive, fetch, tmp_path, fault):
    archive.faults[2], cause = FAULTS[fault]
    with pytest.raises(eclm.ServiceError, match=f"{cause}.*kept in .*gaia.download"):
        fetch()
    assert not (tmp_path / "gaia").exists()
    with pytest.raises(eclm.InputError):
        StarCatalogue(tmp_path / "gaia.download")
    asked = len(archive.queries)
    assert_complete(fetch())
    assert archive.queries[asked:] == archive.tiles[2:]
    assert (len(archive.tiles), archive.tiles[2]) == (5, archive.tiles[1])


def test_counts_that_disagree(archive, fetch):
    def one_short_in_a_piece(count):
        count["total"] -= len(archive.queries) == 14
        return whole(count)

    archive.send_count = one_short_in_a_piece
    with pytest.raises(eclm.ServiceError, match="do not agree"):
        fetch()
    archive.send_count = lambda count: whole(count[:0])
    with pytest.raises(eclm.ServiceError, match="not the count"):
        fetch()


def interrupt(*args, **options):
    raise KeyboardInterrupt


@pytest.fixture
def unfinished(archive, fetch, tmp_path):
    """The folder of a download that has two of its four tiles."""
    archive.faults[3] = FAULTS["hang up"][0]
    with pytest.raises(eclm.ServiceError):
        fetch()
    return tmp_path / "gaia.download"


def test_ctrl_c_while_a_tile_is_written(archive, fetch, unfinished, monkeypatch):
    def write_half(path, **arrays):
        path.write_bytes(b"PK")
        interrupt()

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", write_half)
        with pytest.raises(KeyboardInterrupt):
            fetch()
    assert len(list(unfinished.iterdir())) == 3  # with the plan
    assert_complete(fetch())
    assert [archive.tiles.count(tile) for tile in archive.tiles[:3]] == [1, 1, 3]


def test_ctrl_c_in_the_build_loses_no_tile(archive, fetch, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(gaia_catalogue, "build_star_catalogue", interrupt)
        with pytest.raises(KeyboardInterrupt):
            fetch()
    assert not is_catalogue(tmp_path / "gaia")
    archive.queries.clear()
    assert_complete(fetch())
    assert archive.queries == []


def test_another_request_is_refused(archive, fetch, unfinished):
    archive.queries.clear()
    for other, cause in [
        ({"limit": 12.01}, "magnitude limit is 12.0, not 12.01"),
        ({"release": "edr3", "overwrite": True}, "release is DR3, not EDR3"),
        ({"url": f"{archive.url}2"}, "server is .*/tap, not .*/tap2"),
    ]:
        with pytest.raises(eclm.InputError, match=f"another download: its {cause}"):
            fetch(**other)
    assert archive.queries == []
    assert_complete(fetch(url=f"{archive.url}/", release="dr3"))


def test_damaged_tiles_are_fetched_again(fetch, unfinished):
    short, changed = unfinished.glob("*.npz")
    short.write_bytes(short.read_bytes()[:2000])
    content = bytearray(changed.read_bytes())
    content[2000] ^= 1
    changed.write_bytes(content)
    with pytest.raises(eclm.InputError, match=f"{changed.name} was damaged"):
        fetch()
    assert_complete(fetch())


def test_the_folders_are_checked_before_any_query(archive, fetch, tmp_path):
    for name in "gaia", "gaia.download":
        (tmp_path / name).mkdir()
        (notes := tmp_path / name / "notes.txt").write_text("mine")
        with pytest.raises(eclm.InputError, match=name):
            fetch(overwrite=True)
        assert notes.read_text() == "mine"
        shutil.rmtree(notes.parent)
    eclm.build_star_catalogue([eclm.EXAMPLE_STARS], tmp_path / "gaia")
    with pytest.raises(eclm.InputError, match="overwrite"):
        fetch()
    with pytest.raises(eclm.InputError, match="release must be"):
        fetch(release="DR1", overwrite=True)
    with pytest.raises(eclm.InputError, match="magnitude_limit"):
        fetch("faint", overwrite=True)
    assert archive.queries == []
    assert_complete(fetch(overwrite=True))


@pytest.mark.parametrize("release", ["DR2", "EDR3", "DR4"])
def test_other_releases(archive, fetch, release):
    stars = STARS.copy()
    without = {
        "DR2": ["non_single_star", "teff_gspphot", "ipd_frac_multi_peak"],
        "EDR3": ["non_single_star", "teff_gspphot", "phot_variable_flag"],
    }.get(release, [])
    stars.remove_columns(without)
    if release == "DR2":
        archive.publish("gaiadr2.ruwe", stars["source_id", "ruwe"][~stars["ruwe"].mask])
        del stars["ruwe"]
    elif release == "EDR3":
        for name in "radial_velocity", "radial_velocity_error":
            stars.rename_column(name, f"dr2_{name}")
    else:
        stars.rename_column("astrometric_params_solved", "astrometric_params")
    archive.publish(f"gaia{release.lower()}.gaia_source", stars)
    assert_complete(fetch(release=release), without)
    assert not any("gaiadr3" in query for query in archive.queries)


def test_a_release_that_lacks_something(archive, fetch, tmp_path):
    with pytest.raises(eclm.ServiceError, match=r"no such table: gaiadr4.\w+$"):
        fetch(release="DR4")
    archive.publish("gaiaedr3.gaia_source", STARS["source_id", "ra", "dec"])
    with pytest.raises(eclm.ServiceError, match="lacks the columns ref_epoch, pmra"):
        fetch(release="EDR3")
    with pytest.raises(eclm.InputError, match="no stars to G = 3"):
        fetch(3)
    assert list(tmp_path.iterdir()) == []
    archive.publish("gaiadr4.gaia_source", STARS[[*GAIA_COLUMNS, "ruwe"]])
    with pytest.warns(eclm.EclmWarning, match="lacks the columns .*bp_rp"):
        assert len(StarCatalogue(fetch(release="DR4"))) == len(WANTED)


def test_progress_and_a_full_disk(fetch, capsys, monkeypatch):
    monkeypatch.setattr(gaia_catalogue, "_BYTES_SENT", 1e8)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=2e9))
    with pytest.warns(eclm.EclmWarning, match="only 2.0 GB are free"):
        fetch(progress=True)
    out, err = capsys.readouterr()
    assert f"about {len(WANTED) / 10:.1f} GB" in err
    assert "Gaia archive, fetching: 100%" in err
    assert out == ""


def test_the_command(archive, tmp_path, capsys):
    words = ["fetch", "stars", "--magnitude-limit", "12", "--server", archive.url]
    words += ["-o", str(tmp_path / "gaia.hats")]
    archive.faults[4] = FAULTS["cut"][0]
    assert main(words) == 1
    assert f"has {len(WANTED)} stars to G = 12. All remain" in capsys.readouterr().err
    assert main([*words, "--release", "dr2"]) == 1
    assert "its release is DR3, not DR2" in capsys.readouterr().err
    assert main(words) == 0
    out, err = capsys.readouterr()
    assert "G = 12. 1 remain" in err
    assert out.startswith(f"{len(WANTED)} stars in ")
    assert_complete(tmp_path / "gaia.hats")
    assert main(words) == 1
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("stars -o gaia", "needs --magnitude-limit G and -o FOLDER"),
        ("stars --magnitude-limit 12", "needs --magnitude-limit G and -o FOLDER"),
        ("stars --magnitude-limit 12 -o gaia --source jpl", "--source does not go"),
        ("stars --magnitude-limit nan -o gaia", "--magnitude-limit must be"),
        ("433 --magnitude-limit 12", "go with 'eclm fetch stars'"),
        ("433 -o .", "is a folder"),
    ],
)
def test_wrong_commands(archive, tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["fetch", *words.split(), "--server", archive.url]) == 1
    assert cause in capsys.readouterr().err
    assert (archive.queries, list(tmp_path.iterdir())) == ([], [])


def test_stars_is_still_a_name_for_jpl(server, capsys):
    assert main(["fetch", "stars", "--source", "jpl", "--server", server.url]) == 1
    assert "stars" in server.requests[0].lower()
