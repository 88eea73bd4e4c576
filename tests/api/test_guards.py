"""Limits, tokens, and pages of other sites."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from mme_loadgen.processes import start_controller
from tests.api.test_decisions import ONE
from tests.waiting import wait_until

OPERATOR, STATION = "operator-secret", "station-secret"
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
    tokens = {"MME_TOKEN": OPERATOR, "MME_STATION_TOKEN": STATION}
    with start_controller("--store", "memory", env=LIMITS | tokens) as controller:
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

    assert ask("x").status_code == 200
    assert "--max-memory-mb" in ask("y").json()["detail"]
    assert ask("x").status_code == 200
    operator.delete(N + "1")
    assert ask("y").status_code == 200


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


def test_every_route_is_closed_but_the_probes_and_what_a_station_does(guarded, operator):
    passed = {None: set(), "wrong": set(), STATION: set()}
    with httpx.Client(base_url=guarded.url) as http:
        for path, methods in http.get("/openapi.json").json()["paths"].items():
            for method in methods:
                for token, routes in passed.items():
                    concrete = path.format(name="n", station="a", content="x", job="1")
                    reply = http.request(method, concrete, headers=bearer(token) if token else {})
                    if reply.status_code != (403 if token == STATION else 401):
                        routes.add(f"{method} {path.removeprefix('/v1/networks/{name}/')}")
        assert http.get(N).headers["WWW-Authenticate"] == "Bearer"
        assert http.get("/docs").status_code == 200
    assert passed[None] == passed["wrong"] == {"get /healthz", "get /readyz"}
    assert passed[STATION] - passed[None] == {
        "post requests",
        "post requests/batch",
        "post hits",
        "get stations",
        "get stations/{station}",
        "get stations/{station}/orders",
        "put stations/{station}/status",
        "post stations/{station}/heartbeat",
    }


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
    assert (http.get(f"{net}/costs").json()["requests"], http.get(f"{net}/periods").json()["periods"]) == (
        0,
        [],
    )


def test_the_controllers_own_page_can_and_a_form_cannot(http, url, net):
    assert http.post(f"{net}/requests", json=ONE, headers={"Origin": url}).status_code == 200
    form = http.post(f"{net}/requests", content=json.dumps(ONE), headers={"Content-Type": "text/plain"})
    assert form.status_code == 415
