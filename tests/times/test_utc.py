"""UTC for many times at once."""

import numpy as np
import pytest
from astropy.time import Time

from astropy_eclm.earth.parameters import utc_time


# An ordinary month, a leap second, the start of leap seconds, and the drifting 1960s.
@pytest.mark.parametrize("mjd", [61000, 57754, 41317, 39000])
def test_utc_is_that_of_astropy(mjd):
    rng = np.random.default_rng(mjd)
    dates = mjd + np.r_[rng.uniform(-15, 15, 500), rng.uniform(0, 1e-3, 200)]
    expected = Time(dates, format="mjd", scale="tdb").utc
    found = utc_time(dates)
    # Astropy evaluates the whole series for TDB - TT, which we interpolate to 0.1 ns.
    gap_d = (found.jd1 - expected.jd1) + (found.jd2 - expected.jd2)
    assert np.abs(gap_d).max() * 86400 < 2e-10
