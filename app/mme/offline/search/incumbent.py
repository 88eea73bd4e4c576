"""The best that is known of one problem while it is searched."""

import math
from typing import Final

import numpy as np

from mme.model.values import Ints
from mme.offline.search.problems import TOLERANCE, Bounds, Problem


class Incumbent:
    """The cheapest holders so far, priced on the problem itself, and the highest lower bound."""

    def __init__(self, problem: Problem, gap: float, *, whole: bool = False) -> None:
        """`whole` says that every plan costs a whole number, so a better one is better by at least 1."""
        self.problem: Final = problem
        self.gap: Final = gap
        self._whole: Final = whole
        self.holders: Ints = np.empty(0, np.int64)
        self.upper = math.inf
        self._lower = 0.0
        #: A plan counts as better only if it costs less than this.
        self.cutoff = math.inf
        #: A lower bound that would meet the gap.
        self.enough = math.inf

    @property
    def closed(self) -> bool:
        """Whether the bounds are within the gap."""
        return self._lower >= self.enough

    @property
    def bounds(self) -> Bounds:
        """The best holders and both bounds, which are equal once no better plan can exist."""
        return Bounds(self.holders, self.upper, self.upper if self._lower >= self.cutoff else self._lower)

    def offer(self, holders: Ints) -> None:
        """Keep these holders if they are the cheapest yet."""
        cost = self.problem.cost(holders)
        if cost >= self.upper:
            return
        self.holders = holders
        self.upper = cost
        margin = cost * TOLERANCE
        self.cutoff = cost - (max(margin, 1 - margin) if self._whole else margin)
        self.enough = min(self.cutoff, cost / (1 + self.gap))

    def raise_bound(self, lower: float) -> None:
        """Take a new lower bound. It needs to hold only for the plans that cost less than `cutoff`."""
        self._lower = max(self._lower, min(lower, self.upper))
