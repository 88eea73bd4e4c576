"""Sends the single requests that have queued up as one batch, which costs little more than one of them."""

import asyncio
import copy
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

from mme_client import calls
from mme_client.documents import Answer
from mme_client.errors import ArgumentError, ClientError, InvalidInputError, LimitError, UnavailableError
from mme_client.row_keys import Batch, row_keys
from mme_client.wire import ROUTE, Call, answer_rows, new_key, route_of

_MOST_ROWS: Final = 500
#: The header in which a controller names its own process.
_REPLICA: Final = "mme-replica"


class _Row(NamedTuple):
    """One caller's request, and the future that the caller awaits."""

    station: str
    content: str
    time: float | None
    route: str
    answer: asyncio.Future[Answer]


@dataclass(slots=True)
class _Queue:
    """The requests that can share a batch. It exists only while `sender` has work."""

    sender: asyncio.Task[None] = field(init=False)
    waiting: list[_Row] = field(default_factory=list)
    in_flight: list[_Row] = field(default_factory=list)


class Batcher:
    """Joins concurrent requests into batches, with one call in flight to each replica for each network.

    A request that comes alone is sent at once. A proxy picks the replica by a request's route, so requests
    share a batch only if they have the same route, or if the same replica has answered for their routes.
    """

    def __init__(self, run: Callable[[Call[Any]], Awaitable[Any]]) -> None:
        """`run` makes a call, with its retries, and returns the result."""
        self._run = run
        self._queues: dict[Hashable, _Queue] = {}
        self._replica_of_route: dict[str, str] = {}

    async def request(
        self,
        name: str,
        station: str,
        content: str,
        *,
        time: float | None = None,
        idempotency_key: str | None = None,
    ) -> Answer:
        """Return and raise as `calls.request` does. A request that is cancelled in the queue is not sent."""
        if idempotency_key is not None:
            # The controller keeps one key for a whole call, so this request cannot share one.
            call = calls.request(name, station, content, time=time, idempotency_key=idempotency_key)
            answer: Answer = await self._run(call)
            return answer
        route = route_of(content)
        # A batch has a time for every row or for none.
        kind = name, time is None, self._replica_of_route.get(route) or int(route)
        row = _Row(station, content, time, route, asyncio.get_running_loop().create_future())
        if (queue := self._queues.get(kind)) is None:
            queue = self._queues[kind] = _Queue()
            self._start(name, kind, queue)
        queue.waiting.append(row)
        try:
            return await row.answer
        except asyncio.CancelledError:
            # A call that nobody waits for may hang on a dead connection, and must not hold up the next one.
            if queue.in_flight and all(sent.answer.done() for sent in reversed(queue.in_flight)):
                queue.sender.cancel()
            raise

    def _start(self, name: str, kind: Hashable, queue: _Queue) -> None:
        """Send the queue's next batch in a task of its own, so that no caller's cancellation ends it."""

        async def send_next() -> None:
            queue.in_flight = queue.waiting[:_MOST_ROWS]
            del queue.waiting[:_MOST_ROWS]
            await self._send(name, queue.in_flight)

        def go_on(_: object) -> None:
            # This runs after the callers that were just answered, so their next requests join the next batch.
            for row in queue.in_flight:
                row.answer.cancel()  # It is still pending only if the task was cancelled from outside.
            queue.in_flight = []
            queue.waiting = [row for row in queue.waiting if not row.answer.done()]
            if queue.waiting:
                self._start(name, kind, queue)
            else:
                del self._queues[kind]

        queue.sender = asyncio.create_task(send_next())
        queue.sender.add_done_callback(go_on)

    async def _send(self, name: str, rows: list[_Row]) -> None:
        """Give each row its answer or its error."""
        if not (rows := [row for row in rows if not row.answer.done()]):
            return
        times: Any = None if rows[0].time is None else [row.time for row in rows]
        batch = Batch(new_key(), [row.station for row in rows], [row.content for row in rows], times)
        try:
            answers = await self._run(self._call(name, batch, rows[0].route))
        except Exception as error:
            if len(rows) > 1 and isinstance(error, ArgumentError | InvalidInputError | LimitError):
                # A refusal changes nothing. Halve the batch until the rows at fault stand alone.
                await self._send(name, rows[: len(rows) // 2])
                await self._send(name, rows[len(rows) // 2 :])
            else:
                _fail(rows, batch, error)
            return
        for row, answer in zip(rows, answers, strict=True):
            if not row.answer.done():
                row.answer.set_result(answer)

    def _call(self, name: str, batch: Batch, route: str) -> Call[list[Answer]]:
        """Send a batch by `route`, and note which replica answers. One row goes as a single request."""
        key, stations, contents, times = batch
        if len(contents) == 1:
            time = times[0] if times else None
            single = calls.request(name, stations[0], contents[0], time=time, idempotency_key=key)
            return [(yield from self._by_route(single, route))]
        several = calls.request_batch(name, stations, contents, times=times, idempotency_key=key)
        return answer_rows((yield from self._by_route(several, route)), len(contents))

    def _by_route(self, call: Call[Any], route: str) -> Call[Any]:
        request = next(call)
        request.headers[ROUTE] = route
        try:
            reply = yield request
        except UnavailableError:
            # Perhaps only one shard is away. Its route now stays apart until it is answered again, so that
            # it does not fail the batches of the others.
            self._replica_of_route.clear()
            raise
        if replica := reply.headers.get(_REPLICA):
            if self._replica_of_route.get(route, replica) != replica:
                # A replica has come or gone, so the other routes may have moved too.
                self._replica_of_route.clear()
            self._replica_of_route[route] = replica
        try:
            call.send(reply)
        except StopIteration as end:
            return end.value


def _fail(rows: list[_Row], batch: Batch, error: Exception) -> None:
    """Give each caller an error of its own, with the key under which its request is safe to repeat."""
    errors = [error] * len(rows)
    if len(rows) > 1 and isinstance(error, ClientError):
        for place, key in enumerate(row_keys(batch)):
            own = errors[place] = copy.copy(error)
            own.idempotency_key = key
            own.__cause__ = error.__cause__
    for row, row_error in zip(rows, errors, strict=True):
        if not row.answer.done():
            row.answer.set_exception(row_error)
