"""A network on the shared controller, a scripted origin, and the means to run and watch its stations."""

import contextlib
import hashlib
import os
import random
import shutil
import uuid
from http.cookiejar import CookieJar, DefaultCookiePolicy
from urllib.parse import quote, unquote

import httpx
import pytest

from mme_client import Client
from mme_loadgen.stations import start_stations
from mme_station.http.targets import Target
from mme_station.storage.folder import digest, folder_name
from tests.stations.peers import Peer
from tests.waiting import wait_until

TOKEN = "the-stations-secret"
KINDS = ["run", "nginx"]
#: For tests that start processes of their own.
SLOW_KINDS = ["run", pytest.param("nginx", marks=pytest.mark.walkthrough)]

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


def need(program):
    if not shutil.which(program) and not os.environ.get("CI"):
        pytest.skip(f"{program} is not on the PATH")


def shelf(cache, network, station, kind="run"):
    return cache / folder_name(network, station) / ("copies" if kind == "run" else "nginx")


def files(cache, network, station, kind="run"):
    return {path.name for path in shelf(cache, network, station, kind).iterdir()}


def file_name(content, kind="run"):
    if kind == "run":
        return digest(content)
    return hashlib.md5("/{} ?{}".format(*Target.of(content)).encode()).hexdigest()


class Rig(contextlib.ExitStack):
    def __init__(self, url, cache, kind="run"):
        super().__init__()
        if kind == "nginx":
            need("nginx")
        self.kind = kind
        self.url, self.cache, self.name, self.edition = url, cache, str(uuid.uuid4()), 0
        self.client = self.enter_context(Client(url))
        self.client.put_network(self.name, NETWORK)
        self.callback(self.client.delete_network, self.name)
        no_cookies = CookieJar(DefaultCookiePolicy(allowed_domains=[]))
        self.http = self.enter_context(httpx.Client(timeout=30, cookies=no_cookies))
        # Like many plain servers it ignores ranges, and gives no ETag.
        self.origin = self.peer(
            lambda asked: asked.reply(body(unquote(asked.path.removeprefix("/base/")), self.edition))
        )
        self.hosts = {}

    def peer(self, default):
        return self.enter_context(Peer(default))

    def publish(self, target, content=b"", status=200, **headers):
        """Have the origin answer a URL, with a 304 if the request names its ETag."""

        def answer(asked):
            unchanged = "ETag" in headers and asked.headers["If-None-Match"] == headers["ETag"]
            asked.reply(b"" if unchanged else content, 304 if unchanged else status, **headers)

        self.origin.scripts[f"/base/{target}"] = answer

    def fetches(self, target):
        """The headers of each request that the origin has had for a URL."""
        return [headers for path, headers in self.origin.seen if path == f"/base/{target}"]

    def start(self, stations, *options, url=None, kind=None):
        named = [word for station in stations for word in ("--station", station)]
        places = url or self.url, self.name, f"{self.origin.url}/base/", self.cache
        env = {"MME_STATION_TOKEN": TOKEN, "MME_HITS_INTERVAL": "0.05", "MME_TIMEOUT": "60"}
        host = self.enter_context(start_stations(*places, *named, *options, kind=kind or self.kind, env=env))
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

    def ask(self, station, target, method="GET", content=None, **headers):
        """Send a request for a URL just as it is written. Underscores in headers' names become hyphens."""
        url = f"{self.hosts[station].url}/stations/{station}/contents/{target}"
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        return self.http.request(method, url, headers=named, content=content)

    def change(self, network):
        self.client.put_network(self.name, network, if_match=self.client.network(self.name).etag)

    def recreate(self, capacity=None, caching_cost=5, **fields):
        """Replace the network by one with those fields, and those terms for each station that can cache."""
        terms = {"capacity": capacity, "caching_cost": caching_cost}
        stations = [
            station | terms if station["caching_cost"] else station for station in NETWORK["stations"]
        ]
        self.client.delete_network(self.name)
        self.client.put_network(self.name, NETWORK | {"stations": stations} | fields)

    def holders(self, content):
        return self.client.content(self.name, content)["holders"]

    def state(self, station):
        return self.http.get(f"{self.hosts[station].url}/stations/{station}").json()

    def buy(self, station, content):
        """Have the controller order a copy without the station's knowing. Returns where it fills from."""
        for _ in range(6):
            if (answer := self.client.request(self.name, station, content))["cache_at"] == station:
                return answer["fill_from"]
        raise AssertionError("no copy was ordered")

    def path(self, station, content):
        return shelf(self.cache, self.name, station, self.kind) / file_name(content, self.kind)

    def await_copy(self, station, content):
        wait_until(lambda: self.path(station, content).exists() and not self.state(station)["filling"], 20)

    def await_disk(self, station, *contents):
        wanted = {file_name(content, self.kind) for content in contents}
        wait_until(lambda: files(self.cache, self.name, station, self.kind) == wanted, 20)

    def demand(self, content):
        return self.client.content(self.name, content)["demand"]


def _check_log(log):
    assert "Traceback" not in log, log
    assert TOKEN not in log
