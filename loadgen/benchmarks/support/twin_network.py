"""A network's twin: one engine with no store, which gets every call exactly once, one row at a time.

Whatever happens to the controllers and their store, they must answer, bill and order what the twin does.
"""

import contextlib
import itertools
import math
import random
from collections.abc import Awaitable, Callable
from typing import Any, Final, Literal

from mme.errors import InvalidInputError, NotFoundError
from mme.model import CostMatrix, Network
from mme.online import Engine
from mme.online.periods.open_period import ClosedPeriod
from mme.online.periods.summing_bills import GROUPINGS
from mme.online.topology_change import with_topology
from mme.service import reports
from mme.service.bills.statement import PAST_GROUPINGS
from mme.service.commit.idempotency import Call
from mme.service.controller import Controller

#: A call that may be sent again and again, to any controller, until it returns.
Step = Callable[[Controller], Awaitable[None]]

STATIONS: Final = [f"s{number}" for number in range(5)]
#: The settings that are tried, besides the stations and links. `capacity` is that of each station.
KINDS: Final[dict[str, dict[str, Any]]] = {
    "plain": {},
    "measured": {"measured": True},
    "renewing": {"renew": True, "period_seconds": 100},
    "forecast": {"renew": True, "period_seconds": 100, "policy": "forecast"},
    "lru": {"policy": "lru-nearest", "capacity": 3, "bill_fills": True},
    "all": {"renew": True, "period_seconds": 100, "measured": True, "capacity": 5, "bill_fills": True},
}
_CONTENTS: Final = [f"c{number}" for number in range(12)]
_WEIGHTS: Final = [1 / rank for rank in range(1, len(_CONTENTS) + 1)]


class MismatchError(AssertionError):
    """The controller and the twin differ."""


def expect(what: str, found: object, wanted: object) -> None:
    """Raise `MismatchError` unless the two are equal."""
    if found != wanted:
        raise MismatchError(f"{what}: found {found!r}, and the twin has {wanted!r}")


def network_of(kind: str, extra_capacity: int = 0) -> Network:
    """Five stations in a line, with the settings of that kind."""
    settings = dict(KINDS[kind])
    capacity = settings.pop("capacity", None)
    stations = [
        {
            "id": name,
            "caching_cost": 9 + 2 * n,
            "origin_cost": 6,
            "capacity": capacity and capacity + extra_capacity,
        }
        for n, name in enumerate(STATIONS)
    ]
    cost = 2 + extra_capacity / 2
    links = [{"source": a, "target": b, "cost": cost} for a, b in itertools.pairwise(STATIONS)]
    return Network.model_validate({"stations": stations, "links": links, **settings})


class Twin:
    """Makes up a network's calls, and knows what must come of them."""

    def __init__(self, name: str, kind: str, draw: random.Random) -> None:
        self.name: Final = name
        self.requests = 0
        self._kind = kind
        self._draw = draw
        self._engine = Engine(network_of(kind))
        self._closed: list[ClosedPeriod] = []
        self._time = 1000.0
        self._calls = 0
        self._answered_cost = 0.0
        self._drained: set[str] = set()
        #: What each station holds by its orders, and its cursor.
        self._held: dict[str, set[str]] = {station: set() for station in STATIONS}
        self._cursors: dict[str, str | None] = dict.fromkeys(STATIONS)

    @property
    def periods(self) -> int:
        """How many have been closed."""
        return self._engine.period - 1

    async def create(self, controller: Controller) -> None:
        """The first step."""
        await controller.put(self.name, network_of(self._kind))

    def next_step(self) -> Step:
        """Apply a random call to the twin, and return the step that sends it."""
        others = [
            self._hits,
            self._copies,
            self._sizes,
            self._purge,
            self._close,
            self._drain,
            self._topology,
        ]
        (make,) = self._draw.choices([self.batch, self._follow, *others], [10, 2, 2, 3, 3, 1, 1, 1, 0.5])
        return make()

    def batch(self) -> Step:
        """Requests, which now and then come after a pause of several periods."""
        stations, contents = self._rows(self._draw.choice((1, 5, 30)))
        times = []
        for _ in stations:
            self._time += 350 if self._draw.random() < 0.002 else self._draw.randrange(4)
            times.append(self._time)
        rows: list[Any] = [
            self._engine.decide([station], [content], [moment])
            for station, content, moment in zip(stations, contents, times, strict=True)
        ]
        answers = {column: [row[column][0] for row in rows] for column in rows[0]}
        self.requests += len(rows)
        self._answered_cost += sum(answers["caching_cost"]) + sum(answers["attrition_cost"])
        key = self._key()

        async def send(controller: Controller) -> None:
            call = Call(stations, contents, times, key=key, batch=True)
            expect("the answers", await controller.count(self.name, call), answers)

        return send

    async def audit(self, controller: Controller) -> None:
        """Raise `MismatchError` unless the bills are the twin's. Each station's orders are checked too."""
        self._closed += self._engine.take_closed()
        network = await controller.network(self.name)
        statement = await reports.statement(network)
        expect("the open period", statement.period, self._engine.period)
        for by in GROUPINGS:
            expect(f"the open bill by {by}", statement.bill(by), self._engine.accounts().bill(by))
        total = statement.total()
        for closed in self._closed:
            bill = await network.closed_bills.bill(closed.period)
            expect(
                f"bill {closed.period}", bill.rows, {by: closed.accounts.bill(by) for by in PAST_GROUPINGS}
            )
            total += bill.total()
        for closed in self._closed[-2:]:
            details = await network.closed_bills.statement(closed.period)
            expect(
                f"bill {closed.period} by content", details.bill("content"), closed.accounts.bill("content")
            )
        if not self._engine.network.measured:  # a first size prices earlier answers again
            unplanned = float(total.total - total.planned)
            expect(
                "the bills are the answers plus `planned`", math.isclose(unplanned, self._answered_cost), True
            )
        for station in STATIONS[1:]:
            await self._check_orders(controller, station)

    async def check_absent_station(self, controller: Controller) -> None:
        """The first station reads its orders only here, so it is many periods behind."""
        await self._check_orders(controller, STATIONS[0])

    async def _check_orders(self, controller: Controller, station: str) -> None:
        while await self._read_orders(controller, station, 1000):
            pass
        held = {
            content for content in self._engine.tables.ids if station in self._engine.table(content).holders
        }
        expect(f"what {station} holds", self._held[station], held)

    async def _read_orders(self, controller: Controller, station: str, limit: int) -> bool:
        page = await (await controller.network(self.name)).orders.read(
            station, self._cursors[station], limit, 0
        )
        if page["reset"]:
            self._held[station].clear()
        for order in page["orders"]:
            change = self._held[station].add if order["action"] == "cache" else self._held[station].discard
            change(order["content"])
        self._cursors[station] = page["cursor"]
        return bool(page["orders"])

    def _follow(self) -> Step:
        station = self._draw.choice(STATIONS[1:])

        async def send(controller: Controller) -> None:
            await self._read_orders(controller, station, 2)

        return send

    def _hits(self) -> Step:
        stations, contents = self._rows(3)
        counts, times = [1, 2, 7], [self._time] * 3
        self._engine.add_hits(stations, contents, counts, times)
        return self._command(Call(stations, contents, times, counts), refused=False)

    def _copies(self) -> Step:
        stations, contents = self._rows(2)
        command: Literal["preheat", "release"] = self._draw.choice(("preheat", "release"))
        refused = True
        with contextlib.suppress(InvalidInputError):
            getattr(self._engine, command)(stations, contents)
            refused = False
        return self._command(Call(stations, contents, command=command), refused)

    def _sizes(self) -> Step:
        _, contents = self._rows(4)
        sizes: list[float | None] = [self._draw.choice((1, 1, 1, 2, 0.5, None)) for _ in contents]
        self._engine.report_sizes(contents, sizes)
        return self._command(Call([], contents, command="sizes", sizes=sizes), refused=False)

    def _purge(self) -> Step:
        _, contents = self._rows(1)
        refused = True
        with contextlib.suppress(NotFoundError):
            self._engine.purge(contents[0], forget=True)
            refused = False
        return self._command(Call([], contents, command="forget"), refused)

    def _command(self, call: Call, refused: bool) -> Step:
        call.key = self._key()

        async def send(controller: Controller) -> None:
            try:
                await controller.count(self.name, call)
            except (InvalidInputError, NotFoundError) as error:
                expect(f"a refusal ({error})", True, refused)
            else:
                expect("a refusal", False, refused)

        return send

    def _close(self) -> Step:
        period, key = self._engine.close_period().period, self._key()

        async def send(controller: Controller) -> None:
            expect("the period closed", await (await controller.network(self.name)).close_period(key), period)

        return send

    def _drain(self) -> Step:
        station = min(self._drained, default=self._draw.choice(STATIONS))
        self._drained ^= {station}
        self._engine.set_status(self._drained)
        drained, key = station in self._drained, self._key()

        async def send(controller: Controller) -> None:
            await (await controller.network(self.name)).set_drained(station, drained, key)

        return send

    def _topology(self) -> Step:
        network = network_of(self._kind, self._draw.choice((-1, 0, 1)))
        if network != self._engine.network:
            self._closed += self._engine.take_closed()
            self._engine, _ = with_topology(self._engine, network, CostMatrix(network))

        async def send(controller: Controller) -> None:
            await controller.put(self.name, network, ["*"])

        return send

    def _rows(self, count: int) -> tuple[list[str], list[str]]:
        return self._draw.choices(STATIONS, k=count), self._draw.choices(_CONTENTS, _WEIGHTS, k=count)

    def _key(self) -> str:
        self._calls += 1
        return str(self._calls)
