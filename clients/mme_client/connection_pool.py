"""Connections for asyncio that stay quick under many concurrent calls.

For every call, httpx's own pool does work in proportion to the square of its connections. So each
connection here has an httpx client to itself, and a call takes the one that was used last.
"""

from typing import Any, Final

import httpx

#: More idle connections than this are closed.
MOST_IDLE: Final = 100


class ConnectionPool:
    """It has as many connections as there are calls under way, so that no call waits for a long poll."""

    def __init__(self, *, verify: Any, **options: Any) -> None:
        """The options are those of `httpx.AsyncClient`."""
        # Loading the trusted certificates is slow, so all the connections share them.
        self._options: dict[str, Any] = options | {"verify": httpx.create_ssl_context(verify)}
        self._idle: list[httpx.AsyncClient] = []
        self._busy: set[httpx.AsyncClient] = set()
        self._closed = False

    async def request(self, **arguments: Any) -> httpx.Response:
        """Return and raise as `httpx.AsyncClient.request` does."""
        if self._closed:
            raise RuntimeError("the client has been closed")
        client = self._idle.pop() if self._idle else httpx.AsyncClient(**self._options)
        self._busy.add(client)
        try:
            return await client.request(**arguments)
        finally:
            self._busy.remove(client)
            if len(self._idle) < MOST_IDLE:
                self._idle.append(client)
            else:
                await client.aclose()

    async def aclose(self) -> None:
        """Close every connection, also those of calls that are under way."""
        self._closed = True
        for client in [*self._idle, *self._busy]:
            await client.aclose()
