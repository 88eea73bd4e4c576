"""The controller that a replay runs against, and the two ways to it."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Final

import aiohttp
import httpx

from mme.model import Network
from mme_client import Client, NotFoundError, Retry, aiohttp_wire
from mme_client.wire import Call, Endpoint

#: The pauses add up to about fifteen seconds, which outlasts a restart.
_PATIENT: Final = Retry(tries=10)
_FIRST_TRIES: Final = 3


@dataclass(frozen=True)
class Target:
    """The arguments of `mme_client.Client`."""

    url: str | None = None
    token: str | None = field(default=None, repr=False)
    timeout: float = 60
    retry: Retry = _PATIENT

    def client(self) -> Client:
        """A new client, which the caller closes."""
        return Client(self.url, token=self.token, timeout=self.timeout, retry=self.retry)

    def find(self, name: str | None) -> Network | None:
        """The network of that name, if there is one. A wrong URL or token shows here, and soon."""
        hasty = replace(self.retry, tries=min(self.retry.tries, _FIRST_TRIES))
        with replace(self, retry=hasty).client() as client:
            next(client.networks(page_size=1), None)
            if name is None:
                return None
            try:
                found = client.network(name).network
            except NotFoundError:
                return None
        return Network.model_validate(
            {key: value for key, value in found.items() if key in Network.model_fields}
        )

    @contextlib.asynccontextmanager
    async def session(self) -> AsyncIterator[Callable[[Call[Any]], Awaitable[Any]]]:
        """A function that makes the SDK's calls with its retries, but on aiohttp, which is faster."""
        endpoint = Endpoint.find(self.url, self.token)
        secure = endpoint.url.startswith("https")
        async with aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, ssl=httpx.create_ssl_context() if secure else True),
            skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent"),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
        ) as http:
            send = partial(aiohttp_wire.send, http, endpoint, self.timeout)
            yield lambda call: self.retry.run_async(call, send)
