"""Clients that retry until they are answered, and an audit of the tables against their answers."""

import contextlib
import random
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Final

import httpx

from benchmarks.support.valkey_servers import until
from mme.model import Network
from mme.online import Engine
from mme_client import Client

#: Whole costs, so that sums of answers are exact. The prices are high, so that copies keep being bought.
NETWORK: Final = Network.model_validate(
    {
        "stations": [{"id": f"s{n}", "caching_cost": 40 + 7 * n, "origin_cost": 12} for n in range(12)],
        "links": [{"source": f"s{n}", "target": f"s{n + 1}", "cost": 2 + n % 3} for n in range(11)],
    }
)
_PATIENCE_SECONDS: Final = 120


class Audit:
    """Each client asks for contents of its own, whose answers must be those of an unbroken run, and for a
    few that all ask for at once.
    """

    def __init__(self, name: str, urls: list[str]) -> None:
        #: Where the controllers are. Change it as they come and go.
        self.urls: Final = urls
        self.path: Final = f"/v1/networks/{name}"
        self.unavailable = self.unanswered = 0
        self._name = name
        self._answered: list[tuple[str, str, dict[str, Any]]] = []
        self._calls: list[int] = []
        with Client(urls[0]) as client:
            client.put_network(name, NETWORK.model_dump())

    @property
    def requests(self) -> int:
        """How many have been answered."""
        return len(self._answered)

    @contextlib.contextmanager
    def running(self, clients: int = 6) -> Iterator[None]:
        """On the way out, each client sees its last call through."""
        done, self._calls = threading.Event(), [0] * clients
        with httpx.Client(timeout=30) as http, ThreadPoolExecutor(clients) as pool:
            self._runs = [pool.submit(self._ask, http, number, done) for number in range(clients)]
            try:
                yield
            finally:
                done.set()
            for run in self._runs:
                run.result()

    def wait_for_answers(self, calls: int = 2) -> None:
        """Until every client has had that many more calls answered."""
        goals = [count + calls for count in self._calls]

        def reached() -> bool:
            for run in self._runs:
                if run.done():
                    run.result()
            return all(count >= goal for count, goal in zip(self._calls, goals, strict=True))

        until(reached, "every client to be answered")

    def wait_for_refusals(self) -> None:
        """Wait until ten more tries have got a 503."""
        goal = self.unavailable + 10
        until(lambda: self.unavailable >= goal, "503s")

    def faults(self, url: str) -> list[str]:
        """Whatever the controller has that the answers do not add up to."""
        demand, orders = defaultdict[str, Counter[str]](Counter), defaultdict[str, list[str]](list)
        paid, unbroken, faults = Counter[str](), Engine(NETWORK), []
        for station, content, answer in self._answered:
            demand[content][station] += 1
            orders[content] += filter(None, [answer["cache_at"]])
            paid[content] += answer["caching_cost"] + answer["attrition_cost"]
        own = [row for row in self._answered if row[1].startswith("own")]
        expected: Any = unbroken.decide([row[0] for row in own], [row[1] for row in own])
        faults += [
            f"{name} is not an unbroken run's"
            for name in expected
            if expected[name] != [row[2][name] for row in own]
        ]
        prices = {station.id: station.caching_cost or 0 for station in NETWORK.stations}
        with Client(url) as client:
            tables = {table["id"]: table for table in client.contents(self._name)}
        faults += [f"{content} is on one side only" for content in tables.keys() ^ demand.keys()]
        for content in tables.keys() & demand.keys():
            table = tables[content]
            checks = {
                "requests were lost or counted twice": table["demand"] == demand[content],
                "the holders are not those ordered, once each": sorted(table["holders"])
                == sorted(orders[content]),
                "the bill is not the sum of the answers": table["total"] == paid[content],
                "a potential is above its price": all(p <= prices[k] for k, p in table["potentials"].items()),
            }
            faults += [f"{content}: {fault}" for fault, holds in checks.items() if not holds]
        return faults

    def _ask(self, http: httpx.Client, client: int, done: threading.Event) -> None:
        draw = random.Random(client)
        while not done.is_set():
            number, size = self._calls[client], draw.choice((1, 1, 20))
            age = number // 40  # new contents now and then, since old ones end up held everywhere
            kinds = [f"hot/{age}/{n}" for n in range(3)] + [f"own/{client}/{age}/{n}" for n in range(3)]
            stations = [station.id for station in draw.choices(NETWORK.stations, k=size)]
            contents = draw.choices(kinds, k=size)
            if size == 1:
                body = {"station": stations[0], "content": contents[0]}
                answers = [self._send(http, "requests", body, client, number)]
            else:
                batch = {"station": stations, "content": contents}
                columns = self._send(http, "requests/batch", batch, client, number)
                answers = [
                    dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
                ]
            self._answered += list(zip(stations, contents, answers, strict=True))
            self._calls[client] += 1

    def _send(self, http: httpx.Client, route: str, body: object, client: int, number: int) -> Any:
        deadline, turn = time.monotonic() + _PATIENCE_SECONDS, client + number
        while time.monotonic() < deadline:
            url, turn = self.urls[turn % len(self.urls)], turn + 1
            try:
                reply = http.post(
                    f"{url}{self.path}/{route}", json=body, headers={"Idempotency-Key": f"{client}/{number}"}
                )
            except httpx.TransportError:
                self.unanswered += 1
            else:
                if reply.status_code != 503:
                    return reply.raise_for_status().json()
                self.unavailable += 1
            time.sleep(0.05)
        raise TimeoutError("service did not resume")
