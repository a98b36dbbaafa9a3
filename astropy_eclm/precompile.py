"""Compiling ahead of use, for container images and clusters."""

from pathlib import Path

import numpy as np

from .constants import AU_KM, J2000_MJD
from .dynamics.integration import compile_kernels
from .dynamics.model import Model
from .dynamics.particles import Particles
from .dynamics.trajectory import Trajectory
from .fields.screen import compile_screen


def compile_all() -> list[Path]:
    """Compile all of the package's machine code now, so that no later call waits.

    Otherwise each part is compiled when it is first needed. The code is kept beside
    the package, or in the folder that ``NUMBA_CACHE_DIR`` names, and is still used if
    that folder is read-only later. It suits only this kind of processor.

    Returns
    -------
    list of pathlib.Path
        The folders that hold the code; none if there is no place to keep it.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> folders = eclm.compile_all()
    """
    from .dynamics.kernel.entry import KERNELS
    from .dynamics.trajectory_kernel import evaluate, largest
    from .io.oef.scanner import scan

    compile_kernels()
    state, mjd = np.array([[2.0, 0, 0, 0, 0.01, 0]]), np.array([J2000_MJD])
    particles = Particles.from_states(state, mjd, Model())
    arc = Trajectory.fit(particles, J2000_MJD, J2000_MJD + 1, 1 / AU_KM)
    arc.states(mjd)
    arc.acceleration_bound(np.zeros(1, np.intp), mjd, mjd)
    text = np.frombuffer(b"x\n 1.0\n", np.uint8)
    scan(text, False, len(text), np.empty((3, 6), np.int64), np.empty(4))
    folders = {code.folder for code in (*KERNELS.values(), evaluate, largest, scan)}
    folders.add(compile_screen())
    return [] if None in folders else sorted(filter(None, folders))
