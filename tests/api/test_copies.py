"""Preheats, releases, sizes and finite disks. The network is the `example`."""

import pytest

from tests.api import test_periods
from tests.api.test_periods import amounts, ask, orders

make = test_periods.make


def copies(stations, contents):
    return {"station": list(stations), "content": list(contents)}


def test_a_preheat_is_billed_once_as_planned(http, net):
    body, key = copies("bbcb", "xyxx"), {"Idempotency-Key": "k"}
    assert [http.post(f"{net}/preheat", json=body, headers=key).json() for _ in range(2)] == [
        {"ordered": 3}
    ] * 2
    assert http.post(f"{net}/preheat", json=body).json() == {"ordered": 0}
    assert http.post(f"{net}/releases", json=body, headers=key).status_code == 422
    assert amounts(http.get(f"{net}/costs").json()) == [0, 28, 28, 28]
    assert sorted(orders(http, net, "b")) == [("cache", "x"), ("cache", "y")]
    assert http.get(f"{net}/costs.csv?by=provider").text.splitlines()[0].endswith("attrition,planned,fills")


@pytest.mark.parametrize(("station", "cause"), [("c", "down"), ("z", "unknown station 'z'")])
def test_one_bad_row_refuses_a_whole_preheat(http, net, station, cause):
    http.put(f"{net}/stations/c/drain")
    reply = http.post(f"{net}/preheat", json=copies("aaaaaaa" + station, "stuvwxyz"))
    assert (reply.status_code, cause in reply.json()["detail"]) == (422, True)
    assert (http.get(f"{net}/costs").json()["total"], orders(http, net, "a")) == (0, [])


def test_a_station_that_has_released_a_copy_is_not_chosen_again(http, net):
    ask(http, net, "bb", "xx")
    assert http.post(f"{net}/releases", json=copies("bab", "xxy")).json() == {"released": 1}
    assert orders(http, net, "b") == [("cache", "x"), ("drop", "x")]
    assert http.get(f"{net}/costs").json()["caching"] == 9
    assert "b" not in ask(http, net, "b" * 9, "x" * 9).json()["cache_at"]


def test_a_measured_content_is_cached_once_its_size_is_known(http, make):
    net = make(measured=True)
    assert ask(http, net, "bbb", "xxx").json()["cache_at"] == [None] * 3
    assert http.post(f"{net}/sizes", json={"content": ["x", "y"], "size": [100, None]}).json() == {
        "reported": 2
    }
    assert http.get(f"{net}/costs").json()["total"] == 1800
    assert ask(http, net, "b", "x").json()["caching_cost"] == [900]
    assert http.get(f"{net}/stations").json()["stations"][1]["used"] == 100
    http.post(f"{net}/sizes", json={"content": ["x"], "size": [None]})
    assert orders(http, net, "b") == [("cache", "x"), ("drop", "x")]
    refused = http.post(f"{net}/sizes", json={"content": ["x"], "size": [-1]})
    assert (refused.status_code, "size[0]" in refused.json()["detail"]) == (422, True)


def test_a_full_disk_evicts_what_was_least_recently_used(http, make):
    net = make(capacity=2, policy="lru", bill_fills=True)
    ask(http, net, "bb", "xy", [1, 2])
    http.post(f"{net}/hits", json=copies("b", "x") | {"count": [1], "time": [3]})
    answer = http.post(f"{net}/requests", json={"station": "b", "content": "z", "time": 4}).json()
    assert (answer["evict"], answer["caching_cost"]) == (["y"], 15)
    assert orders(http, net, "b")[2:] == [("drop", "y"), ("cache", "z")]
    assert http.get(f"{net}/costs").json()["fills"] == 18
    assert [(s["capacity"], s["used"]) for s in http.get(f"{net}/stations").json()["stations"]] == [
        (2, 0),
        (2, 2),
        (2, 0),
    ]

    refused = http.post(f"{net}/preheat", json=copies("bbb", "uvw"))
    assert (refused.status_code, "capacity" in refused.json()["detail"]) == (422, True)
    smaller = http.get(net).json()
    smaller["stations"][1]["capacity"] = 1
    http.put(net, json=smaller, headers={"If-Match": "*"}).raise_for_status()
    assert orders(http, net, "b")[4:] == [("drop", "x")]
    assert http.get(f"{net}/stations/b").json()["used"] == 1


def test_a_comparison_respects_capacities(http, make):
    net = make(capacity=1)
    ask(http, net, "b" * 20, "xy" * 10)
    offline = http.post(f"{net}/compare?wait=60").json()["result"]["offline"]
    assert sorted(plan["holders"] for plan in offline["contents"]) == [["a"], ["b"]]


def test_the_policies_are_listed(http):
    policies = {policy.pop("name"): policy for policy in http.get("/v1/policies").json()["policies"]}
    assert next(iter(policies)) == "potential"
    assert [policies[name]["needs_period"] for name in ("forecast", "lru")] == [True, False]
    assert all(policy["summary"] for policy in policies.values())
