"""Users who fetch from stations at a steady rate, for the demo and the benchmarks."""

import contextlib
from collections.abc import Iterable

import aiohttp
import httpx
from yarl import URL

from mme.formats import Trace
from mme.model import Network
from mme_client.wire import segment
from mme_loadgen.load import Timings, arrivals, drive
from mme_loadgen.users import content_url
from mme_station.control.link import open_session

_USERS = 32
_PATIENCE = aiohttp.ClientTimeout(total=30)


def trace_urls(network: Network, trace: Trace, stations_url: str) -> list[str]:
    """Return the URL of each request of a trace, for stations that one process runs at `stations_url`."""
    addresses = [f"{stations_url}/stations/{segment('station', station.id)}" for station in network.stations]
    rows = zip(trace.station.tolist(), trace.content.tolist(), strict=True)
    return [content_url(addresses[station], trace.contents[content]) for station, content in rows]


async def fetch_steadily(urls: Iterable[str], rate: float) -> int:
    """Fetch the URLs at random times, `rate` a second on average. Return how many got no whole 200."""
    failed = 0

    async def fetch(url: str) -> None:
        nonlocal failed
        with contextlib.suppress(aiohttp.ClientError, TimeoutError):
            async with http.get(URL(url, encoded=True), timeout=_PATIENCE) as reply:
                await reply.read()
                if reply.status == 200:
                    return
        failed += 1

    async with open_session(httpx.create_ssl_context()) as http:
        await drive(iter(urls), fetch, _USERS, arrivals(rate, seed=0), Timings())
    return failed
