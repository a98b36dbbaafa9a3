"""JPL's files: the Small-Body Database's replies and lists, and Horizons' output."""

from .horizons import FORMAT as HORIZONS
from .sbdb import FORMAT as SBDB
from .sbdb import LIST_FORMAT as LISTS

__all__ = ["HORIZONS", "LISTS", "SBDB"]
