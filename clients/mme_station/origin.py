"""An origin that has every content. Its bytes follow from a seed and the id, and take no memory or disk."""

import asyncio
import contextlib
import hashlib
import re
from collections.abc import Iterator
from functools import partial
from typing import Final

from aiohttp import web

from mme_station.http import server
from mme_station.http.ranges import Head, Want
from mme_station.http.streams import Chunks

_BLOCK_BYTES: Final = 2**16
_UNITS: Final = {"B": 1} | {
    f"{prefix}{infix}B": base**power
    for prefixes, infix, base in (("kMGT", "", 1000), ("KMGT", "i", 1024))
    for power, prefix in enumerate(prefixes, 1)
}
_SIZE: Final = re.compile(rf"([0-9]{{1,18}})({'|'.join(_UNITS)})")


def parse_size(text: str) -> int | None:
    """Bytes, from a whole number with a unit, such as `500B`, `64KiB` or `1GB`."""
    found = _SIZE.fullmatch(text)
    return int(found[1]) * _UNITS[found[2]] if found else None


def blocks(content: str, start: int, stop: int, seed: int = 0) -> Iterator[bytes]:
    """Each block is a digest of its own number, so any range costs only its own length."""
    while start < stop:
        number, skip = divmod(start, _BLOCK_BYTES)
        end = min(_BLOCK_BYTES, skip + stop - start)
        yield hashlib.shake_128(f"{seed} {number} {content}".encode()).digest(end)[skip:]
        start += end - skip


async def run_origin(host: str, port: int, size: int, seed: int) -> None:
    """Until SIGINT or SIGTERM."""
    with server.bind(host, port) as bound:
        async with server.serving(bound, partial(_serve, size, seed)) as stop:
            print(server.url_of(bound), flush=True)
            await stop.wait()


async def _serve(size: int, seed: int, request: web.BaseRequest) -> web.StreamResponse:
    content = server.decode_id(request.raw_path[1:])
    _, at, suffix = content.rpartition("@")
    if at and (own := parse_size(suffix)) is not None:
        size = own
    whole = Head(200, size, {"Content-Type": "application/octet-stream", "ETag": f'"{seed}-{size}"'})
    head, start = Want.parse(request.method, request.headers).select(whole)

    async def chunks() -> Chunks:
        for block in blocks(content, start, start + (head.length or 0), seed):
            yield block
            await asyncio.sleep(0)  # one fast reader must not shut the others out

    async with contextlib.aclosing(chunks()) as body:
        return await server.send(request, head, body, {})
