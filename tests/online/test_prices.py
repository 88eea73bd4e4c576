import itertools
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from mme.model import Content, CostMatrix, Network, Station
from mme.online.tables.prices import HIGHEST_PRICE, PriceTable
from mme.online.tables.state import NEVER

NUMBERS = st.sampled_from([0, 1e-300, 2e-300, 1e-18, 0.1, 0.3, 0.1 + 0.2, 1, 7, 123.456, 1e18])
PRICES = st.none() | NUMBERS


@given(st.lists(PRICES, min_size=4, max_size=4), st.dictionaries(st.sampled_from("abz"), PRICES), NUMBERS)
def test_prices_are_split_exactly(usual, own, weight):
    stations = [Station(id=s, caching_cost=f, origin_cost=6.5) for s, f in zip("abcd", usual, strict=True)]
    costs = CostMatrix(Network(stations=stations))
    terms, prices = Content(id="x", attrition_weight=weight, caching_costs=own).terms, PriceTable(costs)
    row, step = prices.price_row(terms), Fraction(terms.attrition_weight) * Fraction(costs.unit)
    rests = {}
    for k, cost in enumerate(costs.caching_costs(terms)):
        if cost is None or not step or Fraction(cost) // step > HIGHEST_PRICE:
            assert prices.price[row, k] == NEVER
        else:
            whole, rests[k] = divmod(Fraction(cost) / step, 1)
            assert int(prices.price[row, k]) == whole
            assert abs(prices.fraction[row, k] - float(rests[k])) < 1e-15
    for a, b in itertools.permutations(rests, 2):
        assert (prices.fraction[row, a] < prices.fraction[row, b]) == (rests[a] < rests[b])
