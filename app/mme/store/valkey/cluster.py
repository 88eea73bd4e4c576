"""Which server has which slot. A lone server is a cluster that has them all.

Neither library's cluster client keeps one call's trouble from the others. When a single primary is away,
that of valkey-py 6.2 closes its connections to all of them, which fails the writes in flight to the healthy
ones, and it forgets the address that it would need to recover. valkey-glide 2.6 has one connection to each
server, so a WAIT for one write holds up every other call to that server.
"""

import asyncio
import contextlib
import logging
import math
import random
import time
from collections.abc import AsyncIterator, Sequence
from typing import Any, Final

from valkey.crc import VALKEY_CLUSTER_HASH_SLOTS

from mme.errors import StoreError, UnavailableError
from mme.store.options import StoreOptions
from mme.store.valkey import scripts
from mme.store.valkey.address import Endpoint, read_url
from mme.store.valkey.server import Argument, RedirectedError, Script, UnsentError, ValkeyServer

# Older servers cannot be told in a script's first line that it writes.
_LEAST_VERSION: Final = 7
# Calls wait this long for a new map of the slots, and one is asked for at most this often.
_MAP_SECONDS: Final = 0.2
_MOVING_SECONDS: Final = 0.02
_KEYS_IN_A_SCAN_STEP: Final = 5000

_log = logging.getLogger(__name__)


class Cluster:
    """The servers behind a store's URL. It sends each script to the primary that has the script's slot."""

    def __init__(self, url: str, options: StoreOptions) -> None:
        self._options = options
        seed, self._dial = read_url(url, options)
        self._servers: dict[Endpoint, ValkeyServer] = {}
        self._seed = self._server(seed)
        self._primaries = [self._seed] * VALKEY_CLUSTER_HASH_SLOTS
        self._members: set[ValkeyServer] = set()  # This stays empty for a lone server.
        self._mapping: asyncio.Task[None] | None = None
        self._mapping_until = -math.inf

    async def open(self, commands: Sequence[str]) -> None:
        """Find the servers. Raises `StoreError` if one is set up unsafely or refuses one of the commands."""
        info = await self._seed.inspect()
        if int(info.get("redis_version", "0").partition(".")[0]) < _LEAST_VERSION:
            raise StoreError(f"{self._seed.name} is too old: use Valkey, or Redis {_LEAST_VERSION} or later")
        infos = {self._seed: info}
        if info.get("cluster_enabled") == "1":
            await self._read_map(self._seed)
            for server in self._members:
                with contextlib.suppress(UnavailableError):  # One that is away is checked when it is used.
                    infos[server] = await server.inspect()
        elif info.get("role") != "master":
            raise StoreError(f"{self._seed.name} is a read-only replica: name its primary")
        for server in infos:
            try:
                refused = await server.run(scripts.FIND_REFUSED, [], commands)
            except UnavailableError:
                if server is self._seed:
                    raise
                continue  # It may still be loading its files.
            if refused:
                names = b", ".join(refused).decode()
                raise StoreError(f"{server.name} lacks or refuses {names}; allow them on the keys mme:*")
        if forgetful := [server.name for server, info in infos.items() if info.get("aof_enabled") == "0"]:
            _log.warning(
                "appendonly is off, so a restart of Valkey loses writes; turn it on with CONFIG SET first",
                extra={"stores": forgetful},
            )

    async def run(
        self, slot: int, script: Script, keys: Sequence[Argument], arguments: Sequence[Argument] = ()
    ) -> list[Any]:
        """Run a script on the slot's primary, and return its results.

        It is tried again only where it is known not to have run. Otherwise this raises `UnavailableError`.
        """
        deadline = time.monotonic() + self._options.timeout
        hops = 0
        while True:
            server = self._primaries[slot]
            try:
                return await server.run(script, keys, arguments)
            except RedirectedError as error:
                if time.monotonic() > deadline:
                    raise
                if error.moved_to:
                    self._primaries[slot] = self._server(error.moved_to)
                # ASK is not followed: while a slot moves key by key, neither side runs a script on many keys.
                if hops or not error.moved_to:
                    await asyncio.sleep(_MOVING_SECONDS)
                hops += 1
            except UnavailableError as error:
                await self._remap()
                moved = self._primaries[slot] is not server
                if not (moved and isinstance(error, UnsentError) and time.monotonic() < deadline):
                    raise

    def primary(self, slot: int) -> ValkeyServer:
        """Return the server that was last known to have the slot."""
        return self._primaries[slot]

    async def scan(self, pattern: bytes, slot: int | None = None) -> AsyncIterator[list[bytes]]:
        """Yield the keys that match, some at a time, from every primary or only from that of one slot.

        Raises `UnavailableError` if a primary is away, or if slots moved meanwhile and may have been missed.
        """
        before = await self._fresh_primaries(slot)
        for server in dict.fromkeys(before):
            cursor = b""
            while cursor != b"0":
                options = b"MATCH", pattern, b"COUNT", _KEYS_IN_A_SCAN_STEP
                cursor, keys = await server.ask(b"SCAN", cursor or 0, *options)
                yield keys
        if await self._fresh_primaries(slot) != before:
            raise UnavailableError("the store moved a slot during a search of its keys")

    async def close(self) -> None:
        """Close every connection."""
        if self._mapping:
            self._mapping.cancel()
            await asyncio.wait([self._mapping])
        for server in self._servers.values():
            await server.close()

    def _server(self, endpoint: Endpoint) -> ValkeyServer:
        if endpoint not in self._servers:
            self._servers[endpoint] = ValkeyServer(endpoint, self._dial, self._options)
        return self._servers[endpoint]

    async def _fresh_primaries(self, slot: int | None) -> list[ValkeyServer]:
        if self._members:
            await self._find_map()
        return self._primaries.copy() if slot is None else [self._primaries[slot]]

    async def _remap(self) -> None:
        if not self._members:
            return
        if not self._mapping or (self._mapping.done() and time.monotonic() > self._mapping_until):
            self._mapping = asyncio.create_task(self._find_map())
            self._mapping_until = time.monotonic() + _MAP_SECONDS
        if (seconds := self._mapping_until - time.monotonic()) > 0:
            await asyncio.wait([self._mapping], timeout=seconds)

    async def _find_map(self) -> None:
        # They are asked in random order, or one that is cut off from the others could be believed for ever.
        for server in sorted(
            {self._seed, *self._members}, key=lambda server: (server.failing, random.random())
        ):
            with contextlib.suppress(UnavailableError):
                await self._read_map(server)
                return

    async def _read_map(self, source: ValkeyServer) -> None:
        members = set()
        for first, last, *addresses in await source.ask(b"CLUSTER", b"SLOTS"):
            # An address without a host means the host of the server that was asked.
            servers = [self._server(((s[0] or b"").decode() or source.endpoint[0], s[1])) for s in addresses]
            self._primaries[first : last + 1] = servers[:1] * (last + 1 - first)
            members.update(servers)
        self._members = members or self._members or {source}
