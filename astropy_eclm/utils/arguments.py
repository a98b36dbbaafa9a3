"""Checks of the arguments of public functions.

Each function returns the value in a form that can be used, or raises an `InputError`
that names the argument and says what it must be.
"""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from ..errors import InputError


class _Range(NamedTuple):
    """The values that an argument may have. NaN is never one of them."""

    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    below: float | None = None
    allow_infinite: bool = False

    def holds(self, value: float) -> bool:
        return bool(
            (np.isfinite(value) or (self.allow_infinite and np.isinf(value)))
            and (self.at_least is None or value >= self.at_least)
            and (self.above is None or value > self.above)
            and (self.at_most is None or value <= self.at_most)
            and (self.below is None or value < self.below)
        )

    def describe(self, noun: str, unit: u.UnitBase | None) -> str:
        """Return words such as "a length from 0 to 2000 km"."""
        suffix = "" if unit is None else f" {unit}"
        if self.above == 0:
            noun = f"positive {noun}"
        words = f"an {noun}" if noun[0] in "aeiou" else f"a {noun}"
        if self.at_least is not None and self.at_most is not None:
            return f"{words} from {self.at_least:g} to {self.at_most:g}{suffix}"
        bounds = {
            "of at least": self.at_least,
            "above": self.above or None,
            "of at most": self.at_most,
            "below": self.below,
        }
        limits = [f"{k} {x:g}{suffix}" for k, x in bounds.items() if x is not None]
        return f"{words} {' and '.join(limits)}".rstrip()


def _refusal(name: str, expected: str, given: Any) -> InputError:
    return InputError(f"{name} must be {expected}, not {given!r:.60}")


def _is_masked(given: Any) -> bool:
    return bool(np.any(getattr(given, "mask", False)))


def as_number(
    given: Any, name: str, unit: u.UnitBase | None = None, **limits: Any
) -> float:
    """Return one number in ``unit``, from a quantity or a bare number in that unit.

    The limits are ``at_least``, ``above``, ``at_most`` and ``below``. The number must
    be finite unless ``allow_infinite`` is true.
    """
    allowed = _Range(**limits)
    try:
        if unit is None:
            value = float(given) if isinstance(given, Real) else np.nan
        else:
            value = float(u.Quantity(given, unit).value)
    except (TypeError, ValueError):
        value = np.nan
    if _is_masked(given) or not allowed.holds(value):
        in_unit = "" if unit is None else f" (in {unit})"
        raise _refusal(name, allowed.describe("number", None) + in_unit, given)
    return value


def as_quantity(given: Any, name: str, unit: u.UnitBase, **limits: Any) -> u.Quantity:
    """Return one quantity, which must come with a unit that converts to ``unit``.

    The limits are those of `as_number`, in ``unit``. The result keeps its own unit.
    """
    allowed = _Range(**limits)
    try:
        quantity = u.Quantity(given)
        value = float(quantity.to_value(unit))
    except (TypeError, ValueError):
        value = np.nan
    if _is_masked(given) or not allowed.holds(value):
        expected = allowed.describe(str(unit.physical_type), unit)
        raise _refusal(name, f"{expected}, with a unit such as u.{unit}", given)
    return quantity.reshape(())


def as_array(
    given: Any, name: str, unit: u.UnitBase, *, needs_unit: bool = True
) -> np.ndarray:
    """Return any number of values in ``unit``, with NaN where they are masked."""
    try:
        data = getattr(given, "unmasked", given)
        quantity = u.Quantity(data, None if needs_unit else unit, dtype=float)
        return np.where(getattr(given, "mask", False), np.nan, quantity.to_value(unit))
    except (TypeError, ValueError) as error:
        if needs_unit:
            kind = _Range().describe(str(unit.physical_type), unit)
            raise _refusal(
                name, f"{kind}, with a unit such as u.{unit}", given
            ) from error
        raise _refusal(name, f"one number or several (in {unit})", given) from error


def as_altitude(given: Any, name: str) -> float:
    """Return an altitude in degrees, from an angle or a number of degrees."""
    return as_number(given, name, u.deg, at_least=-90, at_most=90)


def as_count(given: Any, name: str, at_least: int = 1) -> int:
    """Return a whole number."""
    if isinstance(given, bool) or not hasattr(given, "__index__") or given < at_least:
        raise _refusal(name, f"a whole number, {at_least} or more", given)
    return int(given)


def as_flag(given: Any, name: str) -> bool:
    """Return True or False, for an argument that must be one of them."""
    if not isinstance(given, bool | np.bool_):
        raise _refusal(name, "True or False", given)
    return bool(given)
