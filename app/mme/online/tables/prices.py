"""Contents' terms, turned into what the kernels compare with and what an answer reports."""

import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, Decimal
from fractions import Fraction
from typing import Final

import numpy as np
from numpy.typing import NDArray

from mme.model import DEFAULT_TERMS, CostMatrix, Terms
from mme.model.money import EXACT, ZERO
from mme.model.tariff import Tariff
from mme.model.values import Floats, Ints
from mme.online.tables.arrays import with_room
from mme.online.tables.state import NEVER, TERMS, Numbers, Records

#: The highest price, in units, that a potential can pass without reaching its ceiling.
HIGHEST_PRICE: Final = 2 * 10**18
#: The row of prices of a content that no station may cache just now.
UNPRICED: Final = 0

# Space is counted in the unit that gives the largest capacity this many digits.
_SPACE_DIGITS: Final = 18


class PriceTable(Tariff):
    """A tariff that grows, with its prices and sizes as arrays. The default terms are number 0.

    Terms that differ only in size or provider share a row of prices.

    Weight × p > f is tested as p > f / weight. The quotient is split, exactly, into whole units and a
    fraction, so neither weights nor caching costs are ever rounded.
    """

    def __init__(self, costs: CostMatrix) -> None:
        super().__init__(costs, [])
        self.price: Ints = np.full((1, costs.origin), NEVER)
        self.fraction: Floats = np.zeros((1, costs.origin))
        self.records: Records = np.zeros(0, TERMS)
        largest = max(filter(None, costs.capacity), default=Decimal(1))
        self._space_exponent = _SPACE_DIGITS - 1 - largest.adjusted()
        #: Of each station, in whole units of space, rounded down. NEVER stands for no limit.
        self.capacity: Final[Ints] = np.array(
            [NEVER if c is None else int(EXACT.scaleb(c, self._space_exponent)) for c in costs.capacity]
        )
        self._finite = any(capacity is not None for capacity in costs.capacity)
        self._usual = _Ratios(dict(enumerate(costs.caching)))
        self._numbers: dict[Terms, int] = {}
        self._price_rows: dict[tuple[object, ...], int] = {}
        self._rates: Floats = np.zeros((0, 2))
        self.number(DEFAULT_TERMS)

    def number(self, terms: Terms) -> int:
        """The number of these terms, which are added if they are new."""
        number = self._numbers.get(terms)
        if number is None:
            number = self._numbers[terms] = len(self.terms)
            self.terms.append(terms)
            rate = self.rate(number)
            ratio = rate.as_integer_ratio()
            self._rates = with_room(self._rates, number + 1)
            self._rates[number] = ratio if max(ratio) < 2**53 else (2**53, 1)
            size = float(terms.size)
            self.records = with_room(self.records, number + 1)
            self.records[number] = (
                size,
                float(rate),
                self._space(terms),
                self.price_row(terms),
                math.log(size),
            )
        return number

    def price_row(self, terms: Terms) -> int:
        """The row of `price` and `fraction` for these terms, which is worked out if it is new."""
        row = self._price_rows.get(price_key(terms))
        if row is None:
            row = self._price_rows[price_key(terms)] = len(self._price_rows) + 1
            self.price, self.fraction = with_room(self.price, row + 1), with_room(self.fraction, row + 1)
            step = EXACT.multiply(terms.attrition_weight, self.costs.unit)
            index = self.costs.index
            own = {index[station]: cost for station, cost in terms.caching_costs if station in index}
            prices = _Ratios(own, self._usual) if own else self._usual
            self.price[row] = NEVER
            if step:
                self.price[row, prices.able], self.fraction[row, prices.able] = prices.divide(step)
        return row

    def attrition_costs(self, numbers: Numbers, distances: Ints) -> Floats:
        """The nearest float to each exact cost: 3 × 0.1 is 0.3."""
        numerator, denominator = self._rates.take(numbers, axis=0).T
        product = numerator * distances
        costs: Floats = product / denominator  # one rounding, as long as the product is exact
        for row in (product >= 2**53).nonzero()[0].tolist():
            costs[row] = EXACT.multiply(self.rate(numbers[row]), int(distances[row]))
        return costs

    def _space(self, terms: Terms) -> int:
        """Rounded up, so that no disk is ever over its capacity. Anything too large for all is cut off."""
        if not self._finite:
            return 0
        space = EXACT.scaleb(terms.size, self._space_exponent).to_integral_value(ROUND_CEILING)
        return min(int(space), 10**_SPACE_DIGITS)


def price_key(terms: Terms) -> tuple[object, ...]:
    """What is equal in terms that share a row of prices."""
    return terms.attrition_weight, terms.caching_costs


class _Ratios:
    """Caching costs as whole numbers over one denominator, so that a row of them is divided at once."""

    def __init__(self, costs: Mapping[int, Decimal | None], usual: "_Ratios | None" = None) -> None:
        """`costs` are by station number: those of every station, or those that replace the `usual` ones."""
        ratios = [(cost or ZERO).as_integer_ratio() for cost in costs.values()]
        self.denominator: int = math.lcm(usual.denominator if usual else 1, *(b for _, b in ratios))
        self.numerators: NDArray[np.object_] = (
            usual.numerators * (self.denominator // usual.denominator)
            if usual
            else np.zeros(len(costs), object)
        )
        self.numerators[list(costs)] = [a * (self.denominator // b) for a, b in ratios]
        self.able: NDArray[np.bool_] = usual.able.copy() if usual else np.zeros(len(costs), np.bool_)
        self.able[list(costs)] = [cost is not None for cost in costs.values()]
        self._largest = self.numerators.max()
        self._wholes = self.numerators[self.able].astype(np.int64 if self._largest < 2**63 else object)

    def divide(self, step: Decimal) -> tuple[Ints, Floats]:
        """Cost / step in whole units and a fraction, for the stations that are `able` to cache."""
        ratio = Fraction(step) * self.denominator
        divisor, factor = ratio.numerator, ratio.denominator
        if max(self._largest, 1) * factor <= HIGHEST_PRICE and divisor < 2**53:
            whole, rest = np.divmod(self._wholes * factor, divisor)
            return whole, rest / divisor
        dividends = self._wholes.astype(object) * factor
        whole, rest = dividends // divisor, dividends % divisor
        fraction = (rest / divisor).astype(np.float64)
        if len(set(fraction.tolist())) < len(remainders := set(rest)):
            # Remainders that differ must stay different, to break ties as exact arithmetic would.
            apart, last = {}, -1.0
            for remainder in sorted(remainders):
                last = apart[remainder] = max(remainder / divisor, math.nextafter(last, 2))
            fraction = np.array([apart[remainder] for remainder in rest])
        reachable = whole <= HIGHEST_PRICE
        return np.where(reachable, whole, NEVER).astype(np.int64), fraction * reachable
