import math
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given

from mme.errors import InvalidInputError
from mme.model import FAR, CostMatrix, Demand, DemandRows, Link, Network, Station
from tests.reference import attrition_costs
from tests.strategies import networks


def pair(link, origin, caching=1):
    stations = [Station(id="a", caching_cost=caching, origin_cost=origin), Station(id="b", caching_cost=1)]
    return Network(stations=stations, links=[Link(source="a", target="b", cost=link)])


@given(networks())
def test_distances_are_the_cheapest_paths(network):
    costs = CostMatrix(network)
    found = {
        i: {
            k: math.inf if d == FAR else d * Fraction(costs.unit)
            for k, d in zip(costs.sources, row, strict=True)
        }
        for i, row in zip(costs.stations, costs.distance.tolist(), strict=True)
    }
    assert found == attrition_costs(network)


@pytest.mark.parametrize(
    ("network", "unit", "link"),
    [
        (pair(0.25, 50), "0.01", 25),
        (pair(3000, 5e4), "1e3", 3),
        (pair(1 / 3, 50), "1e-10", 3333333333),
        (pair(2.5e-10, 50), "1e-10", 2),  # half to even
        (pair(0.1, 50, caching=1e15), "0.1", 1),  # a prohibitive price costs the links no digits
        (pair(0, 0), "1", 0),
    ],
)
def test_the_unit(network, unit, link):
    costs = CostMatrix(network)
    assert (costs.unit, costs.distance[0, 1]) == (Decimal(unit), link)


def test_a_station_with_no_way_to_the_origin_is_named():
    with pytest.raises(InvalidInputError, match="'b' has no way to the origin"):
        CostMatrix(pair(1, 1).model_copy(update={"links": ()}))


def test_demand_adds_up_repeated_rows_and_leaves_out_zeros(example):
    rows = DemandRows(station=list("cacb"), content=list("xxxy"), count=[1, 2, 4, 0])
    demand = Demand.from_rows(CostMatrix(example), rows)
    assert (demand.contents, demand.station.tolist(), demand.count.tolist()) == (["x"], [0, 2], [2, 5])
    assert demand.busiest == demand.requests == 7
