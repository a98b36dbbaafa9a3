"""The one rule for orbits that can be read but not propagated.

One such row would stop `propagate` for a whole catalogue. With ``skip_bad`` it is
left out like any bad record. Otherwise it stays, since its elements are sound, and
draws a warning.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..orbits.nongrav import nongrav_faults
from ..planets import SPAN_MJD
from ..tables.faults import Check, Faults


def _obstacles(
    epoch_mjd: np.ndarray, columns: Mapping[str, Any]
) -> list[tuple[np.ndarray, str]]:
    first, last = SPAN_MJD
    outside = (epoch_mjd < first) | (epoch_mjd > last)
    cause = "the epoch is outside 1550 to 2650, the span of DE440"
    return [(outside, cause), *nongrav_faults(columns)]


def usable_rows(
    faults: Faults,
    checks: Iterable[Check],
    lines: Any,
    names: Any,
    epoch_mjd: np.ndarray,
    columns: Mapping[str, Any],
) -> Any:
    """Do `Faults.reject_rows`, apply the rule, and return the index of the rows kept.

    ``columns`` has any non-gravitational terms, as arrays that are NaN where unknown.
    """
    obstacles = _obstacles(epoch_mjd, columns)
    if faults.skip_bad:
        return faults.reject_rows([*checks, *obstacles], lines, names)
    kept = faults.reject_rows(checks, lines, names)
    for rows, cause in obstacles:
        faults.note_rows(
            rows,
            lines,
            names,
            f"{cause}, so the orbit cannot be propagated; skip_bad=True (--skip-bad) "
            "leaves such rows out",
        )
    return kept
