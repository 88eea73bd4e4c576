import time
from email.utils import formatdate

import pytest

from mme_client import (
    ApiError,
    InvalidInputError,
    NotFoundError,
    ReplyError,
    Retry,
    UnavailableError,
    UnreachableError,
    calls,
)
from mme_client.wire import Reply
from tests.client.proxy import CUT, DROP, HOLD, refusing_url

BUSY = (503, {"Retry-After": "0"}, b"")


def test_lost_replies_count_nothing_twice(connect, proxy, name):
    client, keys = connect(proxy.url), set()

    def lossy(call, *args):
        proxy.script(DROP, BUSY, CUT)
        result = call(name, *args)
        tries = [(seen.headers["Idempotency-Key"], seen.body) for seen in proxy.seen]
        assert tries == tries[:1] * 4
        keys.add(tries[0][0])
        return result

    assert lossy(client.request, "a", "v")["fetch_from"] == "origin"
    assert lossy(client.request_batch, ["c", "a"], ["v", "v"])["cache_at"] == [None, "b"]
    assert lossy(client.report_hits, ["b"], ["v"], [4]) == 4
    assert lossy(client.close_period).items() >= {"period": 1, "requests": 7, "total": 22}.items()
    assert client.costs(name)["period"] == 2
    assert len(keys) == 4


def test_a_try_that_times_out_counts_once(connect, client, proxy, name):
    proxy.script(HOLD)
    connect(proxy.url, timeout=0.3, retry=Retry(tries=50, backoff=0)).request(name, "a", "v")
    assert len(proxy.seen) > 1
    assert client.costs(name)["requests"] == 1


def test_a_call_that_gave_up_can_be_finished_under_its_key(connect, proxy, name):
    client = connect(proxy.url)
    proxy.script(*[DROP] * 4)
    with pytest.raises(UnreachableError) as caught:
        client.request(name, "a", "v")
    client.request(name, "a", "v", idempotency_key=caught.value.idempotency_key)
    assert client.costs(name)["requests"] == 1


def test_a_deletion_whose_reply_was_lost_is_a_success(connect, proxy, name):
    client = connect(proxy.url)
    proxy.script(DROP)
    client.delete_network(name)
    with pytest.raises(NotFoundError):
        client.delete_network(name)


@pytest.mark.parametrize(
    ("reply", "error", "tries"),
    [
        (BUSY, UnavailableError, 4),
        ((502, {"Content-Type": "text/html"}, b"<html>"), UnavailableError, 4),
        ((429, {"Retry-After": "3600"}, b""), UnavailableError, 1),
        ((422, {"Content-Type": "application/problem+json"}, b"[]"), InvalidInputError, 1),
        ((500, {}, b""), ApiError, 1),
        ((307, {"Location": "/healthz"}, b""), ApiError, 1),
        ((200, {}, b"<html>"), ReplyError, 1),
        ((200, {}, b"{}"), ReplyError, 1),
    ],
)
def test_only_passing_faults_are_retried(connect, proxy, reply, error, tries):
    proxy.fault = lambda seen: reply
    with pytest.raises(error):
        connect(proxy.url).costs("n")
    assert len(proxy.seen) == tries


def test_an_unreachable_controller_is_named(connect):
    with refusing_url() as url, pytest.raises(UnreachableError, match=f"^no reply from {url}: "):
        connect(url).check_ready()


def pauses(monkeypatch, retry, headers):
    slept = []
    monkeypatch.setattr(time, "sleep", slept.append)
    with pytest.raises(UnavailableError):
        retry.run(calls.check_ready(), lambda request: Reply(503, headers, b""))
    return slept


def test_pauses_double_up_to_their_cap_with_jitter(monkeypatch):
    slept = pauses(monkeypatch, Retry(tries=6, backoff=1, max_backoff=5), {})
    assert all(most / 2 <= pause <= most for pause, most in zip(slept, [1, 2, 4, 5, 5], strict=True))
    assert slept[-1] != slept[-2]


@pytest.mark.parametrize(
    ("asked", "seconds"),
    [("7", 7), (formatdate(1030, usegmt=True), 30), (formatdate(5, usegmt=True), 0), ("soon", 0), ("-1", 0)],
)
def test_retry_after_is_the_least_pause(monkeypatch, asked, seconds):
    monkeypatch.setattr(time, "time", lambda: 1000)
    (pause,) = pauses(monkeypatch, Retry(tries=2), {"retry-after": asked})
    assert seconds < pause <= seconds + 0.1
