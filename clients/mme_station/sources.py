"""The only places that a station fetches from: its origin, and the addresses that stations registered."""

import contextlib
import re
import time
from collections.abc import AsyncIterator, Iterator, Mapping
from typing import Final, Literal
from urllib.parse import quote, unquote

import aiohttp
from yarl import URL

from mme_client import calls
from mme_client.errors import ArgumentError, ClientError
from mme_client.wire import segment
from mme_station.control.link import ControllerLink
from mme_station.http.ranges import Head, Want
from mme_station.http.streams import Chunks, SourceError, Stream

#: Names the station that asks for a copy in order to keep it.
FILL: Final = "Mme-Fill"

_KEPT: Final = (
    *("Content-Type", "Content-Encoding", "Content-Language", "Content-Disposition"),
    *("ETag", "Last-Modified", "Cache-Control"),
)
_REDIRECTS: Final = (301, 302, 303, 307, 308)
_MOST_REDIRECTS: Final = 5
#: These speak of the content. Any other refusal is between the station and the origin.
_PASSED_ON: Final = (403, 404, 410, 451)
_ADDRESS_SECONDS: Final = 10
#: A dot segment as some server would read it: after a backslash, padded with spaces, or with parameters.
_CLIMBS: Final = re.compile(r"(^|[/\\])\s*\.\.[\s.]*($|[/\\;?#\x00])")
_MOST_DECODINGS: Final = 4


def base_url(option: str, text: str) -> str:
    """An HTTP URL that paths can be added to, with no slash at its end."""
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


class Origin:
    def __init__(self, http: aiohttp.ClientSession, url: str, timeout: float) -> None:
        self._http, self._url, self._timeout = http, url, timeout

    def locate(self, content: str) -> URL:
        """An id is a path below the origin. Only its slashes mean anything in the URL."""
        if _climbs(content):
            raise SourceError(f"{content!r} has a '..' segment, which could lead outside the origin", 400)
        return URL(f"{self._url}/{quote(content)}", encoded=True)

    @contextlib.asynccontextmanager
    async def open(self, content: str, want: Want) -> AsyncIterator[Stream]:
        url = self.locate(content)
        for _ in range(1 + _MOST_REDIRECTS):
            with _failing_as("origin"):
                reply = await _request(self._http, url, want, {}, self._timeout)
            async with reply:
                if reply.status not in _REDIRECTS:
                    async with _stream("origin", reply, want) as stream:
                        yield stream
                    return
            url = self._redirected(url, reply.headers.get("Location", ""))
        raise SourceError(f"the origin redirects more than {_MOST_REDIRECTS} times")

    def _redirected(self, url: URL, location: str) -> URL:
        with contextlib.suppress(ValueError):
            target = url.join(URL(location)).with_fragment(None)
            if str(target).startswith(f"{self._url}/") and not _climbs(target.raw_path):
                return target
        raise SourceError("the origin redirects to a place outside itself, which is not followed")


class Neighbours:
    def __init__(self, http: aiohttp.ClientSession, controller: ControllerLink) -> None:
        self._http, self._controller = http, controller
        self._addresses: dict[str, tuple[str, float]] = {}

    @contextlib.asynccontextmanager
    async def open(
        self, neighbour: str, content: str, want: Want, filler: str | None = None
    ) -> AsyncIterator[Stream]:
        headers = {} if filler is None else {FILL: segment("station", filler)}

        async def ask(address: str) -> aiohttp.ClientResponse:
            url = URL(f"{address}/copies/{segment('content', content)}", encoded=True)
            with _failing_as("neighbour"):
                return await _request(self._http, url, want, headers, self._controller.timeout)

        address, until = self._addresses.get(neighbour, ("", 0))
        if time.monotonic() >= until:
            address = await self._look_up(neighbour)
        try:
            reply = await ask(address)
        except SourceError:
            # It may have come back somewhere else.
            if (moved := await self._look_up(neighbour)) == address:
                raise
            reply = await ask(moved)
        async with reply, _stream("neighbour", reply, want) as stream:
            yield stream

    async def _look_up(self, neighbour: str) -> str:
        try:
            state = await self._controller.call_for_user(calls.station(self._controller.network, neighbour))
        except ClientError:
            raise SourceError("the controller does not give the neighbour's address") from None
        if not (address := state["address"]):
            raise SourceError(f"station {neighbour!r} has registered no address")
        self._addresses[neighbour] = address, time.monotonic() + _ADDRESS_SECONDS
        return address


def _climbs(path: str) -> bool:
    """Encoding is no protection: servers decode before they resolve, and each proxy may decode again."""
    for _ in range(_MOST_DECODINGS):
        path = unquote(path)
    return bool(_CLIMBS.search(path)) or unquote(path) != path


async def _request(
    http: aiohttp.ClientSession, url: URL, want: Want, headers: Mapping[str, str], silence: float
) -> aiohttp.ClientResponse:
    return await http.request(
        want.method,
        url,
        headers={**want.headers(), **headers},
        allow_redirects=False,
        timeout=aiohttp.ClientTimeout(connect=silence, sock_read=silence),
    )


@contextlib.asynccontextmanager
async def _stream(
    source: Literal["neighbour", "origin"], reply: aiohttp.ClientResponse, want: Want
) -> AsyncIterator[Stream]:
    headers, start = _printable(reply.headers, *_KEPT), 0
    if reply.status == 200:
        # A source may ignore a range, and then it is cut out here.
        head, start = want.select(Head(200, reply.content_length, headers))
    elif reply.status == 206 and want.partial:
        head = Head(206, reply.content_length, headers | _printable(reply.headers, "Content-Range"))
    elif reply.status == 416 and want.partial:
        head = Head(416, 0, _printable(reply.headers, "Content-Range"))
    else:
        status = reply.status if reply.status in _PASSED_ON else 502
        raise SourceError(f"the {source} answered {reply.status}", status)
    trail = ", ".join(_printable(reply.headers, "Cache-Status").values())
    async with contextlib.aclosing(_body(source, reply, start, head.length)) as chunks:
        yield Stream(head, chunks, source, trail)


async def _body(source: str, reply: aiohttp.ClientResponse, skip: int, left: int | None) -> Chunks:
    while left != 0:
        with _failing_as(source):
            chunk = await reply.content.readany()
        if not chunk:
            if left:
                raise SourceError(f"the {source} sent less than it announced")
            return
        part, skip = chunk[skip:][:left], max(skip - len(chunk), 0)
        if part:
            left = None if left is None else left - len(part)
            yield part


def _printable(headers: Mapping[str, str], *names: str) -> dict[str, str]:
    """Bytes that are no text could not be sent on."""
    return {name: value for name in names if (value := headers.get(name)) and value.isprintable()}


@contextlib.contextmanager
def _failing_as(source: str) -> Iterator[None]:
    """The message may reach a user, so it names no address."""
    try:
        yield
    except TimeoutError:
        raise SourceError(f"the {source} timed out", 504) from None
    except aiohttp.ClientConnectorError:
        raise SourceError(f"the {source} cannot be reached") from None
    except (aiohttp.ClientError, aiohttp.http.HttpProcessingError):
        raise SourceError(f"the {source} broke off") from None
