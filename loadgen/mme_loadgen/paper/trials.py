"""One seed of one experiment: what every scheme paid."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Final, NamedTuple

import numpy as np

from mme import offline
from mme.model import Charges, CostMatrix
from mme_loadgen.adversary import adversary_network, adversary_trace
from mme_loadgen.hindsight import demand_of
from mme_loadgen.paper.estimates import misranked, noisy
from mme_loadgen.standings import Standings, compare_policies
from mme_loadgen.workloads import Scenario, random_network, zipf_trace

#: The paper's three schemes. Every other policy is a scheme too, under its own name.
ONLINE: Final = "potential"
OFFLINE: Final = "offline"
ALONE: Final = "non-collaborative"
PLANS: Final = (OFFLINE, ALONE)

# The workloads draw from streams 0 and 1 of a seed.
# The paper's stations have no capacities, so the policies that are made for those are left out.
POLICIES: Final = ("potential", "forecast", "origin", "everywhere", "local", "meyerson")
_ESTIMATE_STREAM: Final = 2


class Estimates(StrEnum):
    """What the offline schemes plan from. Every scheme pays for the real demand."""

    EXACT = "exact"
    NOISY = "50% error"
    MISRANKED = "wrong ranks"


@dataclass(frozen=True)
class Tree:
    """The adversary's tree."""

    height: int


Setting = Scenario | Tree


class Bill(NamedTuple):
    """What one scheme paid in one run."""

    requests: int
    total: float
    caching: float
    attrition: float
    guarantee: float | None


#: By scheme and estimates. A policy uses no estimates, and stands under `EXACT` alone.
Trial = dict[tuple[str, Estimates], Bill]


def run_trial(setting: Setting, seed: int) -> Trial:
    """The seed decides everything: the network, the traffic, the errors and a randomised policy's draws."""
    if isinstance(setting, Tree):
        tree = adversary_network(setting.height).model_copy(update={"seed": seed})
        return _bills(compare_policies(tree, adversary_trace(setting.height, seed), POLICIES))

    network = random_network(setting, seed).model_copy(update={"seed": seed})
    trace, costs = zipf_trace(setting, seed), CostMatrix(network)
    trial, demand = _bills(compare_policies(network, trace, POLICIES, costs=costs)), demand_of(trace)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_ESTIMATE_STREAM,)))
    for estimates, mislead in ((Estimates.NOISY, noisy), (Estimates.MISRANKED, misranked)):
        believed = mislead(demand, rng)
        trial[OFFLINE, estimates] = _bill(offline.solve(costs, believed).plan.price(demand))
        trial[ALONE, estimates] = _bill(offline.non_collaborative(costs, believed).plan.price(demand))
    return trial


def _bills(standings: Standings) -> Trial:
    bills = {
        OFFLINE: _bill(standings.offline.charges),
        ALONE: _bill(standings.non_collaborative.charges),
    }
    for policy, standing in standings.policies.items():
        bills[policy] = _bill(standing.comparison.online, standing.comparison.guarantee)
    return {(scheme, Estimates.EXACT): bill for scheme, bill in bills.items()}


def _bill(charges: Charges, guarantee: float | None = None) -> Bill:
    return Bill(charges.requests, **charges.as_json(), guarantee=guarantee)
