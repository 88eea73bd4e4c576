"""Periods that renew, and the bills of closed ones. The network is the `example`."""

import time
import uuid
from decimal import Decimal

import pytest

from tests.api.test_decisions import BATCH
from tests.waiting import wait_until


@pytest.fixture
def make(http, example):
    """make(capacity=None, **fields) creates the example network with those fields, and gives its path."""
    paths = []

    def make(capacity=None, **fields):
        network = example.model_dump() | fields
        network["stations"] = [station | {"capacity": capacity} for station in network["stations"]]
        paths.append(f"/v1/networks/{uuid.uuid4()}")
        http.put(paths[-1], json=network).raise_for_status()
        return paths[-1]

    yield make
    for path in paths:
        http.delete(path)


def ask(http, net, stations, contents, times=None):
    body = {"station": list(stations), "content": list(contents), "time": times}
    return http.post(f"{net}/requests/batch", json=body)


def orders(http, net, station):
    page = http.get(f"{net}/stations/{station}/orders").json()
    return [(order["action"], order["content"]) for order in page["orders"]]


def amounts(bill):
    return [bill[name] for name in ("requests", "total", "caching", "planned")]


def test_a_request_at_the_end_closes_the_period_and_a_copy_that_paid_is_kept(http, make):
    net = make(renew=True, period_seconds=100, period_start=1000)
    # b buys x and y at their second requests. Only x is used again.
    answers = ask(http, net, "b" * 11, "xxxxxxxxyyx", [1050] * 9 + [1099.9, 1100]).json()
    assert (answers["hit"][-1], answers["caching_cost"][-1]) == (True, 0)
    closed, now = http.get(f"{net}/costs?period=1").json(), http.get(f"{net}/costs").json()
    assert (closed["start"], closed["end"], amounts(closed)) == (1000, 1100, [10, 30, 18, 0])
    assert (now["period"], now["start"], now["end"], amounts(now)) == (2, 1100, 1200, [1, 9, 9, 9])
    assert orders(http, net, "b") == [("cache", "x"), ("cache", "y"), ("drop", "y")]
    assert http.get(f"{net}/costs?period=2").json() == now


def test_a_gap_makes_no_empty_bills(http, make):
    net = make(renew=True, period_seconds=100)
    ask(http, net, "aaa", "xxx", [0, 1050, 5000])
    bills = http.get(f"{net}/periods").json()["periods"]
    assert [(bill["period"], bill["start"], bill["end"]) for bill in bills] == [(1, 0, 100), (2, 1000, 1100)]
    assert http.get(f"{net}/periods?from=2").json()["periods"] == bills[1:]


def test_an_idle_network_closes_once_on_the_controllers_clock(http, make):
    net = make(renew=True, period_seconds=0.3)
    ask(http, net, "bb", "xx")
    cursor = http.get(f"{net}/stations/b/orders").json()["cursor"]
    page = http.get(f"{net}/stations/b/orders", params={"after": cursor, "wait": 60}).json()
    assert [order["action"] for order in page["orders"]] == ["drop"]
    (bill,) = http.get(f"{net}/periods").json()["periods"]
    assert (amounts(bill), bill["end"] - bill["start"]) == ([2, 15, 9, 0], pytest.approx(0.3, abs=1e-5))
    wait_until(lambda: time.time() > bill["end"] + 0.7)
    assert http.get(f"{net}/costs").json()["period"] == 2


def test_a_network_whose_requests_bring_times_waits_for_them(http, make):
    net = make(renew=True, period_seconds=100)
    ask(http, net, "a", "x", [5])
    assert http.get(f"{net}/costs").json()["period"] == 1
    closes = [http.post(f"{net}/periods", headers={"Idempotency-Key": "k"}).json() for _ in range(2)]
    ask(http, net, "aa", "xx", [6, 105])
    closes.append(http.post(f"{net}/periods", headers={"Idempotency-Key": "k"}).json())
    assert [bill["period"] for bill in closes] == [1, 1, 1]
    assert http.post(f"{net}/periods").json()["period"] == 3


def test_bad_input_is_named_and_changes_nothing(http, make, example):
    net, tomorrow = make(renew=True, period_seconds=100), time.time() + 90_000
    hits = {"station": ["a"], "content": ["x"], "count": [1]}
    for reply, status, cause in [
        (http.put(net + "2", json=example.model_dump() | {"renew": True}), 422, "period_seconds"),
        (ask(http, net, "aa", "xx", [0, tomorrow]), 422, "more than a day ahead"),
        (http.post(f"{net}/hits", json=hits | {"time": [tomorrow]}), 422, "more than a day ahead"),
        (http.post(f"{net}/hits", json=hits | {"time": [1, 2]}), 422, "equal length"),
        (http.get(f"{net}/costs?period=2"), 404, "no period 2"),
        (http.get(f"{net}/costs?period=0"), 422, "period"),
        (http.post(f"{net}/compare", json={"period": 2}), 404, "no period 2"),
    ]:
        assert (reply.status_code, cause in reply.json()["detail"]) == (status, True), reply.text
    assert http.get(f"{net}/costs").json()["requests"] == 0


def test_a_closed_period_is_exported_and_compared_as_it_was_while_open(http, net):
    http.post(f"{net}/contents", json={"contents": [{"id": BATCH["content"][0], "size": 0.1}]})
    http.post(f"{net}/requests/batch", json=BATCH)

    def views(**period):
        return [
            http.get(f"{net}/costs.csv", params={"by": by} | period).text for by in ("station", "content")
        ]

    before, compared = views(), http.post(f"{net}/compare?wait=60").json()["result"]
    assert [Decimal(amount) * 10 for amount in before[1].splitlines()[1].split(",")[2:]] == [40, 19, 21]
    assert http.post(f"{net}/periods").json()["optimum"] is None
    assert views(period=1) == before
    assert http.post(f"{net}/compare?wait=60", json={"period": 1}).json()["result"] == compared
    assert views(period=1) == before  # by now it has been filed
    (bill,) = http.get(f"{net}/periods").json()["periods"]
    assert bill["optimum"] == {"total": 1.8, "lower_bound": 1.8, "status": "optimal", "online": 4}


def test_old_periods_keep_only_their_bills_by_provider_and_station(http, make):
    net = make(renew=True, period_seconds=1)
    ask(http, net, "a" * 10, "0123456789", list(range(10)))
    old = wait_until(
        lambda: (reply := http.get(f"{net}/costs?period=2&by=content")).status_code == 409 and reply
    )
    assert "--detailed-periods" in old.json()["detail"]
    assert [row["id"] for row in http.get(f"{net}/costs?period=2&by=station").json()["rows"]] == ["a"]
    assert [row["id"] for row in http.get(f"{net}/costs?period=3&by=content").json()["rows"]] == ["2"]


def test_forgotten_terms_are_gone_after_the_close(http, net):
    http.post(f"{net}/contents", json={"contents": [{"id": "x", "size": 2}]})
    ask(http, net, "a", "x")
    for _ in range(2):
        assert (
            http.delete(f"{net}/contents/x?forget=true", headers={"Idempotency-Key": "k"}).status_code == 204
        )
    assert http.post(f"{net}/periods").json()["total"] == 12
    assert http.get(f"{net}/contents/x").status_code == 404


def test_a_period_start_in_milliseconds_is_refused(http, example):
    body = example.model_dump() | {"renew": True, "period_seconds": 60, "period_start": time.time() * 1000}
    reply = http.put("/v1/networks/milliseconds", json=body)
    assert (reply.status_code, reply.json()["detail"][:13]) == (422, "period_start:")
