import csv
import io
import json
import math

import pytest

from tests.api.test_decisions import BATCH

A = {"id": "a", "caching_cost": 1, "origin_cost": 1}


def everything(http, path, field, **query):
    """All pages of a list."""
    found, after = [], {}
    while True:
        reply = http.get(path, params=query | after).json()
        found += reply[field]
        if reply["cursor"] is None:
            return found
        after = {"after": reply["cursor"]}


def test_put_is_idempotent_and_never_replaces(http, net, example):
    assert http.put(net, json=example.model_dump(exclude_defaults=True)).status_code == 200
    assert http.put(net, json=http.get(net).json()).status_code == 200
    assert http.put(net, json={"stations": [A]}).status_code == 409
    assert http.get(net).json()["stations"] == [s.model_dump(exclude_none=True) for s in example.stations]


def test_a_deleted_network_leaves_nothing_behind(http, net, example):
    http.post(f"{net}/requests/batch", json=BATCH, headers={"Idempotency-Key": "k"})
    etag, cursor = http.get(net).headers["ETag"], http.get(f"{net}/stations/b/orders").json()["cursor"]
    assert http.delete(net).status_code == 204
    assert http.get(net).status_code == http.post(f"{net}/requests/batch", json=BATCH).status_code == 404
    assert http.put(net, json=example.model_dump()).headers["ETag"] != etag
    assert http.get(f"{net}/stations/b/orders", params={"after": cursor}).json()["reset"] is True
    http.post(f"{net}/requests/batch", json=BATCH, headers={"Idempotency-Key": "k"})
    assert http.get(f"{net}/costs").json()["total"] == 40


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"stations": []}, "stations"),
        ({"stations": [{**A, "caching_cost": -1}]}, "stations[0].caching_cost"),
        ({"stations": [{**A, "origin_cost": math.nan}]}, "stations[0].origin_cost"),
        ({"stations": [{**A, "caching_cost": True}]}, "stations[0].caching_cost"),
        ({"stations": [{**A, "caching_cost": 10**400}]}, "stations[0].caching_cost"),
        ({"stations": [A, A]}, "stations[1].id: 'a' is repeated"),
        ({"stations": [{**A, "id": "origin"}]}, "'origin' is no station's id"),
        ({"stations": [A, {"id": "far", "caching_cost": 1}]}, "'far' has no way to the origin"),
        ({"stations": [A], "links": [{"source": "a", "target": "z", "cost": 1}]}, "links[0].target: unknown"),
        ({"stations": [A], "links": [{"source": "a", "target": "a", "cost": math.inf}]}, "links[0].cost"),
        ({"stations": [A], "policy": "os:system"}, "unknown policy"),
    ],
)
def test_a_bad_network_is_not_created(http, body, cause):
    reply = http.put("/v1/networks/bad", content=json.dumps(body))
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]
    assert http.get("/v1/networks/bad").status_code == 404


def test_terms_price_the_answers_and_are_fixed_once_requested(http, net):
    film = {
        "id": "film",
        "size": 0.1,
        "provider": "acme",
        "attrition_weight": 3,
        "caching_costs": {"b": None},
    }
    assert http.post(f"{net}/contents", json={"contents": [{**film, "size": 5}]}).json() == {"registered": 1}
    assert http.post(f"{net}/contents", json={"contents": [film]}).status_code == 200
    answer = http.post(f"{net}/requests", json={"station": "b", "content": "film"}).json()
    assert (answer["cache_at"], answer["caching_cost"], answer["attrition_cost"]) == ("c", 1, 0.6)
    assert http.post(f"{net}/contents", json={"contents": [film]}).status_code == 200
    changed = http.post(f"{net}/contents", json={"contents": [{"id": "new"}, {"id": "film"}]})
    assert changed.status_code == 409
    (only,) = http.get(f"{net}/contents").json()["contents"]
    assert only.items() >= film.items()


def test_costs_by_provider_station_and_content(http, net):
    http.post(f"{net}/contents", json={"contents": [{"id": "=1+1", "size": 0.1, "provider": "a;=cmd()"}]})
    http.post(f"{net}/requests/batch", json=BATCH)
    http.post(f"{net}/requests", json={"station": "a", "content": "=1+1"})

    def totals(by, **query):
        return [(row["id"], row["total"]) for row in everything(http, f"{net}/costs", "rows", by=by, **query)]

    assert totals("provider") == [("a;=cmd()", 0.6), ("default", 40)]
    assert totals("station", limit=1) == [("a", 7.6), ("b", 9), ("c", 24)]
    assert totals("content", sort="requests", limit=1) == [("x", 40), ("=1+1", 0.6)]
    assert http.get(f"{net}/costs").json()["served"] == {"local": 3, "neighbour": 5, "origin": 3}
    text = http.get(f"{net}/costs?by=content&format=csv").text
    assert list(csv.reader(io.StringIO(text)))[1:] == [
        ["'=1+1", "1", "0.6", "0", "0.6"],
        ["x", "10", "40", "19", "21"],
    ]
    assert '"a;=cmd()",1' in http.get(f"{net}/costs?by=provider&format=csv").text


def test_lists_are_paged(http, net):
    ids = [f"c/{number}" for number in range(25)]
    http.post(f"{net}/requests/batch", json={"station": ["a"] * 25, "content": ids})
    assert sorted(row["id"] for row in everything(http, f"{net}/contents", "contents", limit=5)) == sorted(
        ids
    )
    assert [row["id"] for row in everything(http, f"{net}/stations", "stations", limit=2)] == ["a", "b", "c"]
    assert net.rpartition("/")[2] in [
        row["name"] for row in everything(http, "/v1/networks", "networks", limit=2)
    ]
    for route in ("contents", "stations", "stations/a/orders", "periods", "costs?by=content"):
        for cursor in ("nonsense", "é", "W10"):
            separator = "&" if "?" in route else "?"
            assert "after" in http.get(f"{net}/{route}{separator}after={cursor}").json()["detail"]


def test_the_routers_own_errors_are_problems_too(http, net):
    assert "percent-encoded" in http.get(f"{net}/contents/a/b").json()["detail"]
    assert http.patch(net).headers["Allow"] == "DELETE, GET, PUT"
    assert http.get(f"{net}/requests").headers["Allow"] == "POST"
