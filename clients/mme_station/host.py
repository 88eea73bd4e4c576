"""A process of one or many stations: their routes, and the order of starting and stopping."""

import asyncio
import contextlib
import ipaddress
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Final

import httpx
from aiohttp import web

from mme_client.errors import ArgumentError, UnavailableError, UnreachableError
from mme_client.retries import Retry
from mme_client.wire import Endpoint
from mme_station.control.link import ControllerLink, open_session
from mme_station.http import server
from mme_station.http.ranges import Want
from mme_station.http.streams import SourceError
from mme_station.sources import FILL, Neighbours, Origin
from mme_station.station import RunningStation
from mme_station.storage.disk import Disk, folder_name

_ROUTE: Final = re.compile(r"/stations/([^/?]+)(?:/(contents|copies)/(.*))?")


@dataclass(frozen=True, kw_only=True)
class Options:
    """Those of `mme-station run`."""

    controller: Endpoint
    network: str
    stations: Sequence[str]
    origin: str
    cache: Path
    host: str
    port: int
    address: str | None
    timeout: float
    origin_timeout: float
    hits_interval: float


async def run_stations(options: Options) -> None:
    """Until SIGINT or SIGTERM. The URL is printed once every station has tried to join its network."""
    async with contextlib.AsyncExitStack() as opened:
        bound = opened.enter_context(server.bind(options.host, options.port))
        if not options.address and ipaddress.ip_address(bound.getsockname()[0]).is_unspecified:
            raise ArgumentError(f"--host {options.host} needs --address, to tell neighbours where to come")
        http = await opened.enter_async_context(open_session(httpx.create_ssl_context()))
        controller = ControllerLink(http, options.controller, options.network, options.timeout)
        origin, neighbours = (
            Origin(http, options.origin, options.origin_timeout),
            Neighbours(http, controller),
        )
        stations = {}
        for name in await _choose(controller, options.stations):
            disk = Disk(options.cache / folder_name(options.network, name))
            opened.callback(disk.close)
            stations[name] = RunningStation(name, disk, controller, origin, neighbours)

        url = server.url_of(bound)
        async with asyncio.TaskGroup() as group:
            tasks = [
                group.create_task(station.run(options.address or url, options.hits_interval))
                for station in stations.values()
            ]
            tasks.append(group.create_task(_announce(url, stations)))
            async with server.serving(bound, partial(_route, stations)) as stop:
                await stop.wait()
            # Only now, so that the last hits are in the last report.
            for task in tasks:
                task.cancel()


async def _choose(controller: ControllerLink, named: Sequence[str]) -> list[str]:
    """Named stations start without the controller too, and serve from the origin until it is back."""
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


async def _announce(url: str, stations: Mapping[str, RunningStation]) -> None:
    for station in stations.values():
        await station.introduced.wait()
    print(url, flush=True)


async def _route(stations: Mapping[str, RunningStation], request: web.BaseRequest) -> web.StreamResponse:
    if request.raw_path in ("/healthz", "/readyz"):
        if request.raw_path == "/readyz" and not all(station.ready for station in stations.values()):
            raise SourceError("a station has not joined its network", 503)
        return web.json_response({"status": "ok"})
    if not (found := _ROUTE.fullmatch(request.raw_path)):
        raise SourceError("a content is at /stations/{station}/contents/{content}", 404)
    if not (station := stations.get(name := server.decode_id(found[1]))):
        raise SourceError(f"station {name!r} is not run here", 404)
    if not found[2]:
        return web.json_response(station.state())

    content, want = server.decode_id(found[3]), Want.parse(request.method, request.headers)
    if found[2] == "contents":
        opening, bypass = await station.for_user(content, want)
    else:
        filler = server.decode_id(request.headers[FILL]) if FILL in request.headers else None
        opening, bypass = await station.for_neighbour(content, want, filler), False
    async with opening as stream:
        status = {"Cache-Status": station.cache_status(stream, bypass)}
        return await server.send(request, stream.head, stream.chunks, status)
