"""The `Decider` that is a controller, reached over HTTP."""

import contextlib
import csv
import io
import sys
from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from decimal import Decimal
from operator import eq
from typing import Any, Final, cast

import numpy as np

from mme.formats import Trace
from mme.model import ORIGIN, Charges, Network
from mme.offline import ComparisonDocument, SolveOptions
from mme_client import Client, ClientError, JobError, LimitError, Retry, calls
from mme_client.wire import Call
from mme_loadgen.hindsight import Bills
from mme_loadgen.load import Pace, Timings, arrivals, drive, run_timed
from mme_loadgen.results import Result
from mme_loadgen.runs import run
from mme_loadgen.stages import Progress, Watch, watching
from mme_loadgen.target import Target
from mme_loadgen.traffic import Outcomes, outcomes_of

_POLL_SECONDS: Final = 0.5
_AMOUNTS: Final = ("caching", "attrition", "planned", "fills")


class OverHttp:
    """Sends a trace to the network `name`, whose `known` contents keep their terms."""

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
        self.network = network
        self.outcomes: Outcomes | None = None
        self.timings = Timings()
        self._target: Final = target
        self._client: Final = client
        self._name: Final = name
        self._trace: Final = trace
        self._pace: Final = pace
        self._known: Final = known
        self._stations: Final = np.array([station.id for station in network.stations], object)
        self._contents: Final = np.array(trace.contents, object)
        self._served: Final = dict.fromkeys(("local", "neighbour", "origin"), 0)
        self._evictions = 0
        self._first_period: int | None = None
        self._most_rows = sys.maxsize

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
        """Send those rows of the trace at the pace, and tell `answered` how many each time."""
        pace = self._pace
        if self.outcomes is None:
            self.outcomes = np.empty(len(self._trace), np.uint8)
        outcomes = self.outcomes

        async def play() -> None:
            async with self._target.session() as make:

                async def send(rows: slice) -> None:
                    outcomes[rows] = await make(
                        self._send_one(rows.start) if pace.batch == 1 else self._send(rows)
                    )
                    answered(rows.stop - rows.start)

                due = arrivals(pace.rate / pace.batch, pace.seed) if pace.rate else None
                await drive(batches, send, pace.connections, due, self.timings)

        run_timed(play(), self.timings)

    def _send_one(self, row: int) -> Call[Outcomes]:
        trace = self._trace
        station, content = self._stations[trace.station[row]], trace.contents[trace.content[row]]
        answer = yield from calls.request(self._name, station, content, time=trace.time.item(row))
        self._count([station], [answer["fetch_from"]], len(answer.get("evict", ())))
        fields = answer["hit"], answer["fetch_from"], answer["cache_at"], answer["fill_from"]
        return cast(Outcomes, outcomes_of(*fields, origin=ORIGIN, nobody=None))

    def _send(self, rows: slice) -> Call[Outcomes]:
        trace = self._trace
        stations = self._stations[trace.station[rows]].tolist()
        contents = self._contents[trace.content[rows]].tolist()
        answers = yield from calls.request_batch(
            self._name, stations, contents, times=trace.time[rows].tolist()
        )
        self._count(stations, answers["fetch_from"], sum(map(len, answers.get("evict", ()))))
        names = np.array([answers["fetch_from"], answers["cache_at"], answers["fill_from"]], object)
        source, cache_at, fill_from = names
        hit = np.array(answers["hit"])
        return cast(Outcomes, outcomes_of(hit, source, cache_at, fill_from, origin=ORIGIN, nobody=None))

    def _count(self, stations: list[str], sources: list[str], evictions: int) -> None:
        local, origin = sum(map(eq, stations, sources)), sources.count(ORIGIN)
        self._served["local"] += local
        self._served["origin"] += origin
        self._served["neighbour"] += len(sources) - local - origin
        self._evictions += evictions

    def counts(self) -> dict[str, int]:
        """The requests of this run by their source, and its evictions."""
        return {**self._served, "evictions": self._evictions}

    def bills(self) -> Bills:
        """The exact bills so far, from the period that was open at the first call."""
        latest = self._client.costs(self._name)["period"]
        self._first_period = self._first_period or latest
        return {period: self._exact_bill(period) for period in range(self._first_period, latest + 1)}

    def _exact_bill(self, period: int) -> Charges:
        """Only the CSV has every digit."""
        text = self._client.costs_csv(self._name, "provider", period=period).removeprefix("\ufeff")
        rows = csv.DictReader(io.StringIO(text, newline=""))
        bills = (
            Charges(int(row["requests"]), *(Decimal(row.get(name, 0)) for name in _AMOUNTS)) for row in rows
        )
        return sum(bills, Charges())

    def run_open_period(self, compare: SolveOptions | None, progress: Progress) -> Result:
        """Send the trace. The bill, and the controller's own comparison, cover the whole open period."""
        result, _ = run(self, self._trace, self._pace.batch, progress, whole_period=True)
        if compare is None:
            return result
        with watching(progress, result.online["total"]) as watch:
            comparison = self._compare(compare, watch)
        online = {**result.online, **comparison["online"]}
        return replace(result, requests=comparison["requests"], online=online, comparison=comparison)  # type: ignore[arg-type]

    def _compare(self, options: SolveOptions, watch: Watch) -> ComparisonDocument:
        client, contents = self._client, len(self._trace.contents)
        watch.progress(0, contents)
        job = client.start_compare(self._name, plans=False, **options.arguments())
        try:
            while job["status"] in ("queued", "running"):
                if watch.stop.is_set():
                    client.stop_job(job["id"])
                job = client.job(job["id"], wait=_POLL_SECONDS)
                watch.progress(int(job["progress"] * contents), contents)
                if bounds := job.get("optimum_bounds"):
                    watch.on_bounds(*bounds)
        except KeyboardInterrupt:
            # Jobs run one at a time, so one that nobody waits for would hold up the next.
            once = replace(self._target, retry=Retry(tries=1))
            with contextlib.suppress(ClientError), once.client() as hasty:
                hasty.cancel(job["id"])
            raise
        if job["status"] != "done":
            raise JobError(job)
        # The reply also names the period and the requests that it leaves out. That matters only if it does.
        found: dict[str, Any] = dict(job["result"] or {})
        if not found.get("left_out"):
            found = {name: value for name, value in found.items() if name not in ("period", "left_out")}
        return cast(ComparisonDocument, found)
