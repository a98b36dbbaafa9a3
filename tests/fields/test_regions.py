"""Region files for DS9."""

import re

import numpy as np
import pytest
from astropy.table import Table
from astropy.wcs import WCS

import astropy_eclm as eclm
from astropy_eclm.fields.regions import ds9_regions

STAR = {"ra": 73.4161088, "dec": 20.3316615, "source_id": 42, "phot_g_mean_mag": 12.34}


@pytest.fixture(scope="module")
def events():
    sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    return eclm.occultations(sierks, STAR, "2025-11-27", "2025-11-29")


@pytest.mark.parametrize("position_angle", [30.0, 115.0])
def test_an_ellipse_points_along_its_position_angle(position_angle):
    row = {"name": "body", "ra": 40.0, "dec": 25.0, "sigma_angle": position_angle}
    table = Table([row | {"sigma_major": 5.0, "sigma_minor": 2.0}])
    (found,) = re.findall(r'ellipse\(.*,(.*)",(.*)",(.*)\)', ds9_regions(table))
    major, minor, angle = map(float, found)
    assert (major, minor) == (15, 6)
    # In an image with north up and east to the left, DS9 turns the first axis of an
    # ellipse anticlockwise from x. Astropy tells which way that is on the sky.
    wcs = WCS({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"})
    wcs.wcs.crval, wcs.wcs.crpix, wcs.wcs.cdelt = [40, 25], [1, 1], [-1e-4, 1e-4]
    tip = wcs.pixel_to_world(np.cos(np.radians(angle)), np.sin(np.radians(angle)))
    on_sky = wcs.pixel_to_world(0, 0).position_angle(tip).deg
    assert on_sky % 180 == pytest.approx(position_angle, abs=1e-3)  # as it is written


def test_the_stars_of_occultations_are_marked(events, tmp_path):
    at_sites = eclm.local_circumstances(events, ["X05", "950"])
    for table in events, events[0], at_sites:
        eclm.write_regions(table, tmp_path / "a.reg", overwrite=True)
        assert (tmp_path / "a.reg").read_text().splitlines()[2:] == [
            'icrs; circle(73.4161088,20.3316615,10") '
            "# text={42 occulted by 17030 mag=12.3}"
        ]
    assert len(ds9_regions(events[:0]).splitlines()) == 2
    with pytest.raises(eclm.InputError, match="pixels need a result of image_search"):
        ds9_regions(events, pixels=True)


def test_a_users_own_x_and_y_are_not_pixels():
    table = Table([{"name": "a;{b}", "ra": 1.0, "dec": 2.0, "V": 9.0}])
    table["x"] = table["y"] = "left"
    assert ds9_regions(table).splitlines()[2:] == [
        'icrs; circle(1.0000000,2.0000000,10") # text={a, b  V=9.0}'
    ]


def test_a_table_without_places_is_refused(tmp_path):
    with pytest.raises(eclm.InputError, match="this table lacks 'ra', 'dec'"):
        eclm.write_regions(eclm.read_orbits(eclm.EXAMPLE_EQ1), tmp_path / "a.reg")
    with pytest.raises(eclm.InputError, match="or occultations, not dict"):
        eclm.write_regions(STAR, tmp_path / "a.reg")
    assert not list(tmp_path.iterdir())
