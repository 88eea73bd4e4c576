"""Problems that no first bound settles."""

import numpy as np

from mme.model import Link, Network, Station
from tests.offline.brute_force import build


def everyone_asks(ids, links, caching_cost, contents=("x",)):
    network = Network(
        stations=[Station(id=station, caching_cost=caching_cost, origin_cost=50) for station in ids],
        links=[Link(source=a, target=b, cost=1) for a, b in links],
    )
    return build(network, [(station, content) for station in ids for content in contents])


def rings(count, caching_cost=1.5):
    """Islands of five. Each needs two copies, at 2f + 3, where the linear relaxation gets by with 5/3."""
    ids = [f"{ring}.{place}" for ring in range(count) for place in range(5)]
    links = [(station, f"{station[:-1]}{(int(station[-1]) + 1) % 5}") for station in ids]
    return everyone_asks(ids, links, caching_cost)


def torus(side, caching_cost):
    """Full of ties. At a side of 21 it is far beyond any proof within a test."""
    ids = {(x, y): f"{x}.{y}" for x in range(side) for y in range(side)}
    links = [(ids[x, y], ids[(x + a) % side, (y + b) % side]) for x, y in ids for a, b in ((0, 1), (1, 0))]
    return everyone_asks(list(ids.values()), links, caching_cost)


def random_matrix(seed, facilities, clients):
    """Not metric, so the relaxation leaves a gap."""
    random = np.random.default_rng(seed)
    return random.uniform(1000, 2000, facilities), random.uniform(1000, 2000, (facilities, clients))
