import inspect
import json
import math
import re
import zlib

import numpy as np
import pytest

from mme_client import (
    ArgumentError,
    AsyncClient,
    AuthError,
    Client,
    ConflictError,
    InvalidInputError,
    JobError,
    LimitError,
    NotFoundError,
    PreconditionError,
    calls,
    documents,
)

STATIONS = [*"acacccccc", "b"]
DEMAND = {"station": ["a", "b", "c"], "content": ["v"] * 3, "count": [2, 1, 7]}
AWKWARD = [
    "A",
    "a",
    "007",
    "7",
    "videos/a b.mp4?x=1",
    "%2F",
    "%2e%2e",
    "../..",
    "#",
    "a+b;c",
    "映画🎬",
    " ",
    "\n",
]


def test_both_clients_have_every_call_with_its_parameters():
    functions = inspect.getmembers(calls, inspect.isfunction)
    public = {name: call for name, call in functions if call.__module__ == calls.__name__ and name[0] != "_"}
    for kind, extra in ((Client, "close"), (AsyncClient, "aclose")):
        assert {name for name in vars(kind) if name[0] != "_"} == {*public, extra}
    with Client(verify=False) as client:
        for name, call in public.items():
            assert inspect.signature(getattr(client, name)).parameters == inspect.signature(call).parameters


def test_every_route_is_called_and_every_reply_has_its_declared_fields(connect, proxy, http, name, example):
    def shaped(shape, document):
        assert shape.__required_keys__ <= document.keys() <= shape.__annotations__.keys()
        return document

    d, client = documents, connect(proxy.url)
    client.check_alive()
    client.check_ready()
    assert client.role() == "operator"
    assert "# TYPE" in client.metrics()
    assert not client.put_network(name, shaped(d.Network, client.network(name).network)).created
    assert name in [shaped(d.NetworkSummary, row)["name"] for row in client.networks()]
    assert client.register(name, ({"id": content, "size": 2} for content in "vw")) == 2
    shaped(d.Answer, client.request(name, "a", "v"))
    shaped(d.Answers, client.request_batch(name, ["c", "a"], ["v", "v"], times=[1, 2]))
    assert client.report_hits(name, ["b"], ["v"], [5], times=[3]) == 5
    assert shaped(d.ContentTable, client.content(name, "v"))["demand"] == {"a": 2, "b": 5, "c": 1}
    assert [shaped(d.ContentTable, row)["id"] for row in client.contents(name)] == ["v", "w"]
    assert shaped(d.OpenBill, client.costs(name))["total"] == 44
    assert [shaped(d.CostRow, row)["id"] for row in client.costs_by(name, "station", sort="requests")] == [
        *"bac"
    ]
    assert client.costs_csv(name, "content").splitlines()[1] == '"v",8,44,18,26'
    comparison = shaped(d.Comparison, client.compare(name))
    shaped(d.ContentPlan, shaped(d.Solution, comparison["offline"])["contents"][0])
    assert shaped(d.Optima, client.solve(client.network(name).network, DEMAND))["offline"]["total"] == 18
    job = shaped(d.Job, client.start_solve(example.model_dump(), DEMAND, [{"id": "v", "size": 2}], gap=0))[
        "id"
    ]
    assert client.wait_for(job)["offline"]["total"] == 36
    assert (
        client.stop_job(job)["status"] == client.cancel(job)["status"] == client.job(job)["status"] == "done"
    )
    shaped(d.Order, shaped(d.OrderPage, client.orders(name, "b"))["orders"][0])
    assert shaped(d.Heartbeat, client.heartbeat(name, "a", address=proxy.url))["address"] == proxy.url
    status = client.set_status(name, "c", "down", wiped=True)
    assert status.items() <= shaped(d.StationState, client.station(name, "c")).items()
    assert [row["status"] for row in client.stations(name)] == ["up", "up", "down"]
    assert client.drain(name, "a")["down_by"] == "drain"
    assert client.undrain(name, "a")["down_by"] is None
    assert client.preheat(name, ["b"], ["w"]) == {"ordered": 1}
    client.release(name, ["b"], ["w"])
    client.report_sizes(name, ["v", "w"], [None, 9])
    assert [row["holders"] for row in client.contents(name)] == [[], []]
    assert shaped(d.Policy, client.policies()[0])["name"] == "potential"
    client.purge(name, "v", forget=True)
    assert [shaped(d.ClosedBill, client.close_period(name))] == list(client.periods(name))
    assert client.costs(name, period=1)["planned"] == 18
    assert [row["total"] for row in client.costs_by(name, "content", period=1)] == [44, 18]
    assert client.costs_csv(name, "content", period=1).splitlines()[1].startswith('"v",8,44,')
    client.delete_network(name)

    called = [f"{seen.method} {seen.target.partition('?')[0]}" for seen in proxy.seen]
    paths = http.get("/openapi.json").json()["paths"]
    routes = [
        f"{method.upper()} {re.sub('{.*?}', '[^/]+', path)}" for path in paths for method in paths[path]
    ]
    assert {route for route in routes if not any(re.fullmatch(route, call) for call in called)} == {
        "GET /v1/networks/[^/]+/costs.csv",  # for generated clients; the SDK asks `costs` for CSV
        "GET /v1/networks/[^/]+/route",  # for proxies
    }


def test_the_worked_example(client, name):
    answers = [client.request(name, station, "v") for station in STATIONS]
    assert [answer["fetch_from"] for answer in answers] == ["origin", "origin", *"bbbbbccb"]
    assert [answer["cache_at"] for answer in answers if answer["cache_at"]] == ["b", "c"]
    result = client.compare(name, plans=False)
    assert [result[part]["total"] for part in ("online", "offline", "non_collaborative")] == [40, 18, 28]


def test_any_id_reaches_its_own_resource(client, name):
    client.request_batch(name, ["a"] * len(AWKWARD), AWKWARD)
    for content in AWKWARD:
        assert client.content(name, content).items() >= {"id": content, "counts": {"a": 1}}.items()
        client.purge(name, content)
        assert client.content(name, content)["counts"] == {}


def test_lists_follow_their_cursors(connect, proxy, name):
    client = connect(proxy.url)
    client.request_batch(name, np.array(["a"] * 5), np.array([*"vwxyz"]), times=np.arange(5))
    proxy.script()
    assert [row["id"] for row in client.contents(name, page_size=2)] == [*"vwxyz"]
    assert [row["id"] for row in client.costs_by(name, "content", page_size=2)] == [*"vwxyz"]
    assert len(proxy.seen) == 6


def test_a_single_request_names_its_route(connect, proxy, name):
    connect(proxy.url).request(name, "a", "映画")
    assert proxy.seen[0].headers["Mme-Route"] == str(zlib.crc32("映画".encode()) % 16)


def test_a_long_poll_may_outlast_the_time_out(connect, proxy, name):
    assert connect(proxy.url, timeout=0.4).orders(name, "a", wait=0.6)["orders"] == []
    assert len(proxy.seen) == 1


def test_errors_carry_the_problem_document(client, name, example):
    with pytest.raises(InvalidInputError, match=r"^422 .*: station.*: unknown station 'z'$") as caught:
        client.request(name, "z", "v")
    assert caught.value.status == caught.value.problem["status"] == 422
    with pytest.raises(NotFoundError):
        client.content(name, "never")
    with pytest.raises(LimitError):
        client.request_batch(name, ["a"] * 50_001, ["v"] * 50_001)
    other, etag = example.model_dump() | {"links": []}, client.network(name).etag
    with pytest.raises(ConflictError):
        client.put_network(name, other)
    assert client.put_network(name, other, if_match=etag).etag != etag
    with pytest.raises(PreconditionError):
        client.put_network(name, example.model_dump(), if_match=etag)


def test_what_cannot_be_sent_faithfully_is_not_sent(connect, proxy):
    client = connect(proxy.url)
    for call in (
        lambda: client.purge("n", ".."),
        lambda: client.purge("n", ""),
        lambda: client.content("n", 7),
        lambda: client.content("n", "x" * 70_000),
        lambda: client.request("n", "a", "\ud800"),
        lambda: client.request("n", "\ud800", "v"),
        lambda: client.request("n", "a", "v", time=math.nan),
        lambda: client.request("n", "a", "v", idempotency_key="one\r\ntwo"),
        lambda: client.put_network("n", {"stations": [{"id": "a", "caching_cost": math.inf}]}),
        lambda: client.orders("n", "a", wait=-1),
    ):
        with pytest.raises(ArgumentError):
            call()
    assert proxy.seen == []


@pytest.mark.parametrize(
    "url", ["", "localhost:8000", "ftp://h", "http://h:99999", "http://u:secret@h", "http://h?x"]
)
def test_a_wrong_url_is_refused_at_once(url):
    with pytest.raises(ArgumentError, match=r"^url: ") as caught:
        Client(url)
    assert "secret" not in str(caught.value)


def test_the_url_and_token_default_to_the_environment(connect, proxy, monkeypatch):
    monkeypatch.setenv("MME_URL", proxy.url + "/")
    monkeypatch.setenv("MME_STATION_TOKEN", "station")
    connect().check_alive()
    monkeypatch.setenv("MME_TOKEN", "operator")
    for token in (None, "given", ""):
        connect(token=token).check_alive()
    sent = [seen.headers["Authorization"] for seen in proxy.seen]
    assert sent == ["Bearer station", "Bearer operator", "Bearer given", None]
    proxy.script((401, {}, b""))
    with pytest.raises(AuthError, match=r"^401 Unauthorized$"):
        connect().check_alive()


def job(status, progress=0, result=None, error=None):
    document = {"id": "j", "status": status, "progress": progress, "result": result, "error": error}
    return 200, {}, json.dumps(document).encode()


def test_waiting_follows_a_job_to_its_end(connect, proxy):
    client, heard = connect(proxy.url), []
    proxy.script(job("queued"), job("running", 0.5), job("done", 1, {"requests": 3}))
    assert client.wait_for("j", progress=heard.append) == {"requests": 3}
    assert heard == [0, 0.5, 1]
    for reply, timeout, message in (
        (job("failed", error="no memory"), None, "job j failed: no memory"),
        (job("cancelled"), None, "job j was cancelled"),
        (job("running"), 0, "job j is still running"),
    ):
        proxy.script(reply)
        with pytest.raises(JobError, match=f"^{message}$"):
            client.wait_for("j", timeout=timeout)
