"""An origin that has every content. Its bytes follow from a seed and the id, and take no memory or disk."""

import asyncio
import hashlib
import re
from collections.abc import Iterator
from functools import partial
from typing import Final

from aiohttp import web
from multidict import CIMultiDict

from mme_station.http import server
from mme_station.http.conditions import narrow
from mme_station.http.messages import Body, Request, Response
from mme_station.http.targets import Target, decode_id

_BLOCK_BYTES: Final = 2**16
_UNITS: Final = {"B": 1} | {
    f"{prefix}{infix}B": base**power
    for prefixes, infix, base in (("kMGT", "", 1000), ("KMGT", "i", 1024))
    for power, prefix in enumerate(prefixes, 1)
}
_SIZE: Final = re.compile(rf"([0-9]{{1,18}})({'|'.join(_UNITS)})")


def parse_size(text: str) -> int | None:
    """Return the bytes in a whole number with a unit, such as `500B`, `64KiB` or `1GB`, or else None."""
    found = _SIZE.fullmatch(text)
    return int(found[1]) * _UNITS[found[2]] if found else None


def blocks(content: str, start: int, stop: int, seed: int = 0) -> Iterator[bytes]:
    """Yield a content's bytes from `start` to `stop`.

    Each block is a digest of its own number, so any range costs only its own length.
    """
    while start < stop:
        number, skip = divmod(start, _BLOCK_BYTES)
        end = min(_BLOCK_BYTES, skip + stop - start)
        yield hashlib.shake_128(f"{seed} {number} {content}".encode()).digest(end)[skip:]
        start += end - skip


async def run_origin(host: str, port: int, size: int, seed: int) -> None:
    """Print the origin's URL, and serve until SIGINT or SIGTERM. `size` is that of an id that names none."""
    stop = server.stop_signal()
    with server.bind(host, port) as bound:
        async with server.serving(bound, partial(_serve, size, seed), user_timeout=None):
            print(server.url_of(bound), flush=True)
            await stop.wait()


async def _serve(size: int, seed: int, request: web.BaseRequest) -> web.StreamResponse:
    if request.method not in ("GET", "HEAD"):
        return server.only_reading()
    content = decode_id(request.raw_path[1:])
    _, at, suffix = content.rpartition("@")
    if at and (own := parse_size(suffix)) is not None:
        size = own
    headers = {
        "Content-Type": "application/octet-stream",
        "ETag": f'"{seed}-{size}"',
        "Accept-Ranges": "bytes",
    }
    response = Response(200, CIMultiDict(headers), size, _MadeUp(content, 0, size, seed), "origin")
    narrow(Request(request.method, Target(content), request.headers.copy()), response)
    return await server.send(request, response)


class _MadeUp(Body):
    def __init__(self, content: str, start: int, stop: int, seed: int) -> None:
        self._content = content
        self._seed = seed
        self._blocks = blocks(content, start, stop, seed)

    async def read(self) -> bytes:
        block = next(self._blocks, b"")
        if len(block) == _BLOCK_BYTES:
            await asyncio.sleep(0)  # One fast reader must not shut the others out.
        return block

    def part(self, start: int, length: int) -> Body:
        return _MadeUp(self._content, start, start + length, self._seed)
