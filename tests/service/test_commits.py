"""How calls share commits, and how a log is compacted beside them."""

import asyncio

import numpy as np
import pytest

from mme.service import reports
from mme.service.commit.idempotency import Call
from mme.service.commit.shard_batching import ShardBatching
from mme.service.controller import Controller
from mme.service.storage.codec import decode, encode, encode_in_steps
from mme.service.storage.log_names import shard_log
from mme.settings import Settings
from mme.store.memory import MemoryStore
from tests.store import conftest as stores

pytestmark = pytest.mark.anyio
anyio_backend = stores.anyio_backend


async def test_decisions_go_on_while_an_image_is_written_and_outlive_it(example):
    writing, finish, done = (asyncio.Event() for _ in range(3))

    class Slow(MemoryStore):
        async def compact(self, *arguments):
            writing.set()
            await finish.wait()
            await super().compact(*arguments)
            done.set()

    controller = Controller(store := Slow(), Settings())
    network, _ = await controller.put("n", example)
    async with asyncio.timeout(60):
        await controller.count("n", Call(["a"] * 3, ["before"] * 3))
        network.shards[0].compact_soon()
        await writing.wait()
        await controller.count("n", Call(["c"] * 2, ["during"] * 2))
        finish.set()
        await done.wait()
    image, _ = (await store.read(shard_log(network.config.uid, 0))).records
    assert decode(image)["tables"]["ids"] == ["before"]
    restarted = await Controller(store, Settings()).network("n")
    assert (await reports.statement(restarted)).total() == (await reports.statement(network)).total()
    assert (await reports.statement(restarted)).total().requests == 5


async def test_callers_that_call_again_come_together_in_one_wave():
    batching, inside, sizes = ShardBatching(), set(), []

    async def caller(number):
        await asyncio.sleep(0.004 * number)
        for _ in range(6):
            async with batching.join():
                inside.add(number)
                await asyncio.sleep(0.04)
                sizes.append(len(inside))
            inside.discard(number)
            await asyncio.sleep(0.001 * number)

    await asyncio.gather(*map(caller, range(4)))
    assert max(sizes) == 4


@pytest.mark.parametrize("top", [0, 127, 128, 2**15 - 1, 2**15, 2**31 - 1, 2**31, 2**63 - 1, -1])
def test_a_record_is_the_same_however_it_is_encoded(top):
    record = {"numbers": np.array([1] * 300 + [top]), "inner": {"ids": list(map(str, range(45_000)))}}
    assert encode_in_steps(record) == encode(record)
    assert decode(encode(record))["numbers"].tolist() == record["numbers"].tolist()
