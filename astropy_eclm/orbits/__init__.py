"""The orbit table: its columns, and the ways in and out of it."""

from .arrays import OrbitArrays, unpack
from .build import build_orbits, replace_states, stack_orbits, to_elements
from .columns import (
    DESCRIPTIONS,
    ELEMENT_COLUMNS,
    FITTABLE,
    NONGRAV_COLUMNS,
    UNITS,
    RowError,
    row_error,
    warn_of_rows,
)
from .constructors import from_elements, make_orbits

__all__ = [
    "DESCRIPTIONS",
    "ELEMENT_COLUMNS",
    "FITTABLE",
    "NONGRAV_COLUMNS",
    "UNITS",
    "OrbitArrays",
    "RowError",
    "build_orbits",
    "from_elements",
    "make_orbits",
    "replace_states",
    "row_error",
    "stack_orbits",
    "to_elements",
    "unpack",
    "warn_of_rows",
]
