"""The exposure and the observer that the cards of a FITS header give."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import EarthLocation, SkyCoord, get_body_barycentric_posvel
from astropy.io import fits
from astropy.time import Time
from astropy.utils.data import get_pkg_data_path
from astropy.wcs import WCS

import astropy_eclm as eclm
from astropy_eclm.fields.images import image_site
from astropy_eclm.io.images.exposure import exposure_of
from astropy_eclm.io.images.files import images_of
from astropy_eclm.io.images.site import _ALIASES
from astropy_eclm.io.sites import sites_of, spacecraft

from .test_images import MIDDLE, WHEN, WHERE, header

pytestmark = pytest.mark.filterwarnings(
    "ignore::astropy.wcs.FITSFixedWarning",
    "ignore::astropy_eclm.earth.EarthOrientationWarning",
)

START = {"DATE-OBS": "2025-11-28T04:55:00"}
DECAM = {"OBS-LONG": (70.81489, "east longitude"), "OBS-LAT": -30.16606}
KITT_PEAK = {"SITELONG": (111.6, "east"), "SITELAT": 31.963, "SITEELEV": 2100}


@pytest.fixture(scope="module")
def sierks():
    return eclm.read_orbits(eclm.EXAMPLE_EQ1)


def assert_doubt(said, doubt):
    assert [doubt in text for text in said] == ([True] if doubt else []), said


@pytest.mark.parametrize(
    ("cards", "seconds", "doubt"),
    [
        ({"TIMEUNIT": "d", "XPOSURE": 0.00694444}, 600, None),
        ({"TIMEUNIT": "min", "EXPTIME": 10}, 600, None),
        ({"TIMEUNIT": "d", "EXPTIME": (300, "[s]")}, 300, None),
        ({"TIMEUNIT": "d", "EXPTIME": 300}, 300, "taken in seconds"),
        ({"EXPTIME": (300, "[s] accurate to 1 ms")}, 300, None),
        ({"EXPTIME": (300, "accurate to 1 ms")}, 300, None),
        ({"EXPTIME": (300, "seconds (min 0.001)")}, 300, None),
        ({"EXPTIME": (300, "length of a frame, min. 0.1")}, 300, None),
        ({"EXPTIME": (1.0, "[h]")}, 3600, None),
        ({"EXPTIME": (2, "Exposure [Hours]")}, 7200, None),
        ({"EXPTIME": (500, "shutter open (msec)")}, 0.5, None),
        ({"EXPTIME": (500, "exposure time in ms")}, 0.5, None),
        ({"EXPTIME": "10 min"}, 600, None),
        ({"EXPTIME": (300, "the clock counts milliseconds")}, 300, "mentions"),
        ({"EXPTIME": 10, "STACKCNT": 150, "TOTALEXP": 1500}, 1500, "a stack"),
        ({"EXPTIME": 10, "LIVETIME": (25, "[min]")}, 1500, "a stack"),
        ({"EXPTIME": 1500, "STACKCNT": 150, "LIVETIME": 1500}, 1500, "a stack"),
        ({"EXPTIME": 10, "NCOMBINE": 150}, 10, "a stack (NCOMBINE = 150)"),
        ({"EXPTIME": 10, "NCOMBINE": 1, "LIVETIME": 9.9}, 10, None),
        ({"XPOSURE": 600, "TELAPSE": 900, "NCOMBINE": 3}, 900, None),
        ({"EXPTIME": 10, "NSUBS": 9, "DATE-END": "2025-11-28T04:57:00"}, 120, None),
        ({"EXPTIME": 10, "NSUBS": 9, "DATE-END": "2025-11-28T04:55:10"}, 10, "a stack"),
    ],
)
def test_the_length_of_an_exposure(cards, seconds, doubt):
    said = []
    middle, length = exposure_of(header(START, cards), None, None, said.append)
    # 0.00694444 d is rounded by 0.4 ms.
    assert length == pytest.approx(seconds, abs=1e-3)
    assert (middle - Time(START["DATE-OBS"])).sec == pytest.approx(
        seconds / 2, abs=1e-3
    )
    assert_doubt(said, doubt)


def test_a_plate_of_the_dss_is_timed_in_minutes():
    path = get_pkg_data_path(
        "tests/data/dss.14.29.56-62.41.05.fits.gz", package="astropy.wcs"
    )
    assert exposure_of(fits.getheader(path), MIDDLE, None, pytest.fail)[1] == 70 * 60


def test_the_trail_of_a_stack(sierks):
    stack = {"EXPTIME": 10, "STACKCNT": 150, "TOTALEXP": 1500}
    with pytest.warns(eclm.EclmWarning, match="is a stack"):
        (row,) = eclm.image_search(sierks, header(START, WHERE, stack))
    ends = eclm.ephemeris(sierks, Time(START["DATE-OBS"]) + [0, 1500] * u.s, "X05")
    first, last = eclm.to_skycoord(ends)
    # The trail is straight to well within this.
    assert row["trail_length"] == pytest.approx(first.separation(last).arcsec, 1e-4)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"EXPTIME": (5, "[m]")}, "unit of EXPTIME is 'm'"),
        ({"TIMEUNIT": "ticks"}, "TIMEUNIT is 'ticks'"),
        ({"EXPTIME": ("5 s", "[min]")}, "more than one unit"),
        ({"CUNIT1": "furlong"}, "CUNIT1 = 'furlong' is not a known unit"),
        ({"SITELONG": 5, "SITELAT": "45:10:30:5"}, "cannot read SITELAT"),
        ({"TELESCOP": "Subaru"}, "does not say where.*suggests 'T09'"),
        ({"TELESCOP": "WISE", "GEOLON": 10, "GEOLAT": 20}, "in space.*SkyCoord"),
        ({"TELESCOP": "HST", "LONGITUD": 10, "LATITUDE": 20}, "in space.*SkyCoord"),
        ({"MPCCODE": "C53", "GEOLON": 10, "GEOLAT": 20}, "in space.*SkyCoord"),
        ({"TELESCOP": "JWST"}, "in space.*SkyCoord"),
        ({"OBSGEO-X": 1e9, "OBSGEO-Y": 1e9, "OBSGEO-Z": 0}, "in space.*SkyCoord"),
    ],
)
def test_errors_name_the_file_and_the_cause(sierks, cards, message, tmp_path):
    image = header(WHEN, cards)
    fits.writeto(tmp_path / "a.fits", np.zeros((300, 400), np.uint8), image)
    with pytest.raises(eclm.InputError, match=f"a.fits.*{message}"):
        eclm.image_search(sierks, tmp_path / "a.fits")


@pytest.mark.parametrize(
    ("name", "per_degree"),
    [("degree", 1), ("DEG", 1), ("Degrees", 1), ("arcsecs", 3600), ("ARCMIN", 60)],
)
def test_spellings_of_the_unit_of_an_axis(name, per_degree):
    scaled = np.array([73.4, 20.3, 1 / 3600]) * per_degree
    sizes = dict(zip(("ra", "dec", "scale"), scaled, strict=True))
    (image,) = images_of(header({"CUNIT1": name, "CUNIT2": name}, **sizes))
    expected = WCS(header()).pixel_to_world(10, 20).cartesian.xyz.value
    # Only rounding differs; 1e-12 rad is 0.2 µas.
    np.testing.assert_allclose(image.to_sky(np.array([10, 20])), expected, atol=1e-12)


def site(cards, time="2023-06-20T23:40", ra=200, dec=-65):
    """Return the label, the position and the doubts; the defaults suit either sign."""
    said, toward = [], SkyCoord(ra, dec, unit="deg").cartesian.xyz.value
    found = image_site(header(cards), Time(time).tdb.mjd, toward, said.append)
    (label,), (km,) = sites_of(found)
    return label, km, said


NORTH = {"time": "2025-12-21T11:00", "ra": 0, "dec": 89}


@pytest.mark.parametrize(
    ("cards", "sky", "code", "doubt"),
    [
        (DECAM | {"OBSERVAT": "CTIO", "INSTRUME": "DECam"}, {}, "W84", "W84 is used"),
        (DECAM | {"TELESCOP": "CTIO 4.0-m telescope"}, {}, "807", "wrong sign"),
        (DECAM | {"TELESCOP": "not on any list"}, {}, "W84", "positive to the west"),
        (KITT_PEAK | {"OBSERVAT": "kpno"}, NORTH, "695", "wrong sign"),
        (KITT_PEAK | {"SITENAME": "Kitt Peak"}, NORTH, "695", "wrong sign"),
        (KITT_PEAK, NORTH, "695", "place of observatory"),
        (
            {"OBSGEO-L": 155.476, "OBSGEO-B": 19.826, "TELESCOP": "Subaru"},
            NORTH,
            "T09",
            "wrong sign",
        ),
        ({"SITELONG": -70.81, "SITELAT": -30.17, "OBSERVAT": "CTIO"}, {}, "807", None),
        ({"SITELONG": 34.76, "SITELAT": 30.6, "OBSERVAT": "Wise"}, NORTH, "097", None),
        ({"MPCCODE": "W84", "INSTRUME": "DECam"} | DECAM, {}, "W84", None),
        (KITT_PEAK | {"SITELONG": "111.6 W", "OBSERVAT": "Lucy"}, NORTH, "695", None),
        ({"MPCCODE": "W84", "INSTRUME": "Kepler"}, {}, "W84", None),
        ({"MPCCODE": "W84", "OBSERVAT": "KPNO"}, {}, "W84", "far from OBSERVAT"),
        ({"MPCCODE": "W84", "SITELONG": -70.8, "SITELAT": 30.2}, {}, "W84", "far from"),
        (
            {"OBSGEO-L": -70.81, "OBSGEO-B": -30.17, "OBSERVAT": "Paranal"},
            {},
            "807",
            "far from OBSERVAT",
        ),
    ],
)
def test_a_site_is_checked_against_its_name(cards, sky, code, doubt):
    _, km, said = site(cards, **sky)
    # The MPC's place; some cards give no height. The other sign is thousands of km off.
    assert np.linalg.norm(km - sites_of(code)[1][0]) < 3
    assert_doubt(said, doubt)


def test_every_alias_has_a_site():
    assert sites_of(list(_ALIASES))[1].any(axis=1).all()


def test_hundredths_of_a_second_after_a_colon():
    cards = {"SITELAT": "+45:10:30:50", "SITELONG": "05:43:10:25 E"}
    expected = EarthLocation.from_geodetic("5d43m10.25s", "45d10m30.50s")
    # A hundredth of a second is 0.3 m; this allows 1 mm.
    np.testing.assert_allclose(
        site(cards, **NORTH)[1], u.Quantity(expected.geocentric).to_value("km"), 0, 1e-6
    )


def cards_of(prefix, values):
    return {prefix + axis: float(x) for axis, x in zip("XYZ", values, strict=True)}


def spacecraft_cards(kind, km, km_s):
    if kind == "OBSGEO":
        return cards_of("OBSGEO-", km * 1e3) | cards_of("OBSGEOD", km_s * 1e3)
    earth, sun = (get_body_barycentric_posvel(x, MIDDLE) for x in ("earth", "sun"))
    place = km * u.km + (earth[0] - sun[0]).xyz * (kind == "SUN2SC")
    motion = km_s * u.km / u.s + (earth[1] - sun[1]).xyz
    cards = cards_of(kind, place.to_value("au")) | {"GEOLON": 10.0, "GEOLAT": 20.0}
    return cards | cards_of("SCVEL", motion.to_value("au/d"))


@pytest.mark.parametrize(
    ("name", "kind", "km", "km_s"),
    [
        ({"TELESCOP": "JWST"}, "OBSGEO", [-1.4e5, 1.59e6, 4e5], [0.1, -0.05, 0.2]),
        ({"MPCCODE": 274}, "OBSGEO", [-1.4e5, 1.59e6, 4e5], [0.1, -0.05, 0.2]),
        ({"TELESCOP": "WISE"}, "ERTH2SC", [6900, 0, 0], [0, 0, 7.6]),
        ({"TELESCOP": "NEOWISE"}, "SUN2SC", [6900, 0, 0], [0, 0, 7.6]),
    ],
)
def test_the_state_of_a_spacecraft(sierks, name, kind, km, km_s):
    km, km_s = np.array(km, float), np.array(km_s)
    craft = SkyCoord(
        *km * u.km,
        **dict(zip(("v_x", "v_y", "v_z"), km_s * u.km / u.s, strict=True)),
        frame="gcrs",
        representation_type="cartesian",
        differential_type="cartesian",
    )
    (truth,) = eclm.ephemeris(sierks, MIDDLE, craft)
    cards = spacecraft_cards(kind, km, km_s)
    image = header(WHEN, name, cards, ra=truth["ra"], dec=truth["dec"])
    (row,) = eclm.image_search(sierks, image)
    # ERFA's Earth is good to 11 km and 5 mm/s, which is 7 mas and 1e-5 arcsec/h here.
    assert eclm.to_skycoord(row).separation(eclm.to_skycoord(truth)).mas < 7
    assert row["dec_rate"] == pytest.approx(truth["dec_rate"], abs=1e-3)


def test_a_spacecraft_without_a_velocity(sierks):
    cards = {"TELESCOP": "WISE"} | cards_of("ERTH2SC", [4.6e-5, 0, 0])
    when = {"DATE_OBS": "2025-11-28T05:00:00", "EXPTIME": 7.7}
    with pytest.warns(eclm.EclmWarning, match="no velocity"):
        (row,) = eclm.image_search(sierks, header(when, cards))
    # The explanatory supplement of NEOWISE, III.1.b, has DATE_OBS at mid-exposure.
    assert abs((row["time"] - MIDDLE).sec) < 1e-3


def test_the_code_of_a_spacecraft_says_how_to_give_its_position(sierks):
    assert {"C57", "274", "C51", "250"} <= spacecraft().keys()
    for code in spacecraft():
        with pytest.raises(eclm.InputError, match=r"is in space.*SkyCoord.*'gcrs'"):
            eclm.ephemeris(sierks, MIDDLE, code)
