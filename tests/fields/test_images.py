"""Images as cameras and surveys write them, and their regions."""

import re

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS, DistortionLookupTable

import astropy_eclm as eclm
from astropy_eclm.cli import main
from astropy_eclm.fields.images import _crosses, image_search
from astropy_eclm.fields.regions import ds9_regions, write_regions
from astropy_eclm.io.images.files import images_of
from astropy_eclm.planets import body_state

from ..states import AU_KM, sky, tdb

MIDDLE = Time("2025-11-28 05:00")
WHEN = {"DATE-OBS": "2025-11-28T04:55:00", "EXPTIME": 600.0}
WHERE = {"MPCCODE": "X05"}
SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 3, "B_ORDER": 3}
pytestmark = pytest.mark.filterwarnings(
    "ignore::astropy.wcs.FITSFixedWarning",
    "ignore::astropy_eclm.earth.EarthOrientationWarning",
)


def header(*parts, ra=73.4, dec=20.3, scale=1 / 3600):
    cards = {"NAXIS": 2, "NAXIS1": 400, "NAXIS2": 300, "CRPIX1": 200.5, "CRPIX2": 150.5}
    cards |= {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": ra, "CRVAL2": dec}
    cards |= {"CD1_1": -scale, "CD1_2": 0.0, "CD2_1": 0.0, "CD2_2": scale}
    result = fits.Header(cards)
    for part in parts:
        result.update(part)
    return result


@pytest.fixture(scope="module")
def sierks():
    return eclm.read_orbits(eclm.EXAMPLE_EQ1)


@pytest.fixture(scope="module")
def truth(sierks):
    return eclm.ephemeris(sierks, MIDDLE + [0, -300, 300] * u.s, "X05")


def assert_pixels(row, wcs, truth):
    """Astropy's forward transformation must lead from the pixels to the ephemeris."""
    x, y = ([row[axis + end] for end in ("", "_start", "_end")] for axis in "xy")
    assert (
        wcs.pixel_to_world(x, y).icrs.separation(eclm.to_skycoord(truth)).mas.max() < 1
    )


@pytest.mark.parametrize(
    "more",
    [
        {},
        SIP | {"A_2_0": 2e-4, "B_1_1": -1e-4, "A_3_0": 1e-7},
        {
            "CTYPE1": "RA---TPV",
            "CTYPE2": "DEC--TPV",
            "PV1_1": 1.0,
            "PV2_1": 1.0,
            "PV1_4": 0.5,
        },
        {"RADESYS": "FK4", "EQUINOX": 1950.0, "CRVAL1": 72.65, "CRVAL2": 20.23},
        {"CTYPE1": "DEC--TAN", "CTYPE2": "RA---TAN", "CRVAL1": 20.3, "CRVAL2": 73.4},
        {
            "CTYPE1": "GLON-TAN",
            "CTYPE2": "GLAT-TAN",
            "CRVAL1": 180.4,
            "CRVAL2": -14.5,
            "CD1_1": -0.01,
            "CD2_2": 0.01,
        },
    ],
)
def test_pixels_and_trail(sierks, truth, more):
    image = header(WHEN, WHERE, more)
    (row,) = image_search(sierks, image)
    assert_pixels(row, WCS(image), truth)
    ends = eclm.to_skycoord(truth)
    assert row["trail_length"] == pytest.approx(
        ends[1].separation(ends[2]).arcsec, 1e-4
    )
    assert row["inside"]


def test_the_trails_length_in_pixels(sierks, truth):
    (row,) = image_search(sierks, header(WHEN, WHERE, scale=2 / 3600))
    _, start, end = eclm.to_skycoord(truth)
    # So near to the tangent point, the scale is constant to a part in a million.
    expected = start.separation(end).arcsec / 2
    assert row["trail_pixels"] == pytest.approx(expected, rel=1e-4)


def test_lines_that_just_cut_a_corner():
    (image,) = images_of(header())
    # Each line has two legs. The second passes the corner at (-0.5, -0.5) at 45
    # degrees, and crosses both edges this many pixels inside it, or outside.
    depth = np.tile([0.2, -0.2, 0.05, -0.05], 5)
    length = np.linspace(30, 50, len(depth))
    x = np.column_stack([-2 * length, -length, 0.7 * length])
    y = np.column_stack([length, length + depth, depth - 0.7 * length])
    lines = WCS(header()).pixel_to_world(x - 0.5, y - 0.5).cartesian.xyz.value
    assert _crosses(image, np.moveaxis(lines, 0, -1)).tolist() == (depth > 0).tolist()


def test_scamp_calls_its_polynomial_tan(sierks, truth):
    terms = {"PV1_1": 1.0, "PV2_1": 1.0, "PV1_5": 0.5, "PV2_7": 2.0}
    tpv = header(terms, {"CTYPE1": "RA---TPV", "CTYPE2": "DEC--TPV"})
    assert_pixels(image_search(sierks, header(WHEN, WHERE, terms))[0], WCS(tpv), truth)


def test_a_distortion_given_both_ways_counts_once(sierks, truth):
    sip = header(WHEN, WHERE, SIP, {"A_2_0": 2e-4})
    both = header(sip, {"PV1_1": 1.0, "PV2_1": 1.0, "PV1_5": 0.5})
    assert_pixels(image_search(sierks, both)[0], WCS(sip), truth)


def test_a_colour_image_with_distortion(sierks, truth):
    flat = header(WHEN, WHERE, SIP, {"A_2_0": 2e-4})
    cube = fits.PrimaryHDU(np.zeros((3, 300, 400), np.uint8), flat)
    assert_pixels(image_search(sierks, cube)[0], WCS(flat), truth)


def test_distortion_tables_need_the_file(sierks, truth, tmp_path):
    wcs = WCS(header())
    table = np.linspace(2, 5, 25, dtype=np.float32).reshape(5, 5)
    wcs.cpdis1 = wcs.cpdis2 = DistortionLookupTable(table, (1, 1), (1, 1), (100, 100))
    file = wcs.to_fits()
    file[0].data = np.zeros((300, 400), np.uint8)
    file[0].header.update(WHEN | WHERE)
    file.writeto(tmp_path / "a.fits")
    assert_pixels(image_search(sierks, tmp_path / "a.fits")[0], wcs, truth)
    with pytest.raises(eclm.InputError, match="give the file"):
        image_search(sierks, file[0].header)


def test_far_points_are_not_folded_into_the_image():
    (image,) = images_of(header(SIP, {"A_3_0": -2e-6, "B_0_3": -2e-6}))
    (flat,) = images_of(header())
    pixels = np.random.default_rng(1).uniform(-1500, 1900, (3000, 2))
    toward = flat.to_sky(pixels)
    # The distortion draws the edges in by 16 and 6.75 pixels.
    expected = (np.abs(pixels - [199.5, 149.5]) <= [184, 143.25]).all(axis=1)
    assert (image.holds(image.to_pixels(toward)) == expected).all()


def test_a_strong_distortion_is_inverted():
    (image,) = images_of(header(SIP, {"A_3_0": 2e-5}))
    pixels = np.random.default_rng(1).uniform(0, 299, (200, 2))
    np.testing.assert_allclose(image.to_pixels(image.to_sky(pixels)), pixels, atol=1e-3)


def test_a_mosaic_of_compressed_images(sierks, truth, tmp_path):
    data = np.zeros((300, 400), np.int16)
    chips = [(header(ra=75), "A"), (header(), "B"), (header(), "MASK")]
    hdus = [fits.CompImageHDU(data, own, name) for own, name in chips]
    path = tmp_path / "mosaic.fits.fz"
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(WHEN | WHERE)), *hdus]).writeto(
        path
    )
    found = image_search(sierks, [header(WHEN, WHERE, ra=74), path])
    assert [tuple(row) for row in found["field", "hdu"]] == [(1, 2)]
    assert_pixels(found[0], WCS(header()), truth)
    assert not len(image_search(sierks, path, hdu="A"))


def test_a_trail_that_only_crosses_the_image():
    mjd = MIDDLE.tdb.mjd
    flyby = np.array([1e5, 3e5, 0, 0, 0, 10 * 86400]) / AU_KM
    state = body_state("earth", mjd) - body_state("sun", mjd) + flyby
    orbit = eclm.make_orbits(sky(state, "hcrs", obstime=tdb(mjd)))
    early, late = eclm.ephemeris(orbit, MIDDLE + [217, 340] * u.s, "X05")
    images = [
        header(WHEN, WHERE, ra=r["ra"], dec=r["dec"], scale=1e-5) for r in (early, late)
    ]
    (row,) = image_search(orbit, images)
    assert (row["field"], row["inside"]) == (0, False)
    assert row["y_start"] < row["y"] < 0 < 300 < row["y_end"]


def test_an_ellipse_that_reaches_the_image(sierks):
    vague = sierks.copy()
    vague["covariance"] *= 1e10
    row = eclm.ephemeris(vague, MIDDLE, "X05")[0]
    aside = eclm.to_skycoord(row).directional_offset_by(
        row["sigma_angle"] * u.deg, (2 * row["sigma_major"] + 100) * u.arcsec
    )
    image = header(WHEN, WHERE, ra=aside.ra.deg, dec=aside.dec.deg)
    assert [len(image_search(vague, image, sigma=n)) for n in (0, 1, 2, 5)] == [
        0,
        0,
        1,
        1,
    ]


@pytest.mark.parametrize(
    ("cards", "doubt"),
    [
        ({"DATE-OBS": "2025-11-28", "TIME-OBS": "04:55:00", "EXPOSURE": "600"}, None),
        (
            {
                "DATE-OBS": "2025-11-28",
                "UT": "04:55:00",
                "MJD-OBS": 61007.0,
                "EXPTIME": 600,
            },
            None,
        ),
        (
            {"DATE-OBS": "2025-11-28", "MJD-OBS": 61007 + 295 / 1440, "EXPTIME": 600},
            None,
        ),
        ({"DATE-AVG": "2025-11-28T05:00:00", "EXPTIME": 600}, None),
        ({"MJD-AVG": 61007 + 18037 / 86400, "TIMESYS": "TAI", "EXPTIME": 600}, None),
        ({"DATE-BEG": "2025-11-28T04:55:00", "DATE-END": "2025-11-28T05:05:00"}, None),
        ({"DATE-END": "2025-11-28T05:05:18", "TIMESYS": "GPS", "EXPTIME": 600}, None),
        (WHEN | {"EXPTIME": (6e5, "[ms] exposure")}, None),
        ({"JD": 2461007.5 + 295 / 1440, "EXPTIME": 600}, "taken as the start"),
        (WHEN | {"MJD-OBS": 61007.3}, "MJD-OBS is \\+8220 s from DATE-OBS"),
        (WHEN | {"DATE-OBS": ("2025-11-28T05:00:00", "mid-exposure")}, "middle"),
        (WHEN | {"DATE-END": "12:99"}, "DATE-END is ignored"),
        ({"DATE-OBS": "2025-11-28T05:00:00"}, "no EXPTIME"),
    ],
)
def test_times(sierks, cards, doubt, recwarn):
    (row,) = image_search(sierks, header(cards, WHERE))
    assert abs((row["time"] - MIDDLE).sec) < 1e-3
    assert_said(recwarn, doubt)


def assert_said(recwarn, doubt):
    said = [str(w.message) for w in recwarn if w.category is eclm.EclmWarning]
    assert len(said) == bool(doubt)
    assert not doubt or re.search(doubt, said[0])


@pytest.mark.parametrize(
    ("cards", "doubt"),
    [
        ({"OBSGEO-X": 1818938.9, "OBSGEO-Y": -5208471.0, "OBSGEO-Z": -3195171.5}, None),
        ({"OBSGEO-L": -70.7494, "OBSGEO-B": -30.2446, "OBSGEO-H": 2663}, None),
        ({"SITELONG": "-70 44 58", "SITELAT": "-30:14:41", "SITEELEV": 2663}, None),
        ({"SITELONG": "70d44m58s W", "SITELAT": "S30 14 41"}, None),
        ({"OBS-LONG": (70.7494, "[deg] west longitude"), "OBS-LAT": -30.2446}, None),
        ({"SITELONG": "70 44 58", "SITELAT": "-30 14 41"}, "positive to the west"),
        ({"OBS-LONG": (70.7494, "east longitude"), "OBS-LAT": -30.2446}, "to the west"),
        ({"OBSCODE": "X05", "SITELONG": 10.0, "SITELAT": 50.0}, "far from it"),
    ],
)
def test_sites(sierks, truth, cards, doubt, recwarn):
    found = image_search(sierks, header(WHEN, cards))
    # 10 mas is 17 km at this distance; the geocentre would be 3,000 mas off.
    assert eclm.to_skycoord(found[0]).separation(eclm.to_skycoord(truth[0])).mas < 10
    assert_said(recwarn, doubt)


def test_a_longitude_that_may_have_either_sign(sierks):
    with pytest.warns(eclm.EclmWarning, match="taken as positive to the east"):
        image_search(sierks, header(WHEN, {"SITELONG": "-0 30 00", "SITELAT": 50.0}))


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (header(WHEN), "does not say where"),
        (header(WHEN, {"SITELONG": "00 00 00", "SITELAT": 0}), "does not say where"),
        (header(WHEN, {"SITELONG": "home", "SITELAT": 5}), "cannot read SITELONG"),
        (
            header(WHERE, {"DATE-OBS": "2025-11-28", "MJD-OBS": 61007.0}),
            "no time of day",
        ),
        (header(WHERE), "has no time"),
        (header(WHERE, WHEN, {"TIMESYS": "LOCAL"}), "TIMESYS"),
        (header(WHERE, WHEN, {"EXPTIME": "long"}), "not a number"),
        (header(WHERE, WHEN, {"NAXIS1": 0}), "size"),
        (header(WHERE, WHEN, {"CTYPE1": "RA---XYZ"}), "cannot use the WCS"),
        (fits.Header(WHEN | WHERE), "no celestial WCS"),
        (eclm.EXAMPLE_EQ1, "as FITS"),
        (5, "expected a FITS header"),
    ],
)
def test_what_is_missing_is_named(sierks, image, message):
    with pytest.raises(eclm.InputError, match=message):
        image_search(sierks, image)


def test_arguments_stand_in_for_the_header(sierks, truth):
    (row,) = image_search(sierks, header(), "X05", time=MIDDLE, exposure="10 min")
    assert_pixels(row, WCS(header()), truth)


def test_regions_count_pixels_from_one(sierks, truth, tmp_path):
    image = header(WHEN, WHERE, ra=truth["ra"][0], dec=truth["dec"][0])
    found = image_search(sierks, image)
    write_regions(found, tmp_path / "a.reg")
    # The body is at the reference pixel, which FITS and DS9 count alike.
    assert "image; circle(200.500,150.500," in (tmp_path / "a.reg").read_text()
    assert "icrs; circle(73.3775" in ds9_regions(found, pixels=False)
    with pytest.raises(FileExistsError):
        write_regions(found, tmp_path / "a.reg")


def test_the_command(tmp_path, capsys):
    path, regions = tmp_path / "a.fits.gz", tmp_path / "a.reg"
    fits.writeto(path, np.zeros((300, 400), np.uint8), header(WHEN, WHERE))
    assert (
        main(["field", "example", "--image", str(path), "--regions", str(regions)]) == 0
    )
    assert "04:53:30.6" in capsys.readouterr().out
    assert "17030" in regions.read_text()
    cone = ["field", "example", "--radius", "5arcmin", "--at", "2025-11-28", "--centre"]
    for centre in "73.4,20.3", "73.4 20.3", "04:53:36,+20:18", "4 53 36 +20 18 00":
        assert main([*cone, centre]) == 0
        assert "0.0381" in capsys.readouterr().out
    assert main([*cone, "73.4"]) == 1
    assert "cannot read the centre" in capsys.readouterr().err


def test_numbers_written_as_text(sierks):
    plain = header(WHEN, WHERE, {"EQUINOX": 1950.0}, ra=72.66, dec=20.25)
    texts = {key: str(plain[key]) for key in ("CRVAL1", "CRPIX2", "CD1_1", "CD2_2")}
    worded = header(plain, texts, {"EQUINOX": "B1950", "EXPTIME": "600s"})
    (a,), (b,) = (image_search(sierks, h) for h in (plain, worded))
    assert (a["x"], a["y"]) == pytest.approx((b["x"], b["y"]), abs=1e-6)
    for key in "CRVAL1", "CRPIX2":
        del (lacking := header(WHEN, WHERE))[key]
        with pytest.raises(eclm.InputError, match=f"lacks {key}"):
            image_search(sierks, lacking)


def test_a_linear_solution_of_scamp(sierks, truth):
    terms = {"PV1_0": 1e-3, "PV1_1": 1.01, "PV1_2": 0.0, "PV2_0": 0.0, "PV2_1": 0.99}
    (row,) = image_search(sierks, header(WHEN, WHERE, terms))
    named = {"CTYPE1": "RA---TPV", "CTYPE2": "DEC--TPV"}
    assert_pixels(row, WCS(header(terms, named)), truth)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"EPOCH": 2001.0}, "taken as the equinox"),
        ({"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 1e-6}, "SIP distortion is applied"),
    ],
)
def test_doubts_about_the_wcs(sierks, capsys, cards, message):
    with pytest.warns(eclm.EclmWarning, match=message):
        assert len(image_search(sierks, header(WHEN, WHERE, cards))) == 1
    assert not capsys.readouterr().out


def test_each_image_has_its_own_site_and_limit(sierks):
    stack = {"MIDPOINT": "2025-11-28T05:02:00"}
    images = (header(WHEN, stack) for _ in range(3))
    sites, limits = ["X05", "X05", "950"], [20, 15, 20]
    found = image_search(sierks, images, sites, magnitude_limit=limits)
    assert list(map(tuple, found["field", "observer"])) == [(0, "X05"), (2, "950")]
    assert found["time"][0].isot == "2025-11-28T05:02:00.000"
