"""95% confidence intervals."""

import math
from typing import Final, NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from mme.model.values import Floats

_TAIL: Final = 0.025


class Interval(NamedTuple):
    """A mean and its bounds, which are NaN if there was only one run."""

    mean: float
    low: float
    high: float


def mean_interval(sample: Floats) -> Interval:
    """The mean of the values, with its interval by Student's t distribution."""
    runs, mean = len(sample), float(sample.mean())
    half = stdtrit(runs - 1, 1 - _TAIL) * sample.std(ddof=1) / math.sqrt(runs) if runs > 1 else math.nan
    return Interval(mean, float(mean - half), float(mean + half))


def share_bounds(runs: int) -> tuple[Floats, Floats]:
    """Clopper and Pearson's bounds on a share, for each count from 0 to `runs` out of `runs`."""
    count = np.arange(1.0, runs + 1)
    low = np.append(0.0, betaincinv(count, runs - count + 1, _TAIL))
    return low, 1 - low[::-1]
