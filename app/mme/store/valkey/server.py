"""One Valkey server: connections to it, and scripts run on it within a deadline."""

import asyncio
import contextlib
import hashlib
import math
import time
from collections.abc import AsyncIterator, Sequence
from typing import Any, Final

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
        self._closed = False

    async def run(self, script: Script, keys: Sequence[Argument], arguments: Sequence[Argument]) -> list[Any]:
        """Run a script, wait for the replicas that `--store-acks` asks for, and return its results.

        It is never sent twice, because after a lost reply nobody can tell whether it ran.
        """
        async with self._connection() as connection:
            if time.monotonic() > self._checked_until:
                self._check(await _ask(connection, b"INFO", b"memory"))
            try:
                reply = await _ask(connection, b"EVALSHA", script.sha, len(keys), *keys, *arguments)
            except exceptions.NoScriptError:  # A restart or a failover empties the server's script cache.
                reply = await _ask(connection, b"EVAL", script.source, len(keys), *keys, *arguments)
            if reply[0] and (acks := self._options.acks):
                # WAIT counts only the writes of its own connection.
                got = await _ask(connection, b"WAIT", acks, math.ceil(500 * self._options.timeout))
                if got < acks:
                    raise TimeoutError(f"{got} of its replicas had the write in time; --store-acks is {acks}")
        results: list[Any] = reply[1:]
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
        """Close the idle connections now, and the others when their calls end."""
        self._closed = True
        await self._hang_up()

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
    # The library's own packing takes as long as all the rest of a call.
    items = [item if isinstance(item, bytes) else str(item).encode() for item in command]
    packed = b"".join([b"$%d\r\n%b\r\n" % (len(item), item) for item in items])
    await connection.send_packed_command(b"*%d\r\n%b" % (len(items), packed), check_health=False)
    return await connection.read_response(disable_decoding=True)
