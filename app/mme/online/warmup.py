"""Compile every kernel, or load it from the disk cache, by using it once."""

import numpy as np

from mme.model import Network, Station
from mme.online.engine import Engine
from mme.online.policies.registry import KERNELS
from mme.online.tables.id_column import IdColumn


def compile_kernels() -> None:
    """Run every policy, with and without renewal, and every other kind of change, on a tiny network."""
    station = Station(id="a", caching_cost=1, origin_cost=1)
    finite = Station(id="a", caching_cost=1, origin_cost=1, capacity=1)
    for policy in KERNELS:
        for renew in (False, True):
            stations = (finite if renew else station,)
            engine = Engine(Network(stations=stations, policy=policy, period_seconds=1, renew=renew))
            engine.decide(["a"] * 3, ["x"] * 3, [0, 0, 1])
            engine.add_hits(["a"], ["x"], [1])
    ids = IdColumn.of(["x"] * 1000)
    IdColumn.from_json(b"[]", 0)
    ids.deal(np.argsort(ids.checksums()), [ids.most_bytes()])
    engine.tables.numbers(ids)
    engine.begin()
    engine.preheat(["a"], ["y"])
    engine.table("y")
    engine.purge("y")
    engine.rollback()
