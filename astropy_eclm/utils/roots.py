"""The times at which many functions change their signs."""

from collections.abc import Callable

import numpy as np

from ..constants import DAY_S

# Four roundings of the largest MJD in DE440.
_TOLERANCE_D = 2e-5 / DAY_S


def roots(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    start_mjd: np.ndarray,
    stop_mjd: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """Return where ``function(mjd, rows)`` changes its sign in each interval."""
    from scipy.optimize.elementwise import find_root

    if not len(rows):
        return np.empty(0)
    found = find_root(
        lambda mjd, rows: function(mjd, rows.astype(np.intp)),
        (start_mjd, stop_mjd),
        args=(rows,),
        tolerances={"xatol": _TOLERANCE_D, "xrtol": 0},
    )
    # Rounding can take the change of sign from an interval whose end is the root.
    nearer = np.abs(found.f_bracket[0]) <= np.abs(found.f_bracket[1])
    return np.where(found.success, found.x, np.where(nearer, *found.bracket))
