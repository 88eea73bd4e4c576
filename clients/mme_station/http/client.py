"""Sending a request to the origin or to a neighbour."""

import contextlib
import re
import ssl
from collections.abc import AsyncIterator
from typing import Final, Literal

import aiohttp
from yarl import URL

from mme_client.errors import ArgumentError
from mme_station.http.conditions import cut_range
from mme_station.http.messages import Body, OriginError, Request, Response, SourceError, end_to_end

Peer = Literal["neighbour", "origin"]

_FAILURES: Final = (TimeoutError, aiohttp.ClientError, aiohttp.http.HttpProcessingError)
_HEADER_BYTES: Final = 2**15


@contextlib.asynccontextmanager
async def open_session(trust: ssl.SSLContext) -> AsyncIterator[aiohttp.ClientSession]:
    """Open a pool of connections that carries nothing from one request to the next: no token, no cookie."""
    async with aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0, ssl=trust),
        cookie_jar=aiohttp.DummyCookieJar(),
        headers={"User-Agent": "mme-station", "Accept-Encoding": "identity"},
        skip_auto_headers=("Accept", "Content-Type"),
        timeout=aiohttp.ClientTimeout(),
        auto_decompress=False,
        read_bufsize=2**18,
        max_field_size=_HEADER_BYTES,
    ) as session:
        yield session


def base_url(option: str, text: str) -> str:
    """Return an HTTP URL that paths can be added to, with no slash at its end.

    Raises `ArgumentError`, in the name of `option`, if the text is no such URL.
    """
    try:
        url = URL(text)
        valid = url.scheme in ("http", "https") and url.host and url.port and "@" not in url.raw_authority
    except ValueError:
        valid = False
    if not valid or re.search(r"[?#\s]", text):
        raise ArgumentError(
            f"{option}: it must be like http://HOST:PORT/PATH, with no user, query or fragment"
        )
    return str(url).rstrip("/")


async def fetch(
    http: aiohttp.ClientSession, peer: Peer, url: str, request: Request, silence: float
) -> Response:
    """Send a request to `url`, and return the response, whatever its status. A redirect is not followed.

    Raises `SourceError` if the peer cannot be reached, breaks off, or says nothing for `silence` seconds.
    """
    try:
        reply = await http.request(
            request.method,
            URL(url, encoded=True),
            headers=request.headers,
            data=request.body,
            allow_redirects=False,
            timeout=aiohttp.ClientTimeout(connect=silence, sock_read=silence),
        )
    except _FAILURES as error:
        raise _failure(peer, error) from None
    length = 0 if reply.status in (204, 304) else reply.content_length
    response = Response(reply.status, end_to_end(reply.headers), length, _Incoming(peer, reply), peer)
    cut_range(request, response)  # A server may ignore a range.
    return response


class _Incoming(Body):
    def __init__(self, peer: Peer, reply: aiohttp.ClientResponse) -> None:
        self._peer = peer
        self._reply = reply

    async def read(self) -> bytes:
        try:
            return await self._reply.content.readany()
        except _FAILURES as error:
            raise _failure(self._peer, error) from None

    def close(self) -> None:
        self._reply.release()


def _failure(peer: Peer, cause: Exception) -> SourceError:
    """The message may reach a user, so it names no address."""
    kind = OriginError if peer == "origin" else SourceError
    if isinstance(cause, TimeoutError):
        return kind(f"the {peer} timed out", 504)
    if isinstance(cause, aiohttp.ClientConnectorError):
        return kind(f"the {peer} cannot be reached")
    return kind(f"the {peer} broke off")
