"""From a table of results to astropy's coordinates."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Row, Table

from ..errors import InputError
from ..tables.columns import values_in


def to_skycoord(table: Table | Row) -> SkyCoord:
    """Return the astrometric places of an ephemeris, to compare with stars.

    The result is a direction in the ICRS, as a catalogue star's is. It has no distance
    and no motion on purpose: astropy would count a distance from the barycentre, not
    from the observer, and so move the body in any transformation.

    Parameters
    ----------
    table : `~astropy.table.Table` or `~astropy.table.Row`
        A result of `ephemeris`, which may have been saved and read again. For a table
        of `occultations`, the places are the stars'.

    Returns
    -------
    `~astropy.coordinates.SkyCoord`
        A place for each row, or a scalar for a single row; NaN beyond an impact.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> from astropy.coordinates import SkyCoord
    >>> sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    >>> place = eclm.to_skycoord(eclm.ephemeris(sierks, "2025-11-28")[0])
    >>> star = SkyCoord(73.4161088, 20.3316615, unit="deg")
    >>> print(f"{place.separation(star).arcsec:.0f} arcsec")
    18 arcsec
    """
    if isinstance(table, Row):
        return to_skycoord(table.table[[table.index]])[0]
    columns: Any = getattr(table, "columns", ())
    if "ra" not in columns or "dec" not in columns:
        raise InputError("expected a result of ephemeris, with the columns ra and dec")
    ra, dec = (values_in(table, name, u.deg) for name in ("ra", "dec"))
    if (np.abs(dec) > 90).any():
        raise InputError("the column 'dec' goes beyond 90 degrees")
    return SkyCoord(ra, dec, unit=u.deg, frame="icrs")
