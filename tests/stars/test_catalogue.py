"""Building star catalogues, from every kind of source."""

import gzip
import json
import subprocess
import sys
import tarfile

import numpy as np
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, Table, vstack
from astropy_healpix import lonlat_to_healpix

import astropy_eclm as eclm
from astropy_eclm.io.hats import StarCatalogue
from astropy_eclm.io.stars import GAIA_COLUMNS
from astropy_eclm.stars import catalogue, catalogue_sources
from astropy_eclm.tables import source

from .catalogues import assert_same_stars, by_id, foreign, sky


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(catalogue, "PARTITION_ROWS", 200)
    monkeypatch.setattr(catalogue, "RUN_ROWS", 300)
    monkeypatch.setattr(catalogue_sources, "BATCH_ROWS", 400)


@pytest.fixture
def build(tmp_path):
    """Build a catalogue in the folder "out", and read it back."""

    def build(sources, **options):
        options = {"overwrite": True, **options}
        folder = eclm.build_star_catalogue(sources, tmp_path / "out", **options)
        return eclm.read_stars(folder)

    return build


def test_the_layout_is_that_of_hats(build, tmp_path):
    stars = sky()
    assert_same_stars(build(stars), eclm.read_stars(stars))
    listed = Table.read(tmp_path / "out/partition_info.csv")
    assert len(set(listed["Norder"])) > 2
    for order, pixel in listed.iterrows():
        name = f"Norder={order}/Dir={pixel // 10000}0000/Npix={pixel}.parquet"
        part = pq.ParquetFile(
            tmp_path / "out/dataset" / name.replace("=00000", "=0")
        ).read()
        index, ra, dec = (part[x].to_numpy() for x in ("_healpix_29", "ra", "dec"))
        assert 0 < len(part) <= 200
        assert (np.diff(index) >= 0).all()
        found = lonlat_to_healpix(
            ra % 360 * u.deg, dec * u.deg, 2**order, order="nested"
        )
        assert (found == pixel).all()
        assert (index >> 2 * (29 - order) == pixel).all()
    whole = ds.parquet_dataset(tmp_path / "out/dataset/_metadata").to_table()
    assert len(whole) == len(stars)
    assert (whole["pmra"].type, whole["parallax"].type) == ("double", "float")
    assert [x.name for x in tmp_path.rglob(".*")] == []


def test_sources_may_differ_in_columns_types_and_units(build):
    one, two, three = sky(500, 1), sky(500, 2), sky(500, 3)["ra", "dec"]
    one["duplicated_source"], one["ruwe"] = True, np.float32(1.1)
    one["ra_dec_corr"] = MaskedColumn(np.full(500, -0.3), mask=np.arange(500) % 2)
    two["source_id"] = [f"HIP {k}" if k else "" for k in range(500)]
    two["parallax"] = two["parallax"] / 7 * u.arcsec
    two["RUWE"], two["NSS"] = 1.2, 4
    for table, shift in (two, 1), (three, 2):
        table["ra"][:5] = shift
    found = build(iter([one, [two, three]]))
    one["source_id"] = one["source_id"].astype(str)
    two["source_id"][0] = "row 500"
    two.rename_columns(["RUWE", "NSS"], ["ruwe", "non_single_star"])
    three["source_id"] = [f"row {k}" for k in range(1000, 1500)]
    assert_same_stars(found, vstack([eclm.read_stars(x) for x in (one, two, three)]))


def test_the_limit_keeps_row_names_and_unknown_magnitudes(build, tmp_path):
    stars = sky(1000)["ra", "dec", "phot_g_mean_mag"]
    stars["phot_g_mean_mag"][[7, 8]] = np.nan, 12
    found = build(stars, magnitude_limit=12 * u.mag)
    stars["source_id"] = [f"row {k}" for k in range(1000)]
    assert_same_stars(found, eclm.read_stars(stars[~(stars["phot_g_mean_mag"] > 12)]))
    with pytest.warns(eclm.EclmWarning, match="end at magnitude 12, .* not reach 14"):
        assert_same_stars(build(tmp_path / "out", magnitude_limit=14), found)
    assert StarCatalogue(tmp_path / "out").magnitude_limit == 12
    with pytest.raises(eclm.InputError, match="all 1 are fainter than magnitude 3"):
        build(stars[:1], magnitude_limit=3)


@pytest.mark.parametrize("kind", [int, str])
def test_the_first_of_a_repeated_star_is_kept(build, kind):
    stars = sky(600)
    stars["source_id"] = [x if kind is int else f"S{x}" for x in stars["source_id"]]
    again, namesake = stars[100:150].copy(), stars[400:401].copy()
    again["dec"] -= 0.005 / 3600
    namesake["ra"] += 0.02 / 3600
    with pytest.warns(eclm.EclmWarning, match="100 rows repeat an earlier star"):
        found = build([stars, again, stars[100:150], namesake])
    expected = vstack([stars, namesake])
    assert sorted(found["ra", "dec"].iterrows()) == sorted(
        expected["ra", "dec"].iterrows()
    )


def test_folders_of_files_and_catalogues(build, tmp_path):
    (folder := tmp_path / "in").mkdir()
    tables = [sky(500, seed) for seed in range(5)]
    tables[0]["pmra"] = MaskedColumn(tables[0]["pmra"], mask=np.arange(500) == 450)
    for table, end in zip(tables, ["parquet", "fits", "ecsv", "vot"], strict=False):
        table.write(folder / f"a.{end}", format="votable" if end == "vot" else None)
    foreign(folder / "hats", tables[4])
    (folder / "_MD5SUM.txt").write_text("0123 a.fits\n")
    assert_same_stars(build(folder), vstack([eclm.read_stars(x) for x in tables]))
    (folder / "notes.txt").write_text("Observed in May\n")
    with pytest.raises(eclm.FileError, match=r"notes\.txt"):
        build(folder)


def test_real_gaia_rows_keep_their_errors_colours_and_flags(build, shared):
    for name in "m67_dr3.csv", "archive_dr3.ecsv":
        found = build(file := shared / "stars/files/gaia" / name)
        assert {*GAIA_COLUMNS, "ruwe", "bp_rp", "duplicated_source"} < {*found.colnames}
        assert_same_stars(found, eclm.read_stars(file), found.colnames)
    assert len(build(shared / "stars/files/hats/small_sky_o1_collection")) == 131


def test_a_bad_row_is_named_in_the_whole_table(build, tmp_path):
    stars = sky(1000)
    stars["dec"][900] = 91
    with pytest.raises(eclm.FileError, match=r"source 2 \(a table\): row 900: .*pole"):
        build([sky(10), stars])
    stars.write(tmp_path / "a.parquet")
    with pytest.raises(eclm.FileError, match=r"a\.parquet: row 900: .*pole"):
        build(tmp_path / "a.parquet")
    with pytest.raises(eclm.FileError, match="'ruwe' cannot be read"):
        build({"ra": [1.0], "dec": [2.0], "ruwe": ["good"]})


# ESA's bulk files

BULK_COLUMNS = [
    ("solution_id", "int64", ""),
    ("designation", "string", ""),
    ("source_id", "int64", ""),
    ("ref_epoch", "float64", "yr"),
    ("ra", "float64", "deg"),
    ("ra_error", "float32", "mas"),
    ("dec", "float64", "deg"),
    ("pmra", "float64", "mas.yr**-1"),
    ("pmdec", "float64", "mas.yr**-1"),
    ("duplicated_source", "bool", ""),
    ("phot_variable_flag", "string", ""),
    ("vbroad", "float32", "km.s**-1"),
]


@pytest.fixture
def bulk(monkeypatch):
    """The lines of a file in the dialect of ESA's, which is read in several pieces."""
    monkeypatch.setattr(source, "BLOCK_BYTES", 2**14)
    lines = ["# %ECSV 1.0", "# ---", "# delimiter: ','", "# datatype:"]
    for name, kind, unit in BULK_COLUMNS:
        lines += ["# - ", f"#   name: {name}", f"#   datatype: {kind}"]
        lines += [f"#   unit: {unit}"] * bool(unit)
    lines.append(",".join(x[0] for x in BULK_COLUMNS))
    for k, (name, ra, dec, _, pmra, pmdec, error, _) in enumerate(sky(500).iterrows()):
        motion = f"{pmra},{pmdec}" if k % 3 else "null,null"
        lines.append(
            f'1,"Gaia DR3 {name}",{name},2016.0,{ra},{abs(error)!s},{dec},{motion},'
            f'"{k % 2 == 0}","NOT_AVAILABLE",null'
        )
    return lines


def gzipped(file, lines):
    file.write_bytes(gzip.compress("\n".join([*lines, ""]).encode()))
    return file


@pytest.mark.parametrize("unusual", [None, "", "# a comment"])
def test_bulk_files_give_what_the_shared_reader_gives(
    build, bulk, tmp_path, unusual, monkeypatch
):
    parsed, results = catalogue_sources._parsed, []
    monkeypatch.setattr(
        catalogue_sources,
        "_parsed",
        lambda *args: results.append(parsed(*args)) or results[-1],
    )
    if unusual is not None:
        bulk.insert(400, unusual)
    found = build(file := gzipped(tmp_path / "GaiaSource_000000-003111.csv.gz", bulk))
    assert len(results) > 2
    assert all(results) == (unusual is None)
    assert len(found.columns) == 9
    assert_same_stars(found, eclm.read_stars(file), found.colnames)


def test_faults_in_bulk_files(build, bulk, tmp_path):
    file = gzipped(tmp_path / "a.csv.gz", bulk)
    file.write_bytes(file.read_bytes()[:-50])
    with pytest.raises(eclm.FileError, match="cut off"):
        build(file)
    with pytest.raises(eclm.FileError, match=r"a\.csv\.gz"):
        build(gzipped(file, [*bulk, bulk[-1][:60]]))
    bulk[499] = bulk[499].replace("2016.0", "16.0")
    for line in bulk[300], "":  # read by pyarrow, and by the shared reader
        bulk[300] = line
        with pytest.raises(eclm.FileError, match=r"line 500: .* not a Julian year"):
            build(gzipped(file, bulk))


# The Zenodo archive


@pytest.fixture
def archive(tmp_path):
    """Four stars in PySyzygos' format 2: good, high RUWE, no motion, and UCAC5's."""
    (folder := tmp_path / "download/gaia_dr3_g16_v2").mkdir(parents=True)
    core = np.array(
        [
            (1, 0, 0, 2.5, -3, 4, 12345, 0),
            (2, 2**31, 2**30, 1, 1, 1, 16000, 1 + 8),
            (3, 1, 3 * 2**30, 0, 0, 0, 9000, 2 + 16),
            (4, 2**31, 2**31, 0, 7, -8, 15000, 3),
        ],
        [("source_id", "<i8"), ("dra", "<u4"), ("ddec", "<u4")]
        + [(x, "<f4") for x in ("parallax", "pmra", "pmdec")]
        + [("g", "<u2"), ("flags", "u1")],
    )
    cells = [0, 1440 * 400 + 41, 1440 * 400 + 41, 1440 * 720 - 1]
    errors = [f"{x}_error" for x in ("ra", "dec", "parallax", "pmra", "pmdec")]
    pairs = "ra_dec", "ra_pmra", "ra_pmdec", "dec_pmra", "dec_pmdec", "pmra_pmdec"
    quality = np.array(
        [(1.5, 0.25, 0.5, 1, 2, 4, 127, -127, -128, 0, 0, 0, 2, 30)] * 4,
        [(x, "<f2") for x in ("ruwe", *errors)]
        + [(f"{x}_corr", "i1") for x in pairs]
        + [("nss", "u1"), ("multi_peak", "u1")],
    )
    extras = np.array(
        [(12500, 65535, -20, 1, 5776)] * 4,
        [("bp", "<u2"), ("rp", "<u2")]
        + [(x, "<f2") for x in ("rv", "rv_error", "teff")],
    )
    np.save(folder / "offsets.npy", np.searchsorted(cells, np.arange(1440 * 720 + 1)))
    about = {"format": 2, "release": "Gaia DR3", "gmax": 16.0, "cell_deg": 0.25}
    edition = {"build_id": "d2", "n_stars": 4}
    for name, rows in ("core", core), ("quality", quality), ("extras", extras):
        np.save(folder / f"{name}.npy", rows)
    for name, content in ("catalog", about), ("quality", {}), ("extras", {}):
        (folder / f"{name}.json").write_text(json.dumps(content | edition))
    return folder


def test_the_zenodo_archive_is_decoded(build, archive, tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue_sources, "BATCH_ROWS", 3)
    # Worked out from the format: a cell's corner, plus steps of 0.25 deg / 2**32.
    expected = {
        "ra": [0, 10.375, 10.25 + 2**-34, 359.875],
        "dec": [-90, 10.0625, 10.1875, 89.875],
        "ref_epoch": [2016] * 4,
        "pmra": [-3, 1, None, 7],
        "pmdec": [4, 1, None, -8],
        "parallax": [2.5, 1, None, None],
        "phot_g_mean_mag": [12.345, 16, 9, 15],
        "high_ruwe": [False, True, False, False],
        "duplicated_source": [False, True, False, False],
        "motion_borrowed": [False, False, False, True],
    }
    found = by_id(build(archive.parent))
    assert {x: found[x].tolist() for x in expected} == expected
    assert StarCatalogue(tmp_path / "out").magnitude_limit == 16
    optional = {
        "ruwe": 1.5,
        "dec_error": 0.5,
        "pmdec_error": 4,
        "ra_dec_corr": 1,
        "ra_pmra_corr": -1,
        "ra_pmdec_corr": None,
        "non_single_star": 2,
        "phot_bp_mean_mag": 12.5,
        "phot_rp_mean_mag": None,
        "radial_velocity": -20,
    }
    assert {x: found[x].tolist()[0] for x in optional} == optional
    for file in [*archive.glob("quality.*"), *archive.glob("extras.*")]:
        file.unlink()
    found = by_id(build(archive))
    assert found["non_single_star"].tolist() == [0, 0, 1, 0]
    assert "ra_error" not in found.colnames


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("catalog.json", lambda x: x.replace(b'"format": 2, ', b""), "has format 1"),
        ("catalog.json", lambda x: x.replace(b": 2,", b": 3,"), "has format 3"),
        ("catalog.json", lambda x: x.replace(b"DR3", b"DR4"), "its release is"),
        ("catalog.json", lambda x: x.replace(b": 4", b": 5"), "should have 5"),
        ("quality.json", lambda x: x.replace(b"d2", b"e3"), "another edition"),
        ("core.npy", lambda x: x[:-10], "core.npy: it is missing, cut off"),
        ("core.npy", lambda x: x[:-1] + b"\7", "row 3: the flags 7"),
        ("core.npy", lambda x: x.replace(b"'<u2'", b"'<f2'"), "not those of format 2"),
        ("offsets.npy", lambda x: x[:-8] + bytes(8), "does not divide"),
    ],
)
def test_a_doubtful_archive_is_refused(build, archive, name, change, message):
    (archive / name).write_bytes(change((archive / name).read_bytes()))
    with pytest.raises(eclm.FileError, match=message):
        build(archive)


def test_a_packed_archive_is_refused(build, archive, tmp_path):
    with tarfile.open(file := tmp_path / "core.tar.xz", "w:xz") as packed:
        packed.add(archive / "core.npy", "core.npy")
    with pytest.raises(eclm.FileError, match="unpack it"):
        build(file)


# The folder


def test_only_our_own_catalogue_is_replaced(build, tmp_path):
    build(sky(1000))
    (tmp_path / "out/notes.txt").write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        build(sky(10), overwrite=False)
    assert len(build(sky(10))) == 10
    assert len(list((tmp_path / "out").rglob("*.parquet"))) <= 10
    assert (tmp_path / "out/notes.txt").read_text() == "mine"
    other = foreign(tmp_path / "other", sky(100))
    for path in tmp_path, other, tmp_path / "out/notes.txt":
        with pytest.raises(FileExistsError):
            eclm.build_star_catalogue(sky(10), path, overwrite=True)
    assert len(eclm.read_stars(other)) == 100


def test_an_interrupted_build_changes_nothing(build, tmp_path):
    def interrupted():
        yield sky(1000)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build(interrupted())
    assert not list(tmp_path.iterdir())
    before = build(sky(20))
    with pytest.raises(KeyboardInterrupt):
        build(interrupted())
    assert_same_stars(eclm.read_stars(tmp_path / "out"), before)


def test_the_draft_of_a_killed_build_is_removed(build, tmp_path):
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        ended.wait()
    (tmp_path / f".eclm-out-{ended.pid}.abc/dataset").mkdir(parents=True)
    build(sky(10))
    assert [x.name for x in tmp_path.iterdir()] == ["out"]


def test_progress_is_shown(build, capsys):
    build(sky(1000), progress=True)
    shown = capsys.readouterr().err
    assert "Reading: 1,000 stars" in shown
    assert "Writing: 100%" in shown
