"""Sends the SDK's requests with aiohttp, for stations and load tests. With httpx they would be far slower."""

import asyncio

import aiohttp
from yarl import URL

from mme_client.retries import Outcome
from mme_client.wire import Endpoint, Reply, Request


async def send(http: aiohttp.ClientSession, endpoint: Endpoint, timeout: float, request: Request) -> Outcome:
    """Make one try of `request`. Return its reply, or the error if none came within `timeout` seconds."""
    try:
        # aiohttp's own time-out would swallow a cancellation that comes at the same moment, so use asyncio's.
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
