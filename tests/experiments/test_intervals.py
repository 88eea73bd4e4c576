import math

import numpy as np
import pytest

from mme_loadgen.paper.intervals import mean_interval, share_bounds


def test_a_mean():
    """The standard error is 1/√3, and t is 4.3027 for two degrees of freedom."""
    assert mean_interval(np.array([1.0, 2, 3])) == pytest.approx((2, -0.4841, 4.4841), abs=1e-4)


def test_one_run_has_no_interval():
    assert mean_interval(np.array([7.0])) == pytest.approx((7, math.nan, math.nan), nan_ok=True)


def test_a_share():
    """With no success in 10, the upper bound p has (1 − p)^10 = 0.025."""
    low, high = share_bounds(10)
    assert (low[0], high[0], low[10], high[10]) == pytest.approx((0, 1 - 0.025**0.1, 0.025**0.1, 1))
    assert (low[5], high[5]) == pytest.approx((0.1871, 0.8129), abs=1e-4)
