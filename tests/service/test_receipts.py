"""A repeated call gets exactly its first answers, though its receipt holds little of them."""

import asyncio
import random
from dataclasses import replace

import orjson
import pytest

from mme.errors import ConflictError, InvalidInputError
from mme.model import Content
from mme.service import network_config, reports
from mme.service.commit.idempotency import Call
from mme.service.controller import Controller
from mme.service.storage import backup
from mme.settings import Settings
from mme.store.memory import MemoryStore
from mme_loadgen.workloads import Scenario, random_network
from tests.store import conftest as stores

pytestmark = pytest.mark.anyio
anyio_backend = stores.anyio_backend


def new_controller(shards, **settings):
    store = MemoryStore()
    store.shards = shards
    return Controller(store, Settings(**settings))


def calls_for(network):
    draw = random.Random(0)
    for number, rows in enumerate([1, 2, 0, 40, 1000, 1, 300] * 2):
        stations = [station.id for station in draw.choices(network.stations, k=rows)]
        yield Call(stations, [f"c{draw.randrange(30)}" for _ in stations], key=f"k{number}", batch=rows != 1)


async def answers_to(controller, calls):
    """As JSON, which tells 0 from 0.0 and from false."""
    return orjson.dumps(await asyncio.gather(*(controller.count("n", replace(call)) for call in calls)))


@pytest.mark.parametrize(
    ("shards", "stations", "capacity"), [(1, 10, None), (16, 10, None), (16, 200, None), (1, 10, 2.0)]
)
async def test_answers_are_repeated_after_changes_of_topology_a_close_and_an_import(
    shards, stations, capacity
):
    network = random_network(Scenario(stations=stations))
    finite = tuple(station.model_copy(update={"capacity": capacity}) for station in network.stations)
    network = network.model_copy(update={"stations": finite})
    controller, calls = new_controller(shards), list(calls_for(network))
    live, _ = await controller.put("n", network)
    await live.register([Content(id="c3", size=0.7, attrition_weight=0.3)])
    first = await answers_to(controller, calls)
    assert any(
        order for answers in orjson.loads(first) for order in answers["evict" if capacity else "cache_at"]
    )
    assert await answers_to(controller, calls) == first

    for seed in (1, 2):  # Other costs, and fewer stations.
        await controller.put("n", random_network(Scenario(stations=5), seed), ["*"])
    await live.close_period(None)
    restored = new_controller(shards)
    await backup.restore(restored.context.store, await backup.export(controller.context.store))
    for each in (controller, restored):
        assert await answers_to(each, calls) == first
        assert (await reports.statement(await each.network("n"))).total().requests == 0
        with pytest.raises(InvalidInputError, match="another body"):
            await each.count("n", Call(["s1"], ["other"], key="k0"))


async def test_a_former_topology_is_dropped_once_its_receipts_have_expired(monkeypatch):
    monkeypatch.setattr(network_config, "_FORMER_MARGIN_SECONDS", -(10**6))
    controller, call = new_controller(1), Call(["s1"], ["x"], key="k")
    live, _ = await controller.put("n", random_network())
    await controller.count("n", call)
    for seed in (1, 2, 3):
        await controller.put("n", random_network(seed=seed), ["*"])
    assert sum(key.startswith("former:") for key in live.config.values) == 1
    with pytest.raises(ConflictError, match="nothing is counted again"):
        await controller.count("n", call)
    assert (await reports.statement(live)).total().requests == 1
