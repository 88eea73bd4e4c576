"""The tariff of a demand, with its prices as floats in arrays that are indexed by content."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Final

import numpy as np

from mme.model import CostMatrix, Terms
from mme.model.tariff import Tariff
from mme.model.values import Floats, Ints
from mme.offline.pacing import paced

_IDS_AT_ONCE: Final = 8192


class ContentPrices(Tariff):
    """Content `j` is on the terms `terms[kind[j]]`. The exact prices are those of `Tariff`."""

    def __init__(self, costs: CostMatrix, terms: Sequence[Terms]) -> None:
        # Contents on the same terms nearly always share one object, and addresses are quick to compare.
        listed = list(terms)
        addresses = np.empty(len(listed), np.uint64)
        for at in paced(range(0, len(listed), _IDS_AT_ONCE)):
            addresses[at : at + _IDS_AT_ONCE] = list(map(id, listed[at : at + _IDS_AT_ONCE]))
        _, first, kind = np.unique(addresses, return_index=True, return_inverse=True)
        self.kind: Final[Ints] = kind
        super().__init__(costs, [listed[content] for content in first.tolist()])

        lists: dict[tuple[tuple[str, Decimal | None], ...], int] = {(): 0}
        numbers = [lists.setdefault(terms.caching_costs, len(lists)) for terms in paced(self.terms)]
        # A content keeps its price for a station that a change of topology has removed.
        self._own: Final = [
            {costs.index[name]: cost for name, cost in own if name in costs.index} for own in paced(lists)
        ]
        #: For each content, the entry of `own_prices` that replaces some of the stations' `prices`.
        self.price_list: Final[Ints] = np.array(numbers, np.int64)[kind]

    @cached_property
    def sizes(self) -> Floats:
        """Each content's size."""
        return np.array([float(terms.size) for terms in paced(self.terms)])[self.kind]

    @cached_property
    def rates(self) -> Floats:
        """What one request for each content pays for a unit of distance, per unit of size."""
        return np.array([float(self.unit_rate(kind)) for kind in paced(range(len(self.terms)))])[self.kind]

    @cached_property
    def prices(self) -> Floats:
        """f at each station; infinite where it cannot cache."""
        return np.array([_price(cost) for cost in self.costs.caching])

    @cached_property
    def own_prices(self) -> Sequence[Mapping[int, float]]:
        """For each price list, the stations at which it replaces `prices`, and by what."""
        return [{station: _price(cost) for station, cost in own.items()} for own in paced(self._own)]

    def price(self, content: Ints, station: Ints) -> Floats:
        """f for each pair of a content and a station."""
        prices = self.prices[station]
        width = self.costs.origin
        own = sorted(
            (number * width + at, price)
            for number, listed in enumerate(paced(self.own_prices))
            for at, price in listed.items()
        )
        if own:
            keys, values = (np.array(column) for column in zip(*own, strict=True))
            wanted = self.price_list[content] * width + station
            found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            prices = np.where(keys[found] == wanted, values[found], prices)
        return prices

    def least_price(self) -> Floats:
        """For each content, a price that no copy of it undercuts."""
        usual = float(self.prices.min())
        return np.array([min([usual, *own.values()]) for own in paced(self.own_prices)])[self.price_list]


def _price(cost: Decimal | None) -> float:
    return np.inf if cost is None else float(cost)
