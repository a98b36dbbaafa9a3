"""The residuals of given orbits."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table

from ..dynamics.model import get_model
from ..dynamics.particles import Particles
from ..orbits import unpack, warn_of_rows
from ..utils.parallel import map_chunks
from ..utils.vectors import norm
from .arc import Arc
from .intake import SIGMA_FLOOR, take_in
from .measurement import compare
from .pairing import orbit_rows, radii_au


def _compared(job: tuple[Particles, Arc, float]) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals of one body, and their sizes in sigmas."""
    particles, arc, radius_au = job
    found = compare(particles, arc, None, radius_au)
    pairs = found.residuals[0]
    weighted = arc.with_timing(found.sky_rate(arc))
    return arc.in_coordinates(pairs), norm(weighted.whitened(pairs[..., None])[..., 0])


def residuals(
    orbits: Any,
    observations: Table,
    *,
    bias_table: Any = None,
    sigma_floor: u.Quantity = SIGMA_FLOOR,
    preset: str = "jpl",
    executor: Executor | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Table:
    """Compare observations with the orbits of their bodies.

    A residual is observed less bias less computed. The computed place is the one that
    a measurement against the stars gives: with the light time, and with the Sun's
    bending of the body's light less that of the stars'.

    Parameters
    ----------
    orbits : `~astropy.table.Table` or `~astropy.table.Row`
        An orbit table. Bodies are matched by name, in any spelling. Radar echoes from
        the surface need its column ``diameter``.
    observations : `~astropy.table.Table`
        An observation table, as from `read_observations`.
    bias_table : path or file, optional
        JPL's ``bias.dat``, for the positions that come without a bias.
    sigma_floor : `~astropy.units.Quantity`
        The least sigma that an observer's own estimate gives; see :ref:`weights`.
    preset, executor, threads, progress, **settings
        As for `propagate`.

    Returns
    -------
    `~astropy.table.Table`
        A copy of the observations with ``residual_ra`` (times cos dec) and
        ``residual_dec`` in arcseconds, their sigmas and biases, and ``chi``, the size
        of the residual in sigmas. Radar rows have ``residual_delay``,
        ``residual_doppler`` or ``residual_range_rate``. ``meta`` says whether
        ``biases`` were applied, and names the force model.

    Raises
    ------
    InputError
        If no orbit is that of an observed body.

    Warns
    -----
    EclmWarning
        Of residuals that are masked, for lack of an orbit or of the observer's place,
        or because the orbit ends in an impact before them.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    >>> observations = eclm.read_observations(eclm.EXAMPLE_OBSERVATIONS)
    >>> row = eclm.residuals(sierks, observations)[0]
    >>> print(f"{row['residual_ra']:+.2f} {row['residual_dec']:+.2f} {row['chi']:.1f}")
    -0.46 -0.47 2.2
    """
    model, arrays = get_model(preset, **settings), unpack(orbits)
    intake = take_in(observations, bias_table, sigma_floor)
    rows = orbit_rows(arrays, intake.names, intake.arcs)
    warn_of_rows(intake.names, rows < 0, "this body has no orbit, and so no residuals")
    bodies = [k for k in np.flatnonzero(rows >= 0) if len(intake.arcs[k])]
    arrays, arcs = arrays[rows[bodies]], [intake.arcs[k] for k in bodies]
    particles = Particles.from_orbits(arrays, model)
    radii = radii_au(arrays.values("diameter"), arrays.name, arcs)
    results = map_chunks(
        _compared,
        [(particles[k : k + 1], arc, radii[k]) for k, arc in enumerate(arcs)],
        executor=executor,
        threads=threads,
        progress=progress,
        label="Residuals",
    )
    size = len(intake.table)
    pairs, chi = np.full((size, 2), np.nan), np.full(size, np.nan)
    for arc, result in zip(arcs, results, strict=True):
        pairs[arc.row], chi[arc.row] = result
    ended = np.array([np.isnan(chi[arc.row]).any() for arc in arcs], dtype=bool)
    cause = "the orbit has ended, as in an impact, and some residuals are masked"
    warn_of_rows(arrays.name, ended, cause)
    table = intake.with_residuals(pairs, chi)
    table.meta.update(model.describe())
    return table
