"""Star columns mean the same in a table and in a file, however they are headed."""

import gzip
import io
import tracemalloc

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table

import astropy_eclm as eclm
from astropy_eclm.io.stars import EXAMPLE_STARS, read_stars
from astropy_eclm.stars.astrometry import (
    MAS_RAD,
    sky_covariance,
    star_table,
    unpack_stars,
)
from astropy_eclm.tables import containers
from astropy_eclm.tables import source as text
from astropy_eclm.tables.faults import FileError

STAR = {"ra": 67.5, "dec": -0.51, "pmra": 30.0, "pmdec": -40.0, "parallax": 20.0}
STAR |= {"ref_epoch": 2016.0, "radial_velocity": 12.0}
SPAN = "2025-11-27", "2025-11-29"


def as_file(row):
    return "\t".join(row) + "\n" + "\t".join(map(str, row.values())) + "\n"


WAYS = {"table": star_table, "file": lambda row: star_table(read_stars(as_file(row)))}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("column", "heading", "value"),
    [
        ("ra", "RA (J2000)", 67.5),
        ("ra", "R.A. (ICRS) [deg]", 67.5),
        ("ra", "RA (J2000.0, °)", 67.5),
        ("ra", "Right Ascension", "04:30:00.0"),
        ("ra", "RA (J2000)", "04 30 00"),
        ("ra", "RA (h:m:s)", "04h30m00s"),
        ("ra", "RA (deg)", "67:30:00"),
        ("ra", "ra_hours", 4.5),
        ("ra", "RA (h)", 4.5),
        ("ra", "ra_rad", np.radians(67.5)),
        ("dec", "Dec (J2000)", "-00:30:36"),
        ("dec", "dec_degrees", -0.51),
        ("pmra", "pmra_mas_yr", 30),
        ("pmra", "pmra_masyr", 30),
        ("pmra", "pmRA [arcsec/yr]", 0.03),
        ("pmra", "pmRA* (mas yr-1)", 30),
        ("pmra", "pmRA cos(Dec) (mas/yr)", 30),
        ("pmra", "ra_mas_per_year", 30),
        ("pmdec", "pmdec_arcsec_per_century", -4),
        ("pmdec", "PM Dec (µas/yr)", -40_000),
        ("parallax", "plx_arcsec", 0.02),
        ("radial_velocity", "rv_m_s", 12_000),
        ("radial_velocity", "RV (km/s)", 12),
        ("ref_epoch", "epoch_year", "J2016.0"),
        ("ref_epoch", "ref_epoch", 2457389.0),  # J2000 and 16 times 365.25 days
        ("ref_epoch", "Epoch (JD)", 2457389.0),
        ("ref_epoch", "epoch_mjd", 57388.5),
    ],
)
def test_a_heading_gives_its_unit(way, column, heading, value):
    row = {k: v for k, v in STAR.items() if k != column} | {heading: value}
    found, expected = (vars(unpack_stars(WAYS[way](x))) for x in (row, STAR))
    for key, values in expected.items():
        assert found[key] == pytest.approx(values, rel=1e-14, abs=0)


@pytest.mark.parametrize("way", WAYS)
def test_j2000_names_the_axes_and_another_year_the_epoch(way):
    rest = {"dec": 1.0, "pmra": 1.0, "pmdec": 1.0}
    for row in {"RA (J2000)": 1.0, "Epoch": 2016.0}, {"RA (J2016.0)": 1.0}:
        assert unpack_stars(WAYS[way](row | rest)).epoch_mjd == 57388.5
    with pytest.raises(eclm.InputError, match="needs the epoch"):
        unpack_stars(WAYS[way]({"RA (J2000)": 1.0} | rest))


def test_a_column_in_hours_of_time_is_an_hour_angle():
    stars = unpack_stars(star_table({"ra": [4.5] * u.h, "dec": [1.0]}))
    assert np.degrees(stars.ra_rad) == pytest.approx(67.5)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    "name", ["mu_alpha", "pmRA_UCAC", "pm", "trig_parallax", "EpRA", "pos_err"]
)
def test_astrometry_under_an_unknown_name_draws_a_warning(way, name):
    with pytest.warns(eclm.EclmWarning, match=f"'{name}'.* not used"):
        WAYS[way]({"ra": 1.0, "dec": 2.0, name: 3.0})


@pytest.mark.parametrize("way", WAYS)
def test_gaias_other_columns_draw_none(way):
    others = dict.fromkeys(["pm", "parallax_over_error", "ruwe", "phot_rp_mean_mag"], 1)
    assert unpack_stars(WAYS[way](STAR | others)).parallax_rad == 20 * MAS_RAD


@pytest.mark.parametrize(
    ("more", "sigma_mas"),
    [
        ({}, np.nan),
        ({"ref_epoch": 1990.0}, 100),
        ({"ref_epoch": 1990.0, "ra_error": 75.0, "dec_error": 75.0}, 125),
        ({"ra_error": 75.0, "dec_error": 75.0}, 75),
        (STAR, np.nan),
        (STAR | {"pmra_error": 2.0, "pmdec_error": 2.0}, 32),
    ],
)
def test_an_unknown_motion_counts_with_or_without_errors(more, sigma_mas):
    table = star_table({"ra": 1.0, "dec": 2.0} | more)
    (matrix,) = sky_covariance(table, np.array([51544.5]), np.zeros((1, 2)))
    assert np.diag(matrix) ** 0.5 / MAS_RAD == pytest.approx(sigma_mas, nan_ok=True)


def test_the_example_has_the_star_that_sierks_hides():
    orbits, stars = eclm.read_orbits(eclm.EXAMPLE_EQ1), read_stars(EXAMPLE_STARS)
    (event,) = eclm.occultations(orbits, stars, *SPAN)
    assert event["star"] == "3411546266140512128"
    assert event["time"].iso.startswith("2025-11-28 00:35")


def test_bad_stars_are_skipped_and_listed_on_request(monkeypatch):
    monkeypatch.setattr(containers, "ROWS_AT_ONCE", 2)
    data = "name,ra,dec,note\na,1,2,\nb,x,2,\nc,1\nd,1,99,\nlong,3,4,\n"
    with pytest.warns(eclm.EclmWarning, match="3 bad records"):
        stars = read_stars(data, skip_bad=True)
    assert stars["source_id"].tolist() == ["a", "long"]
    assert [x[8:14] for x in stars.meta["skipped"]] == ["line 3", "line 4", "line 5"]
    assert stars.meta["unused_columns"] == stars.colnames[3:] == ["note"]


def test_ecsv_is_read_in_batches_with_its_other_columns(monkeypatch):
    monkeypatch.setattr(containers, "ROWS_AT_ONCE", 2)
    table = Table({"ra": [1.0, 2, 3, 4, 5], "dec": [0.0, 1, 2, 3, 99], "ruwe": [7] * 5})
    table.write(stream := io.StringIO(), format="ascii.ecsv")
    with pytest.raises(FileError, match="beyond the pole") as caught:
        read_stars(stream.getvalue())
    assert caught.value.line == stream.getvalue().count("\n")
    stars = read_stars(stream.getvalue().replace("99", "4"))
    assert (stars["dec"].tolist(), stars["ruwe"].sum()) == ([0, 1, 2, 3, 4], 35)


def test_parquet(tmp_path):
    Table([STAR]).write(tmp_path / "stars", format="parquet")
    assert dict(read_stars(tmp_path / "stars")[0]) == STAR


def test_a_name_in_a_code_page_draws_a_warning():
    with pytest.warns(eclm.EclmWarning, match="line 2.*Windows-1252"):
        stars = read_stars("name,ra,dec\nRégulus,1,2\n".encode("cp1252"))
    assert stars["source_id"][0] == "Régulus"


def test_a_compressed_file_is_streamed(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 2**16)
    monkeypatch.setattr(text, "LARGEST_EXPANSION", 10**4)
    data = gzip.compress(b"ra,dec,note\n" + (b"1,2," + b"x" * 4000 + b"\n") * 7500)
    monkeypatch.setattr(containers, "HEADER_LINES", 10)
    tracemalloc.start()
    try:
        assert len(read_stars(data)) == 7500
        assert tracemalloc.get_traced_memory()[1] < 10e6  # the text is 30 MB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("axes", ["B1950", "FK4"])
def test_other_axes_are_refused_by_name(axes):
    with pytest.raises(FileError, match=f"axes of {axes}"):
        read_stars(f"RA ({axes}),Dec ({axes})\n73.4,20.3\n")


@pytest.mark.parametrize("blank", ["-", "#N/A", "null"])
def test_a_spreadsheets_blank_is_unknown(blank):
    assert read_stars(f"ra,dec,parallax\n73.4,20.3,{blank}\n")["parallax"].mask.all()
