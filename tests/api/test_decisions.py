import asyncio
import json
import math
from urllib.parse import quote

import httpx
import pytest

from tests.reference import rows

#          at   fetch_from  cache_at fill_from hit  caching attrition  potentials
WORKED = [
    ("a", "origin", None, None, False, 0, 6, (6, 5, 3)),
    ("c", "origin", None, None, False, 0, 6, (9, 9, 9)),
    ("a", "b", "b", "origin", False, 9, 1, (2, 0, 2)),
    ("c", "b", None, None, False, 0, 2, (2, 0, 4)),
    ("c", "b", None, None, False, 0, 2, (2, 0, 6)),
    ("c", "b", None, None, False, 0, 2, (2, 0, 8)),
    ("c", "b", None, None, False, 0, 2, (2, 0, 10)),
    ("c", "c", "c", "b", False, 10, 0, (2, 0, 0)),
    ("c", "c", None, None, True, 0, 0, (2, 0, 0)),
    ("b", "b", None, None, True, 0, 0, (2, 0, 0)),
]
FIELDS = ("fetch_from", "cache_at", "fill_from", "hit", "caching_cost", "attrition_cost")
ANSWERS = [dict(zip(FIELDS, step[1:7], strict=True)) for step in WORKED]
BATCH = {"station": [step[0] for step in WORKED], "content": ["x"] * len(WORKED)}
ONE = {"station": "a", "content": "x"}


def test_the_worked_example_step_by_step(http, net):
    for step, answer in zip(WORKED, ANSWERS, strict=True):
        assert http.post(f"{net}/requests", json={"station": step[0], "content": "x"}).json() == answer
        table = http.get(f"{net}/contents/x").json()
        assert tuple(table["potentials"].get(station, 0) for station in "abc") == step[-1]
    assert table["holders"] == ["b", "c"]
    assert (table["counts"], table["demand"]) == ({"a": 2, "c": 6}, {"a": 2, "b": 1, "c": 7})
    assert table["sources"] == {"a": "b", "b": "b", "c": "c"}

    result = http.post(f"{net}/compare?wait=60").json()["result"]
    assert (result["requests"], result["online"]) == (10, {"total": 40, "caching": 19, "attrition": 21})
    assert (result["offline"]["total"], result["offline"]["status"]) == (18, "optimal")
    assert (result["non_collaborative"]["total"], result["ratio"]) == (28, 40 / 18)
    assert result["guarantee"] == pytest.approx(4 * math.log2(11) + 2)


def test_a_batch_gives_the_same_answers(http, net):
    assert rows(http.post(f"{net}/requests/batch", json=BATCH).json()) == ANSWERS
    empty = http.post(f"{net}/requests/batch", json={"station": [], "content": []})
    assert empty.json() == {field: [] for field in FIELDS}


def test_fifty_simultaneous_requests_buy_no_copy_twice(http, url, net):
    async def ask():
        async with httpx.AsyncClient(base_url=url, timeout=60) as client:
            calls = (
                client.post(f"{net}/requests", json={"station": "abc"[n % 3], "content": "x"})
                for n in range(50)
            )
            return [reply.json() for reply in await asyncio.gather(*calls)]

    answers = asyncio.run(ask())
    ordered = [answer["cache_at"] for answer in answers if answer["cache_at"]]
    table = http.get(f"{net}/contents/x").json()
    assert sorted(ordered) == table["holders"] != []
    assert table["requests"] == 50
    assert table["caching"] == sum({"a": 14, "b": 9, "c": 10}[station] for station in ordered)
    assert table["total"] == sum(answer["caching_cost"] + answer["attrition_cost"] for answer in answers)


def test_hits_are_demand_for_the_optimum(http, net):
    http.post(f"{net}/requests/batch", json=BATCH)
    hits = {"station": ["b", "b"], "content": ["x", "x"], "count": [10**12, 4.0]}
    assert http.post(f"{net}/hits", json=hits).json() == {"requests": 10**12 + 4}
    result = http.post(f"{net}/compare?wait=60").json()["result"]
    assert (result["requests"], result["online"]["total"], result["offline"]["total"]) == (
        10**12 + 14,
        40,
        21,
    )


@pytest.mark.parametrize(
    ("route", "body", "requests"),
    [("requests", ONE, 1), ("requests/batch", BATCH, 10), ("hits", {**BATCH, "count": [2] * 10}, 20)],
)
def test_a_repeat_under_one_key_counts_nothing(http, url, net, route, body, requests):
    key = {"Idempotency-Key": "k"}

    async def at_once():
        async with httpx.AsyncClient(base_url=url, timeout=60) as client:
            return await asyncio.gather(
                *(client.post(f"{net}/{route}", json=body, headers=key) for _ in range(8))
            )

    replies = asyncio.run(at_once())
    replies.append(
        http.post(f"{net}/{route}", content=json.dumps(body, indent=2, sort_keys=True), headers=key)
    )
    assert {(reply.status_code, reply.text) for reply in replies} == {(200, replies[0].text)}
    other = http.post(f"{net}/requests", json={"station": "a", "content": "y"}, headers=key)
    assert (other.status_code, "another body" in other.text) == (422, True)
    assert http.get(f"{net}/costs").json()["requests"] == requests


def test_a_refused_call_does_not_use_up_its_key(http, net):
    key = {"Idempotency-Key": "k"}
    assert http.post(f"{net}/requests", json={**ONE, "station": "z"}, headers=key).status_code == 422
    assert http.post(f"{net}/requests", json=ONE, headers=key).status_code == 200


@pytest.mark.parametrize(
    ("route", "body", "cause"),
    [
        ("requests", {**ONE, "station": "z"}, "station: unknown station 'z'"),
        ("requests", {**ONE, "station": "origin"}, "unknown station 'origin'"),
        ("requests", {**ONE, "content": 7}, "content: Input should be a valid string"),
        ("requests", {**ONE, "content": ".."}, "content: '..' is not an id"),
        ("requests", {**ONE, "time": math.nan}, "time: Input should be a finite number"),
        ("requests", {**ONE, "tiem": 1}, "tiem"),
        ("requests", {"station": "a"}, "content: Field required"),
        ("requests", [], "body"),
        ("requests", {**ONE, "content": "\ud800"}, "not JSON"),
        ("requests/batch", {"station": ["a", "z"], "content": ["x", "y"]}, "station[1]: unknown station 'z'"),
        ("requests/batch", {"station": ["a", "a"], "content": ["x", ""]}, "content[1]"),
        ("requests/batch", {"station": ["a", "a"], "content": ["x"]}, "station has 2, content has 1"),
        ("requests/batch", {"station": ["a"], "content": ["x"], "time": []}, "time has 0"),
        ("hits", {"station": ["a", "z"], "content": ["x", "y"], "count": [1, 1]}, "station[1]"),
        ("hits", {"station": ["a"], "content": ["x"], "count": [-1]}, "count[0]"),
        ("hits", {"station": ["a"], "content": ["x"], "count": [10**12 + 1]}, "count[0]"),
        ("hits", {"station": ["a"], "content": ["x"], "count": [1.5]}, "count[0]"),
        ("contents", {"contents": [{"id": "x"}, {"id": "x"}]}, "contents[1].id: 'x' is repeated"),
        ("contents", {"contents": [{"id": "x"}, {"id": "y", "size": 0}]}, "contents[1].size"),
        ("contents", {"contents": [{"id": "x", "attrition_weight": math.inf}]}, "attrition_weight"),
        ("contents", {"contents": [{"id": "x", "caching_costs": {"z": 1}}]}, "unknown station 'z'"),
    ],
)
def test_bad_input_names_its_cause_and_changes_nothing(http, net, route, body, cause):
    reply = http.post(f"{net}/{route}", content=json.dumps(body))
    assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    assert cause in reply.json()["detail"]
    assert http.get(f"{net}/contents").json()["contents"] == []


def test_an_unknown_network_is_named(http):
    reply = http.post("/v1/networks/no%2Fsuch/requests", json=ONE)
    assert (reply.status_code, reply.json()["detail"]) == (404, "unknown network 'no/such'")


def test_ids_are_opaque(http, net):
    ids = [
        "A",
        "a",
        "007",
        "7",
        "NA",
        "videos/a b.mp4?x=1",
        "%2F",
        "a+b",
        "é\x00\n😀",
        "batch",
        "../x",
        "...",
    ]
    http.post(f"{net}/requests/batch", json={"station": ["a"] * len(ids), "content": ids})
    for content in ids:
        path = f"{net}/contents/{quote(content, safe='')}"
        assert (http.get(path).json()["id"], http.get(path).json()["counts"]) == (content, {"a": 1})
        assert http.delete(path).status_code == 204
        assert http.get(path).json()["counts"] == {}
    assert http.get(f"{net}/contents/%FF").status_code == 422
