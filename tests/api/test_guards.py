"""Limits, tokens, and pages of other sites."""

import itertools
import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from mme.api.access import Access
from mme.errors import InvalidInputError
from mme_loadgen.processes import start_controller
from tests.api.test_decisions import ONE
from tests.waiting import wait_until

OPERATOR, STATION, READER = "operator-secret", "station-secret", "reader-secret"
TOKENS = {"MME_TOKEN": OPERATOR, "MME_STATION_TOKEN": STATION, "MME_READ_TOKEN": READER}
STATION_CALLS = {
    "post requests",
    "post requests/batch",
    "post hits",
    "post releases",
    "post sizes",
    "get route",
    "head route",
    "get stations",
    "get stations/{station}",
    "get stations/{station}/orders",
    "put stations/{station}/status",
    "post stations/{station}/heartbeat",
    "get /v1/access",
}
LIMITS = {
    "MME_MAX_STATIONS": "400",
    "MME_MAX_MEMORY_MB": "2",
    "MME_MAX_BODY_MB": "1",
    "MME_MAX_BATCH_ROWS": "3000",
    "MME_MAX_ID_LENGTH": "40",
    "MME_MAX_JSON_DEPTH": "6",
    "MME_MAX_LONG_POLLS": "1",
    "MME_MAX_WAIT": "30",
    "MME_MAX_QUEUED_CALLS": "2",
}
N = "/v1/networks/n"


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def islands(count):
    return {"stations": [{"id": str(n), "caching_cost": 1, "origin_cost": 1} for n in range(count)]}


@pytest.fixture(scope="module")
def guarded():
    with start_controller("--store", "memory", env=LIMITS | TOKENS) as controller:
        yield controller
        assert "secret" not in controller.log()


@pytest.fixture
def operator(guarded, example):
    with httpx.Client(base_url=guarded.url, headers=bearer(OPERATOR), timeout=60) as client:
        client.put(N, json=example.model_dump()).raise_for_status()
        yield client
        client.delete(N)


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "flag"),
    [
        ("PUT", N + "2", islands(401), 413, "400 (--max-stations)"),
        ("POST", "/v1/solve", {"network": islands(401)}, 413, "--max-stations"),
        (
            "POST",
            N + "/requests/batch",
            {"station": ["a"] * 3001, "content": ["x"] * 3001},
            413,
            "--max-batch-rows",
        ),
        ("POST", N + "/contents", {"contents": [{"id": "x"}] * 3001}, 413, "--max-batch-rows"),
        ("POST", N + "/requests", {**ONE, "content": "x" * 2**20}, 413, "--max-body-mb"),
        ("POST", N + "/requests", {**ONE, "content": "x" * 41}, 422, "--max-id-length"),
        ("POST", N + "/contents", {"contents": [{"id": "x", "provider": "p" * 41}]}, 422, "--max-id-length"),
        ("PUT", N + "n" * 40, islands(1), 422, "--max-id-length"),
        ("POST", N + "/requests", "[" * 7 + "]" * 7, 413, "--max-json-depth"),
        ("POST", N + "/requests", '{"a":' * 100_000, 413, "--max-json-depth"),
        ("GET", N + "/stations/a/orders?wait=31", None, 422, "--max-wait"),
    ],
    ids=range(11),
)
def test_a_refusal_names_the_limit(operator, method, path, body, status, flag):
    reply = operator.request(method, path, content=body if isinstance(body, str) else json.dumps(body))
    assert reply.status_code == status
    assert flag in reply.json()["detail"]
    assert operator.get(N + "/contents").json()["contents"] == []


def test_brackets_in_an_id_are_not_nesting(operator):
    assert operator.post(N + "/requests", json={**ONE, "content": "[" * 30}).status_code == 200


def test_a_body_is_refused_before_it_has_all_arrived(guarded, operator):
    assert operator.post(N + "/requests", content=iter([b" " * 2**16] * 17)).status_code == 413
    url = httpx.URL(guarded.url)
    with socket.create_connection((url.host, url.port), timeout=30) as raw:
        head = f"POST {N}/requests HTTP/1.1\r\nAuthorization: Bearer {OPERATOR}\r\n"
        raw.sendall(f"{head}Content-Length: {10**12}\r\n\r\n".encode())
        assert raw.recv(100).startswith(b"HTTP/1.1 413")


def test_memory_is_shared_by_all_networks_and_given_back(operator):
    assert operator.put(N + "1", json=islands(400)).status_code == 201
    assert "--max-memory-mb" in operator.put(N + "2", json=islands(400)).json()["detail"]

    def ask(prefix):
        contents = [f"{prefix}{n}" for n in range(3000)]
        return operator.post(N + "/requests/batch", json={"station": ["a"] * 3000, "content": contents})

    assert [ask(prefix).status_code for prefix in "xyz"] == [200] * 3
    assert "mme_contents_forgotten_total 0.0" not in operator.get("/metrics").text
    operator.delete(N + "1")
    assert operator.put(N + "2", json=islands(200)).status_code == 201
    operator.delete(N + "2")


def test_long_polls_are_limited_and_a_client_that_leaves_frees_its_place(guarded, operator):
    url, orders = httpx.URL(guarded.url), N + "/stations/a/orders?wait="
    with socket.create_connection((url.host, url.port)) as raw:
        raw.sendall(f"GET {orders}30 HTTP/1.1\r\nAuthorization: Bearer {OPERATOR}\r\n\r\n".encode())
        wait_until(lambda: "mme_long_polls 1.0" in operator.get("/metrics").text)
        refused = operator.get(orders + "1")
        assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
        assert "--max-long-polls" in refused.json()["detail"]
    wait_until(lambda: operator.get(orders + "0.01").status_code == 200, seconds=10)


def test_overload_is_a_503_that_counts_nothing(operator):
    replies = []
    with ThreadPoolExecutor(32) as pool:

        def burst():
            body = {"station": ["a"] * 3000, "content": ["x"] * 3000}
            replies.extend(pool.map(lambda _: operator.post(N + "/requests/batch", json=body), range(64)))
            return [reply for reply in replies if reply.status_code == 503]

        refused = wait_until(burst)
    assert (refused[0].headers["Retry-After"], "--max-queued-calls" in refused[0].text) == ("1", True)
    assert operator.get(N + "/costs").json()["requests"] == 3000 * (len(replies) - len(refused))


def test_every_route_against_every_token(guarded, operator):
    passed = {token: set() for token in (None, "wrong", STATION, READER, OPERATOR)}
    refusals = {}
    with httpx.Client(base_url=guarded.url) as http:
        for path, methods in http.get("/openapi.json").json()["paths"].items():
            for method, token in itertools.product(methods, passed):
                route = f"{method} {path.removeprefix('/v1/networks/{name}/')}"
                reply = http.request(
                    method, re.sub("{.*?}", "x", path), headers=bearer(token) if token else {}
                )
                if reply.status_code in (401, 403):
                    assert reply.status_code == (401 if token in (None, "wrong") else 403)
                    refusals[route, token] = reply.json()["detail"]
                else:
                    passed[token].add(route)
        assert http.get(N).headers["WWW-Authenticate"] == "Bearer"
        assert http.get("/docs").status_code == 200
    every = passed[OPERATOR]
    assert OPERATOR not in {token for _, token in refusals}
    assert passed[None] == passed["wrong"] == {"get /healthz", "get /readyz"}
    assert passed[READER] == {route for route in every if route.startswith("get ")} - {"get route"}
    assert passed[STATION] - passed[None] == every & STATION_CALLS
    for (route, _), detail in refusals.items():
        needed = re.search("needs (.*?)(,|$)", detail)[1].split(" or ")
        assert set(needed) == {name for name, token in TOKENS.items() if route in passed[token]}


def test_a_token_can_ask_for_its_role(guarded, http):
    roles = [httpx.get(f"{guarded.url}/v1/access", headers=bearer(token)).json() for token in TOKENS.values()]
    assert roles == [{"role": role} for role in ("operator", "station", "reader")]
    assert http.get("/v1/access").json() == {"role": "operator"}


@pytest.mark.parametrize(
    ("tokens", "cause"),
    [
        ((None, "s", None), "MME_STATION_TOKEN needs an MME_TOKEN"),
        (("", None, "r"), "MME_READ_TOKEN needs an MME_TOKEN"),
        (("o", None, "o"), "MME_READ_TOKEN needs an MME_TOKEN that differs"),
        (("o", "s", "s"), "MME_READ_TOKEN must differ from MME_STATION_TOKEN"),
        (("o", "s", "r r"), "MME_READ_TOKEN must be printable"),
    ],
)
def test_tokens_that_do_not_keep_the_roles_apart_are_refused(tokens, cause):
    with pytest.raises(InvalidInputError, match=cause):
        Access(*tokens)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "http://rebound.example", "Host": "rebound.example"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_without_a_token_another_site_cannot_change_state(http, net, headers):
    assert http.post(f"{net}/requests", json=ONE, headers=headers).status_code == 403
    assert http.post(f"{net}/periods", headers=headers).status_code == 403
    assert (
        http.get(f"{net}/route", headers=headers | {"Mme-Station": "a", "Mme-Content": "x"}).status_code
        == 403
    )
    assert (http.get(f"{net}/costs").json()["requests"], http.get(f"{net}/periods").json()["periods"]) == (
        0,
        [],
    )


def test_the_controllers_own_page_can_and_a_form_cannot(http, url, net):
    assert http.post(f"{net}/requests", json=ONE, headers={"Origin": url}).status_code == 200
    form = http.post(f"{net}/requests", content=json.dumps(ONE), headers={"Content-Type": "text/plain"})
    assert form.status_code == 415
