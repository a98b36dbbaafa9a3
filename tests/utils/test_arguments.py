"""The checks of arguments accept what they should, and say what they need."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn

from astropy_eclm import InputError
from astropy_eclm.utils.arguments import (
    as_array,
    as_count,
    as_flag,
    as_number,
    as_quantity,
)


@pytest.mark.parametrize("given", [2, np.float32(2), 2 * u.hour, 120 * u.min, "2 h"])
def test_a_number_may_be_bare_or_have_any_fitting_unit(given):
    assert as_number(given, "span", u.hour) == 2


@pytest.mark.parametrize(
    "given", [np.nan, np.inf, np.ma.masked, None, "two", [1, 2], 2 * u.km]
)
def test_what_is_not_one_finite_number_is_refused(given):
    with pytest.raises(InputError, match=r"span must be a number \(in h\)"):
        as_number(given, "span", u.hour)


def test_only_at_least_and_at_most_include_their_ends():
    assert as_number(1, "x", at_least=1, at_most=1) == 1
    assert as_number(np.inf, "x", above=1, allow_infinite=True) == np.inf
    for limit in {"above": 1}, {"below": 1}, {"at_least": 1.5}, {"at_most": 0.5}:
        with pytest.raises(InputError, match="x must be a number"):
            as_number(1, "x", **limit)


def test_a_quantity_needs_its_unit_and_is_limited_in_ours():
    assert as_quantity(2000 * u.m, "height", u.km, at_most=2) == 2 * u.km
    for given in 1, 1 * u.s, 2001 * u.m:
        with pytest.raises(InputError, match="height must be a length from 0 to 2 km"):
            as_quantity(given, "height", u.km, at_least=0, at_most=2)


def test_an_array_has_nan_where_it_was_masked():
    given = MaskedColumn([1000, 5], mask=[False, True], unit=u.m)
    np.testing.assert_array_equal(as_array(given, "diameter", u.km), [1, np.nan])
    with pytest.raises(InputError, match="diameter must be a length"):
        as_array([1, 2], "diameter", u.km)


def test_counts_and_flags_are_not_taken_for_each_other():
    assert as_count(np.int8(0), "seed", at_least=0) == 0
    assert as_flag(np.True_, "reject") is True
    for given in 0, 1.5, True:
        with pytest.raises(
            InputError, match="clones must be a whole number, 1 or more"
        ):
            as_count(given, "clones")
    with pytest.raises(InputError, match="reject must be True or False"):
        as_flag(1, "reject")
