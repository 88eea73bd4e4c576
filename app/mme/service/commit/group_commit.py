"""Group commit: the calls that queue up during one commit are decided together, and share the next."""

import asyncio
import operator
import time
from dataclasses import dataclass, field
from typing import Final, cast

from mme.errors import MmeError
from mme.online import Answers
from mme.service.commands import run_command
from mme.service.commit.idempotency import Call, no_answers, some_answers
from mme.service.commit.shard import Attempt, Shard
from mme.service.context import Context

_WORTH_HALVING: Final = 16  # calls; a smaller group costs more than it overlaps


@dataclass
class _Outcome:
    results: dict[int, Answers | Exception] = field(default_factory=dict)
    """By the call's place in the group."""
    decided: Answers | None = None
    local: int = 0
    hits: int = 0


class GroupCommit:
    """The queue of calls in front of one shard."""

    def __init__(self, context: Context, shard: Shard) -> None:
        self._context, self._shard = context, shard
        self._calls: list[Call] = []
        self._waiters: list[asyncio.Future[Answers]] = []
        self._draining: asyncio.Task[None] | None = None

    def submit(self, call: Call) -> "asyncio.Future[Answers]":
        """Queue a call. The future gets its answers once they are durable, or its error."""
        loop = asyncio.get_running_loop()
        self._calls.append(call)
        self._waiters.append(waiter := loop.create_future())
        self._draining = self._draining or loop.create_task(self._drain())
        return waiter

    async def _drain(self) -> None:
        while self._calls:
            # With every caller in one group, the process would sit idle during its commit. In two, one half
            # is answered and sends again while the other is committed.
            size = max(_WORTH_HALVING, (self._context.queued_calls + 1) // 2)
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

    async def _commit(self, calls: list[Call]) -> dict[int, Answers | Exception]:
        keys = [call.key for call in calls if call.key is not None]
        rows = sum([len(call.contents) for call in calls])
        try:
            outcome = await self._shard.transact(lambda attempt: self._decide(calls, attempt), keys, rows)
        except Exception as error:  # every caller gets it, and the next group is tried afresh
            return dict.fromkeys(range(len(calls)), error)
        if outcome.decided:
            self._context.metrics.count(outcome.decided, outcome.local)
        if outcome.hits:
            self._context.metrics.hits.inc(outcome.hits)
        return outcome.results

    def _decide(self, calls: list[Call], attempt: Attempt) -> _Outcome:
        """A call that is refused gets its error and changes nothing; the others go on."""
        engine, outcome, now = attempt.engine, _Outcome(), time.time()
        stations: list[int] = []
        contents: list[str] = []
        times: list[float] = []
        accepted: dict[int, tuple[int, int]] = {}  # where each call's rows are in those columns
        keys, repeats, own_times = set(attempt.receipts), [], False
        for place, call in enumerate(calls):
            if call.key in keys:
                repeats.append(place)
                continue
            start = len(stations)
            try:
                if call.times:
                    engine.check_times(call.times)
                if call.command:
                    outcome.results[place] = run_command(engine, call)
                elif call.counts is None:
                    stations += engine.costs.numbers(call.stations)
                    contents += call.contents
                    times += call.times or [now] * len(call.contents)
                    own_times = bool(call.times) if call.contents else own_times
                else:
                    engine.add_hits(call.stations, call.contents, call.counts, call.times)
                    outcome.hits += sum(call.counts)
            except MmeError as error:
                outcome.results[place] = error
                continue
            accepted[place] = start, len(stations)
            if call.key is not None:
                keys.add(call.key)

        answers = no_answers()
        if stations:
            answers = outcome.decided = engine.decide_checked(stations, contents, times, own_times=own_times)
            asking = map(engine.costs.stations.__getitem__, stations)
            outcome.local = sum(map(operator.eq, asking, answers["fetch_from"]))
        attempt.idle = not accepted

        for place, (start, end) in accepted.items():
            own = cast(Answers, outcome.results.setdefault(place, some_answers(answers, start, end)))
            if (key := calls[place].key) is not None:
                attempt.new_receipts[key] = calls[place].receipt(own, attempt.commit)
        for place in repeats:
            key = calls[place].key or ""
            try:
                outcome.results[place] = calls[place].first_answers(
                    attempt.receipts.get(key) or attempt.new_receipts[key]
                )
            except MmeError as error:
                outcome.results[place] = error
        return outcome
