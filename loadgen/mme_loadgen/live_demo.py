"""The network that `demo --stay` keeps running: measured sizes, finite disks and periods that renew."""

import asyncio
from dataclasses import replace
from typing import Final

from mme.formats import Trace
from mme.model import Network
from mme_client import AsyncClient
from mme_loadgen.steady import fetch_steadily, trace_urls
from mme_loadgen.workloads import Scenario, random_network, with_capacity, zipf_trace

PERIOD_SECONDS: Final = 20
RATE: Final = 100

#: Sizes are in bytes, and costs are for each byte. They are scaled down to keep a period's bill readable.
_SCENARIO: Final = Scenario(
    contents=200,
    sizes=(5_000, 200_000),
    ranks="shared",
    requests=30 * PERIOD_SECONDS * RATE,
    shifts=2,
    caching_cost=200e-6,
    origin_cost=50e-6,
    cost_per_km=1e-6,
)
_CAPACITY: Final = "60%"
_LOOK_SECONDS: Final = 1


def live_workload() -> tuple[Network, Trace]:
    """Return the network and ten minutes of its traffic. Each id tells `mme-station origin` its size."""
    trace = zipf_trace(_SCENARIO)
    sized = zip(trace.contents, trace.size.tolist(), strict=True)
    trace = replace(trace, contents=[f"{content}@{size:.0f}B" for content, size in sized])
    unattended = {"policy": "value", "measured": True, "renew": True, "period_seconds": PERIOD_SECONDS}
    return with_capacity(random_network(_SCENARIO), trace, _CAPACITY).model_copy(update=unattended), trace


async def keep_busy(controller: str, name: str, stations_url: str) -> None:
    """Play that traffic again and again, and have each closed period compared, until cancelled.

    Raises `ClientError` if the controller stops answering, or the network is deleted.
    """
    urls = trace_urls(*live_workload(), stations_url)

    async def play() -> None:
        while True:
            await fetch_steadily(urls, RATE)

    playing = asyncio.create_task(play())
    try:
        async with AsyncClient(controller, token="") as client:
            compared = 0
            while not playing.done():
                await asyncio.sleep(_LOOK_SECONDS)
                # The optimum stays with the bill, where the dashboard finds it.
                if (closed := (await client.costs(name))["period"] - 1) > compared:
                    await client.start_compare(
                        name, period=closed, plans=False, time_limit=PERIOD_SECONDS / 4
                    )
                    compared = closed
        playing.result()
    finally:
        playing.cancel()
