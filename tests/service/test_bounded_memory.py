"""Memory and order feeds stay bounded, and no decision is refused."""

import asyncio
import json

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from mme.errors import NotFoundError
from mme.service.commit.idempotency import Call
from mme.service.controller import Controller
from mme.service.stations import order_log
from mme.service.stations.order_log import Feeds
from mme.settings import Settings
from mme.store.memory import MemoryStore


def test_cold_contents_are_forgotten_and_their_money_stays(serve, example):
    controller = serve("--max-memory-mb", "2")
    with httpx.Client(base_url=controller.url + "/v1/networks/", timeout=120) as http:
        http.put("n", json=example.model_dump())
        http.post("n/contents", json={"contents": [{"id": "0/0", "size": 0.1, "provider": "acme"}]})
        for batch in range(20):
            contents = [f"{batch}/{number}" for number in range(1000)] + ["hot"]
            http.post(
                "n/requests/batch", json={"station": ["b"] * 1001, "content": contents}
            ).raise_for_status()
        http.put("n/stations/a/drain")
        http.put("n/stations/c/status", json={"status": "up", "wiped": True})
        assert http.get("n/contents/hot").json()["holders"] == ["b"]
        http.delete("n/contents/hot")

        bill = http.post("n/periods").json()
        assert [(row["id"], row["total"]) for row in bill["rows"]] == [
            ("acme", 0.6),
            ("default", 19_999 * 6 + 15),
        ]
        result = http.post("n/compare?wait=60", json={"period": 1, "plans": False}).json()["result"]
        assert 10_000 < result["left_out"] == bill["forgotten"]["requests"] == 20_020 - result["requests"]
        assert result["online"]["total"] - result["offline"]["total"] == pytest.approx(6)
        rows = [line.split(",") for line in http.get("n/costs.csv?period=1&by=content").text.splitlines()[1:]]
        assert sum(int(row[1]) for row in rows) == 20_020
        families = text_string_to_metric_families(http.get(f"{controller.url}/metrics").text)
    metrics = {sample.name: sample.value for family in families for sample in family.samples}
    assert metrics["mme_table_bytes"] < 2 * 2**20
    assert metrics["mme_contents_forgotten_total"] == result["left_out"]
    assert [
        metrics[f"mme_{name}"] for name in ("stations_down", "stations_drained", "periods_closed_total")
    ] == [1] * 3
    events = {json.loads(line)["event"] for line in controller.log().splitlines()}
    assert events >= {"station drained", "stations wiped", "content purged", "period closed"}
    assert any("cold contents were forgotten" in event for event in events)


def churn(feeds, numbers, held=10):
    for number in numbers:
        drop = [("drop", "a", str(number - held), None)] if number >= held else []
        feeds.add([*drop, ("cache", "a", str(number), "origin")])


def test_a_feed_stays_short_under_eviction_and_still_says_what_is_held(monkeypatch):
    monkeypatch.setattr(order_log, "_LEAST_DROPS", 20)
    feeds, position = Feeds(), 0
    for first in range(0, 5000, 10):
        churn(feeds, range(first, first + 10))
        feed = feeds["a"]
        assert feed.can_continue(position, None), "a station that keeps up never starts over"
        assert len(feed.contents) <= 10 + 2 * 2 * 20 + 10
        position = feed.end
    last_orders = {content: action for action, content, _ in feed.read(feed.start, 1000)}
    assert {content for content, action in last_orders.items() if action == "cache"} == set(
        map(str, range(4990, 5000))
    )

    horizon = feed.horizon
    assert (feed.can_continue(feed.start, horizon), feed.can_continue(feed.start, None)) == (True, False)
    churn(feeds, range(5000, 5020))
    assert not feed.can_continue(horizon - 1, horizon)


class Sharded(MemoryStore):
    shards = 16


def test_small_shards_make_room_when_the_large_one_has_only_copies(example):
    async def play():
        controller = Controller(Sharded(), Settings(max_memory_mb=16))
        caching_all = {"policy": "lru", "renew": True, "period_seconds": 1e6}
        await controller.put("copies", example.model_copy(update=caching_all))
        await controller.put("tail", example)
        calls = (Call(["a"] * 1000, [f"{n}/{m}" for m in range(1000)]) for n in range(150))
        while controller.context.memory_used < 12 * 2**20:
            await controller.count("copies", next(calls))
        peak = 0
        for call in calls:
            await controller.count("tail", call)
            peak = max(peak, controller.context.memory_used)
        return peak

    assert asyncio.run(play()) < 1.4 * 16 * 2**20


def test_a_purge_of_a_content_that_is_unknown_or_forgotten_leaves_its_key_free(example):
    async def play():
        controller = Controller(Sharded(), Settings())
        network, _ = await controller.put("n", example)
        await controller.count("n", Call(["a"], ["x"]))
        with pytest.raises(NotFoundError):
            await network.purge("y", key="k")
        await network.purge("x", key="k")

    asyncio.run(play())
