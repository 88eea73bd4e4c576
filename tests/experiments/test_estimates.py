from decimal import Decimal

import numpy as np
import pytest

from mme import offline
from mme.model import CostMatrix
from mme_loadgen.hindsight import demand_of
from mme_loadgen.paper.estimates import misranked, noisy
from mme_loadgen.workloads import Scenario, zipf_trace
from tests.offline.brute_force import build

DEMAND = demand_of(zipf_trace(Scenario(stations=40, contents=50)))


def table(demand):
    """Requests by content and station, weighted as the solver sees them."""
    counts = np.zeros((len(demand.contents), 40))
    counts[np.repeat(np.arange(len(counts)), np.diff(demand.start)), demand.station] = demand.count
    return counts * [[float(terms.attrition_weight)] for terms in demand.terms]


def test_errors_are_uniform_even_for_a_single_request():
    real, believed = table(DEMAND), table(noisy(DEMAND, np.random.default_rng(0)))
    assert not believed[real == 0].any()
    for chosen in (real == 1, real > 1):
        quartiles = np.quantile(believed[chosen] / real[chosen], [0, 0.25, 0.5, 0.75, 1])
        assert quartiles == pytest.approx([0.5, 0.75, 1, 1.25, 1.5], abs=0.05)


def test_each_station_shuffles_its_own_ranks():
    shared = demand_of(zipf_trace(Scenario(stations=40, contents=50, ranks="shared")))
    believed = misranked(shared, np.random.default_rng(0))
    assert (np.sort(table(believed), axis=0) == np.sort(table(shared), axis=0)).all()
    assert len(set(table(believed).argmax(axis=0))) > 20 > len(set(table(shared).argmax(axis=0)))
    assert (believed.contents, believed.terms) == (shared.contents, shared.terms)


def test_a_misled_plan_pays_for_the_real_demand(example):
    """Two requests at c cost 12 from the origin, so a copy for 10 is planned unless they seem under 5/3."""
    costs, (_, demand) = CostMatrix(example), build(example, {("c", "v"): 2})
    plans = (offline.solve(costs, noisy(demand, np.random.default_rng(seed))).plan for seed in range(150))
    totals = [plan.price(demand).total for plan in plans]
    assert set(totals) == {Decimal(10), Decimal(12)}
    assert totals.count(12) / len(totals) == pytest.approx(1 / 3, abs=0.1)
