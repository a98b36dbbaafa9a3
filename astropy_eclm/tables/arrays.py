"""The plain numbers or text in any kind of column, masked or not."""

from typing import Any

import numpy as np


def unmasked(column: Any) -> tuple[np.ndarray, Any]:
    """Return the bare array and the mask of a column."""
    mask = getattr(column, "mask", False)
    return np.asarray(getattr(column, "unmasked", column)), mask


def floats(column: Any, unit: Any = None, default: float = np.nan) -> np.ndarray:
    """Return a column as floats, with ``default`` where it is masked.

    A column that has a unit is converted to ``unit``, if that is given. The result may
    share the column's memory. What cannot be converted raises TypeError or ValueError.
    """
    data, mask = unmasked(column)
    if data.dtype.kind in "OSU" and np.any(mask):  # a masked cell may hold any text
        data = np.where(mask, np.nan, data.astype(object))
    data = data.astype(float, copy=False)
    own = getattr(column, "unit", None)
    if unit is not None and own is not None and own != unit:
        data = own.to(unit, data)
    return np.where(mask, default, data) if np.any(mask) else data


def text(column: Any, errors: str = "strict") -> np.ndarray:
    """Return a column as an array of str, empty where it is masked.

    Bytes are read as UTF-8, with ``errors`` as for `bytes.decode`.
    """
    data, mask = unmasked(column)
    if data.dtype.kind == "S" and not data.tobytes().isascii():
        data = np.char.decode(data, "utf-8", errors)
    data = data.astype(str, copy=False)
    return np.where(mask, "", data) if np.any(mask) else data


def text_column(table: Any, name: str) -> np.ndarray:
    """Return the `text` in a column of a table or a row; empty if there is none."""
    if name not in table.colnames:
        return np.broadcast_to(np.str_(""), np.size(table["name"]))
    return text(np.ma.atleast_1d(table[name]), errors="replace")
