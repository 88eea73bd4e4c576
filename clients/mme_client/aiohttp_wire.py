"""The SDK's requests on aiohttp, for stations and load tests, which httpx would hold back tenfold."""

import asyncio

import aiohttp
from yarl import URL

from mme_client.retries import Outcome
from mme_client.wire import Endpoint, Reply, Request


async def send(http: aiohttp.ClientSession, endpoint: Endpoint, timeout: float, request: Request) -> Outcome:
    try:
        # Not aiohttp's own time-out: that swallows a cancellation which comes at the same moment.
        async with (
            asyncio.timeout(timeout + request.wait),
            http.request(
                request.method,
                URL(endpoint.url + request.target, encoded=True),
                data=request.body,
                headers=request.headers | endpoint.headers,
                allow_redirects=False,
            ) as reply,
        ):
            return Reply(reply.status, reply.headers, await reply.read())
    except (aiohttp.ClientError, TimeoutError) as error:
        return endpoint.unreachable(error)
