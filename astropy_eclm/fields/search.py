"""The known bodies in cones on the sky."""

import functools
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import (
    Angle,
    BaseCoordinateFrame,
    EarthLocation,
    SkyCoord,
    UnitSphericalRepresentation,
)
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers

from ..dynamics.model import get_model
from ..errors import InputError
from ..io.sites import GEOCENTRE, sites_of
from ..observers.platforms import Observers, observers_at
from ..planets import check_span
from ..times import as_time, mjd_tdb
from .rows import Columns, Search, ellipse_gap, magnitude_limits, viewpoint
from .screen import Cones


def field_search(
    orbits: Any,
    centre: SkyCoord,
    radius: u.Quantity | str,
    time: Time | str,
    observer: str | EarthLocation | SkyCoord | Sequence = GEOCENTRE,
    *,
    magnitude_limit: Any = None,
    pointing: Any = None,
    sigma: float = 0.0,
    covariance: bool = True,
    preset: str = "jpl",
    executor: Executor | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Table:
    """Find the bodies that are in one cone on the sky, or in each of many.

    The result is what `ephemeris` of every orbit at every field's time would give, cut
    to the cones, for about the cost of one propagation. Centres, radii, times and
    observers broadcast to the fields.

    Parameters
    ----------
    orbits : `~astropy.table.Table` or `~astropy.table.Row`
        An orbit table, of any epochs.
    centre : `~astropy.coordinates.SkyCoord`
        In any frame. It is taken as a direction, as a star's is, and compared with
        astrometric places; a distance is ignored.
    radius : `~astropy.units.Quantity` ['angle'] or str
        Such as ``10 * u.arcmin`` or ``"0.5 deg"``.
    time : `~astropy.time.Time` or str
        The middle of the exposure. Text is UTC; see :ref:`times`.
    observer : str, `~astropy.coordinates.EarthLocation`, SkyCoord or list
        As for `ephemeris`. The default is the geocentre.
    magnitude_limit : float or array, optional
        Leave out bodies that are fainter in V, which saves the time of their rows.
        Those with no magnitude stay. One limit, or one for each field.
    pointing : array, optional
        A name for each field, which the rows get as the column ``pointing``.
    sigma : float
        Also match a body whose error ellipse of so many standard errors touches the
        cone.
    covariance, preset, executor, threads, progress, **settings
        As for `ephemeris`.

    Returns
    -------
    `~astropy.table.Table`
        The columns of `ephemeris`, with ``field``, the index among the flattened
        fields, and ``separation`` from its centre. The rows are sorted by these two.

    Warns
    -----
    EclmWarning
        With ``sigma``, if orbits have no covariance. They are matched as points.
    ImpactWarning
        If a body hits the Sun, a planet or the Moon. It is in no later field.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> from astropy.coordinates import SkyCoord
    >>> sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    >>> centre = SkyCoord(73.4, 20.3, unit="deg")
    >>> row = eclm.field_search(sierks, centre, "5 arcmin", "2025-11-28")[0]
    >>> print(f"{row['name']} is {row['separation']:.3f} deg from the centre")
    17030 is 0.038 deg from the centre
    """
    model = get_model(preset, **settings)
    toward, radius_rad, times = directions(centre), _radii(radius), as_time(time)
    shapes = toward.shape[:-1], radius_rad.shape, times.shape, _shape_of(observer)
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(
            "the centres, radii, times and observers must be one for all fields or one "
            "for each, but their shapes are {}, {}, {} and {}".format(*shapes)
        ) from None
    mjd = np.broadcast_to(mjd_tdb(times), shape).ravel()
    check_span(mjd)
    observers = _observers(observer, shapes[-1], shape, mjd)
    cones = Cones(
        np.broadcast_to(toward, (*shape, 3)).reshape(-1, 3),
        np.broadcast_to(radius_rad, shape).ravel(),
        viewpoint(mjd, observers),
    )
    work = {"executor": executor, "threads": threads, "progress": progress}
    limits = _for_each(magnitude_limits(magnitude_limit), shape, "magnitude_limit")
    names = None if pointing is None else _for_each(pointing, shape, "pointing")
    search = Search(orbits, model, limits, sigma, covariance, **work)
    times = times.ravel()[_spread(times.shape, shape)]
    match = functools.partial(_in_cone, sigma=search.sigma)
    table = search.find(cones, times, observers.label, match)
    if names is not None:
        table["pointing"] = names[table["field"]]
    return table


def _for_each(values: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    try:
        return np.broadcast_to(values, shape).ravel()
    except ValueError:
        raise InputError(f"give one {name}, or one for each field {shape}") from None


def _in_cone(columns: Columns, toward: np.ndarray, cones: Cones, sigma: float) -> Any:
    return ellipse_gap(columns, toward, cones.centre, sigma) <= cones.radius_rad


def directions(centre: Any) -> np.ndarray:
    """Return the unit vectors (..., 3) in the ICRS of coordinates in any frame."""
    kinds = SkyCoord | BaseCoordinateFrame
    items = centre if isinstance(centre, list | tuple) else ()
    if items and all(isinstance(item, kinds) and item.isscalar for item in items):
        return np.array([directions(item) for item in centre])
    if not isinstance(centre, kinds) or not centre.has_data:
        raise InputError(
            "centre must be a SkyCoord, such as SkyCoord(73.4, 20.3, unit='deg'), "
            f"not {centre!r:.60}"
        )
    if np.any(getattr(centre, "mask", False)):
        raise InputError("centre has masked values")
    frame = SkyCoord(centre).frame
    # With a distance, a change of origin would turn the direction by its parallax.
    bare = frame.data.without_differentials().represent_as(UnitSphericalRepresentation)
    if not np.isfinite(bare.lon.value + bare.lat.value).all():
        raise InputError("centre is not finite")
    try:
        with iers.conf.set_temp("auto_download", False):
            icrs = SkyCoord(frame.realize_frame(bare)).icrs
    except Exception as error:  # each frame has its own way to say what it lacks
        raise InputError(
            f"a centre in the frame {frame.name!r} has no place in the ICRS: {error}"
        ) from error
    vectors = icrs.represent_as(UnitSphericalRepresentation).to_cartesian()
    return np.asarray(vectors.get_xyz(xyz_axis=-1).value, dtype=float)


def _radii(radius: Any) -> np.ndarray:
    if np.any(getattr(radius, "mask", False)):
        raise InputError("radius has masked values")
    try:
        radius_rad = np.asarray(Angle(radius).radian, dtype=float)
    except (TypeError, ValueError, u.UnitsError) as error:
        raise InputError(
            "radius must be an angle with its unit, such as 10 * u.arcmin or "
            f"'0.5 deg', not {radius!r:.60}"
        ) from error
    if not (np.isfinite(radius_rad) & (radius_rad >= 0)).all():
        raise InputError(f"radius must be finite and not negative, not {radius!s:.60}")
    return radius_rad


def _shape_of(observer: Any) -> tuple[int, ...]:
    if isinstance(observer, list | tuple):
        nested = observer and isinstance(observer[0], list | tuple)
        return (len(observer), *(_shape_of(observer[0]) if nested else ()))
    return getattr(observer, "shape", ())


def _spread(own: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    """Return each field's index in a flattened array that broadcasts to the fields."""
    return np.broadcast_to(
        np.arange(np.prod(own, dtype=int)).reshape(own), shape
    ).ravel()


def _observers(
    observer: Any, own: tuple[int, ...], shape: tuple[int, ...], mjd: np.ndarray
) -> Observers:
    """Return one observer for all fields, or one for each."""
    index = _spread(own, shape)
    if isinstance(observer, SkyCoord | BaseCoordinateFrame):
        return observers_at(SkyCoord(observer).reshape(-1)[index], mjd)
    if np.prod(own) in (1, len(mjd)):
        return observers_at(observer, mjd)
    if isinstance(observer, list | tuple) and len(own) == 1:
        return observers_at([observer[k] for k in index], mjd)
    labels, sites_km = sites_of(observer)
    return Observers(labels[index], sites_km[index], np.zeros((len(mjd), 6)))
