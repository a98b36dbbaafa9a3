"""Propagated arcs as Chebyshev series, to evaluate at any times."""

import functools
import warnings
from concurrent.futures import Executor
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import CartesianDifferential, CartesianRepresentation, SkyCoord
from astropy.time import Time
from numpy.typing import ArrayLike

from ..constants import AU_KM
from ..errors import EclmWarning, InputError, TimeRangeError
from ..frames import HeliocentricECLMJ2000
from ..orbits import unpack
from ..planets import check_span
from ..rotation import STATE_TO_ICRF
from ..times import as_time, mjd_tdb, time_span
from ..utils.parallel import map_chunks, require_memory
from ..utils.vectors import norm
from .blocks import joined_impacts
from .integration import Solution
from .model import get_model
from .particles import Particles, rotate_states
from .trajectory_fit import LONGEST_D, TERMS, Segments, fit_arcs, joined

_AU_M = AU_KM * 1e3
_FINEST_M = 0.01

# How many of the longest segments are fitted at once.
_BLOCK_SEGMENTS = 1024

# A time that differs from an end of the arc by rounding alone is within it.
_ROUNDING_D = 1e-10


class Trajectory:
    """The paths of N orbits over one span of time; `trajectory` makes it.

    Call it with a `~astropy.time.Time` for coordinates, or use `states` for plain
    arrays. It can be pickled.

    Attributes
    ----------
    names : numpy.ndarray
        The names of the orbits.
    start_mjd, stop_mjd : float
        The ends of the arc, in TDB.
    impact_body : numpy.ndarray
        The body on which each orbit ends, or an empty string.
    impact_mjd : numpy.ndarray
        The time of that impact in TDB, or NaN.
    impacts : object
        The integrator's record of the impacts, backwards and forwards.
    """

    def __init__(
        self,
        segments: Segments,
        ends: Solution,
        start_mjd: float,
        stop_mjd: float,
        names: np.ndarray,
    ) -> None:
        self.names, self.start_mjd, self.stop_mjd = names, start_mjd, stop_mjd
        self.impact_body, self.impact_mjd = ends.impact_body, ends.impact_mjd
        self._segments, self.impacts = segments, ends
        self._offsets = np.searchsorted(segments.orbit, np.arange(len(names) + 1))

    @classmethod
    def fit(
        cls,
        particles: Particles,
        start_mjd: float,
        stop_mjd: float,
        tolerance_au: float,
        *,
        executor: Executor | None = None,
        threads: int | None = 1,
        progress: bool | None = False,
    ) -> "Trajectory":
        """Fit the integrator's particles; `trajectory` does this for a table."""
        check_span(np.array([start_mjd, stop_mjd]))
        size, least = len(particles), int((stop_mjd - start_mjd) // LONGEST_D) + 1
        require_memory(
            4.0 * size * least * 8 * (3 * TERMS + 4),
            "fit fewer orbits or a shorter arc at once",
        )
        step = max(1, _BLOCK_SEGMENTS // least)
        firsts = range(0, max(size, 1), step)
        results = map_chunks(
            functools.partial(
                fit_arcs,
                start_mjd=start_mjd,
                stop_mjd=stop_mjd,
                tolerance_au=tolerance_au,
            ),
            [particles[first : first + step] for first in firsts],
            executor=executor,
            threads=threads,
            progress=progress,
            label="Fitting",
        )
        parts, ends = [], []
        for (part, end), first in zip(results, firsts, strict=True):
            parts.append(part._replace(orbit=part.orbit + first))
            ends.append(end)
        names = np.arange(size).astype(str)
        return cls(joined(parts), joined_impacts(ends), start_mjd, stop_mjd, names)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return (
            f"<Trajectory of {len(self)} orbit{'s' * (len(self) != 1)}, "
            f"MJD {self.start_mjd:.6f} to {self.stop_mjd:.6f} TDB, "
            f"{len(self._segments.orbit)} segments, "
            f"within {self.error_bound.value.max(initial=0):.2g} m>"
        )

    @property
    def error_bound(self) -> u.Quantity:
        """For each orbit, the most that a position departs from the integration."""
        bounds = np.zeros(len(self))
        np.maximum.at(bounds, self._segments.orbit, self._segments.bound_au)
        return bounds * _AU_M * u.m

    def states(self, mjd: ArrayLike, orbits: ArrayLike | None = None) -> np.ndarray:
        """Return heliocentric ICRF states in au and au/d, NaN past an impact.

        Parameters
        ----------
        mjd : array-like
            Modified Julian dates in TDB: one, or shape (M,) for all orbits, or
            shape (N, M).
        orbits : array-like of int, optional
            The orbit that each time is for; it is broadcast against ``mjd``.

        Returns
        -------
        numpy.ndarray
            Shape (N, 6) or (N, M, 6); with ``orbits``, the common shape and then 6.

        Raises
        ------
        TimeRangeError
            If a time is outside the arc.
        """
        from .trajectory_kernel import evaluate

        if isinstance(mjd, Time) or hasattr(mjd, "unit"):
            raise InputError("states takes bare MJDs in TDB; call it with a Time")
        times, size = np.asarray(mjd, dtype=float), len(self)
        if orbits is not None:
            rows = np.asarray(orbits)
            if rows.size and (
                rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= size
            ):
                raise InputError(f"orbits must be whole numbers from 0 to {size - 1}")
        elif times.ndim > 2 or (times.ndim == 2 and len(times) != size):
            raise InputError(
                f"the times must have shape (M,) or ({size}, M), not {times.shape}"
            )
        else:
            rows = np.arange(size)[:, None] if times.ndim else np.arange(size)
        rows, times = np.broadcast_arrays(rows, self._within(times))
        require_memory(64.0 * times.size, "ask for fewer times at once")
        states = np.empty((*times.shape, 6))
        evaluate(
            self._offsets,
            *self._segments[1:4],
            rows.astype(np.int64).ravel(),
            times.flatten(),
            states.reshape(-1, 6),
        )
        return states

    def acceleration_bound(
        self, orbits: np.ndarray, first_mjd: np.ndarray, last_mjd: np.ndarray
    ) -> np.ndarray:
        """Bound the heliocentric acceleration, in au/d^2, within each interval."""
        from .trajectory_kernel import largest

        _, starts, stops, series, _ = self._segments
        second = np.polynomial.chebyshev.chebder(series, 2, axis=1)
        peaks = norm(second).sum(axis=1) * 4 / (stops - starts) ** 2
        return largest(self._offsets, stops, peaks, orbits, first_mjd, last_mjd)

    def _within(self, mjd: np.ndarray) -> np.ndarray:
        clipped = np.minimum(np.maximum(mjd, self.start_mjd), self.stop_mjd)
        inside = np.abs(clipped - mjd) <= _ROUNDING_D
        if not inside.all():
            raise TimeRangeError(
                f"the time MJD {mjd[~inside].flat[0]:.6f} is outside the trajectory, "
                f"which runs from MJD {self.start_mjd:.6f} to {self.stop_mjd:.6f} "
                "(TDB); fit a longer one"
            )
        return clipped

    def __call__(self, time: Time | str) -> SkyCoord:
        """Return the geometric states, shape ``(N, *time.shape)``, in ECLM J2000.

        The frame is `HeliocentricECLMJ2000`, as in an orbit table.
        """
        time = as_time(time)
        states = self.states(mjd_tdb(time).ravel()).reshape(len(self), *time.shape, 6)
        parts = np.moveaxis(rotate_states(states, STATE_TO_ICRF.T), -1, 0)
        velocity = CartesianDifferential(parts[3:] << u.au / u.day, copy=False)
        data = CartesianRepresentation(
            parts[:3] << u.au, differentials=velocity, copy=False
        )
        return SkyCoord(HeliocentricECLMJ2000(data, obstime=time), copy=False)


def trajectory(
    orbits: Any,
    start: Time | str,
    stop: Time | str,
    *,
    tolerance: u.Quantity = 1 * u.m,
    preset: str = "jpl",
    executor: Executor | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Trajectory:
    """Propagate orbits over an arc, and fit Chebyshev series to their paths.

    Each orbit's segments are split until they hold the tolerance, so they are
    short only where its path bends sharply, as in a flyby.

    Parameters
    ----------
    orbits : `~astropy.table.Table` or `~astropy.table.Row`
        An orbit table, of any epochs.
    start, stop : `~astropy.time.Time` or str
        The ends of the arc; ``stop`` may be a length such as ``"+30d"``.
    tolerance : `~astropy.units.Quantity` ['length']
        How far a fitted position may be from the integrated one; 1 cm or more.
        The errors of the orbit and of the integration come on top.
    preset, executor, threads, progress, **settings
        As for `propagate`. The integrator's tolerance is that of the preset.

    Returns
    -------
    Trajectory

    Warns
    -----
    ImpactWarning
        If an orbit hits the Sun, a planet or the Moon. It is NaN from there on.
    EclmWarning
        If the tolerance cannot be reached; ``error_bound`` tells what was.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    >>> arc = eclm.trajectory(sierks, "2025-11-01", "2026-01-01")
    >>> arc.states(61007.0)[0, :3].round(5)
    array([1.02003, 2.88461, 1.15392])
    """
    try:
        tolerance_m = float(u.Quantity(tolerance).to_value(u.m))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"tolerance must be a length such as 1 * u.m, not {tolerance!r}"
        ) from error
    if not _FINEST_M <= tolerance_m < np.inf:
        raise InputError(f"tolerance must be finite and 1 cm or more, not {tolerance}")
    arrays = unpack(orbits)
    result = Trajectory.fit(
        Particles.from_orbits(arrays, get_model(preset, **settings)),
        *time_span(start, stop),
        tolerance_m / _AU_M,
        executor=executor,
        threads=threads,
        progress=progress,
    )
    result.names = arrays.name
    result.impacts.warn_of_impacts(arrays.name)
    bounds_m = result.error_bound.value
    if bounds_m.max(initial=0) > tolerance_m * (1 + 1e-9):
        warnings.warn(
            f"the trajectory of {arrays.name[bounds_m.argmax()]} is within "
            f"{bounds_m.max():.2g} m, not {tolerance}: the integration is no smoother "
            "than that; see error_bound",
            EclmWarning,
            stacklevel=2,
        )
    return result
