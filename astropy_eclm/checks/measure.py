"""The miss between two coordinates, as a table."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.coordinates import (
    HCRS,
    ICRS,
    BaseCoordinateFrame,
    SkyCoord,
    solar_system_ephemeris,
)
from astropy.table import Column, MaskedColumn, Row, Table
from astropy.time import Time

from ..constants import AU_KM, DAY_S, GAUSS_K, ROUNDED_OBLIQUITY_RAD
from ..errors import EclmWarning, InputError, OriginError
from ..frames import ECLMJ2000, ECLMJ2000Rounded, HeliocentricECLMJ2000
from ..orbits import unpack
from ..orbits.arrays import coord_states
from ..orbits.geocentric import in_gcrs_axes, is_geocentric
from ..planets import DE440, body_state
from ..rotation import ECLIPTIC_TO_ICRF, equator_from_ecliptic
from ..times import as_time, mjd_tdb
from ..utils.vectors import dot, norm
from .mistakes import Finding, Pair, diagnose
from .units import confused_units

_M_S = AU_KM * 1e3 / DAY_S  # per au/d
_AXES = {
    "ICRF": np.eye(3),
    "ECLM J2000": ECLIPTIC_TO_ICRF,
    "ECLM J2000, rounded": equator_from_ecliptic(ROUNDED_OBLIQUITY_RAD),
}
_FRAMES = {
    ICRS: "ICRF",
    HCRS: "ICRF",
    ECLMJ2000: "ECLM J2000",
    HeliocentricECLMJ2000: "ECLM J2000",
    ECLMJ2000Rounded: "ECLM J2000, rounded",
}


class _Side(NamedTuple):
    """States in ICRF axes about their own origin, with NaN for no velocity."""

    states: np.ndarray
    mjd: np.ndarray | None
    heliocentric: bool
    axes: str


def _as_coord(given: Any, what: str) -> SkyCoord:
    if isinstance(given, Table | Row):
        given = unpack(given).table["coord"]
    if not isinstance(given, SkyCoord | BaseCoordinateFrame) or not given.has_data:
        raise InputError(
            f"{what} must be a SkyCoord or an orbit table, not {type(given).__name__}"
        )
    if not given.cartesian.x.unit.is_equivalent(u.m):
        raise InputError(
            f"{what} has no distance; for two directions, use SkyCoord.separation"
        )
    if getattr(given, "masked", False) and np.any(given.mask):
        raise InputError(f"{what} has masked values")
    return given if isinstance(given, SkyCoord) else SkyCoord(given)


def _side(given: Any, what: str, geometric: bool | None) -> _Side:
    coord = _as_coord(given, what)
    frame, time = coord.frame, coord.obstime
    timed = "obstime" in frame.frame_attributes
    if timed and frame.is_frame_attr_default("obstime"):
        time = None  # astropy's J2000 is no statement of the user's
    heliocentric = isinstance(frame, HCRS) or frame.name.startswith("heliocentric")
    rate = coord.data.differentials.get("s")
    moves = rate is not None and len(rate.components) == 3
    if not moves:
        frame = frame.realize_frame(frame.data.without_differentials())
    origin: np.ndarray | float = 0.0
    if type(frame) not in _FRAMES:
        if timed and time is None:
            raise OriginError(f"{what} is in the frame {frame.name} and has no obstime")
        if is_geocentric(frame, geometric):
            (frame, origin), heliocentric = in_gcrs_axes(frame), True
        else:
            with solar_system_ephemeris.set(DE440):
                target = HCRS(obstime=time) if heliocentric else ICRS()
                frame = frame.transform_to(target)
    if moves:
        states = coord_states(frame)
    else:
        position = frame.cartesian.get_xyz(xyz_axis=-1).to_value(u.au)
        states = np.concatenate([position, np.full_like(position, np.nan)], axis=-1)
    known = np.isfinite(states[..., : 6 if moves else 3]).all(axis=-1)
    if not known.all():
        raise InputError(f"row {np.argmin(known)} of {what} is not finite")
    axes = _FRAMES.get(type(frame), "ICRF")
    states = (states.reshape(-1, 2, 3) @ _AXES[axes].T).reshape(states.shape) + origin
    mjd = None if time is None else mjd_tdb(as_time(time, f"the obstime of {what}"))
    return _Side(states, mjd, heliocentric, axes)


def _paired(ours: _Side, theirs: _Side) -> tuple[Pair, float]:
    """Return the states row by row, and the most that their times differ, in days."""
    times = [side.mjd for side in (ours, theirs) if side.mjd is not None]
    shapes = [side.states.shape[:-1] for side in (ours, theirs)]
    try:
        shape = np.broadcast_shapes(*shapes, *(mjd.shape for mjd in times))
    except ValueError:
        raise InputError(
            f"the coordinate has the shape {shapes[0]} and the reference {shapes[1]}; "
            "they and their times must match row by row"
        ) from None
    if 0 in shape:
        raise InputError("there are no positions to compare")
    a, b = (
        np.broadcast_to(side.states, (*shape, 6)).reshape(-1, 6)
        for side in (ours, theirs)
    )
    if not times:
        if ours.heliocentric != theirs.heliocentric:
            raise OriginError(
                "one position is heliocentric and the other barycentric, so one of "
                "them needs an obstime"
            )
        return Pair(a, b, None), 0.0
    first, last = (np.broadcast_to(times[k], shape).ravel() for k in (0, -1))
    a = a if ours.heliocentric else a - body_state("sun", first)
    b = b if theirs.heliocentric else b - body_state("sun", last)
    return Pair(a, b, last), float(abs(first - last).max())


def _angle_arcsec(pair: Pair, viewpoint: np.ndarray | float) -> np.ndarray:
    sight, miss = pair.reference[:, :3] - viewpoint, pair.miss[:, :3]
    # Not vectors.angle, whose cross product would lose the digits of a small miss.
    across, along = norm(np.cross(sight, miss)), dot(sight, sight + miss)
    return np.degrees(np.arctan2(across, along)) * 3600


def _track_components(pair: Pair) -> np.ndarray:
    """Return the radial, along-track and cross-track miss, shape (3, N)."""
    moving = pair.reference if np.isfinite(pair.reference).all() else pair.ours
    radial = pair.reference[:, :3]
    normal = np.cross(radial, moving[:, 3:])
    axes = np.array([radial, np.cross(normal, radial), normal])
    with np.errstate(invalid="ignore"):
        return dot(axes, pair.miss[:, :3]) / norm(axes)


def _largest(pair: Pair) -> float:
    return norm(pair.miss[:, :3]).max()


def _km(distance_au: float) -> str:
    km = distance_au * AU_KM
    return f"{km:,.0f} km" if km >= 100 else f"{km:.3g} km"


def _verdict(pair: Pair, found: list[Finding], tolerance_au: float) -> tuple[str, str]:
    """Return the cause, and the sentences that explain it."""
    if found:
        left = f"Of {_km(_largest(pair))}, that leaves "
        left += f"{_km(round(_largest(found[-1].mended) * AU_KM, 6) / AU_KM)}."
        return found[0].cause, " ".join([*(each.text for each in found), left])
    if _largest(pair) <= tolerance_au:
        text = f"The positions agree within {_km(tolerance_au)}"
        speed = norm(pair.miss[:, 3:]).max()
        one_time = pair.mjd is None or np.ptp(pair.mjd) < 1
        if one_time and speed > tolerance_au:  # within a day
            return "velocity", (
                f"{text}, but the velocities differ by {speed * _M_S:.3g} m/s, so the "
                "miss will grow with time."
            )
        return "agreement", f"{text}."
    text = (
        f"None of the usual mistakes explains the miss of {_km(_largest(pair))}. The "
        "two may come from different orbit solutions or force models."
    )
    if pair.mjd is None:
        text += " Without an obstime, a wrong origin could not be tried."
    if np.isnan(pair.ours).any() and np.isnan(pair.reference).any():
        text += " Without a velocity, a wrong epoch could not be tried."
    return "unexplained", text


def _table(pair: Pair, found: list[Finding], axes: str) -> Table:
    blank = np.full(len(pair.ours), np.nan)
    table, angle = Table(), blank
    if pair.mjd is not None:
        table["time"] = Time(pair.mjd, format="mjd", scale="tdb")
        earth = body_state("earth", pair.mjd) - body_state("sun", pair.mjd)
        angle = _angle_arcsec(pair, earth[:, :3])
    mended = found[-1].mended if found else pair
    offset_d = found[-1].offset_d if found else None
    distance, speed = norm(pair.miss.reshape(-1, 2, 3)).T
    dx, dy, dz = (pair.miss[:, :3] @ _AXES[axes]).T * AU_KM
    radial, along, cross = _track_components(pair) * AU_KM
    left = norm(mended.miss[:, :3]) * AU_KM
    offset_s = blank if offset_d is None else offset_d * DAY_S
    for name, values, unit, description in (
        ("distance", distance * AU_KM, "km", "Length of the miss"),
        ("dx", dx, "km", f"Miss along x of {axes}"),
        ("dy", dy, "km", f"Miss along y of {axes}"),
        ("dz", dz, "km", f"Miss along z of {axes}"),
        ("radial", radial, "km", "Miss away from the Sun"),
        ("along_track", along, "km", "Miss forwards, at right angles to the radius"),
        ("cross_track", cross, "km", "Miss along the orbit's pole"),
        ("angle", angle, "arcsec", "Miss as seen from the Earth's centre"),
        ("sun_angle", _angle_arcsec(pair, 0.0), "arcsec", "Miss as seen from the Sun"),
        ("velocity", speed * _M_S, "m/s", "Length of the miss in velocity"),
        ("time_offset", offset_s, "s", "How far the coordinate is ahead in time"),
        ("residual", left, "km", "Miss that the mistakes found do not explain"),
    ):
        unknown = np.isnan(values)
        table[name] = (
            MaskedColumn(values, mask=unknown) if unknown.any() else Column(values)
        )
        column = table[name]
        column.unit, column.description = unit, description
        column.format = ".3f" if unit == "km" else ".6g"
    return table


def compare(
    coord: Any,
    reference: Any,
    *,
    tolerance: u.Quantity = 1 * u.m,
    geometric: bool | None = None,
) -> Table:
    """Measure how far a position is from a reference, and name the likely mistake.

    Both are taken as geometric positions in the solar system, each at its own
    ``obstime``; neither is propagated. Origins are shifted with the Sun of DE440.
    All rows are diagnosed together. See :ref:`comparing`.

    Parameters
    ----------
    coord, reference : `~astropy.coordinates.SkyCoord` or orbit table
        In any frames, with distances, and in shapes that broadcast. Velocities and
        an ``obstime`` are optional; what needs them is masked without them.
    tolerance : `~astropy.units.Quantity`
        A miss up to this length is agreement, and no cause is sought.
    geometric : bool, optional
        How a position in GCRS or another frame of the Earth is meant; see
        `make_orbits`.

    Returns
    -------
    `~astropy.table.Table`
        A row per pair, for ``coord`` less ``reference``: ``time`` (TDB); in km
        ``distance``, ``dx``, ``dy``, ``dz`` (along the reference's axes if it is
        in one of this package's frames, else the ICRF's), ``radial``,
        ``along_track`` and ``cross_track``; in arcsec ``angle`` (from the Earth's
        centre) and ``sun_angle``; ``velocity`` in m/s; ``time_offset`` in s, for a
        wrong epoch; the ``residual`` in km that stays unexplained; and ``cause``.

        The cause, also in ``meta["cause"]``, is ``"agreement"``, ``"axes"``,
        ``"origin"``, ``"obliquity"``, ``"builtin_sun"``, ``"epoch"``,
        ``"velocity"`` or ``"unexplained"``. ``meta["verdict"]`` says it in words,
        with any smaller mistakes beneath it.

    Warns
    -----
    EclmWarning
        If the two ``obstime`` differ enough to matter, and no wrong epoch is found;
        if a frame includes aberration; or if the sizes differ as two units do.

    Examples
    --------
    >>> from astropy.coordinates import SkyCoord
    >>> import astropy_eclm as eclm
    >>> right = eclm.read_orbits(eclm.EXAMPLE_EQ1)["coord"]
    >>> wrong = SkyCoord(right.hcrs.cartesian, frame="icrs", obstime=right.obstime)
    >>> eclm.compare(wrong, right).meta["cause"]
    'origin'
    """
    length = isinstance(tolerance, u.Quantity) and tolerance.unit.is_equivalent(u.m)
    if not (length and tolerance.isscalar and 0 < tolerance.value < np.inf):
        raise InputError(
            f"tolerance must be a positive length such as 1 * u.km, not {tolerance!r}"
        )
    tolerance_au = tolerance.to_value(u.au)
    theirs = _side(reference, "the reference", geometric)
    ours = _side(coord, "the coordinate", geometric)
    pair, apart_d = _paired(ours, theirs)
    found = diagnose(pair, tolerance_au)
    cause, verdict = _verdict(pair, found, tolerance_au)
    if note := confused_units(pair):
        verdict += f" {note}"
        warnings.warn(note, EclmWarning, stacklevel=2)

    # At the speed of a circular orbit, which needs no velocity to be given.
    radius_au = max(norm(pair.reference[:, :3]).min(), 0.005)
    travel_au = apart_d * GAUSS_K / np.sqrt(radius_au)
    if travel_au > max(tolerance_au, 0.01 * _largest(pair)):
        note = f"The two obstimes differ by up to {apart_d * DAY_S:.6g} s."
        verdict += f" {note}"
        if not any(each.cause == "epoch" for each in found):
            advice = "Propagate to the time of the reference before comparing."
            warnings.warn(f"{note} {advice}", EclmWarning, stacklevel=2)

    table = _table(pair, found, theirs.axes)
    table["cause"] = Column([cause] * len(table), description="Likely cause")
    table.meta.update(cause=cause, verdict=verdict, axes=theirs.axes)
    return table
