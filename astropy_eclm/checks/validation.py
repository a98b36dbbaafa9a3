"""Three comparisons with JPL Horizons, on recorded figures; see :ref:`validation`."""

import tempfile
from pathlib import Path

from astropy import units as u
from astropy.coordinates import (
    CartesianDifferential,
    CartesianRepresentation,
    SkyCoord,
    solar_system_ephemeris,
)
from astropy.table import Table
from astropy.time import Time

from ..dynamics import propagate
from ..io.orbit_files import EXAMPLE_EQ1, read_orbits
from ..orbits import make_orbits, to_elements
from ..planets import DE440, body_state
from ..times import mjd_tdb
from ..utils.vectors import angle, norm

__all__ = ["chain_miss", "frame_miss", "orbit_miss", "validate"]

#: For a frame, and for JPL's own orbit carried through a file and the propagator.
SAME_ORBIT_LIMIT = 0.7 * u.km

#: For an orbit that was fitted by others.
OTHER_ORBIT_LIMITS = 1000 * u.km, 2 * u.arcsec

# JPL Horizons' geometric states, in au and au/d.
# (433) Eros at MJD 53311 TDB, as recorded by the Asteroid Institute's adam_core.
EROS_MJD = 53311.0
EROS = {
    "heliocentriceclmj2000": (
        0.3739742611161106,
        1.144246711324373,
        0.1826889728202128,
    ),
    "hcrs": (0.3739742611161106, 0.9771563321932184, 0.622769058015444),
    "icrs": (0.3782155884393346, 0.9765236623490839, 0.6223877227569156),
}
# (17030) Sierks, solution JPL#63, Sun-centred ICRF, by MJD in TDB, as recorded by
# the projects IOccultCalc and ITALOccultLibrary.
SIERKS = {
    58193.0: (
        *(2.089482932552649, -2.199143394304631, -1.032557863826481),
        *(0.007519734698236575, 0.005580987883609442, 0.001936698072116726),
    ),
    61000.0: (
        *(1.0827163683989127, 2.868301761973918, 1.1437411645048905),
        *(-0.008923488354395815, 0.002415261430981145, 0.0014876391879468187),
    ),
    61007.0: (
        *(1.020031610826182, 2.884613686673498, 1.153917193041755),
        *(-0.008985845438779819, 0.0022450699670794, 0.001419674143876205),
    ),
}


def _coord(state: tuple[float, ...], frame: str, mjd: float) -> SkyCoord:
    rate = CartesianDifferential(state[3:] * (u.au / u.day)) if state[3:] else None
    data = CartesianRepresentation(state[:3] * u.au, differentials=rate)
    return SkyCoord(data, frame=frame, obstime=Time(mjd, format="mjd", scale="tdb"))


def _position(coord: SkyCoord) -> u.Quantity:
    return coord.cartesian.get_xyz(xyz_axis=-1).reshape(-1, 3)


def frame_miss(coord: SkyCoord, reference: SkyCoord) -> u.Quantity:
    """Return the largest distance from ``reference``, in that one's frame."""
    with solar_system_ephemeris.set(DE440):
        ours = coord.transform_to(reference.frame)
    return norm(_position(ours) - _position(reference)).max().to(u.km)


def orbit_miss(orbit: Table, reference: SkyCoord) -> tuple[u.Quantity, u.Quantity]:
    """Propagate one orbit to the times of ``reference``, and return its largest miss.

    The miss is given as a distance, and as an angle from the Earth's centre.
    """
    coord = propagate(orbit, reference.obstime)["coord"]
    mjd = mjd_tdb(reference.obstime).ravel()
    earth = (body_state("earth", mjd) - body_state("sun", mjd))[:, :3] * u.au
    with solar_system_ephemeris.set(DE440):
        ours, theirs = (_position(c.hcrs) - earth for c in (coord, reference))
    return frame_miss(coord, reference), angle(ours, theirs).max().to(u.arcsec)


def chain_miss(start: SkyCoord, reference: SkyCoord, name: str) -> u.Quantity:
    """Write a state as an .eq1 file, read and propagate that, and return its miss."""
    with solar_system_ephemeris.set(DE440):
        orbit = to_elements(make_orbits(start, name), "equinoctial")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "orbit.eq1")
        orbit.write(path, format="eq1")
        return orbit_miss(Table.read(path), reference)[0]


def validate() -> Table:
    """Run the comparisons.

    Returns
    -------
    `~astropy.table.Table`
        A row per figure: ``check``, ``what``, the ``miss`` and its ``limit`` in
        ``unit``, and ``passed``.
    """
    ecliptic, *icrf = (_coord(xyz, frame, EROS_MJD) for frame, xyz in EROS.items())
    early, start, end = (_coord(state, "hcrs", mjd) for mjd, state in SIERKS.items())
    frame = max(frame_miss(ecliptic, reference) for reference in icrf)
    week, years = (chain_miss(state, end, "17030") for state in (start, early))
    distance, angle = orbit_miss(read_orbits(EXAMPLE_EQ1), end)
    figures = [
        ("a", "Frame: Horizons' ecliptic to its ICRF", frame, SAME_ORBIT_LIMIT),
        ("b", "Horizons' orbit as .eq1, 7 days on", week, SAME_ORBIT_LIMIT),
        ("b", "Horizons' orbit as .eq1, 7.7 years on", years, SAME_ORBIT_LIMIT),
        ("c", "AstDyS's orbit, 7 days on", distance, OTHER_ORBIT_LIMITS[0]),
        ("c", "AstDyS's orbit, seen from the Earth", angle, OTHER_ORBIT_LIMITS[1]),
    ]
    return Table(
        rows=[
            (
                *label,
                miss.to_value(limit.unit),
                limit.value,
                str(limit.unit),
                miss < limit,
            )
            for *label, miss, limit in figures
        ],
        names=["check", "what", "miss", "limit", "unit", "passed"],
    )
