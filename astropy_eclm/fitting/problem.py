"""The least-squares problem of one body.

Its unknowns, called values, are the heliocentric ICRF state at an epoch, in au and
au/d, followed by the non-gravitational parameters that are solved for.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..dynamics.integration import solve
from ..dynamics.model import Model
from ..dynamics.particles import Particles
from ..orbits import NONGRAV_COLUMNS
from ..planets import GM, body_state
from ..utils.parallel import stop_if_cancelled
from ..utils.vectors import dot, norm
from .arc import Arc
from .measurement import Comparison, compare

# Trial orbits are not followed beyond 1700 km/s and 3000 au, nor with forces that are
# a third of the Sun's.
_FASTEST_AU_D, _FARTHEST_AU = 1.0, 3000.0
_LARGEST = {"A1": 1e-4, "A2": 1e-4, "A3": 1e-4, "DT": 3000.0, "AMRAT": 400.0}

# Nor, for the time that it takes, through more turns about the Sun or the Earth.
_MOST_TURNS = {"sun": 2000, "earth": 30}

# Where the robust loss turns from a square into a line (Huber's), in sigmas.
_KNEE = 3.0

#: Takes values (N, n); gives further equations (N, p, n + 1), in sigmas: the partials
#: of a quantity, and then what it should be less what it is.
Constraint = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Body:
    """What a fit takes as given."""

    name: str
    model: Model
    terms: np.ndarray | None = None  # in the order of NONGRAV_COLUMNS
    solve_for: tuple[str, ...] = ()
    radius_au: float = 0.0

    @property
    def places(self) -> list[int]:
        """Where the parameters that are solved for stand among the terms."""
        return [list(NONGRAV_COLUMNS).index(name) for name in self.solve_for]

    def values(self, state: np.ndarray) -> np.ndarray:
        """Return a state with the first guesses of the parameters."""
        return (
            state if self.terms is None else np.append(state, self.terms[self.places])
        )

    def particles(self, values: np.ndarray, epoch_mjd: float) -> Particles:
        """Return the orbits of values (N, n)."""
        size, terms = len(values), None
        if self.terms is not None:
            terms = np.tile(self.terms, (size, 1))
            terms[:, self.places] = values[:, 6:]
        epochs, names = np.full(size, epoch_mjd), np.full(size, self.name)
        return Particles.from_states(values[:, :6], epochs, self.model, terms, names)

    def moved(
        self, values: np.ndarray, epoch_mjd: float, mjd: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return values (n,) at another time, and their partials by the old ones."""
        particles = self.particles(values[None], epoch_mjd)
        found = solve(particles, np.array([mjd]), self.solve_for)
        partials = np.eye(len(values))
        partials[:6] = found.partials[0, 0]
        return np.append(found.states[0, 0], values[6:]), partials


class Equations(NamedTuple):
    """N linearised problems, in sigmas; the last column holds the residuals."""

    observed: np.ndarray  # (N, M, 2, n + 1); NaN where an orbit cannot be followed
    further: np.ndarray  # (N, p, n + 1)

    @property
    def squares(self) -> np.ndarray:
        """The squared residual of each observation, (N, M)."""
        residuals = self.observed[..., -1]
        return np.asarray(residuals[..., 0] ** 2 + residuals[..., 1] ** 2)


@dataclass
class Problem:
    """The observations of a body, as functions of its values at an epoch."""

    body: Body
    arc: Arc
    epoch_mjd: float
    constraints: tuple[Constraint, ...] = ()
    robust: bool = False
    _latest: tuple[bytes, Comparison] | None = field(default=None, init=False)

    def with_timing(self, values: np.ndarray) -> "Problem":
        """Return the problem with the errors of the clocks in its weights."""
        if not (self.arc.sigma_time_d.any() and self.admits(values[None])[0]):
            return self
        rate = self.compare(values[None]).sky_rate(self.arc)
        return dataclasses.replace(self, arc=self.arc.with_timing(rate))

    def compare(self, values: np.ndarray) -> Comparison:
        """Compare values (N, n) with the arc; a repeated call costs nothing."""
        if self._latest is None or self._latest[0] != values.tobytes():
            stop_if_cancelled()
            body, particles = self.body, self.body.particles(values, self.epoch_mjd)
            found = compare(particles, self.arc, body.solve_for, body.radius_au)
            self._latest = values.tobytes(), found
        return self._latest[1]

    @functools.cached_property
    def earth(self) -> np.ndarray:
        """The Earth's heliocentric state at the epoch."""
        return body_state("earth", self.epoch_mjd) - body_state("sun", self.epoch_mjd)

    def _turns_are_few(self, centre: str, states: np.ndarray) -> np.ndarray:
        x, v = states[:, :3], states[:, 3:]
        binding = np.maximum(2 * GM[centre] / norm(x) - dot(v, v), 0.0)
        turns = binding**1.5 / GM[centre] * np.ptp(self.arc.mjd) / (2 * np.pi)
        return np.asarray(turns < _MOST_TURNS[centre])

    def admits(self, values: np.ndarray) -> np.ndarray:
        """Tell which of the values (N, n) can be integrated."""
        largest = [_LARGEST[name] for name in self.body.solve_for]
        return np.asarray(
            (norm(values[:, :3]) < _FARTHEST_AU)
            & self._turns_are_few("sun", values[:, :6])
            & self._turns_are_few("earth", values[:, :6] - self.earth)
            & (norm(values[:, 3:6]) < _FASTEST_AU_D)
            & (np.abs(values[:, 6:]) < largest).all(axis=1)
        )

    def equations(self, values: np.ndarray) -> Equations:
        """Return the equations at values (N, n) that are admitted."""
        residuals, partials, _ = self.compare(values)
        both = np.concatenate([partials, residuals[..., None]], axis=-1)
        further = [np.empty((len(values), 0, both.shape[-1]))]
        further += [constraint(values) for constraint in self.constraints]
        return Equations(self.arc.whitened(both), np.concatenate(further, axis=1))

    def system(
        self, values: np.ndarray, used: np.ndarray | slice
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the cost (N,) and all equations as matrices (N, rows, n + 1)."""
        equations = self.equations(values)
        observed, squares = equations.observed[:, used], equations.squares[:, used]
        if self.robust:
            size = np.maximum(np.sqrt(squares), _KNEE)
            squares = np.where(size > _KNEE, _KNEE * (2 * size - _KNEE), squares)
            observed = observed * np.sqrt(_KNEE / size)[..., None, None]
        cost = squares.sum(axis=1) + np.square(equations.further[..., -1]).sum(axis=1)
        rows = observed.reshape(len(values), -1, observed.shape[-1])
        return cost, np.concatenate([rows, equations.further], axis=1)
