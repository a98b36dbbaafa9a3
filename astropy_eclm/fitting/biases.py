"""The errors of star catalogues, from JPL's table ``bias.dat``.

It has a row for each HEALPix tile in RING order, and for each catalogue four numbers:
the offsets east and north at J2000 in arcseconds, and their rates in mas a year.
"""

from typing import Any

import numpy as np
from astropy import units as u

from ..constants import J2000_MJD
from ..errors import missing_extra
from ..tables.source import opened

# The catalogues of each edition by the MPC's letters: Farnocchia et al. (2015) and
# Eggl et al. (2020).
_EDITIONS = {
    4 * len(codes): codes
    for codes in ("abcdegijlmopqruvwLN", "abcdegijlmnopqrtuvwLNQRSUY")
}
_NSIDES = {12 * nside**2: nside for nside in (64, 256)}

#: Catalogues from before Gaia, whose errors reach some tenths of an arcsecond.
BIASED = sorted(set("".join(_EDITIONS.values())) - set("glUY"))

# The first edition takes Tycho-2 and ACT as they are.
_UNCORRECTED = {76: "gl"}


def _tiles(ra_deg: np.ndarray, dec_deg: np.ndarray, nside: int) -> np.ndarray:
    try:
        from astropy_healpix import lonlat_to_healpix
    except ImportError as error:
        raise missing_extra("a table of biases", "astropy-healpix", "debias") from error
    return lonlat_to_healpix(ra_deg * u.deg, dec_deg * u.deg, nside, order="ring")


def _rows(source: Any, tiles: dict[int, np.ndarray]) -> np.ndarray:
    """Return the row of each position, given its tile at each resolution.

    Only those rows are parsed, since the finer table has 80 million numbers.
    """
    wanted = set(np.concatenate(list(tiles.values())).tolist())
    found, count, width = {}, 0, 0
    with opened(source) as stream:
        error = stream.faults.error
        for number, line in stream.lines():
            if not (line := line.partition("!")[0].strip()):
                continue
            if count in wanted or not count:
                try:
                    values = np.array(line.split(), dtype=float)
                except ValueError:
                    values = np.full(1, np.nan)
                if not np.isfinite(values).all():
                    raise error(number, "a table of biases holds only finite numbers")
                width = width or len(values)
                if len(values) != width or width not in _EDITIONS:
                    cause = f"this row has {len(values)} numbers; those of JPL's "
                    raise error(number, cause + "bias.dat all have 76, or all 104")
                found[count] = values
            count += 1
        if count not in _NSIDES:
            cause = f"there are {count:,} rows; JPL's bias.dat has 49,152 or 786,432"
            raise error(None, cause)
    return np.reshape([found[k] for k in tiles[_NSIDES[count]].tolist()], (-1, width))


def catalogue_biases(
    source: Any,
    ra_deg: np.ndarray,
    dec_deg: np.ndarray,
    mjd: np.ndarray,
    catalogue: np.ndarray,
) -> np.ndarray:
    """Return the biases (M, 2) in arcseconds; zero for a catalogue not in the table."""
    rows = _rows(source, {n: _tiles(ra_deg, dec_deg, n) for n in _NSIDES.values()})
    width, years = rows.shape[1], (mjd[:, None] - J2000_MJD) / 365.25
    biases = np.zeros((len(mjd), 2))
    for k, code in enumerate(_EDITIONS[width]):
        if code not in _UNCORRECTED.get(width, ""):
            mine = catalogue == code
            offset, rate = np.hsplit(rows[mine, 4 * k : 4 * k + 4], 2)
            biases[mine] = offset + rate / 1000 * years[mine]
    return biases
