"""Compile every kernel, or load it from the disk cache, by using it once."""

from mme.model import Network, Station
from mme.online.engine import Engine
from mme.online.policies.registry import KERNELS


def compile_kernels() -> None:
    for policy in KERNELS:
        station = Station(id="a", caching_cost=1, origin_cost=1)
        engine = Engine(Network(stations=(station,), policy=policy, period_seconds=1))
        engine.decide(["a"], ["x"])
    engine.tables.begin()
    engine.add_hits(["a"], ["x"], [1])
    engine.set_status(down=["a"])
    engine.table("x")
    engine.tables.apply(engine.tables.changes())
    engine.tables.rollback()
