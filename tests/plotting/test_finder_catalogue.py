"""Finder charts from a star catalogue's folder."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time
from numpy.testing import assert_allclose

import astropy_eclm as eclm
from astropy_eclm.cli import main, plot
from astropy_eclm.io.hats import StarCatalogue, partition_name, pixels_of

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")
pytest.importorskip("astropy_healpix")

ORDER = 3


def write_hats(stars, folder):
    """Write stars as a HATS catalogue with partitions of one order, 7° wide."""
    pixels = pixels_of(stars["ra"].data, stars["dec"].data, ORDER)
    for pixel in np.unique(pixels):
        file = folder / "dataset" / partition_name(ORDER, pixel)
        file.parent.mkdir(parents=True, exist_ok=True)
        columns = stars[pixels == pixel].columns
        pq.write_table(pa.table({k: x.data for k, x in columns.items()}), file)
    lines = "".join(f"{ORDER},{pixel}\n" for pixel in np.unique(pixels))
    (folder / "partition_info.csv").write_text(f"Norder,Npix\n{lines}")
    (folder / "hats.properties").write_text("dataproduct_type=object\n")
    return folder


@pytest.fixture(scope="module")
def sky(tmp_path_factory):
    """Stars around RA 0 and around the pole, as a table and as a folder."""
    rng = np.random.default_rng(3)
    ra = np.r_[rng.uniform(-12, 12, 3000) % 360, rng.uniform(0, 360, 300)]
    dec = np.r_[rng.uniform(-12, 12, 3000), rng.uniform(85, 90, 300)]
    stars = Table({"ra": ra, "dec": dec, "ref_epoch": np.full(3300, 2016.0)})
    stars["pmra"], stars["pmdec"] = rng.normal(0, 50, (2, 3300))
    stars["phot_g_mean_mag"] = rng.uniform(5, 16, 3300)
    stars["phot_g_mean_mag"][::50] = np.nan
    return stars, write_hats(stars, tmp_path_factory.mktemp("hats"))


@pytest.fixture
def partitions_read(monkeypatch):
    read, original = set(), StarCatalogue._read

    def record(self, partition, *args):
        read.add(int(self.pixels[partition]))
        return original(self, partition, *args)

    monkeypatch.setattr(StarCatalogue, "_read", record)
    return read


def drawn(ax):
    """Return the places and sizes of a chart's stars; size 0 is for no magnitude."""
    (discs,) = (x for x in ax.collections if x.get_gid() == "stars")
    rows = np.c_[discs.get_offsets(), discs.get_sizes()].tolist()
    for line in ax.lines:
        if line.get_label() == "no magnitude":
            rows += [[*xy, 0] for xy in line.get_xydata()]
    return np.array(sorted(rows))


@pytest.mark.parametrize(
    ("place", "radius", "limit"),
    [((0, 0), 3, None), ((0, 0), 11, None), ((1, 5), 6, 9), ((70, 89), 3, None)],
)
def test_a_folder_gives_the_chart_of_its_table(sky, place, radius, limit):
    options = {"target": SkyCoord(*place, unit="deg"), "radius": radius * u.deg}
    from_table, from_folder = (
        drawn(eclm.plot_finder_chart(stars=x, magnitude_limit=limit, **options))
        for x in sky
    )
    assert len(from_table) > 100
    assert_allclose(from_folder, from_table, rtol=0, atol=1e-12)  # rounding only
    if radius == 11:  # which holds 2,500 stars, so the default limit applies
        assert np.count_nonzero(from_folder[:, 2]) == 1201


def test_only_the_partitions_near_the_chart_are_read(sky, partitions_read):
    # The four pixels of order 3 that meet at RA 0 on the equator are 5° to a side.
    target = SkyCoord(0, 0, unit="deg")
    eclm.plot_finder_chart(stars=str(sky[1]), target=target, radius=1 * u.deg)
    around = pixels_of(np.array([1.0, -1, 0, 0]), np.array([0.0, 0, 1, -1]), ORDER)
    assert partitions_read == set(around)
    assert len(StarCatalogue(sky[1]).pixels) > 20


def test_a_fast_star_comes_in_from_another_partition(tmp_path):
    # At 10"/yr, as Barnard's Star, 500 years take it 5,000" north on the tangent plane.
    # The chart is then beyond even the circles that cover the star's own partition.
    arrival = -0.02 + np.degrees(np.arctan(np.radians(5000 / 3600)))
    stars = Table({"ra": [0.0, 0.0], "dec": [-0.02, arrival + 0.05]})
    stars["ref_epoch"], stars["phot_g_mean_mag"] = 2016.0, [9.5, 12]
    stars["pmra"], stars["pmdec"] = 0.0, [1e4, 0]
    folder = write_hats(stars, tmp_path)
    assert len(StarCatalogue(folder).pixels) == 2
    target = Table({"name": ["x"], "ra": [0] * u.deg, "dec": [arrival] * u.deg})
    target["time"] = Time([2516.0], format="jyear", scale="tdb")
    for source in stars, folder:
        ax = eclm.plot_finder_chart(stars=source, target=target, radius=0.1 * u.deg)
        found = drawn(ax)
        assert_allclose(found[:, :2], [[0, 0], [0, 0.05]], atol=1e-7)  # 0.4 mas


def test_a_catalogue_that_is_not_as_deep_as_asked(sky, tmp_path):
    folder = eclm.build_star_catalogue([sky[0]], tmp_path / "g9", magnitude_limit=9)
    options = {"target": SkyCoord(0, 0, unit="deg"), "radius": 3 * u.deg}
    with pytest.warns(eclm.EclmWarning, match="ends at magnitude 9"):
        eclm.plot_finder_chart(stars=folder, magnitude_limit=12, **options)
    with pytest.raises(eclm.InputError, match="not a star catalogue"):
        eclm.plot_finder_chart(stars=tmp_path, **options)


def test_the_command(tmp_path, monkeypatch, capsys):
    charts = []

    def record(*args, **options):
        charts.append(eclm.plot_finder_chart(*args, **options))
        return charts[-1]

    monkeypatch.setattr(plot, "plot_finder_chart", record)
    monkeypatch.chdir(tmp_path)
    eclm.build_star_catalogue([eclm.EXAMPLE_STARS], "six")
    words = "plot finder example --at 2025-11-28 --radius 1deg -o a.svg --overwrite"
    for stars in "example", "six":
        assert main([*words.split(), "--stars", stars]) == 0
    assert len(drawn(charts[1])) == 6
    assert_allclose(drawn(charts[1]), drawn(charts[0]), rtol=1e-6)
    assert main([*words.split(), "--stars", "six", "--star-epoch", "2000"]) == 1
    assert "fixed when it was built" in capsys.readouterr().err
