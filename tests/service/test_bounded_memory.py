"""Memory and order feeds stay bounded, and no decision is refused."""

import json

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from mme.service.stations import order_log
from mme.service.stations.order_log import Feeds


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
