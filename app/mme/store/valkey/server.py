"""One Valkey server: connections to it, and scripts run on it within a deadline."""

import asyncio
import contextlib
import hashlib
import math
import time
from collections.abc import AsyncIterator, Sequence
from typing import Any, Final, NamedTuple

from valkey import exceptions
from valkey.asyncio.connection import Connection

from mme.errors import StoreError, UnavailableError
from mme.store.options import StoreOptions
from mme.store.valkey.address import Dial, Endpoint

Argument = str | bytes | int

_MOST_CONNECTIONS: Final = 64
# Calls queue behind each other. After one has waited in vain, the rest fail at once for this long.
_REST_SECONDS: Final = 0.5
_CHECK_SECONDS: Final = 5
_REDIRECTIONS: Final = ("MOVED", "ASK", "TRYAGAIN")


class Script:
    """Lua that returns a list, whose first item says whether it wrote anything that replicas must get."""

    def __init__(self, source: str) -> None:
        self.source: Final = source
        self.sha: Final = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()


class _ScriptCall(NamedTuple):
    script: Script
    arguments: tuple[Argument, ...]
    """The number of keys, the keys, and then the script's own arguments."""
    results: asyncio.Future[list[Any]]

    def settle(self, outcome: list[Any] | Exception) -> None:
        """Give the caller a reply's results or an error, unless it has an outcome or has stopped waiting."""
        if self.results.done():
            return
        if isinstance(outcome, Exception):
            self.results.set_exception(outcome)
        else:
            self.results.set_result(outcome[1:])


class UnsentError(UnavailableError):
    """The call never left, so another server may be tried."""


class RedirectedError(UnavailableError):
    """The server ran nothing, because the slot has moved or is moving."""

    def __init__(self, reply: str, moved_to: Endpoint | None) -> None:
        super().__init__(f"the store is moving a slot: {reply}")
        self.moved_to: Final = moved_to


class ValkeyServer:
    """A pool of connections to one server. Every failure of a call is raised as an `UnavailableError`."""

    def __init__(self, endpoint: Endpoint, dial: Dial, options: StoreOptions) -> None:
        self.endpoint: Final = endpoint
        self.name: Final = "the store at {} port {}".format(*endpoint)
        #: Whether its last call went unanswered.
        self.failing = False
        self._dial = dial
        self._options = options
        self._idle: list[Connection] = []
        self._places = asyncio.Semaphore(_MOST_CONNECTIONS)
        self._checked_until = self._resting_until = -math.inf
        self._cause = ""
        self._queued: list[_ScriptCall] = []
        self._sending: set[asyncio.Task[None]] = set()
        self._closed = False

    def run(
        self, script: Script, keys: Sequence[Argument], arguments: Sequence[Argument]
    ) -> "asyncio.Future[list[Any]]":
        """Run a script, wait for the replicas that `--store-acks` asks for, and return its results.

        It is never sent twice, because after a lost reply nobody can tell whether it ran. The scripts of one
        turn of the event loop are sent together, so that they share a system call and a sync of the disk.
        """
        if not self._queued:
            task = asyncio.create_task(self._send_queued())
            self._sending.add(task)
            task.add_done_callback(self._sending.discard)
        results = asyncio.get_running_loop().create_future()
        self._queued.append(_ScriptCall(script, (len(keys), *keys, *arguments), results))
        return results

    async def ask(self, *command: Argument) -> Any:
        """Send one command, and return its reply."""
        async with self._connection() as connection:
            return await _ask(connection, *command)

    async def inspect(self) -> dict[str, str]:
        """Return the fields of INFO. Raises `StoreError` if the server may evict keys."""
        return self._check(await self.ask(b"INFO"))

    async def check_room(self, size: int) -> None:
        """Raise `UnavailableError` unless the server has that many bytes free."""
        info = _fields(await self.ask(b"INFO", b"memory"))
        limit = int(info.get("maxmemory", 0))
        free = limit - int(info.get("used_memory", 0)) + int(info.get("mem_not_counted_for_evict", 0))
        if limit and free < size:
            raise UnavailableError(
                f"{self.name} has {max(free, 0):,} bytes left below its maxmemory, and a write needs {size:,}"
            )

    async def close(self) -> None:
        """Close the connections. Scripts that are under way fail."""
        self._closed = True
        for task in self._sending:
            task.cancel()
        await asyncio.gather(*self._sending, return_exceptions=True)
        await self._hang_up()

    async def _send_queued(self) -> None:
        calls, self._queued = self._queued, []
        try:
            async with self._connection() as connection:
                if time.monotonic() > self._checked_until:
                    self._check(await _ask(connection, b"INFO", b"memory"))
                refusals = await self._exchange(connection, calls)
            for call, refusal in refusals:
                call.settle(await self._failure(refusal, sent=True))
        except Exception as error:
            for call in calls:
                call.settle(error)
        finally:
            for call in calls:
                if not call.results.done():
                    call.settle(UnavailableError("the store has been closed"))

    async def _exchange(
        self, connection: Connection, calls: list[_ScriptCall]
    ) -> list[tuple[_ScriptCall, Exception]]:
        """Send the calls, and settle those that succeed. Returns the others, each with the server's error."""
        refusals: list[tuple[_ScriptCall, Exception]] = []
        unacknowledged: list[tuple[_ScriptCall, list[Any]]] = []
        commands = [(b"EVALSHA", call.script.sha, *call.arguments) for call in calls]
        while calls:
            await _send(connection, commands)
            uncached = []
            for call in calls:
                try:
                    reply = await connection.read_response(disable_decoding=True)
                except exceptions.NoScriptError:  # A restart or a failover empties the server's script cache.
                    uncached.append(call)
                except exceptions.ResponseError as error:
                    refusals.append((call, error))
                else:
                    if reply[0] and self._options.acks:
                        unacknowledged.append((call, reply))
                    else:
                        call.settle(reply)
            calls = uncached
            commands = [(b"EVAL", call.script.source, *call.arguments) for call in calls]
        if unacknowledged:
            # WAIT counts only the writes of its own connection.
            acks = self._options.acks
            got = await _ask(connection, b"WAIT", acks, math.ceil(500 * self._options.timeout))
            if got < acks:
                raise TimeoutError(f"{got} of its replicas had the write in time; --store-acks is {acks}")
            for call, reply in unacknowledged:
                call.settle(reply)
        return refusals

    def _check(self, text: bytes) -> dict[str, str]:
        # The policy is taken from INFO, because hosted servers withhold CONFIG GET.
        info = _fields(text)
        if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
            raise StoreError(f"{self.name} may evict keys: set maxmemory-policy to noeviction, not {policy}")
        self._checked_until = time.monotonic() + _CHECK_SECONDS
        return info

    @contextlib.asynccontextmanager
    async def _connection(self) -> AsyncIterator[Connection]:
        if time.monotonic() < self._resting_until:
            raise UnsentError(self._cause)
        sent = False
        try:
            async with asyncio.timeout(self._options.timeout), self._places:
                connection = self._idle.pop() if self._idle else self._dial(self.endpoint)
                try:
                    await self._connect(connection)
                    sent = True
                    yield connection
                except exceptions.ResponseError:
                    raise  # The reply was read, so the connection is as good as before.
                except BaseException:
                    await connection.disconnect(nowait=True)
                    raise
                finally:
                    if self._closed:
                        await connection.disconnect(nowait=True)
                    elif connection.is_connected:
                        self._idle.append(connection)
        except (exceptions.ValkeyError, OSError, StoreError) as error:
            raise await self._failure(error, sent) from None
        self.failing = False

    async def _connect(self, connection: Any) -> None:  # The library leaves these methods untyped.
        if connection.is_connected and await connection.can_read_destructive():  # The server has closed it.
            await connection.disconnect(nowait=True)
        if not connection.is_connected:
            await connection.connect()
            self._checked_until = -math.inf  # The name may lead to another server than it did before.

    async def _failure(self, error: Exception, sent: bool) -> UnavailableError:
        words = str(error).split()
        if isinstance(error, exceptions.ResponseError) and words and words[0] in _REDIRECTIONS:
            host, _, port = words[-1].rpartition(":")
            moved_to = (host or self.endpoint[0], int(port)) if words[0] == "MOVED" else None
            return RedirectedError(str(error), moved_to)
        if isinstance(error, StoreError):
            cause = str(error)
        elif isinstance(error, exceptions.AuthenticationError):
            cause = f"{self.name} refuses the user or the password"
        else:
            cause = f"{self.name} cannot be used: {str(error) or f'no reply in {self._options.timeout:g} s'}"
        if isinstance(error, TimeoutError):
            self._cause = cause
            self._resting_until = time.monotonic() + _REST_SECONDS
        # A server that has become a replica may have handed its name on to the new primary.
        if isinstance(error, exceptions.ReadOnlyError) or not isinstance(error, exceptions.ResponseError):
            await self._hang_up()
            self.failing = True
        return UnavailableError(cause) if sent else UnsentError(cause)

    async def _hang_up(self) -> None:
        while self._idle:
            await self._idle.pop().disconnect(nowait=True)


def _fields(info: bytes) -> dict[str, str]:
    return dict(line.partition(":")[::2] for line in info.decode(errors="replace").splitlines())


async def _ask(connection: Connection, *command: Argument) -> Any:
    await _send(connection, [command])
    return await connection.read_response(disable_decoding=True)


async def _send(connection: Connection, commands: Sequence[Sequence[Argument]]) -> None:
    # The library's own packing takes as long as all the rest of a call.
    packed = []
    for command in commands:
        items = [item if type(item) is bytes else str(item).encode() for item in command]
        packed.append(b"*%d\r\n" % len(items))
        packed += [b"$%d\r\n%b\r\n" % (len(item), item) for item in items]
    await connection.send_packed_command(b"".join(packed), check_health=False)
