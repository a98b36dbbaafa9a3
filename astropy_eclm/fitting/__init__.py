"""Orbits from observations: residuals, first orbits and least squares."""

from importlib.resources import files

from .core import fit_orbits, residuals

#: The path of simulated observations of (17030) Sierks, as ADES PSV. Nobody measured
#: them: they are drawn from the covariance of ``EXAMPLE_EQ1``, with noise.
EXAMPLE_OBSERVATIONS = str(files("astropy_eclm") / "data" / "17030_simulated.psv")

__all__ = ["EXAMPLE_OBSERVATIONS", "fit_orbits", "residuals"]
