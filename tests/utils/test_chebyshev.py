import numpy as np
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose

from astropy_eclm.utils.chebyshev import chebyshev_states


def test_records_agree_with_numpy_to_their_very_ends():
    rng = np.random.default_rng(2)
    records = rng.normal(size=(3, 2, 3, 9))
    mjd = np.r_[100.0, 112.0, rng.uniform(100, 112, 2500)]
    states = chebyshev_states(records, 100.0, 4.0, mjd)
    for record, body, axis in np.ndindex(3, 2, 3):
        span = 100 + 4 * record, 104 + 4 * record
        series = Chebyshev(records[record, body, axis], span)
        rows = (span[0] <= mjd) & (mjd <= span[1])
        expected = series(mjd[rows]), series.deriv()(mjd[rows])
        assert_allclose(states[rows, body, axis::3].T, expected, atol=1e-11)
    assert chebyshev_states(records, 100.0, 4.0, mjd[:0]).shape == (0, 2, 6)
