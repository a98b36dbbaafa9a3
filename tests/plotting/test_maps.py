"""Regional maps: landmarks, captions and the view around a site."""

import re

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import EarthLocation, angular_separation

import astropy_eclm as eclm
from astropy_eclm.plotting import world

pyplot = pytest.importorskip("matplotlib.pyplot")
pyplot.switch_backend("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def events():
    orbits, stars = eclm.read_orbits(eclm.EXAMPLE_EQ1), eclm.EXAMPLE_STARS
    orbits["proper_name"] = "Sierks"
    return eclm.occultations(orbits, eclm.read_stars(stars), "2025-11-27", "+2d")


def notes(ax, gid):
    return {text.get_text(): text for text in ax.texts if text.get_gid() == gid}


@pytest.mark.parametrize(
    ("view", "town", "lonlat"),
    [
        (world.Region((10, 20, 46, 52)), "Prague", (14.42, 50.09)),
        (world.Region((-108, -88, 32, 44)), "Denver", (-104.98, 39.74)),
        (world.Region((175, -170, -23, -12)), "Apia", (-171.77, -13.83)),
        (world.Around(134, -25, 500 * u.km), "Alice Springs", (133.88, -23.70)),
        (world.Around(0, 90, 1800 * u.km), "Longyearbyen", (15.65, 78.22)),
    ],
)
def test_towns_are_in_place_and_apart(view, town, lonlat):
    ax = pyplot.subplots(figsize=(8, 8))[1]
    world.draw_world(ax, view)
    world.draw_landmarks(ax, view)
    ax.figure.canvas.draw()
    towns = notes(ax, "town")
    assert towns[town].xy == pytest.approx(
        view.points(lonlat), abs=0.003 * np.ptp(ax.get_xlim())
    )
    boxes = [text.get_window_extent().padded(-2) for text in towns.values()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize("region", [(10, 12, 49, 50), (170, -170, -60, -40)])
def test_the_scale_bar_has_its_length(region):
    ax, view = pyplot.subplots()[1], world.Region(region)
    world.draw_world(ax, view)
    world.draw_scale_bar(ax, view)
    (bar,), (text,) = ax.lines, notes(ax, "scale")
    ends = (ax.transAxes - ax.transData).transform(bar.get_xydata())
    km = 6371 * angular_separation(*np.radians(ends).ravel())
    assert km == pytest.approx(float(text.split()[0]), rel=0.002)


def test_the_map_of_a_site(events):
    (row,) = eclm.local_circumstances(events, "-4,43.2")
    ax = eclm.plot_shadow_path(row, region=150 * u.km)
    assert {"Bilbao", "Burgos"} <= set(notes(ax, "town"))
    assert np.ptp(ax.get_xlim()) * 6371 == pytest.approx(300, rel=1e-3)
    ticks = dict(
        zip([x.get_text() for x in ax.get_xticklabels()], ax.get_xticks(), strict=True)
    )
    assert ticks["4°W"] == pytest.approx(0, abs=1e-7)
    for words in (
        "(17030) Sierks occults",
        "04h53m39.87s +20°19′54.0″",
        "~7.8 km (guessed)",
        "Moon 47% lit",
        "site: 00:35:33 UTC, altitude of star 67°",
    ):
        assert words in ax.get_title()


def test_maps_and_kml_share_their_colours(events, tmp_path):
    eclm.write_shadow_path(eclm.shadow_path(events), tmp_path / "p.kml")
    pattern = r'<Style id="(\w+)">\s*<LineStyle>\s*<color>ff(..)(..)(..)<'
    styles = re.findall(pattern, (tmp_path / "p.kml").read_text())
    lines = [line for line in eclm.plot_shadow_path(events).lines if line.get_gid()]
    drawn = {line.get_gid().split("_")[-1]: line.get_color() for line in lines}
    assert drawn == {kind: f"#{r}{g}{b}" for kind, b, g, r in styles}


def test_a_map_within_a_wide_shadow(events):
    wide = events.copy()
    wide["diameter"] = 900.0
    sites = {"home": EarthLocation(lon=-4, lat=42)}
    ax = eclm.plot_shadow_path(wide, region=30 * u.km, sites=sites)
    assert "The shadow covers all of this map" in notes(ax, None)
    assert "guessed" not in ax.get_title()
    for options in {"region": 30 * u.km}, {"region": 1 * u.au, "sites": sites}:
        with pytest.raises(eclm.InputError, match="region"):
            eclm.plot_shadow_path(wide, **options)


@pytest.mark.parametrize(
    "view", [world.Region((-93, -75, 40, 50)), world.Around(-84, 45, 700 * u.km)]
)
def test_lakes_are_water_and_their_islands_land(view):
    ax = pyplot.subplots()[1]
    world.draw_world(ax, view)
    world.draw_lakes(ax, view)
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    for lonlat, colour in (
        ((-87.0, 43.0), world.SEA),  # Lake Michigan
        ((-82.2, 45.72), world.LAND),  # Manitoulin Island
        ((-84.4, 43.5), world.LAND),
    ):
        x, y = ax.transData.transform(view.points(lonlat)).astype(int)
        assert np.abs(image[y, x, :3] - list(bytes.fromhex(colour[1:]))).max() < 12
