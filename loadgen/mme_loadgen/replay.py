"""A trace against a controller over HTTP."""

import contextlib
import math
import secrets
import sys
import time
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, replace
from operator import eq
from typing import Any, Final, cast

import numpy as np

from mme.errors import ConflictError, InvalidInputError
from mme.formats import Trace
from mme.formats.notes import Note, ignore
from mme.model import ORIGIN, Network
from mme.offline import ComparisonDocument, SolveOptions
from mme.offline.documents import Amounts
from mme_client import Client, ClientError, LimitError, Retry, calls
from mme_client.wire import Call
from mme_loadgen.load import Load, Timings, arrivals, drive, run_timed, summary
from mme_loadgen.runs import EXACTLY, Advance, Progress, Result, quiet, run
from mme_loadgen.target import Target
from mme_loadgen.workloads import with_period

__all__ = ["Pace", "Replay", "Target", "replay"]


@dataclass(frozen=True, kw_only=True)
class Pace:
    """How requests are sent. Only one connection keeps the order of the trace."""

    batch: int = 1000
    """Requests in a call. With 1, they go to the route for single requests."""
    connections: int = 1
    """The most calls that are under way at once."""
    rate: float | None = None
    """Requests a second, in calls that arrive as a Poisson process. None sends each as soon as it can."""
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("batch", "connections", "rate"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InvalidInputError(f"{name} must be a finite number above 0, not {value}")


_IN_ORDER: Final = Pace()


@dataclass(frozen=True)
class Replay(Result):
    """The bill and the comparison cover the network's open period, and the rest covers this run."""

    network: str
    load: Load

    def as_json(self) -> dict[str, Any]:
        """A run with no comparison has only the fields that `simulate` gives, unless it is a load test."""
        if self.comparison or self.load["rate"] or self.load["connections"] > 1:
            return super().as_json() | {"network": self.network, "load": self.load}
        return super().as_json()


def replay(
    target: Target,
    network: Network,
    trace: Trace,
    *,
    name: str | None = None,
    pace: Pace = _IN_ORDER,
    compare: SolveOptions | None = EXACTLY,
    progress: Progress = quiet,
    note: Note = ignore,
) -> Replay:
    """Create the network, by default under a fresh name, and send it the trace.

    If it exists it is continued: it must equal `network`, and its contents keep their terms.
    """
    existing = target.find(name)
    name = name or f"replay-{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{secrets.token_hex(3)}"
    with target.client() as client:
        if existing is None:
            client.put_network(name, with_period(network, trace).model_dump(exclude_defaults=True))
        else:
            check_same(name, existing, network)
        note(f"{'Continuing' if existing else 'Created'} network {name!r} at {client.url}")
        known: dict[str, float] = {}
        for row in client.contents(name) if existing and (trace.size != 1).any() else ():
            progress("Reading the network's contents", len(known), 0)
            known[row["id"]] = row["size"]
        sizes = zip(trace.contents, trace.size.tolist(), strict=True)
        if known and (kept := sum(known.get(content, size) != size for content, size in sizes)):
            note(f"The network has other sizes than the trace for {kept:,} of the contents, and keeps them")
        controller = OverHttp(target, client, name, network, trace, pace, known)
        result = run(controller, trace, pace.batch, compare, progress)
    load = summary(controller.timings, len(trace), result.seconds, pace.connections, pace.rate)
    return Replay(**vars(result), network=name, load=load)


def check_same(name: str, existing: Network, wanted: Network) -> None:
    if wanted.period_seconds is None:
        wanted = wanted.model_copy(update={"period_seconds": existing.period_seconds})
    for part in Network.model_fields:
        if getattr(existing, part) != getattr(wanted, part):
            raise ConflictError(f"network {name!r} exists and differs in its {part}; it is never replaced")


class OverHttp:
    def __init__(
        self,
        target: Target,
        client: Client,
        name: str,
        network: Network,
        trace: Trace,
        pace: Pace,
        known: Container[str],
    ) -> None:
        self._target, self._client, self._name, self._trace = target, client, name, trace
        self._pace, self._known = pace, known
        self._stations = np.array([station.id for station in network.stations], object)
        self._contents = np.array(trace.contents, object)
        self._served = dict.fromkeys(("local", "neighbour", "origin"), 0)
        self._most_rows = sys.maxsize
        self.timings = Timings()

    def register(self, sizes: dict[str, float]) -> None:
        """A chunk that passes one of the controller's limits is halved, since a refusal changes nothing."""
        rows = [
            {"id": content, "size": size} for content, size in sizes.items() if content not in self._known
        ]
        while chunk := rows[: self._most_rows]:
            try:
                self._client.register(self._name, chunk)
            except LimitError:
                if len(chunk) == 1:
                    raise
                self._most_rows = len(chunk) // 2
            else:
                del rows[: len(chunk)]

    def decide(self, batches: Iterator[slice], answered: Callable[[int], None]) -> None:
        pace = self._pace

        async def play() -> None:
            async with self._target.session() as make:

                async def send(rows: slice) -> None:
                    await make(self._call(rows))
                    answered(rows.stop - rows.start)

                due = arrivals(pace.rate / pace.batch, pace.seed) if pace.rate else None
                await drive(batches, send, pace.connections, due, self.timings)

        run_timed(play(), self.timings)

    def _call(self, rows: slice) -> Call[None]:
        trace, name = self._trace, self._name
        if self._pace.batch == 1:
            row = rows.start
            stations, content = [self._stations[trace.station[row]]], trace.contents[trace.content[row]]
            answer = yield from calls.request(name, stations[0], content, time=trace.time.item(row))
            sources = [answer["fetch_from"]]
        else:
            stations = self._stations[trace.station[rows]].tolist()
            contents, times = self._contents[trace.content[rows]].tolist(), trace.time[rows].tolist()
            sources = (yield from calls.request_batch(name, stations, contents, times=times))["fetch_from"]
        local, origin = sum(map(eq, stations, sources)), sources.count(ORIGIN)
        self._served["local"] += local
        self._served["origin"] += origin
        self._served["neighbour"] += len(sources) - local - origin

    def served(self) -> dict[str, int]:
        return self._served

    def bill(self) -> tuple[int, Amounts]:
        bill = self._client.costs(self._name)
        return bill["requests"], Amounts(
            total=bill["total"], caching=bill["caching"], attrition=bill["attrition"]
        )

    def compare(self, options: SolveOptions, advance: Advance) -> ComparisonDocument:
        job = self._client.start_compare(self._name, plans=False, **options.arguments())["id"]
        contents = len(self._trace.contents)
        try:
            found = self._client.wait_for(job, progress=lambda part: advance(int(part * contents), contents))
        except KeyboardInterrupt:
            # Jobs run one at a time, so one that nobody waits for would hold up the next.
            with (
                contextlib.suppress(ClientError),
                replace(self._target, retry=Retry(tries=1)).client() as once,
            ):
                once.cancel(job)
            raise
        return cast(ComparisonDocument, found)
