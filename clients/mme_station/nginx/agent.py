"""The process beside nginx: it starts nginx, answers its questions, and reads its log."""

import asyncio
import contextlib
import socket
import ssl
import tempfile
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Final

import httpx
from aiohttp import web
from yarl import URL

from mme_client.errors import ArgumentError
from mme_station import routes
from mme_station.control.link import ControllerLink, open_session
from mme_station.host import choose_stations, run_stations
from mme_station.http import server
from mme_station.http.caching import CacheRules
from mme_station.http.messages import Request, Response, SourceError
from mme_station.nginx.access_log import AccessLog
from mme_station.nginx.config import write_config
from mme_station.nginx.process import NginxProcess, find_nginx
from mme_station.nginx.run_folder import RunFolder
from mme_station.nginx.shelf import OFFERS, NginxShelf
from mme_station.options import Options
from mme_station.sources import ORIGIN
from mme_station.station import Route, RunningStation, Shared
from mme_station.storage.folder import Folder
from mme_station.storage.shelf import Shelf

#: A longer URL would not fit in the headers that nginx takes from the agent, so the agent relays it itself.
_LONGEST_TARGET: Final = 8000
_NAME_SECONDS: Final = 10


async def run_nginx(options: Options, run_dir: Path | None, *, external: bool) -> None:
    """Run stations until SIGINT or SIGTERM. With `external`, the operator runs nginx.

    Raises `ClientError` or `OSError` if they cannot start.
    """
    with contextlib.ExitStack() as opened:
        program = bound = None
        if external:
            run = _own_run_folder(options, run_dir)
        else:
            program = find_nginx()
            run = RunFolder(run_dir or Path(opened.enter_context(tempfile.TemporaryDirectory(prefix="mme-"))))
            bound = opened.enter_context(server.bind(options.host, options.port))
        opened.callback(run.claim().close)
        await run_stations(options, _Agent(options, run, program, bound))


async def config_for_operator(options: Options, run_dir: Path | None) -> str:
    """Return the configuration for an nginx that the operator runs. Raises `ClientError`."""
    run = _own_run_folder(options, run_dir)
    stations = list(dict.fromkeys(options.stations))
    if not stations:
        async with open_session(httpx.create_ssl_context()) as http:
            controller = ControllerLink(http, options.controller, options.network, options.timeout)
            stations = await choose_stations(controller, ())
    return write_config(options, stations, (options.host, options.port), run)


def _own_run_folder(options: Options, run_dir: Path | None) -> RunFolder:
    if not options.port:
        raise ArgumentError("--port: an nginx that you run yourself needs a port other than 0")
    return RunFolder(run_dir or options.cache / "nginx")


class _Agent:
    """The front of nginx stations. `program` and `bound` are None if the operator runs nginx."""

    def __init__(
        self, options: Options, run: RunFolder, program: str | None, bound: socket.socket | None
    ) -> None:
        self._options = options
        self._run = run
        self._program = program
        self._bound = bound
        self._shelves: list[NginxShelf] = []
        self._offers: dict[str, Response] = {}
        self._origin_path = URL(options.origin, encoded=True).raw_path.rstrip("/")
        self._numeric: dict[str, tuple[tuple[str, str] | None, float]] = {}
        self.url = server.url_of(bound) if bound else f"http://{server.authority(options.host, options.port)}"

    def shelf(self, station: str, folder: Folder) -> Shelf:
        rules = CacheRules(self._options.default_ttl)
        self._shelves.append(NginxShelf(station, folder.for_copies("nginx"), self._run, rules, self._offers))
        return self._shelves[-1]

    @contextlib.asynccontextmanager
    async def serving(self, shared: Shared) -> AsyncIterator[None]:
        log = AccessLog(self._run, shared)

        async def hand_off(station: RunningStation, request: Request, route: Route) -> web.Response | None:
            # The agent relays a body of unknown length itself, in order to count its bytes.
            if route.source == station.id or (
                route.source == ORIGIN and request.target.content in log.unmeasured
            ):
                return None
            return await self._redirect(shared, request, route)

        async def answer(incoming: web.BaseRequest) -> web.StreamResponse:
            path = incoming.raw_path
            if path.startswith(OFFERS) and (offer := self._offers.get(path.removeprefix(OFFERS))):
                return await server.send(incoming, offer)
            if path.count("/") == 2:
                log.catch_up()  # A station's state must count the hits that are still in the log.
            return await routes.answer(shared, hand_off, incoming)

        if self._options.origin.startswith("https:"):
            trusted = httpx.create_ssl_context().get_ca_certs(binary_form=True)
            self._run.trust.write_text("".join(map(ssl.DER_cert_to_PEM_cert, trusted)))
        async with contextlib.AsyncExitStack() as running:
            running.callback(log.catch_up)
            running.callback(asyncio.create_task(log.run()).cancel)
            listener = running.enter_context(socket.socket(socket.AF_UNIX))
            listener.bind(str(self._run.agent_socket))
            await running.enter_async_context(server.serving(listener, answer, user_timeout=None))
            if self._program and self._bound:
                listen = self._bound.getsockname()[:2]
                config = write_config(self._options, list(shared.stations), listen, self._run)
                nginx = NginxProcess(self._program, config, self._run, self._bound, self._clear_unfinished)
                await running.enter_async_context(nginx.running())
            yield

    async def _redirect(self, shared: Shared, request: Request, route: Route) -> web.Response | None:
        """Tell nginx to relay a request from a neighbour or the origin. Returns None if it cannot."""
        target = f"{self._origin_path}/{request.target.at_origin}"
        if len(target) > _LONGEST_TARGET:
            return None
        headers = {"X-Accel-Redirect": "@origin", "Mme-Target": target, "Mme-Reason": route.reason}
        if route.source != ORIGIN:
            try:
                place = await self._place(await shared.neighbours.address(route.source))
            except SourceError:
                place = None
            if not place:
                return None
            url, host = place
            headers["X-Accel-Redirect"] = "@neighbour"
            headers["Mme-Url"] = f"{url}/copies/{request.target.at_station}"
            headers["Mme-Host"] = host
        return web.Response(headers=headers)

    async def _place(self, address: str) -> tuple[str, str] | None:
        """Return an address with its host as a number, and the host's name, or None if nginx cannot call it.

        nginx could look up a name only in the DNS, and knows whom to trust with TLS only for the origin.
        """
        place, until = self._numeric.get(address, (None, 0))
        if time.monotonic() >= until:
            place = None
            with contextlib.suppress(OSError, ValueError):
                url = URL(address)
                if url.scheme == "http":
                    look_up = asyncio.get_running_loop().getaddrinfo
                    found = await look_up(
                        url.raw_host, url.port, family=socket.AF_INET, type=socket.SOCK_STREAM
                    )
                    place = f"http://{found[0][4][0]}:{url.port}{url.raw_path.rstrip('/')}", url.raw_authority
            self._numeric[address] = place, time.monotonic() + _NAME_SECONDS
        return place

    def _clear_unfinished(self) -> None:
        for shelf in self._shelves:
            shelf.remove_unfinished()
