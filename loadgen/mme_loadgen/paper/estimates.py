"""The two ways in which the paper misleads an offline planner about the demand."""

from dataclasses import replace
from typing import Final

import numpy as np
from numpy.random import Generator

from mme.model import Demand

# Counts are whole numbers, and rounding would leave a single request with no error at all. So an estimate
# counts in millionths of a request, each with a millionth of the attrition.
_PARTS: Final = 10**6
_MARGIN: Final = 0.5


def noisy(demand: Demand, rng: Generator) -> Demand:
    """Each count γ becomes a draw from the uniform distribution on 0.5γ to 1.5γ."""
    factors = rng.uniform(1 - _MARGIN, 1 + _MARGIN, len(demand.count))
    return replace(
        demand,
        terms=[terms._replace(attrition_weight=terms.attrition_weight / _PARTS) for terms in demand.terms],
        count=np.rint(demand.count * factors * _PARTS).astype(np.int64),
    )


def misranked(demand: Demand, rng: Generator) -> Demand:
    """Each station keeps its counts, and deals them out to the contents in a random order of its own."""
    contents = np.arange(len(demand.contents))
    orders = rng.permuted(np.tile(contents, (demand.station.max() + 1, 1)), axis=1)
    content = orders[demand.station, np.repeat(contents, np.diff(demand.start))]
    return Demand.from_numbers(demand.contents, demand.terms, content, demand.station, demand.count)
