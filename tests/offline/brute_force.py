"""The optimum by trying every set of holders, in fractions, and a plan's cost from its own listing."""

from collections import Counter
from fractions import Fraction
from itertools import combinations

from mme.model import FAR, CostMatrix, Demand, DemandRows


def build(network, requests, contents=()):
    """Costs and demand from (station, content) pairs, or from a mapping of such pairs to counts."""
    costs, counts = CostMatrix(network), Counter(requests)
    rows = DemandRows(
        station=[station for station, _ in counts],
        content=[content for _, content in counts],
        count=list(counts.values()),
    )
    return costs, Demand.from_rows(costs, rows, contents)


def subsets(items):
    return (chosen for size in range(len(items) + 1) for chosen in combinations(items, size))


class Prices:
    """Those of one content."""

    def __init__(self, costs, demand, number):
        terms, rows = demand.terms[number], slice(demand.start[number], demand.start[number + 1])
        size = Fraction(terms.size)
        rate = size * Fraction(terms.attrition_weight) * Fraction(costs.unit)
        self.caching = {
            costs.stations[k]: size * Fraction(f)
            for k, f in enumerate(costs.caching_costs(terms))
            if f is not None
        }
        self.fetching = {
            costs.stations[i]: {
                source: count * rate * far
                for source, far in zip(costs.sources, costs.distance[i].tolist(), strict=True)
                if far != FAR
            }
            for i, count in zip(demand.station[rows].tolist(), demand.count[rows].tolist(), strict=True)
        }

    def of_holders(self, holders):
        return sum(self.caching[k] for k in holders) + sum(
            min(row[k] for k in (*holders, "origin") if k in row) for row in self.fetching.values()
        )

    def of_listing(self, part):
        assert part["sources"].keys() == self.fetching.keys()
        assert set(part["sources"].values()) - {"origin"} == set(part["holders"])
        caching = sum(self.caching[k] for k in part["holders"])
        return caching, sum(self.fetching[i][k] for i, k in part["sources"].items())


def all_prices(costs, demand):
    return [Prices(costs, demand, number) for number in range(len(demand.contents))]


def optimum(costs, demand):
    return sum(min(map(each.of_holders, subsets(list(each.caching)))) for each in all_prices(costs, demand))


def check_listing(costs, demand, solution):
    """The charges are exactly those of the holders and sources that the solution lists."""
    caching = attrition = 0
    for prices, part in zip(all_prices(costs, demand), solution.plan, strict=True):
        copies, fetches = prices.of_listing(part)
        assert part["total"] == float(copies + fetches)
        if solution.plan.collaborative:
            assert copies + fetches == prices.of_holders(part["holders"])
        caching, attrition = caching + copies, attrition + fetches
    charges = solution.charges
    assert (charges.requests, charges.caching, charges.attrition) == (demand.requests, caching, attrition)
