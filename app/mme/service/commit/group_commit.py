"""Group commit: the calls that queue up during one commit are decided together, and share the next."""

import array
import asyncio
import functools
import math
import time
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from mme.errors import MmeError
from mme.online import Answers, Engine
from mme.online.answers import Decided, no_answers
from mme.online.tables.id_column import IdColumn, text_of
from mme.online.tables.state import Numbers
from mme.service.commit.commands import run_command
from mme.service.commit.idempotency import Call
from mme.service.commit.receipts import RequestReceipts, read_receipt, write_receipt
from mme.service.commit.shard import Attempt, Shard
from mme.service.context import Context
from mme.service.network_config import NetworkConfig
from mme.service.topology import Topology

# A group of fewer calls than this costs more than it gains by overlapping with another,
# unless its calls are large.
_WORTH_HALVING: Final = 16
_LARGE_CALL_ROWS: Final = 800

#: What a call gets. Requests that were just decided are still arrays.
Result = Answers | Decided


@dataclass
class _Outcome:
    """What a group's calls come to. Each is known by its place in the group."""

    results: dict[int, Result | Exception] = field(default_factory=dict)
    repeats: dict[int, bytes] = field(default_factory=dict)
    """The receipts of the calls that have been made before."""
    decided: tuple[Numbers, Decided] | None = None
    """The stations of all the requests, and the answers to them."""
    hits: int = 0


class _Requests:
    """The requests of a group's calls, end to end, so that one call of the kernel decides them all."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._stations = array.array("i")
        self._contents: list[bytes] = []
        #: Each call with its place in the group, and where its rows start and end.
        self.spans: list[tuple[int, Call, int, int]] = []

    def add(self, place: int, call: Call) -> None:
        start = len(self._stations)
        stations = self._topology.stations.numbers(call.stations)
        if isinstance(stations, list):
            self._stations.fromlist(stations)
        else:
            self._stations.frombytes(stations.tobytes())
        self._contents.append(text_of(call.contents))
        self.spans.append((place, call, start, len(self._stations)))

    def decide(self, engine: Engine) -> tuple[Numbers, Decided]:
        rows = len(self._stations)
        times = np.full(rows, time.time())
        own_times = False
        for _, call, start, end in self.spans:
            if call.times:
                times[start:end] = call.times
            if end > start:
                own_times = bool(call.times)
        stations = np.frombuffer(self._stations, np.int32)
        contents = IdColumn(b"".join(self._contents), rows)
        return stations, engine.decide_checked(stations, contents, times, own_times=own_times)


class GroupCommit:
    """The queue of calls in front of one shard."""

    def __init__(self, context: Context, config: NetworkConfig, shard: Shard, lag: int) -> None:
        """After a pause in its calls, the queue lets `lag` turns of the event loop pass before it decides."""
        self._lag = lag
        self._context = context
        self._config = config
        self._shard = shard
        self._calls: list[Call] = []
        self._waiters: list[asyncio.Future[Result]] = []
        self._draining: asyncio.Task[None] | None = None

    def submit(self, call: Call) -> "asyncio.Future[Result]":
        """Queue a call. The future gets its answers once they are durable, or its error."""
        loop = asyncio.get_running_loop()
        self._calls.append(call)
        self._waiters.append(waiter := loop.create_future())
        self._draining = self._draining or loop.create_task(self._drain())
        return waiter

    async def _drain(self) -> None:
        for _ in range(self._lag):
            await asyncio.sleep(0)
        while self._calls:
            # With every caller in one group, the process would sit idle during its commit. In two, one half
            # is answered and sends again while the other is committed.
            least = 1 if len(self._calls[0].contents) >= _LARGE_CALL_ROWS else _WORTH_HALVING
            size = max(least, (self._context.queued_calls + 1) // 2)
            calls, self._calls = self._calls[:size], self._calls[size:]
            waiters, self._waiters = self._waiters[:size], self._waiters[size:]
            results = await self._commit(calls)
            for place, waiter in enumerate(waiters):
                if waiter.cancelled():
                    continue
                if isinstance(result := results[place], Exception):
                    waiter.set_exception(result)
                else:
                    waiter.set_result(result)
        self._draining = None

    async def _commit(self, calls: list[Call]) -> dict[int, Result | Exception]:
        keys = [call.key for call in calls if call.key is not None]
        rows: float = sum([len(call.contents) for call in calls])
        if any(self._may_close_period(call.times) for call in calls if call.times):
            rows = math.inf  # A close takes time in proportion to all contents.
        try:
            outcome = await self._shard.transact(functools.partial(self._apply, calls), keys, rows)
        except Exception as error:  # Every caller gets it, and the next group is tried afresh.
            return dict.fromkeys(range(len(calls)), error)
        if outcome.decided:
            self._context.metrics.count(*outcome.decided)
        if outcome.hits:
            self._context.metrics.hits.inc(outcome.hits)
        if outcome.repeats:
            await self._answer_repeats(calls, outcome)
        return outcome.results

    def _may_close_period(self, times: list[float]) -> bool:
        engine = self._shard.state.engine if hasattr(self._shard, "state") else None
        if engine is None or not engine.network.renew:
            return False
        _, end = engine.period_bounds
        return end is None or max(times) >= end

    def _apply(self, calls: list[Call], attempt: Attempt) -> _Outcome:
        """A call that is refused gets its error and changes nothing; the others go on."""
        engine = attempt.engine
        outcome = _Outcome()
        requests = _Requests(self._shard.state.topology)
        used_keys = set(attempt.receipts)
        repeats: dict[int, str] = {}
        attempt.idle = True
        for place, call in enumerate(calls):
            if call.key is not None and call.key in used_keys:
                repeats[place] = call.key
                continue
            try:
                if call.times:
                    engine.check_times(call.times)
                if call.command or call.counts is not None:
                    outcome.results[place] = _apply_at_once(call, attempt)
                    outcome.hits += sum(call.counts or ())
                else:
                    requests.add(place, call)
            except MmeError as error:
                outcome.results[place] = error
                continue
            attempt.idle = False
            if call.key is not None:
                used_keys.add(call.key)

        if requests.spans:
            stations, decided = outcome.decided = requests.decide(engine)
            receipts = RequestReceipts(stations, decided, self._shard.state.topology, attempt.commit)
            for place, call, start, end in requests.spans:
                own = outcome.results[place] = decided.rows(start, end)
                if call.key is not None:
                    attempt.new_receipts[call.key] = receipts.write(call, own)
        for place, key in repeats.items():
            outcome.repeats[place] = attempt.receipts.get(key) or attempt.new_receipts[key]
        return outcome

    async def _answer_repeats(self, calls: list[Call], outcome: _Outcome) -> None:
        present = self._shard.state.topology
        topologies = {present.fingerprint: present}

        async def find_topology(fingerprint: bytes) -> Topology:
            if fingerprint not in topologies:
                topologies[fingerprint] = await self._config.former_topology(fingerprint)
            return topologies[fingerprint]

        for place, receipt in outcome.repeats.items():
            try:
                outcome.results[place] = await read_receipt(receipt, calls[place], find_topology)
            except Exception as error:  # It concerns only this caller.
                outcome.results[place] = error


def _apply_at_once(call: Call, attempt: Attempt) -> Answers:
    """Run a command or count hits, and leave the call's receipt."""
    if call.counts is None:
        answers = run_command(attempt.engine, call)
    else:
        attempt.engine.add_hits(call.stations, call.contents, call.counts, call.times)
        answers = no_answers()
    if call.key is not None:
        attempt.new_receipts[call.key] = write_receipt(call, answers, attempt.commit)
    return answers
