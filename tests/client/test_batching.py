"""Concurrent requests share batches, and each caller still has its own answer, error and key."""

import asyncio
import json
import math
import uuid
import zlib

import pytest

from mme_client import (
    ArgumentError,
    AsyncClient,
    Client,
    ClientError,
    InvalidInputError,
    NotFoundError,
    ReplyError,
    Retry,
    UnreachableError,
)
from tests.client.proxy import DROP, HOLD

STATIONS = "acaccccccb"
ONCE = Retry(tries=1)


@pytest.fixture
def direct(url):
    with Client(url, verify=False) as client:
        yield client


@pytest.fixture
def name(direct, example):
    name = str(uuid.uuid4())
    direct.put_network(name, example.model_dump())
    return name


@pytest.fixture
def run(proxy):
    """run(scenario) awaits scenario(client), with a client that goes through the proxy."""

    async def connected(scenario, options):
        async with asyncio.timeout(60), AsyncClient(proxy.url, verify=False, **options) as client:
            return await scenario(client)

    return lambda scenario, **options: asyncio.run(connected(scenario, options))


def together(name, stations, content="v"):
    return lambda client: asyncio.gather(
        *(client.request(name, station, content) for station in stations), return_exceptions=True
    )


def contents_of(seen):
    contents = json.loads(seen.body)["content"]
    return contents if isinstance(contents, list) else [contents]


async def until(condition):
    while not condition():  # noqa: ASYNC110 (the proxy runs in another thread)
        await asyncio.sleep(0.002)


def test_concurrent_requests_are_one_call_with_the_answers_of_single_ones(run, proxy, direct, name):
    answers = run(together(name, STATIONS))
    assert len(proxy.seen) == 1
    assert answers == [direct.request(name, station, "alone") for station in STATIONS]


def test_a_bad_request_fails_alone_with_the_error_of_a_single_one(run, direct, name):
    async def scenario(client):
        good = [client.request(name, station, "v", time=1) for station in STATIONS]
        bad = [client.request(name, "z", "v", time=1), client.request(name, "a", "v", time=math.nan)]
        return await asyncio.gather(*good[:3], *bad, *good[3:], return_exceptions=True)

    results = run(scenario)
    unknown, not_a_number = results.pop(3), results.pop(3)
    with pytest.raises(InvalidInputError) as alone:
        direct.request(name, "z", "v")
    assert unknown.problem == alone.value.problem
    assert isinstance(not_a_number, ArgumentError)
    assert [answer["fetch_from"] for answer in results] == ["origin", "origin", *"bbbbbccb"]
    assert direct.costs(name)["requests"] == 10


def test_requests_with_and_without_times_or_keys_do_not_mix(run, proxy, direct, name):
    async def scenario(client):
        options = [{}, {"time": 5}, {"idempotency_key": "mine"}, {}, {"time": 6}, {"idempotency_key": "mine"}]
        await asyncio.gather(*(client.request(name, "a", "v", **each) for each in options))

    run(scenario)
    sent = [
        (json.loads(seen.body).get("time"), seen.headers["Idempotency-Key"] == "mine") for seen in proxy.seen
    ]
    assert sorted(sent, key=str) == [(None, False), (None, True), (None, True), ([5, 6], False)]
    assert direct.costs(name)["requests"] == 5


def test_an_error_of_the_whole_batch_reaches_every_caller(run, proxy):
    errors = run(together("nowhere", "abc"))
    assert [type(error) for error in errors] == [NotFoundError] * 3
    assert len(set(map(id, errors))) == 3
    assert len(proxy.seen) == 1


def test_too_few_answers_are_not_dealt_out(run, proxy, direct, name):
    proxy.script((200, {}, json.dumps(direct.request_batch(name, ["a"], ["w"])).encode()))
    assert [type(error) for error in run(together(name, "ab"))] == [ReplyError] * 2


@pytest.mark.parametrize("applied", [True, False])
def test_each_caller_can_finish_a_lost_batch_under_its_key_with_any_client(run, proxy, direct, name, applied):
    proxy.script(DROP if applied else (503, {}, b""))
    keys = [error.idempotency_key for error in run(together(name, "aca"), retry=ONCE)]
    proxy.script(DROP if applied else (503, {}, b""))
    with (
        Client(proxy.url, verify=False, retry=ONCE) as other,
        pytest.raises(ClientError) as again,
    ):
        other.request(name, "c", "v", idempotency_key=keys[1])
    assert again.value.idempotency_key == keys[1]
    answers = [direct.request(name, "aca"[row], "v", idempotency_key=keys[row]) for row in (2, 0, 1, 2)]
    assert [answer["cache_at"] for answer in answers] == ["b", None, None, "b"]
    assert direct.costs(name)["requests"] == 3
    for key in keys[0], keys[1][:-9]:
        with pytest.raises(ArgumentError, match=r"another request|damaged"):
            direct.request(name, "c", "v", idempotency_key=key)


def test_a_lost_batch_with_a_bad_row_is_finished_row_by_row(run, proxy, direct, name):
    proxy.script(DROP)
    good, bad = run(together(name, "az"), retry=ONCE)
    assert isinstance(good, UnreachableError)
    for _ in range(2):
        direct.request(name, "a", "v", idempotency_key=good.idempotency_key)
    with pytest.raises(InvalidInputError, match="'z'"):
        direct.request(name, "z", "v", idempotency_key=bad.idempotency_key)
    assert direct.costs(name)["requests"] == 1


def test_a_cancelled_caller_harms_nobody(run, proxy, direct, name):
    async def scenario(client):
        proxy.script((503, {"Retry-After": "0"}, b""))
        queued, sent, *others = [asyncio.create_task(client.request(name, s, "v")) for s in "bcaa"]
        await asyncio.sleep(0)
        queued.cancel()
        await until(lambda: proxy.seen)
        sent.cancel()
        return await asyncio.gather(*others)

    assert [answer["cache_at"] for answer in run(scenario)] == [None, "b"]
    assert direct.content(name, "v")["demand"] == {"a": 2, "c": 1}


def test_a_call_that_nobody_waits_for_does_not_hold_up_the_next(run, proxy, name):
    async def scenario(client):
        proxy.script(HOLD)
        hung = together(name, "ab")(client)
        await until(lambda: proxy.seen)
        following = asyncio.create_task(client.request(name, "c", "v"))
        hung.cancel()
        await asyncio.wait([hung])
        assert isinstance(hung.exception(), asyncio.CancelledError)
        return await following

    assert run(scenario, timeout=1000)["fetch_from"] in ("origin", "b")  # the hung call may be applied first


def test_routes_share_a_batch_only_if_one_replica_answers_for_them(run, proxy, direct, name):
    """The proxy stands in for a load balancer, which deals the routes to `replicas` replicas."""
    contents = [f"clip {n}" for n in range(64)]
    replicas = 0

    def answer(seen):
        sent = contents_of(seen)
        single = {"fetch_from": "origin", "cache_at": None, "fill_from": None, "hit": False}
        single |= {"caching_cost": 0, "attrition_cost": 0}
        body = {field: [value] * len(sent) for field, value in single.items()} if sent[1:] else single
        replica = {"Mme-Replica": f"r{int(seen.headers['Mme-Route']) % replicas}"} if replicas else {}
        return 200, replica, json.dumps(body).encode()

    async def scenario(client):
        nonlocal replicas
        for replicas in 0, 1, 2:
            for _ in range(4):
                proxy.seen.clear()
                contents.append(contents.pop(0))
                await asyncio.gather(*(client.request(name, "a", content) for content in contents))
            groups = replicas or 16
            assert len(proxy.seen) == groups
            for seen in proxy.seen:
                shards = {zlib.crc32(content.encode()) % groups for content in contents_of(seen)}
                assert shards == {int(seen.headers["Mme-Route"]) % groups}

    proxy.fault = answer
    run(scenario)


def test_long_polls_hold_up_no_other_call_and_end_with_the_client(url, name):
    async def scenario():
        async with AsyncClient(url, verify=False, retry=ONCE) as client:
            polls = [asyncio.create_task(client.orders(name, "a", wait=50)) for _ in range(3)]
            while "mme_long_polls 0.0" in await client.metrics():
                pass
            await client.request(name, "c", "v")
            assert not any(poll.done() for poll in polls)
        ended = await asyncio.wait_for(asyncio.gather(*polls, return_exceptions=True), 30)
        assert {type(error) for error in ended} == {UnreachableError}
        with pytest.raises(RuntimeError, match="closed"):
            await client.request(name, "c", "v")

    asyncio.run(scenario())


def test_a_shard_that_is_away_soon_fails_only_its_own_requests(run, proxy, name):
    contents = [f"clip {n}" for n in range(32)]
    away = {content for content in contents if zlib.crc32(content.encode()) % 16 == 3}
    assert away

    async def failures(client):
        asked = (client.request(name, "a", content) for content in contents)
        results = await asyncio.gather(*asked, return_exceptions=True)
        return {
            content
            for content, result in zip(contents, results, strict=True)
            if isinstance(result, Exception)
        }

    async def scenario(client):
        assert await failures(client) == set()
        proxy.fault = lambda seen: (503, {}, b"") if away.intersection(contents_of(seen)) else None
        return [await failures(client) for _ in range(3)]

    assert run(scenario, retry=ONCE) == [set(contents), away, away]
