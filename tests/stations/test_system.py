"""The whole system as real processes, with tokens: users in order, and users through a storm of failures."""

import asyncio
import contextlib
import json
import random
import shutil
import subprocess
import sys
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import aiohttp
import httpx
import pytest

from mme.model import Content
from mme.online import Engine
from mme_client import Client
from mme_loadgen.simulation import simulate
from mme_loadgen.stations import start_origin, start_stations
from mme_loadgen.target import Target
from mme_loadgen.users import play_users
from mme_loadgen.workloads import Scenario, random_network, zipf_trace
from mme_station.origin import blocks
from mme_station.storage.folder import digest as file_name
from mme_station.storage.folder import folder_name
from tests.stations.rig import files
from tests.waiting import wait_until

SIZE = 70_000
STATIONS = [f"s{number}" for number in range(1, 11)]


@pytest.fixture(scope="module")
def origin():
    with start_origin("--size", str(SIZE)) as server:
        yield server.url


def true_bytes(content):
    return b"".join(blocks(content, 0, SIZE))


def await_agreement(client, name, cache):
    """Each disk holds just the copies that the controller says, and they have the origin's bytes."""
    holders = {row["id"]: row["holders"] for row in client.contents(name)}
    wanted = {s: {file_name(content) for content in holders if s in holders[content]} for s in STATIONS}
    wait_until(lambda: {station: files(cache, name, station) for station in STATIONS} == wanted)
    for content, stations in holders.items():
        for station in stations:
            path = cache / folder_name(name, station) / "copies" / file_name(content)
            assert path.read_bytes()[:SIZE] == true_bytes(content)
    return holders


def test_sequential_users_end_with_the_holders_and_the_bill_of_simulate(url, origin, tmp_path):
    scenario = Scenario(requests=500, contents=5)
    network, trace = random_network(scenario, 3), zipf_trace(scenario, 3)
    with Client(url) as client:
        client.put_network("in order", network.model_dump())
        with start_stations(url, "in order", origin, tmp_path) as stations:
            visits = play_users(Target(url), "in order", trace, origin=origin, compare=None)
            holders = await_agreement(client, "in order", tmp_path)
            assert stations.log() == ""
        client.delete_network("in order")

    expected, engine = simulate(network, trace, compare=None), Engine(network)
    engine.register(
        [Content(id=c, size=size) for c, size in zip(trace.contents, trace.size.tolist(), strict=True)]
    )
    engine.decide_numbers(trace.station, engine.numbers(trace.contents)[trace.content], trace.time)
    assert holders == {content: engine.table(content).holders for content in trace.contents}
    assert (visits.requests, visits.online, visits.served) == (500, expected.online, expected.served)
    assert min(visits.served.values()) > 0
    assert (visits.checked["right"], visits.checked["bytes"]) == (500, 500 * SIZE)


def test_the_users_notice_wrong_bytes_and_a_dead_station(rig, origin):
    rig.start("abc")
    rig.start("d").kill()
    places = ["--url", rig.url, "--network", rig.name, "--origin", origin]  # not the stations' origin
    ran = subprocess.run(
        [sys.executable, "-m", "mme_loadgen", "users", *places, "--trace", "-", "--no-compare", "--json"],
        input="station,content\na,x\nb,x\nd,x\n",
        capture_output=True,
        text=True,
        timeout=60,
    )
    checked = json.loads(ran.stdout)["checked"]
    assert (ran.returncode, checked["right"], checked["wrong"], checked["failed"]) == (1, 0, 2, 1)
    assert checked["first_fault"] == "'x' at station 'a': the bytes are not the origin's"


class Crowd:
    """Fifty users. Only a station that is not `live` from start to end of a request may fail it."""

    def __init__(self, contents):
        self.truth = {content: true_bytes(content) for content in contents}
        self.live, self.served, self.sources, self.over = {}, 0, defaultdict(int), threading.Event()

    async def play(self):
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=60)) as http:
            await asyncio.gather(*(self.user(http, random.Random(seed)) for seed in range(50)))

    async def user(self, http, rng):
        for _ in range(2000):
            if self.over.is_set():
                return
            (station, host), content = rng.choice(list(self.live.items())), rng.choice(list(self.truth))
            try:
                async with http.get(f"{host.url}/stations/{station}/contents/{content}") as reply:
                    assert (reply.status, await reply.read()) == (200, self.truth[content])
            except aiohttp.ClientError:
                if self.live.get(station) is host:
                    raise
            else:
                self.served += 1
                self.sources[reply.headers["Cache-Status"].rpartition('"; ')[2]] += 1


@pytest.mark.walkthrough
def test_fifty_users_are_served_through_a_kill_a_wipe_and_a_restart(serve, origin, tmp_path):
    def start(*stations):
        named = [word for station in stations for word in ("--station", station)]
        host = started.enter_context(start_stations(url, "storm", origin, cache, *named, env=for_stations))
        hosts.append(host)
        crowd.live |= dict.fromkeys(stations, host)

    def go_on():
        target = crowd.served + 150
        wait_until(lambda: crowd.served >= target or playing.done())
        assert not playing.done(), playing.exception()

    for_stations = {"MME_STATION_TOKEN": "stations"}
    env = for_stations | {"MME_TOKEN": "operator", "MME_HEARTBEAT_TIMEOUT": "1.5"}
    controller, cache, hosts = serve(env=env), tmp_path / "cache", []
    url, crowd = controller.url, Crowd(["of-s9", "of-s10", *(f"c{number}" for number in range(20))])
    with contextlib.ExitStack() as started, Client(url, token="operator") as client:
        client.put_network("storm", random_network(Scenario(caching_cost=60)).model_dump())
        only = [{"id": f"of-{s}", "caching_costs": dict.fromkeys(STATIONS) | {s: 1}} for s in STATIONS[8:]]
        client.register("storm", only)
        for stations in (STATIONS[:8], ["s9"], ["s10"]):
            start(*stations)
        playing = started.enter_context(ThreadPoolExecutor(1)).submit(asyncio.run, crowd.play())
        started.callback(crowd.over.set)
        for station in STATIONS[8:]:
            wait_until(lambda s=station: file_name(f"of-{s}") in files(cache, "storm", s))

        crowd.live.pop("s9").kill()
        wait_until(lambda: client.station("storm", "s9")["down_by"] == "heartbeat")
        go_on()

        paid = client.content("storm", "of-s10")["caching"]
        crowd.live.pop("s10").kill()
        shutil.rmtree(cache / folder_name("storm", "s10"))
        start("s10")
        wait_until(lambda: client.content("storm", "of-s10")["caching"] > paid)  # bought anew

        controller.kill()
        go_on()
        serve("--port", str(httpx.URL(url).port), env=env)
        go_on()
        start("s9")
        go_on()
        crowd.over.set()
        playing.result(60)

        holders = await_agreement(client, "storm", cache)
        assert (holders["of-s9"], holders["of-s10"], client.content("storm", "of-s9")["caching"]) == (
            ["s9"],
            ["s10"],
            1,
        )
        wait_until(lambda: {state["status"] for state in client.stations("storm")} == {"up"})
        assert {"hit", "fwd=uri-miss; detail=neighbour", "fwd=bypass; detail=origin"} <= crowd.sources.keys()
        assert not any("Traceback" in host.log() for host in hosts)
