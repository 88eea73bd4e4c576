"""Orders, failures, purges, changes of topology and periods."""

from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.api.test_decisions import BATCH
from tests.waiting import wait_until


def ask(http, net, stations, content="x"):
    body = {"station": list(stations), "content": [content] * len(stations)}
    return http.post(f"{net}/requests/batch", json=body).json()


def feed(http, net, station, **query):
    reply = http.get(f"{net}/stations/{station}/orders", params=query).json()
    return [(order["action"], order["content"], order["fill_from"]) for order in reply["orders"]], reply[
        "cursor"
    ]


def guarantee(http, net):
    return http.post(f"{net}/compare?wait=60").json()["result"]["guarantee"]


def test_a_long_poll_hears_of_a_copy_that_it_never_asked_for(http, net):
    orders, cursor = feed(http, net, "b", wait=0.01)
    assert orders == []
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(feed, http, net, "b", after=cursor, wait=60)
        ask(http, net, "aca")
        orders, later = poll.result(30)
    assert orders == [("cache", "x", "origin")] == feed(http, net, "b", after=cursor)[0]
    assert feed(http, net, "b", after=later) == ([], later)
    assert http.get(f"{net}/stations/z/orders").status_code == 404


def test_a_feed_is_paged(http, net):
    for content in "xyz":
        ask(http, net, "aca", content)
    first, cursor = feed(http, net, "b", limit=2)
    assert (len(first), sorted(c for _, c, _ in first + feed(http, net, "b", after=cursor)[0])) == (
        2,
        list("xyz"),
    )


def test_a_station_that_is_down_is_not_offered_and_keeps_its_copies(http, net):
    ask(http, net, "aca")
    assert http.put(f"{net}/stations/b/status", json={"status": "down"}).json()["down_by"] == "status"
    assert http.post(f"{net}/stations/b/heartbeat").json()["status"] == "down"
    assert ask(http, net, "a")["fetch_from"] == ["origin"]
    http.put(f"{net}/stations/b/status", json={"status": "up"})
    assert ask(http, net, "a")["fetch_from"] == ["b"]
    http.put(f"{net}/stations/b/status", json={"status": "up", "wiped": True})
    assert ask(http, net, "a")["fetch_from"] == ["origin"]
    assert feed(http, net, "b")[0] == [("cache", "x", "origin"), ("drop", "x", None)]
    assert guarantee(http, net) is None


def test_missed_heartbeats_take_a_station_down(serve, example):
    with httpx.Client(base_url=serve("--heartbeat-timeout", "1").url + "/v1/networks/") as http:
        http.put("n", json=example.model_dump())
        ask(http, "n", "aca")
        http.post("n/stations/b/heartbeat", json={"address": "http://127.0.0.1:9/b/"})
        wait_until(lambda: http.get("n/stations/b").json()["down_by"] == "heartbeat")
        assert http.get("n/stations/a").json()["status"] == "up"
        back = http.post("n/stations/b/heartbeat").json()
        assert (back["status"], back["address"]) == ("up", "http://127.0.0.1:9/b")
        assert "b" in http.get("n/contents/x").json()["holders"]


@pytest.mark.parametrize("address", ["file:///x", "http://u:p@127.0.0.1", "http://127.0.0.1/?", "nowhere"])
def test_an_address_is_a_plain_http_url(http, net, address):
    assert "address" in http.post(f"{net}/stations/b/heartbeat", json={"address": address}).json()["detail"]


def test_a_purge_orders_drops_and_the_bill_stands(http, net):
    http.post(f"{net}/requests/batch", json=BATCH)
    bill = http.get(f"{net}/costs").json()
    assert http.delete(f"{net}/contents/x").status_code == 204
    assert feed(http, net, "c")[0] == [("cache", "x", "b"), ("drop", "x", None)]
    assert (http.get(f"{net}/costs").json(), guarantee(http, net)) == (bill, None)
    assert http.delete(f"{net}/contents/never").status_code == 404


def test_a_change_of_topology(http, net):
    http.post(f"{net}/requests/batch", json=BATCH)
    first, bill = http.get(net), http.get(f"{net}/costs?by=station").json()
    without_b = {
        "stations": [station for station in first.json()["stations"] if station["id"] != "b"],
        "links": [{"source": "a", "target": "c", "cost": 2.5}],
    }
    assert http.put(net, json=without_b, headers={"If-Match": '"old"'}).status_code == 412
    second = http.put(net, json=without_b, headers={"If-Match": first.headers["ETag"]})
    assert second.status_code == 200
    assert http.put(net, json=first.json(), headers={"If-Match": first.headers["ETag"]}).status_code == 412
    table = http.get(f"{net}/contents/x").json()
    assert (table["holders"], table["counts"], table["potentials"]) == (["c"], {"a": 2, "c": 6}, {"a": 5})
    assert http.post(f"{net}/requests", json={"station": "b", "content": "x"}).status_code == 422

    http.put(net, json=first.json(), headers={"If-Match": second.headers["ETag"]})
    assert http.get(f"{net}/contents/x").json()["holders"] == ["c"]
    assert feed(http, net, "b")[0] == [("cache", "x", "origin"), ("drop", "x", None)]
    assert (http.get(f"{net}/costs?by=station").json(), guarantee(http, net)) == (bill, None)
    assert http.put("/v1/networks/absent", json=without_b, headers={"If-Match": "*"}).status_code == 412


def test_closing_a_period(http, net):
    http.post(f"{net}/contents", json={"contents": [{"id": "x", "size": 2}]})
    start = feed(http, net, "b")[1]
    http.post(f"{net}/requests/batch", json=BATCH)
    http.delete(f"{net}/contents/x")
    ask(http, net, "aca")
    closed = http.post(f"{net}/periods", headers={"Idempotency-Key": "end"}).json()
    assert (closed["period"], closed["requests"], closed["total"]) == (1, 13, 2 * (40 + 22))
    assert http.post(f"{net}/periods", headers={"Idempotency-Key": "end"}).json() == closed
    assert [action for action, _, _ in feed(http, net, "b", after=start)[0]] == ["cache", "drop"] * 2

    assert ask(http, net, "aca")["attrition_cost"] == [12, 12, 2]
    assert (http.get(f"{net}/costs").json()["total"], guarantee(http, net)) == (44, 10)
    http.post(f"{net}/periods")
    past = http.get(f"{net}/periods").json()["periods"]
    assert (past[0], past[1]["total"]) == (closed, 44)
    stale = http.get(f"{net}/stations/b/orders", params={"after": start}).json()
    assert (stale["reset"], [order["action"] for order in stale["orders"]]) == (True, ["cache", "drop"])


def test_a_content_may_keep_a_price_for_a_station_that_is_gone(http, net):
    http.post(f"{net}/contents", json={"contents": [{"id": "x", "caching_costs": {"b": 1, "c": 2}}]})
    whole = http.get(net).json()
    without_b = {"stations": [station for station in whole["stations"] if station["id"] != "b"]}
    http.put(net, json=without_b, headers={"If-Match": "*"})
    assert ask(http, net, "c")["caching_cost"] == [2]
    job = http.post(f"{net}/compare?wait=60").json()
    assert (job["status"], job["result"]["offline"]["total"]) == ("done", 2)
    http.put(net, json=whole, headers={"If-Match": "*"})
    assert ask(http, net, "b")["caching_cost"] == [1]
