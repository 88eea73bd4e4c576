"""Which server has which slot. A lone server is a cluster that has them all.

The library's own cluster client will not do: it sends a command again when the reply is lost, and cannot
follow one with WAIT on the same connection.
"""

import asyncio
import contextlib
import logging
import math
import random
import time
from collections.abc import Sequence
from typing import Any, Final

from valkey.crc import VALKEY_CLUSTER_HASH_SLOTS

from mme.errors import StoreError, UnavailableError
from mme.store.options import StoreOptions
from mme.store.valkey.address import Endpoint, read_url
from mme.store.valkey.server import Argument, RedirectedError, Script, UnsentError, ValkeyServer

_LEAST_VERSION: Final = 7  # for the first line of a script to say that it writes
_MAP_SECONDS: Final = 0.2  # how long calls wait for a new map of the slots, and how often one is asked for
_MOVING_SECONDS: Final = 0.02

_log = logging.getLogger(__name__)


class Cluster:
    def __init__(self, url: str, options: StoreOptions) -> None:
        self._options = options
        seed, self._dial = read_url(url, options)
        self._servers: dict[Endpoint, ValkeyServer] = {}
        self._seed = self._server(seed)
        self._primaries = [self._seed] * VALKEY_CLUSTER_HASH_SLOTS
        self._members: set[ValkeyServer] = set()  # none for a lone server
        self._mapping: asyncio.Task[None] | None = None
        self._mapping_until = -math.inf

    async def open(self) -> None:
        """Find the servers, and refuse any that is set up unsafely."""
        info = await self._seed.inspect()
        if int(info.get("redis_version", "0").partition(".")[0]) < _LEAST_VERSION:
            raise StoreError(f"{self._seed.name} is too old: use Valkey, or Redis {_LEAST_VERSION} or later")
        infos = {self._seed: info}
        if info.get("cluster_enabled") == "1":
            await self._read_map(self._seed)
            for server in self._members:
                with contextlib.suppress(UnavailableError):  # one that is away is checked when it is used
                    infos[server] = await server.inspect()
        elif info.get("role") != "master":
            raise StoreError(f"{self._seed.name} is a read-only replica: name its primary")
        if forgetful := [server.name for server, info in infos.items() if info.get("aof_enabled") == "0"]:
            _log.warning(
                "appendonly is off, so a restart of Valkey loses writes", extra={"stores": forgetful}
            )

    async def run(
        self, slot: int, script: Script, keys: Sequence[Argument], arguments: Sequence[Argument] = ()
    ) -> list[Any]:
        """Run a script on the slot's primary. It is tried again only where it is known not to have run."""
        deadline, hops = time.monotonic() + self._options.timeout, 0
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

    async def close(self) -> None:
        if self._mapping:
            self._mapping.cancel()
            await asyncio.wait([self._mapping])
        for server in self._servers.values():
            await server.close()

    def _server(self, endpoint: Endpoint) -> ValkeyServer:
        if endpoint not in self._servers:
            self._servers[endpoint] = ValkeyServer(endpoint, self._dial, self._options)
        return self._servers[endpoint]

    async def _remap(self) -> None:
        if not self._members:
            return
        if not self._mapping or (self._mapping.done() and time.monotonic() > self._mapping_until):
            self._mapping = asyncio.create_task(self._find_map())
            self._mapping_until = time.monotonic() + _MAP_SECONDS
        if (seconds := self._mapping_until - time.monotonic()) > 0:
            await asyncio.wait([self._mapping], timeout=seconds)

    async def _find_map(self) -> None:
        # At random, so that a server that is cut off from the others is not believed for ever.
        for server in sorted(
            {self._seed, *self._members}, key=lambda server: (server.failing, random.random())
        ):
            with contextlib.suppress(UnavailableError):
                await self._read_map(server)
                return

    async def _read_map(self, source: ValkeyServer) -> None:
        members = set()
        for first, last, *addresses in await source.ask(b"CLUSTER", b"SLOTS"):
            # A server with no host is on that of the one that was asked.
            servers = [self._server(((s[0] or b"").decode() or source.endpoint[0], s[1])) for s in addresses]
            self._primaries[first : last + 1] = servers[:1] * (last + 1 - first)
            members.update(servers)
        self._members = members or self._members or {source}
