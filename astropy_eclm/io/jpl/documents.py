"""The JSON in which JPL's services reply."""

from typing import Any

from ...tables.faults import LineError

_KINDS: dict[type, str] = {dict: "an object", list: "a list", str: "text"}


def is_json(head: str) -> bool:
    """Tell whether a file begins as a JSON object."""
    return head.lstrip().startswith("{")


def member(parent: Any, key: str, kind: type, default: Any = None) -> Any:
    """Return a member of an object; without a default, it must be there."""
    value = parent.get(key) if isinstance(parent, dict) else None
    if value is None and default is not None:
        return default
    if not isinstance(value, kind):
        fault = "is missing" if value is None else f"is not {_KINDS[kind]}"
        raise LineError(f"{key!r} {fault}")
    return value
