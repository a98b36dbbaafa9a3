"""The values of a JSON object, each of the type that is expected."""

import math
from typing import Any

from ...tables.cells import named_value
from ...tables.faults import LineError

#: The limit on a name or any other text; every row of a column takes the longest.
LONGEST_TEXT = 100


def optional(record: dict, key: str) -> float:
    """Return a number, NaN if it is not given."""
    value = record.get(key)
    return (
        value
        if type(value) is float and abs(value) < 1e308
        else named_value(value, key)
    )


def required(record: dict, key: str) -> float:
    """Return a number that must be given."""
    if math.isnan(value := optional(record, key)):
        raise LineError(f"{key} is not given")
    return value


def word(record: dict, key: str) -> str:
    """Return a text, or a number as one; empty if it is not given."""
    value = record.get(key)
    if value is None:
        return ""
    if type(value) not in (str, int, float) or not str(value).isprintable():
        raise LineError(f"{key} is {value!r:.40}, which is not a line of text")
    if len(text := str(value).strip()) > LONGEST_TEXT:
        raise LineError(f"{key} is past the limit of {LONGEST_TEXT} characters")
    return text


def detail(record: dict, key: str) -> bytes:
    """Return a text as ASCII."""
    return word(record, key).encode("ascii", errors="replace")


def inner(record: dict, key: str, kind: type = dict) -> Any:
    """Return an object or an array; empty if it is not given."""
    if not isinstance(value := record.get(key) or kind(), kind):
        raise LineError(f"{key} is not an {'object' if kind is dict else 'array'}")
    return value
