"""The error model of optical positions: their sigmas and their biases, in arcseconds.

The sigmas follow Vereš et al. (2017, Icarus 296, 139) as OrbFit applies them, without
the rules for single observers' programmes. The biases are the systematic errors of the
star catalogues, from JPL's table ``bias.dat``.
"""

from typing import Any

import numpy as np
from astropy import units as u

from ..constants import J2000_MJD
from ..errors import missing_extra
from ..tables.source import opened
from .arc import night_numbers

# The floor under an observer's own estimate for an occultation, or for Gaia (258).
_PRECISE_FLOOR = 0.001

# Star catalogues, by the MPC's letters.
_GAIA, _MODERN = "UV", "UVtLqrue"

_EVER = np.inf
_MJD_1890, _MJD_1950, _MJD_1991, _MJD_2003 = 11368, 33282, 48257, 52640
_MJD_2003_SEPTEMBER, _MJD_2014, _MJD_2015 = 52883, 56658, 57023

# Techniques by the MPC's letters, the date until which the rule holds, and sigma. In
# each table a later rule wins.
_TECHNIQUES = (
    (("P", "A", "N"), _EVER, 2.5),
    (("P", "A", "N"), _MJD_1950, 5.0),
    (("P", "A", "N"), _MJD_1890, 10.0),
    (("M",), _EVER, 3.0),
    (("S",), _EVER, 1.5),
    (("e",), _EVER, 0.75),
    (("T",), _EVER, 0.5),
    (("H",), _EVER, 0.4),
    (("E",), _EVER, 0.2),
)

# Stations with electronic detectors, the catalogues (all if empty), the date, sigma.
_STATIONS = (
    ("T09 T12 T14", "", _EVER, 0.1),
    ("F51 F52", "", _EVER, 0.2),
    ("645 673", "", _EVER, 0.3),
    ("H01", "LtUV", _EVER, 0.3),
    ("Y28", "tUV", _EVER, 0.3),
    ("Y28", "tUV", _MJD_2015, 1.0),
    ("E10 F65 K91 K92 K93 Q63 Q64 V37 W85 W86 W87 644", "", _EVER, 0.4),
    ("J04 Z84", _MODERN, _EVER, 0.4),
    ("644", "", _MJD_2003_SEPTEMBER, 0.6),
    ("G96 258 568 689 W84 291 691", "", _EVER, 0.5),
    ("950", _MODERN, _EVER, 0.5),
    ("291 691", "", _MJD_2003, 0.6),
    ("608 G45", "", _EVER, 0.6),
    ("D29 E12", "", _EVER, 0.75),
    ("699 T05 T08 703", "", _EVER, 0.8),
    ("703", "", _MJD_2014, 1.0),
    ("704", "", _EVER, 1.0),
)
_SPACECRAFT = (
    ("C51", _EVER, 1.0),
    ("250", _EVER, 1.3),
    ("249 C49 C50", _EVER, 60.0),
    ("248", _EVER, 0.15),
    ("248", _MJD_1991, 0.2),
)

# JPL's table bias.dat has a row for each HEALPix tile, in RING order. A row has four
# numbers for each star catalogue: the offsets east and north at J2000 in arcseconds,
# and their rates in mas a year. The length of a row tells the edition, Farnocchia et
# al. (2015) or Eggl et al. (2020). These are their catalogues, by the MPC's letters.
_EDITIONS = {
    4 * len(codes): codes
    for codes in ("abcdegijlmopqruvwLN", "abcdegijlmnopqrtuvwLNQRSUY")
}
_NSIDES = {12 * nside**2: nside for nside in (64, 256)}

#: Catalogues from before Gaia, whose errors reach some tenths of an arcsecond.
BIASED = sorted(set("".join(_EDITIONS.values())) - set("glUY"))

# The first edition, with 76 numbers in a row, does not correct Tycho-2 and ACT.
_UNCORRECTED = {76: "gl"}


def _usual_sigma(
    mjd: np.ndarray, station: np.ndarray, technique: np.ndarray, catalogue: np.ndarray
) -> np.ndarray:
    """Return the sigma of a single position, by who measured it, how and when."""
    electronic = ~np.isin(technique, [t for rule in _TECHNIQUES for t in rule[0]])
    sigma = np.where(electronic & np.isin(catalogue, list(_GAIA)), 0.6, 1.0)
    for techniques, until, value in _TECHNIQUES:
        sigma[np.isin(technique, techniques) & (mjd < until)] = value
    for codes, catalogues, until, value in _STATIONS:
        rows = electronic & np.isin(station, codes.split()) & (mjd < until)
        if catalogues:
            rows &= np.isin(catalogue, list(catalogues))
        sigma[rows] = value
    for codes, until, value in _SPACECRAFT:
        sigma[np.isin(station, codes.split()) & (mjd < until)] = value
    return sigma


def _busy_night_factor(mjd: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Return the factor on sigma for a night with more than four positions.

    Their errors are correlated, so together they get the weight of four. ``series``
    has one number for each pair of a body and a station.
    """
    night = night_numbers(mjd, series)
    return np.asarray(np.sqrt(np.maximum(np.bincount(night)[night] / 4, 1)))


def chosen_sigmas(
    published: np.ndarray,
    estimated: np.ndarray,
    floor: float,
    body: np.ndarray,
    mjd: np.ndarray,
    station: np.ndarray,
    technique: np.ndarray,
    catalogue: np.ndarray,
) -> np.ndarray:
    """Return sigmas (M, 2): the publisher's, or the observer's, or the usual ones.

    An observer's estimate tends to include only the noise of the image. The floor
    allows for the systematic errors, which the positions of a night share.
    """
    if not np.isnan(published).any():
        return published
    codes, index = np.unique(station, return_inverse=True)
    in_space = np.isin(technique, ("S", "E", "H")) | (station == "258")
    factor = np.where(in_space, 1.0, _busy_night_factor(mjd, body * len(codes) + index))
    precise = (technique == "E") | (station == "258")
    least = np.where(precise, min(floor, _PRECISE_FLOOR), floor) * factor
    usual = _usual_sigma(mjd, station, technique, catalogue) * factor
    own = np.where(estimated > 0, np.maximum(estimated, least[:, None]), usual[:, None])
    return np.where(np.isnan(published), own, published)


def _tiles(ra_deg: np.ndarray, dec_deg: np.ndarray, nside: int) -> np.ndarray:
    try:
        from astropy_healpix import lonlat_to_healpix
    except ImportError as error:
        raise missing_extra("a table of biases", "astropy-healpix", "debias") from error
    return lonlat_to_healpix(ra_deg * u.deg, dec_deg * u.deg, nside, order="ring")


def _read_bias_rows(source: Any, tiles: dict[int, np.ndarray]) -> np.ndarray:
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
            if count in wanted or count == 0:
                try:
                    values = np.array(line.split(), dtype=float)
                except ValueError:
                    values = np.full(1, np.nan)
                if not np.isfinite(values).all():
                    raise error(number, "a table of biases holds only finite numbers")
                width = width or len(values)
                if len(values) != width or width not in _EDITIONS:
                    raise error(
                        number,
                        f"this row has {len(values)} numbers; those of JPL's "
                        "bias.dat all have 76, or all 104",
                    )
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
    rows = _read_bias_rows(
        source, {n: _tiles(ra_deg, dec_deg, n) for n in _NSIDES.values()}
    )
    width, years = rows.shape[1], (mjd[:, None] - J2000_MJD) / 365.25
    biases = np.zeros((len(mjd), 2))
    for k, code in enumerate(_EDITIONS[width]):
        if code not in _UNCORRECTED.get(width, ""):
            matches = catalogue == code
            offset, rate = np.hsplit(rows[matches, 4 * k : 4 * k + 4], 2)
            biases[matches] = offset + rate / 1000 * years[matches]
    return biases
