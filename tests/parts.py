"""Comparing a folder of results with the table that the same call returns."""

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.time import Time
from numpy.testing import assert_allclose, assert_array_equal

from tests.states import state_of


def assert_same_table(found, expected, tolerance=0.0):
    """Check the columns in order, with values, masks and labels, and the metadata."""
    assert found.colnames == expected.colnames
    assert type(found) is type(expected)
    assert dict(found.meta) == dict(expected.meta)
    for name in expected.colnames:
        a, b = found[name], expected[name]
        assert type(a) is type(b), name
        assert a.info.description == b.info.description, name
        if isinstance(b, SkyCoord):
            if len(b):
                assert_allclose(state_of(a), state_of(b), tolerance, 0)
                assert (a.obstime == b.obstime).all()
            continue
        assert a.info.format == b.info.format, name
        known = ~np.broadcast_to(getattr(b, "mask", False), b.shape)
        assert_array_equal(getattr(a, "mask", False), ~known, name)
        if isinstance(b, Time):
            assert (a.scale, a.format, a.precision) == (b.scale, b.format, b.precision)
            assert np.all(a.location == b.location)
            assert (a.unmasked[known] == b.unmasked[known]).all()
            continue
        assert a.unit == b.unit, name
        assert (a.info.meta or {}) == (b.info.meta or {}), name
        assert a.dtype.kind == b.dtype.kind, name
        a, b = (np.asarray(getattr(x, "unmasked", x))[known] for x in (a, b))
        if b.dtype.kind == "f":
            assert_allclose(a, b, tolerance, tolerance, err_msg=name)
        else:
            assert_array_equal(a, b, name)
