"""Differential correction: Gauss-Newton steps within a trust region.

The normal equations are never formed. The columns are scaled, reduced to a triangle by
Householder's reflections, and split by singular values, so a direction that is known
1e10 times worse than another still has five good digits. Many first guesses are
corrected side by side, since the integrator and numpy take little longer for fifty.
"""

from typing import NamedTuple

import numpy as np

from ..utils.vectors import norm
from .problem import Problem

# Corrections stop at this size, in sigmas.
_NEGLIGIBLE = 1e-3

# The integrator's rounding can keep them from getting there, so this size will do
# when it is reached a few times. The cost may rise by as much at such a step.
_SMALL, _MOST_SMALL = 0.05, 3

# A direction with a singular value below this share of the largest is not measured.
_SINGULAR = 1e-12

# A step along a narrow, curved valley lands on its side. So many shorter ones may
# follow from there to regain the floor, before the step counts as failed.
_DETOURS = 2

_BLOCK_ROWS = 512


class Point(NamedTuple):
    """N sets of values, each with its linearised problem."""

    values: np.ndarray  # (N, n)
    cost: np.ndarray  # infinite where the orbit cannot be followed
    scale: np.ndarray  # (N, n) the lengths of the columns
    singular: np.ndarray  # (N, n)
    axes: np.ndarray  # (N, n, n) a scaled direction in each row
    pull: np.ndarray  # (N, n) the full correction along them, in sigmas

    def take(self, rows: np.ndarray | list[int]) -> "Point":
        """Return a copy of some of the points."""
        return Point(*(part[rows] for part in self))

    def put(self, rows: np.ndarray, other: "Point") -> None:
        """Overwrite some of the points."""
        for part, new in zip(self, other, strict=True):
            part[rows] = new

    def spread(self) -> np.ndarray:
        """Return matrices S, (N, n, n), such that the covariance is S Sᵀ."""
        floor = _SINGULAR * self.singular[:, :1]
        axes = self.axes / np.maximum(self.singular, floor)[..., None]
        return np.asarray(axes.swapaxes(1, 2) / self.scale[..., None])

    def is_regular(self) -> np.ndarray:
        """Tell where every direction is measured."""
        return np.asarray(self.singular[:, -1] > _SINGULAR * self.singular[:, 0])

    def sigmas_to(self, values: np.ndarray) -> np.ndarray:
        """Return the Mahalanobis distances of values (K, n) from the first point."""
        gaps = (values - self.values[0]) * self.scale[0]
        return norm(gaps @ self.axes[0].T * self.singular[0])


def _triangles(matrices: np.ndarray) -> np.ndarray:
    """Return R of each QR decomposition.

    A tall matrix is reduced in blocks: whole, it wakes BLAS threads, which then spin.
    """
    size, rows, columns = matrices.shape
    if size and rows > _BLOCK_ROWS:
        padded = np.pad(matrices, [(0, 0), (0, -rows % _BLOCK_ROWS), (0, 0)])
        blocks = _triangles(padded.reshape(-1, _BLOCK_ROWS, columns))
        return _triangles(blocks.reshape(size, -1, columns))
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def linearise(problem: Problem, values: np.ndarray, used: np.ndarray | slice) -> Point:
    """Return the points at values (N, n)."""
    size, count = values.shape
    cost, triangles = np.full(size, np.inf), np.zeros((size, count, count + 1))
    triangles[:] = np.eye(count, count + 1)
    if (rows := np.flatnonzero(problem.admits(values))).size:
        costs, matrices = problem.system(values[rows], used)
        missing = max(0, count - matrices.shape[1])
        if missing:
            matrices = np.pad(matrices, [(0, 0), (0, missing), (0, 0)])
        good = np.isfinite(costs + matrices.sum(axis=(1, 2)))
        cost[rows[good]] = costs[good]
        triangles[rows[good]] = _triangles(matrices[good])[:, :count]
    scale = np.sqrt(np.square(triangles[..., :-1]).sum(axis=1))
    scale[scale == 0] = 1.0
    left, singular, axes = np.linalg.svd(triangles[..., :-1] / scale[:, None])
    pull = (triangles[:, None, :, -1] @ left)[:, 0]
    pull[singular <= _SINGULAR * singular[:, :1]] = 0.0
    return Point(values.copy(), cost, scale, np.maximum(singular, 1e-100), axes, pull)


def _step(point: Point, radius: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the best steps whose scaled length is within a radius, and that length."""
    squares, force = point.singular**2, point.singular * point.pull
    damping = np.zeros((len(radius), 1))
    for _ in range(12):  # Hebden's iteration for Levenberg's damping
        along = force / (squares + damping)
        length = norm(along)
        if not (long := length > 1.1 * radius).any():
            break
        slope = (along**2 / (squares + damping))[long].sum(axis=1)
        damping[long, 0] += (length / radius - 1)[long] * length[long] ** 2 / slope
    return (along[:, None] @ point.axes)[:, 0] / point.scale, length


def descend(
    problem: Problem,
    values: np.ndarray,
    used: np.ndarray | slice = slice(None),
    *,
    steps: int = 60,
    enough: float = _NEGLIGIBLE,
) -> tuple[Point, np.ndarray]:
    """Correct first guesses (N, n); return the best points, and which converged."""
    best = linearise(problem, values, used)
    size, equations = len(values), max(1, 2 * len(problem.arc.row[used]))
    base, radius = best.take(np.arange(size)), np.full(size, np.inf)
    taken, (detours, small) = np.zeros(size), np.zeros((2, size), dtype=int)

    def remaining() -> np.ndarray:
        inflation = 1.0 if problem.robust else np.maximum(1, best.cost / equations)
        return np.asarray(norm(best.pull) / np.sqrt(values.shape[1] * inflation))

    for _ in range(steps):
        left = remaining()
        active = (left > enough) & (small < _MOST_SMALL) & (radius > _NEGLIGIBLE)
        if not (rows := np.flatnonzero(active)).size:
            break
        astray, near = detours[rows] > 0, left[rows] < _SMALL
        here = base.take(rows)
        step, length = _step(here, np.where(astray, taken[rows] / 4, radius[rows]))
        taken[rows] = np.where(astray, taken[rows], length)
        trial = linearise(problem, here.values + step, used)

        better = trial.cost < best.cost[rows] + _SMALL * near
        onward = ~better & np.isfinite(trial.cost) & (detours[rows] < _DETOURS)
        won, lost = rows[better], rows[~better & ~onward]
        best.put(won, trial.take(better))
        base.put(rows, trial)
        base.put(lost, best.take(lost))
        radius[won] = np.maximum(radius[won], 3 * taken[won])
        radius[lost] = taken[lost] / 4
        detours[rows] = np.where(onward, detours[rows] + 1, 0)
        small[rows] += near
    return best, np.isfinite(best.cost) & (remaining() <= max(enough, _SMALL))
