"""The rows of covariances after the sixth, which differ from orbit to orbit."""

import numpy as np

from ..errors import InputError
from .columns import FITTABLE, finite_rows


def distinct(words: np.ndarray) -> np.ndarray:
    """Return each word once; quickly if there is only one."""
    return words[:1] if (words == words[:1]).all() else np.unique(words)


def parameter_names(label: str) -> tuple[str, ...]:
    """Split an entry of the column ``fitted``."""
    names = tuple(str(label).replace(",", " ").split())
    if not set(names) <= set(FITTABLE) or len(set(names)) < len(names):
        raise InputError(
            f"column 'fitted' holds {str(label)!r}; it can name each of "
            f"{', '.join(FITTABLE)} once"
        )
    return names


def aligned_parameters(
    covariance: np.ndarray, fitted: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Spread the ``known`` covariances over one common list of parameters."""
    labels = {label: parameter_names(label) for label in distinct(fitted[known])}
    common = tuple(p for p in FITTABLE if any(p in v for v in labels.values()))
    width = 6 + len(common)
    if set(labels.values()) == {common}:
        return covariance[:, :width, :width], common
    result = np.zeros((len(covariance), width, width))
    for label, names in labels.items():
        rows = np.flatnonzero(known & (fitted == label))
        places = np.array([*range(6), *(6 + common.index(name) for name in names)])
        used = len(places)
        result[np.ix_(rows, places, places)] = covariance[rows, :used, :used]
    return result, common


def own_parameters(
    covariance: np.ndarray, parameters: tuple[str, ...], fitted: np.ndarray
) -> np.ndarray:
    """Cut covariances over a common list of parameters down to each row's list."""
    known = finite_rows(covariance)
    labels = {label: parameter_names(label) for label in distinct(fitted[known])}
    if set(labels.values()) == {parameters}:
        covariance[~known] = np.nan
        return covariance
    size = 6 + max(map(len, labels.values()), default=0)
    result = np.zeros((len(covariance), size, size))
    for label, names in labels.items():
        rows = np.flatnonzero(known & (fitted == label))
        places = np.array([*range(6), *(6 + parameters.index(name) for name in names)])
        used = len(places)
        result[rows, :used, :used] = covariance[np.ix_(rows, places, places)]
    result[~known] = np.nan
    return result
