"""Paths at a height, and the lines on which stations are placed."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import EarthLocation

import astropy_eclm as eclm
from astropy_eclm.cli import main


@pytest.fixture(scope="module")
def event():
    sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    stars = eclm.read_stars(eclm.EXAMPLE_STARS)
    return eclm.occultations(sierks, stars, "2025-11-27", "+2d")[0]


@pytest.mark.parametrize("height", [0, 4200, 12000] * u.m)
def test_a_station_on_a_line_has_that_lines_offset(event, height):
    path = eclm.shadow_path(event, height, [-30, 2.5] * u.km, step=2 * u.min)
    for line, km in ("centre", 0), ("-30km_offset", -30), ("+2.5km_offset", 2.5):
        points = path[path["line"] == line][1:-1]
        assert len(points) > 4
        # The sites are astropy's, and their offsets are found without the ellipsoid.
        sites = EarthLocation.from_geodetic(points["lon"], points["lat"], height)
        local = eclm.local_circumstances(event, sites)
        # A path that ignored the height would be kilometres off; this allows 5 cm.
        assert np.abs(local["offset"] - km).max() < 5e-5
        assert np.abs((local["time"] - points["time"]).sec).max() < 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"height": 900},
        {"height": 50 * u.km},
        {"offsets": [5]},
        {"offsets": np.nan * u.m},
    ],
)
def test_bad_heights_and_offsets(event, options):
    with pytest.raises(eclm.InputError, match=f"{next(iter(options))} must be"):
        eclm.shadow_path(event, **options)


def test_the_commands_write_and_draw_them(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    lines = ["--path-height", "0.9km", "--offsets=-5,500m"]
    search = "occult example --stars example --start 2025-11-27 --stop +2d -o a.ecsv"
    assert main([*search.split(), "--paths", "a.kml", *lines]) == 0
    kml = (tmp_path / "a.kml").read_text()
    for words in "-5km offset<", "+0.5km offset<", "at a height of 900 m":
        assert words in kml
    assert main(["plot", "shadow", "a.ecsv", "-o", "a.svg", *lines]) == 0
    assert 'id="-5km_offset"' in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize("observer", [None, "-4.4,43.2"])
def test_a_telescope_reaches_occultwatchers_limit(event, observer):
    events = event.table[[0, 0, 0]]
    events["diameter"] = abs(event["velocity"]) * u.km  # so that it lasts a second
    # The published example: 25 cm, 1 s and four frames reach 13.98. At the site the
    # event is 2 % shorter, which is 0.02 mag.
    events["star_magnitude"] = np.ma.masked_invalid([13.94, 14.02, np.nan])
    seen = eclm.select_events(events, observer, telescope=0.25 * u.m)
    assert seen["star_magnitude"].tolist() == [13.94, None]
    assert seen.meta["left_out"] == "1 of 3: 1 beyond the telescope"


@pytest.mark.parametrize(("aperture", "count"), [("130mm", 0), ("15", 1)])
def test_the_command_takes_a_telescope(tmp_path, aperture, count):
    # G = 12.13 for 0.57 s needs 14.1 cm.
    search = "occult example --stars example --start 2025-11-27 --stop +2d --telescope"
    assert main([*search.split(), aperture, "-o", f"{tmp_path}/a.ecsv"]) == 0
    assert len(eclm.read_table(tmp_path / "a.ecsv")) == count
