"""Facility location for one content, by local search: add, drop or swap one copy for as long as that pays.

The exact solver of `mme.offline` is too slow to run inside a decision, and an estimate of the demand is too
rough to repay it. This search allocates nothing, and its work has a bound. Swaps are priced as by Whitaker.

Where many stations have demand, they are merged into a smaller number of *clients*. The *sites*, at which a
copy is considered, are the clients, the cheapest station merged into each, and those that start with a copy.
"""

import math
from typing import Final, NamedTuple

from mme._jit import lean, outlined
from mme.model.values import Floats, Ints
from mme.online.tables.state import NONE

_FEWEST_CLIENTS: Final = 24  # Between these two, there is a client for each request that is expected.
_MOST_CLIENTS: Final = 128
_CLIENTS_PER_COPY: Final = 4  # There are also at least this many for each copy that the search starts with.
_SWEEPS: Final = 12  # Each site is tried at most this many times. Three or four are usual.


class Problem(NamedTuple):
    """One content's problem, in arrays with a place for each station. The caller fills in the first four."""

    demand: Floats
    """The requests that are expected at each station."""
    present: Floats
    """The distance over which each is served if no copy is placed."""
    price: Floats
    """What a copy costs there, in units of distance. It is infinite where there can be none."""
    placed: Floats
    """1 where there is a copy and 0 elsewhere: first where the search starts, and then its result."""

    client: Floats
    """For each client, its station."""
    weight: Floats
    """For each client, the demand that was merged into it."""
    nearest: Floats
    """For each client, the site of its nearest copy, or NONE if none serves it."""
    first: Floats
    """For each client, the distance to its source."""
    second: Floats
    """For each client, that distance if its nearest copy were dropped."""
    site: Floats
    """For each site, its station."""
    loss: Floats
    """For each site, what dropping its copy would lose, once the site that is being tried has one."""


SCRATCH: Final = len(Problem._fields)
"""How many numbers a problem takes for each station."""


@lean
def problem_in(scratch: Floats) -> Problem:
    """Returns a problem whose arrays are parts of `scratch`, with whatever that holds."""
    n = len(scratch) // SCRATCH
    return Problem(
        scratch[:n],
        scratch[n : 2 * n],
        scratch[2 * n : 3 * n],
        scratch[3 * n : 4 * n],
        scratch[4 * n : 5 * n],
        scratch[5 * n : 6 * n],
        scratch[6 * n : 7 * n],
        scratch[7 * n : 8 * n],
        scratch[8 * n : 9 * n],
        scratch[9 * n : 10 * n],
        scratch[10 * n :],
    )


@outlined
def place(distance: Ints, problem: Problem) -> None:
    """Change `problem.placed` until no copy is worth adding, dropping or swapping for another."""
    clients, sites = _sample(problem)
    tried = 0  # These are the sites that were tried in vain since the latest change.
    for step in range(_SWEEPS * sites):
        if tried == 0:
            _assign(distance, problem, clients, sites)
        tried = 0 if _improve(distance, problem, clients, sites, step % sites) else tried + 1
        if tried == sites:
            break


@lean
def _sample(problem: Problem) -> tuple[int, int]:
    """List the clients and the sites. Returns how many there are of each."""
    demand, price, chosen = problem.demand, problem.price, problem.loss
    total = copies = 0.0
    waiting = 0
    for k in range(len(demand)):
        total += demand[k]
        copies += problem.placed[k]
        waiting += demand[k] > 0
        chosen[k] = problem.placed[k]
    sample = max(min(total, _MOST_CLIENTS), _FEWEST_CLIENTS, _CLIENTS_PER_COPY * copies)
    enough = total / sample if waiting > sample else 0.0

    clients = sites = 0
    weight = 0.0
    busiest = cheapest = NONE
    for k in range(len(demand)):
        if demand[k] > 0:
            busiest = k if weight == 0 or demand[k] > demand[busiest] else busiest
            cheapest = k if weight == 0 or price[k] < price[cheapest] else cheapest
            weight += demand[k]
            waiting -= 1
            if weight >= enough or waiting == 0:
                problem.client[clients], problem.weight[clients] = busiest, weight
                chosen[busiest] = 1
                chosen[cheapest] += price[cheapest] < price[busiest]
                clients += 1
                weight = 0.0
    for k in range(len(demand)):
        if chosen[k] and price[k] < math.inf:
            problem.site[sites] = k
            sites += 1
    return clients, sites


@lean
def _assign(distance: Ints, problem: Problem, clients: int, sites: int) -> None:
    """Find each client's nearest and second nearest source."""
    first, second = problem.first, problem.second
    for j in range(clients):
        first[j] = second[j] = problem.present[int(problem.client[j])]
        problem.nearest[j] = NONE
    for site in range(sites):
        k = int(problem.site[site])
        if problem.placed[k]:
            for j in range(clients):
                offered = distance[k, int(problem.client[j])]
                second[j] = min(second[j], max(first[j], offered))
                if offered < first[j]:
                    first[j], problem.nearest[j] = offered, site


@lean
def _improve(distance: Ints, problem: Problem, clients: int, sites: int, site: int) -> bool:
    """Drop the site's copy, or give it one, alone or in place of another, if that pays. Says if it did."""
    first, second, loss = problem.first, problem.second, problem.loss
    k = int(problem.site[site])
    least = 1e-9 * problem.price[k]  # A smaller gain may be an error of rounding.
    if problem.placed[k]:
        gain = problem.price[k]
        for j in range(clients):
            if problem.nearest[j] == site:
                gain -= problem.weight[j] * (second[j] - first[j])
        problem.placed[k] = gain <= least
        return bool(gain > least)

    gain = -problem.price[k]
    for other in range(sites):
        loss[other] = 0.0
    for j in range(clients):
        offered = distance[k, int(problem.client[j])]
        if offered < first[j]:
            gain += problem.weight[j] * (first[j] - offered)
        elif problem.nearest[j] != NONE:
            loss[int(problem.nearest[j])] += problem.weight[j] * (min(offered, second[j]) - first[j])
    leaving, spared = NONE, 0.0
    for other in range(sites):
        holder = int(problem.site[other])
        if problem.placed[holder] and problem.price[holder] - loss[other] > spared:
            leaving, spared = holder, problem.price[holder] - loss[other]
    if gain + spared <= least:
        return False
    problem.placed[k] = 1
    if leaving != NONE:
        problem.placed[leaving] = 0
    return True
