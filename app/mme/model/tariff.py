"""What copies and requests cost on one network, in exact decimals."""

from decimal import Decimal
from typing import Final

from mme.model.content import Terms
from mme.model.costs import CostMatrix
from mme.model.money import EXACT, ZERO


class Tariff:
    """A numbered list of terms, and their prices on the network that `costs` describes.

    Many contents are on the same terms, so arrays hold the terms' number and loops run over this list.
    """

    def __init__(self, costs: CostMatrix, terms: list[Terms]) -> None:
        self.costs: Final = costs
        self.terms: Final = terms

    def unit_price(self, number: int, station: int) -> Decimal | None:
        """The paper's f: the price of a copy per unit of size, or None where it cannot be cached."""
        usual, own = self.costs.caching[station], self.terms[number].caching_costs
        return dict(own).get(self.costs.stations[station], usual) if own else usual

    def unit_rate(self, number: int) -> Decimal:
        """What one request pays for one unit of distance, per unit of size."""
        return EXACT.multiply(self.terms[number].attrition_weight, self.costs.unit)

    def copy_cost(self, number: int, station: int) -> Decimal:
        """The price of a whole copy at a station that can cache it."""
        return EXACT.multiply(self.terms[number].size, self.unit_price(number, station) or ZERO)

    def rate(self, number: int) -> Decimal:
        """What it costs to move the whole content over one unit of distance."""
        return EXACT.multiply(self.terms[number].size, self.unit_rate(number))
