"""Generated stars, and catalogues of them as other programs write them."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from astropy import units as u
from astropy.table import Table
from astropy_healpix import lonlat_to_healpix


def sky(count=3000, seed=1):
    """Return stars all over the sky, at both poles and RA 0, and in one dense field."""
    rng = np.random.default_rng(seed)
    ra = rng.uniform(0, 360, count)
    dec = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    dense = slice(count // 2, None)
    ra[dense], dec[dense] = 100 + ra[dense] / 360, 20 + dec[dense] / 90
    ra[:5], dec[:5] = [0, 360, -0.5, 12, 200], [0, 5, 5, 90, -90]
    stars = Table({"source_id": 2**60 + seed * 10**6 + np.arange(count)})
    stars["ra"], stars["dec"], stars["ref_epoch"] = ra, dec, 2016.0
    stars["pmra"], stars["pmdec"] = rng.normal(0, 30, (2, count))
    stars["parallax"] = rng.uniform(-1, 5, count).astype("f4")
    stars["phot_g_mean_mag"] = rng.uniform(8, 16, count).astype("f4")
    return stars


def by_id(stars):
    return stars[np.argsort(np.asarray(stars["source_id"]).astype(str))]


def assert_same_stars(found, expected, columns=None):
    """Compare every digit, and which values are unknown."""
    found, expected = by_id(found), by_id(expected)
    assert list(map(str, found["source_id"])) == list(map(str, expected["source_id"]))
    for name in set(columns or expected.colnames) - {"source_id"}:
        given = [x if x == x else None for x in expected[name].tolist()]
        assert found[name].tolist() == given, name


def foreign(
    folder, stars, *, ra="ra", dec="dec", suffix=".parquet", units=(), **options
):
    """Write a HATS catalogue of order 0, with only the files that HATS requires."""
    lon, lat = (np.asarray(stars[x]) * u.deg for x in (ra, dec))
    pixels = lonlat_to_healpix(lon, lat, 1, order="nested")
    table = pa.table({x: stars[x].tolist() for x in stars.colnames})
    fields = [
        x.with_metadata({"unit": units[x.name]}) if x.name in units else x
        for x in table.schema
    ]
    table = table.cast(pa.schema(fields))
    for pixel in np.unique(pixels):
        leaf = folder / f"dataset/Norder=0/Dir=0/Npix={pixel}{suffix}"
        part = table.filter(pixels == pixel)
        files = {leaf: part}
        if suffix == "/":
            files = {leaf / "a.parquet": part[:7], leaf / "b.parquet": part[7:]}
        for file, rows in files.items():
            file.parent.mkdir(parents=True, exist_ok=True)
            pq.write_table(rows, file, row_group_size=50, **options)
    listed = "".join(f"0,{pixel}\n" for pixel in np.unique(pixels)[::-1])
    (folder / "partition_info.csv").write_text(f"Norder,Npix\n{listed}")
    (folder / "properties").write_text(
        f"dataproduct_type=object\nhats_nrows={len(stars)}\nhats_col_ra={ra}\n"
        f"hats_col_dec={dec}\nhats_npix_suffix={suffix}\n"
    )
    return folder
