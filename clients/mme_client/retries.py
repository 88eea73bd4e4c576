"""When a request is tried again. Every try is the same request, under the same idempotency key."""

import asyncio
import itertools
import math
import random
import time
from collections.abc import Awaitable, Callable, Generator
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from typing import Final, TypeVar, cast

from mme_client.errors import ArgumentError, ClientError, NotFoundError, UnavailableError, UnreachableError
from mme_client.wire import KEY, Call, Reply, Request

_T = TypeVar("_T")
# The global generator is left alone, since its seed and sequence belong to the caller.
_JITTER: Final = random.SystemRandom()
Outcome = Reply | UnreachableError
#: Yields a request with the seconds to pause before it, and is sent what came of it.
Tries = Generator[tuple[float, Request], Outcome, _T]


@dataclass(frozen=True, kw_only=True)
class Retry:
    """How often a call is tried: exponential back-off with jitter. A bad field raises `ArgumentError`."""

    tries: int = 6
    """The number of tries in all, so 1 never retries."""
    backoff: float = 0.1
    """The longest first pause, in seconds. It doubles each time, and a pause is at least half of it."""
    max_backoff: float = 5
    max_retry_after: float = 60
    """A reply that asks for a longer pause than this is an error at once."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (least := int(name == "tries")) <= value < math.inf:
                raise ArgumentError(f"{name}: it must be a finite number from {least} up, not {value}")

    def run(self, call: Call[_T], send: Callable[[Request], Outcome]) -> _T:
        """Return the result of `call`, making each try with `send`. Raises the last try's `ClientError`."""
        tries = self._tries(call)
        try:
            pause, request = next(tries)
            while True:
                if pause:
                    time.sleep(pause)
                pause, request = tries.send(send(request))
        except StopIteration as end:
            return cast(_T, end.value)

    async def run_async(self, call: Call[_T], send: Callable[[Request], Awaitable[Outcome]]) -> _T:
        """Do as `run` does, with a `send` that is awaited."""
        tries = self._tries(call)
        try:
            pause, request = next(tries)
            while True:
                if pause:
                    await asyncio.sleep(pause)
                pause, request = tries.send(await send(request))
        except StopIteration as end:
            return cast(_T, end.value)

    def _tries(self, call: Call[_T]) -> Tries[_T]:
        try:
            request = next(call)
            while True:
                try:
                    reply = yield from self._until_answered(request)
                except ClientError as error:
                    request = call.throw(error)
                else:
                    request = call.send(reply)
        except StopIteration as end:
            return cast(_T, end.value)

    def _until_answered(self, request: Request) -> Tries[Reply]:
        pause = 0.0
        backoff = self.backoff
        for tried in itertools.count(1):
            outcome = yield pause, request
            error: ClientError
            if not isinstance(outcome, Reply):
                error, asked = outcome, 0.0
            elif 200 <= outcome.status < 300:
                return outcome
            else:
                error, asked = outcome.error(), _retry_after(outcome)
                if request.removes and tried > 1 and isinstance(error, NotFoundError):
                    return outcome
            passing = isinstance(error, UnreachableError | UnavailableError)
            if not passing or tried >= self.tries or asked > self.max_retry_after:
                break
            backoff = min(backoff, self.max_backoff)
            # The jitter comes on top of Retry-After, or all who were refused together would return together.
            pause = asked + backoff * _JITTER.uniform(0.5, 1)
            backoff *= 2
        error.idempotency_key = request.headers.get(KEY)
        raise error


def _retry_after(reply: Reply) -> float:
    """Return the pause that `Retry-After` asks for, as seconds or as a date (RFC 9110), and otherwise 0."""
    text = reply.headers.get("retry-after", "").strip()
    if text.isascii() and text.isdigit():
        return float(text)
    try:
        date = parsedate_tz(text)
        return max(mktime_tz(date) - time.time(), 0) if date else 0
    except (ValueError, OverflowError):
        return 0
