"""A process of one or many stations, of either kind: the order of starting and stopping."""

import asyncio
import contextlib
import ipaddress
from collections.abc import Sequence
from typing import Protocol

import httpx
from yarl import URL

from mme_client.errors import ArgumentError, UnavailableError, UnreachableError
from mme_client.retries import Retry
from mme_station.control.findings import Findings
from mme_station.control.link import ControllerLink, open_session
from mme_station.http import server
from mme_station.http.caching import CacheRules
from mme_station.http.client import HttpClient
from mme_station.log import Warnings
from mme_station.options import Options
from mme_station.sources import Neighbours, Origin
from mme_station.station import RunningStation, Shared
from mme_station.storage.folder import Folder, folder_name
from mme_station.storage.shelf import Shelf


class Front(Protocol):
    """What makes a kind of station: who listens for users, and how the copies lie on the disk."""

    url: str
    """Where it listens."""

    def shelf(self, station: str, folder: Folder) -> Shelf:
        """Return the shelf for a station's copies. It is called for each station before `serving`."""

    def serving(self, shared: Shared) -> contextlib.AbstractAsyncContextManager[None]:
        """Serve users until the block ends, and have counted every hit by then."""


async def run_stations(options: Options, front: Front) -> None:
    """Run until SIGINT or SIGTERM. The URL is printed once every station has tried to join its network.

    Raises `ClientError` or `OSError` if the stations cannot start.
    """
    if not options.address and _is_every_address(URL(front.url).host or ""):
        raise ArgumentError(f"--host {options.host} needs --address, to tell neighbours where to come")
    async with contextlib.AsyncExitStack() as opened:
        trust = httpx.create_ssl_context()
        http = opened.enter_context(contextlib.closing(HttpClient(trust)))
        session = await opened.enter_async_context(open_session(trust))
        controller = ControllerLink(session, options.controller, options.network, options.timeout)
        shared = Shared(
            controller=controller,
            origin=Origin(http, options.origin, options.origin_timeout),
            neighbours=Neighbours(http, controller),
            findings=Findings(controller, Warnings("reporting sizes and releases").warn),
            rules=CacheRules(options.default_ttl),
            stations={},
        )
        for name in await choose_stations(controller, options.stations):
            folder = Folder(options.cache / folder_name(options.network, name))
            opened.callback(folder.close)
            shared.stations[name] = RunningStation(name, folder, front.shelf(name, folder), shared)

        stop = server.stop_signal()
        async with contextlib.AsyncExitStack() as serving:
            await serving.enter_async_context(front.serving(shared))
            async with asyncio.TaskGroup() as group:
                work = [
                    station.run(options.address or front.url, options.hits_interval)
                    for station in shared.stations.values()
                ]
                work += [shared.findings.run(), _announce(front.url, shared)]
                tasks = [group.create_task(each) for each in work]
                await stop.wait()
                # The users go first, so that the last hits are in the last report.
                await serving.aclose()
                for task in tasks:
                    task.cancel()


async def choose_stations(controller: ControllerLink, named: Sequence[str]) -> list[str]:
    """Return the stations to run: those named, or else all of the network's. Raises `ClientError`.

    Named stations start without the controller too, and serve from the origin until it is back.
    """
    try:
        found = await (controller.stations() if named else controller.stations(Retry()))
    except (UnreachableError, UnavailableError):
        if not named:
            raise
    else:
        known = [state["id"] for state in found]
        if unknown := set(named) - set(known):
            raise ArgumentError(f"--station: network {controller.network!r} has no station {min(unknown)!r}")
        named = named or known
    return list(dict.fromkeys(named))


def _is_every_address(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_unspecified
    return False


async def _announce(url: str, shared: Shared) -> None:
    for station in shared.stations.values():
        await station.introduced.wait()
    print(url, flush=True)
