"""Observations as the fit takes them."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..observers.viewpoint import Viewpoint
from ..utils.vectors import dot, spherical

ARCSEC_RAD = np.pi / 648000

#: Observations that follow each other within this time belong to one night.
NIGHT_GAP_D = 8 / 24


def night_numbers(mjd: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Return a number for each observation, shared by those of one group and night."""
    order = np.lexsort((mjd, group))
    begins = np.diff(mjd[order], prepend=-np.inf) > NIGHT_GAP_D
    numbers = np.empty(len(mjd), dtype=int)
    numbers[order] = np.cumsum(begins | (np.diff(group[order], prepend=-1) != 0))
    return numbers


@dataclass(frozen=True)
class Arc:
    """M observations, in order of time.

    Each measures a pair: east and north in arcseconds, or for radar the delay in
    microseconds and the Doppler shift in hertz or as a range rate in km/d. One of
    radar's may be absent, and then has an infinite ``sigma``.
    """

    row: np.ndarray  # in the observation table
    view: Viewpoint  # of the receiver
    station: np.ndarray
    direction: np.ndarray  # (M, 3) as observed; NaN for radar
    axes: np.ndarray  # (M, 2, 3) east and north of it
    bias: np.ndarray  # (M, 2)
    sigma: np.ndarray  # (M, 2)
    correlation: np.ndarray
    sigma_time_d: np.ndarray
    used: np.ndarray  # at the outset
    recoverable: np.ndarray  # may come to be used
    magnitude: np.ndarray  # in V
    sigma_magnitude: np.ndarray
    radar: np.ndarray
    echo: np.ndarray  # (M, 2) as observed
    per_stretch: np.ndarray  # the second of the pair, for a delay that grows by 1 s/s
    transmitter_km: np.ndarray  # (M, 3) in the ITRS
    from_surface: np.ndarray

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, rows: slice | np.ndarray) -> "Arc":
        return Arc(*(getattr(self, f.name)[rows] for f in dataclasses.fields(self)))

    @property
    def mjd(self) -> np.ndarray:
        """When the light arrived, in TDB."""
        return self.view.mjd

    @property
    def measured(self) -> np.ndarray:
        """Which of each pair were measured."""
        return np.isfinite(self.sigma)

    def nights(self) -> np.ndarray:
        """Return the index of the first observation of each night."""
        return np.flatnonzero(np.diff(self.mjd, prepend=-np.inf) > NIGHT_GAP_D)

    def series(self) -> np.ndarray:
        """Return a number that the observations of one station and night share."""
        return night_numbers(self.mjd, self.station)

    def accompanied(self, chosen: np.ndarray) -> np.ndarray:
        """Tell which observations have another, a chosen one, within 180 days."""
        times = self.mjd[chosen]
        first, last = (np.searchsorted(times, self.mjd + d) for d in (-180, 180))
        return np.asarray(last - first > chosen)

    def whitened(self, pairs: np.ndarray) -> np.ndarray:
        """Return values (..., M, 2, n) as independent multiples of sigma."""
        result = pairs / self.sigma[..., None]
        if self.correlation.any():
            rho = self.correlation[:, None]
            result[..., 1, :] -= rho * result[..., 0, :]
            result[..., 1, :] /= np.sqrt(1 - rho * rho)
        return result

    def in_coordinates(self, residuals: np.ndarray) -> np.ndarray:
        """Return residuals (M, 2) as differences of RA, times cos dec, and of Dec.

        The fit has them in the stereographic plane, which differs for large ones.
        """
        offset = -(residuals + self.bias) * (ARCSEC_RAD / 2)
        computed = 2 * np.einsum("mi,mij->mj", offset, self.axes)
        computed += (1 - dot(offset, offset))[:, None] * self.direction
        (ra, dec), (ra_c, dec_c) = spherical(self.direction), spherical(computed)
        east = ((ra - ra_c + 180) % 360 - 180) * np.cos(np.radians(dec))
        angles = 3600 * np.column_stack([east, dec - dec_c]) - self.bias
        return np.where(self.radar[:, None], residuals, angles)

    def with_timing(self, rate_arcsec_d: np.ndarray) -> "Arc":
        """Add the errors of the clocks, which lie along the motion on the sky."""
        slip = np.nan_to_num(rate_arcsec_d) * self.sigma_time_d[:, None]
        sigma = np.hypot(self.sigma, slip)
        kept = np.divide(self.sigma, sigma, out=np.ones(sigma.shape), where=slip != 0)
        rho = self.correlation * kept.prod(axis=1) + (slip / sigma).prod(axis=1)
        none = np.zeros(len(self))
        return dataclasses.replace(
            self, sigma=sigma, correlation=rho, sigma_time_d=none
        )
