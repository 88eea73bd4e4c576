"""Contents' terms, turned into what the kernels compare with and what an answer reports."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Final

import numpy as np

from mme.model import DEFAULT_TERMS, CostMatrix, Terms
from mme.model.money import EXACT, ZERO
from mme.model.values import Floats, Ints
from mme.online.arrays import with_room
from mme.online.state import NEVER, Numbers

#: The highest price, in units, that a potential can pass without reaching its ceiling.
HIGHEST_PRICE: Final = 2 * 10**18


class Tariffs:
    """Distinct terms, numbered from 0 for the default ones. Terms that differ only in size or provider
    share a row of prices.

    Weight × p > f is tested as p > f / weight. The quotient is split, exactly, into whole units and a
    fraction, so neither weights nor caching costs are ever rounded.
    """

    def __init__(self, costs: CostMatrix) -> None:
        self.terms: Final[list[Terms]] = []
        self.price: Ints = np.zeros((0, costs.origin), np.int64)
        self.fraction: Floats = np.zeros((0, costs.origin))
        self._costs = costs
        self._numbers: dict[Terms, int] = {}
        self._price_rows: dict[tuple[object, ...], int] = {}
        self._rates: Floats = np.zeros((0, 2))
        self.number(DEFAULT_TERMS)

    def number(self, terms: Terms) -> int:
        number = self._numbers.get(terms)
        if number is None:
            number = self._numbers[terms] = len(self.terms)
            self.terms.append(terms)
            ratio = self.rate(number).as_integer_ratio()
            self._rates = with_room(self._rates, number + 1)
            self._rates[number] = ratio if max(ratio) < 2**53 else (2**53, 1)
        return number

    def price_row(self, terms: Terms) -> int:
        row = self._price_rows.get(price_key(terms))
        if row is None:
            row = self._price_rows[price_key(terms)] = len(self._price_rows)
            self.price, self.fraction = with_room(self.price, row + 1), with_room(self.fraction, row + 1)
            step = EXACT.multiply(terms.attrition_weight, self._costs.unit)
            self.price[row], self.fraction[row] = _divide(self._costs.caching_costs(terms), step)
        return row

    def rate(self, number: int) -> Decimal:
        """What one unit of distance costs."""
        terms = self.terms[number]
        return EXACT.multiply(EXACT.multiply(terms.size, terms.attrition_weight), self._costs.unit)

    def copy_cost(self, number: int, station: int) -> Decimal:
        terms, cost = self.terms[number], self._costs.caching[station]
        if terms.caching_costs:
            cost = dict(terms.caching_costs).get(self._costs.stations[station], cost)
        return EXACT.multiply(terms.size, cost or ZERO)

    def attrition_costs(self, numbers: Numbers, distances: Ints) -> Floats:
        """The nearest float to each exact cost: 3 × 0.1 is 0.3."""
        numerator, denominator = self._rates[numbers].T
        product = numerator * distances
        costs: Floats = product / denominator  # one rounding, as long as the product is exact
        for row in np.flatnonzero(product >= 2**53).tolist():
            costs[row] = EXACT.multiply(self.rate(numbers[row]), int(distances[row]))
        return costs


def price_key(terms: Terms) -> tuple[object, ...]:
    return terms.attrition_weight, terms.caching_costs


def _divide(costs: Sequence[Decimal | None], step: Decimal) -> tuple[list[int], list[float]]:
    split = {cost: EXACT.divmod(cost, step) for cost in set(costs) if cost is not None and step}
    fractions: dict[Decimal, float] = {}
    fraction = -1.0
    for remainder in sorted({remainder for _, remainder in split.values()}):
        # Remainders that differ must stay different, to break ties as exact arithmetic would.
        (a, b), (c, d) = remainder.as_integer_ratio(), step.as_integer_ratio()
        fraction = fractions[remainder] = max(a * d / (b * c), math.nextafter(fraction, 2))
    prices: dict[Decimal | None, tuple[int, float]] = {
        cost: (int(whole), fractions[rest]) for cost, (whole, rest) in split.items() if whole <= HIGHEST_PRICE
    }
    row = [prices.get(cost, (NEVER, 0.0)) for cost in costs]
    return [whole for whole, _ in row], [fraction for _, fraction in row]
