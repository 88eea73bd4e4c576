"""The routes of a process's stations. Both kinds of station answer with these."""

import re
from collections.abc import Awaitable, Callable
from typing import Final

from aiohttp import web

from mme_station.http import server
from mme_station.http.messages import Request, Response, SourceError, end_to_end, joined
from mme_station.http.targets import Target, decode_id
from mme_station.sources import FILLER
from mme_station.station import Route, RunningStation, Shared

#: Takes over a user's request once its route is known, or returns None to leave it to the station.
HandOff = Callable[[RunningStation, Request, Route], Awaitable[web.StreamResponse | None]]

#: Its groups are the station, the route and the content, all as they were sent.
ROUTE: Final = re.compile(r"/stations/([^/?]+)(?:/(contents|copies)/(.*))?")


async def answer(shared: Shared, hand_off: HandOff | None, incoming: web.BaseRequest) -> web.StreamResponse:
    """Answer a request to any route. Raises `SourceError` or `ArgumentError` for a problem document."""
    found = ROUTE.fullmatch(incoming.raw_path)
    if incoming.method not in ("GET", "HEAD") and not (found and found[2] == "contents"):
        return server.only_reading()
    if not found:
        return _probe(shared, incoming.raw_path)
    name = decode_id(found[1])
    if not (station := shared.stations.get(name)):
        raise SourceError(f"station {name!r} is not run here", 404)
    if not found[2]:
        return web.json_response(station.state())

    request = Request(incoming.method, Target.parse(found[3]), end_to_end(incoming.headers.items()))
    if found[2] == "copies":
        filler = decode_id(incoming.headers[FILLER]) if FILLER in incoming.headers else None
        response = await station.for_neighbour(request, filler)
    else:
        route = await station.route(request)
        if route.reason == "method":
            _add_body(request, incoming)
        elif hand_off and (reply := await hand_off(station, request, route)) is not None:
            return reply
        response = await station.for_user(request, route)
        _keep_user_at_station(response, request, station, shared)
    own = station.cache_status(response.source, response.forwarded, stored=response.stored)
    earlier = joined(response.headers, "Cache-Status")
    response.headers["Cache-Status"] = f"{earlier}, {own}" if earlier else own
    if response.status in (200, 206) and request.method in ("GET", "HEAD"):
        response.headers.setdefault("Accept-Ranges", "bytes")
    return await server.send(incoming, response)


def _probe(shared: Shared, path: str) -> web.Response:
    if path not in ("/healthz", "/readyz"):
        raise SourceError("a content is at /stations/{station}/contents/{content}", 404)
    if path == "/readyz" and not all(station.ready for station in shared.stations.values()):
        raise SourceError("a station has not joined its network", 503)
    return web.json_response({"status": "ok"})


def _keep_user_at_station(
    response: Response, request: Request, station: RunningStation, shared: Shared
) -> None:
    """Make a redirect to a place below the origin lead to the same place below the station."""
    if "Location" in response.headers and (response.status == 201 or 300 <= response.status < 400):
        location = response.headers["Location"]
        # A URL that is relative to the content's own leads to the right place as it is.
        is_absolute = location.startswith(("/", "http://", "https://"))
        if is_absolute and (place := shared.origin.below(request.target, location)) is not None:
            response.headers["Location"] = f"/stations/{station.name}/contents/{place}"


def _add_body(request: Request, incoming: web.BaseRequest) -> None:
    if incoming.content_length is not None:
        request.headers["Content-Length"] = str(incoming.content_length)
    if incoming.headers.get("Expect", "").lower() == "100-continue" and incoming.transport:
        incoming.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
    if incoming.body_exists:
        request.body = incoming.content.iter_any()
