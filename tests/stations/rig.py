"""A network on the shared controller, a scripted origin, and the means to run and watch its stations."""

import contextlib
import random
import uuid
from urllib.parse import quote, unquote

import httpx

from mme_client import Client
from mme_loadgen.stations import start_stations
from mme_station.storage.disk import file_name, folder_name
from tests.stations.peers import Peer
from tests.waiting import wait_until

TOKEN = "the-stations-secret"

#: Every link costs 1 and the origin 10. A copy costs 5, so the first station to ask for a content gets one,
#: and another gets one with its sixth request. `d` cannot cache, and is nearest to `a`.
#:
#:   d --- a --- b
#:          \   /
#:            c
NETWORK = {
    "stations": [{"id": s, "caching_cost": None if s == "d" else 5, "origin_cost": 10} for s in "abcd"],
    "links": [{"source": a, "target": b, "cost": 1} for a, b in ("ab", "bc", "ca", "da")],
}


def body(content, edition=0, size=300_000):
    return random.Random(f"{edition} {content}").randbytes(size)


def files(cache, network, station):
    return {path.name for path in (cache / folder_name(network, station) / "copies").iterdir()}


class Rig(contextlib.ExitStack):
    def __init__(self, url, cache):
        super().__init__()
        self.url, self.cache, self.name, self.edition = url, cache, str(uuid.uuid4()), 0
        self.client = self.enter_context(Client(url))
        self.client.put_network(self.name, NETWORK)
        self.callback(self.client.delete_network, self.name)
        self.http = self.enter_context(httpx.Client(timeout=30))
        # Like many plain servers it ignores ranges, and gives no ETag.
        self.origin = self.peer(
            lambda asked: asked.reply(body(unquote(asked.path.removeprefix("/base/")), self.edition))
        )
        self.hosts = {}

    def peer(self, default):
        return self.enter_context(Peer(default))

    def start(self, stations, *options, url=None):
        named = [word for station in stations for word in ("--station", station)]
        places = url or self.url, self.name, f"{self.origin.url}/base/", self.cache
        env = {"MME_STATION_TOKEN": TOKEN, "MME_HITS_INTERVAL": "0.05", "MME_TIMEOUT": "60"}
        host = self.enter_context(start_stations(*places, *named, *options, env=env))
        self.hosts |= dict.fromkeys(stations, host)
        self.callback(lambda: _check_log(host.log()))
        return host

    def stop(self, host):
        host.process.terminate()
        assert host.process.wait(30) == 0

    def link(self, station, content, route="contents"):
        return f"{self.hosts[station].url}/stations/{station}/{route}/{quote(content, safe='')}"

    def get(self, station, content, **headers):
        return self.http.get(self.link(station, content), headers=headers)

    def state(self, station):
        return self.http.get(f"{self.hosts[station].url}/stations/{station}").json()

    def buy(self, station, content):
        """Have the controller order a copy without the station's knowing. Returns where it fills from."""
        for _ in range(6):
            if (answer := self.client.request(self.name, station, content))["cache_at"] == station:
                return answer["fill_from"]
        raise AssertionError("no copy was ordered")

    def path(self, station, content):
        return self.cache / folder_name(self.name, station) / "copies" / file_name(content)

    def await_copy(self, station, content):
        wait_until(self.path(station, content).exists, 20)

    def await_disk(self, station, *contents):
        wait_until(lambda: files(self.cache, self.name, station) == set(map(file_name, contents)), 20)

    def demand(self, content):
        return self.client.content(self.name, content)["demand"]


def _check_log(log):
    assert "Traceback" not in log, log
    assert TOKEN not in log
