"""Running the application: the socket, the signals, and the order of starting and stopping."""

import asyncio
import contextlib
import gc
import ipaddress
import logging
import secrets
import signal
import socket
import sys
from collections.abc import Iterator, Mapping
from typing import Final

import uvicorn

from mme.api.access import Access
from mme.api.app import create_app
from mme.api.open_files import fit_long_polls, most_kept_alive, raise_open_file_limit
from mme.api.protocol import HttpProtocol
from mme.errors import AwayError, ConflictError, InvalidInputError
from mme.model import Network
from mme.service.controller import Controller
from mme.settings import Settings
from mme.store import Store

_GRACE_SECONDS: Final = 30
# This is longer than proxies and clients keep an idle connection, so they are the ones to close it.
_KEEP_ALIVE_SECONDS: Final = 75

_log = logging.getLogger(__name__)


def bind(host: str, port: int, *, beyond_loopback: bool) -> socket.socket:
    """Return a socket that does not listen yet, so that clients are refused during the start and do not wait.

    Raises `InvalidInputError` if the address cannot be used, or is beyond loopback without that permission.
    """
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if not (beyond_loopback or ipaddress.ip_address(address[0]).is_loopback):
            raise InvalidInputError(
                f"--host {host} is beyond loopback: set MME_TOKEN, or pass --insecure to let anyone in"
            )
        with contextlib.ExitStack() as opened:
            bound = opened.enter_context(socket.socket(family, kind, protocol))
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            bound.bind(address)
            opened.pop_all()
    except (OSError, UnicodeError) as error:
        raise InvalidInputError(f"cannot listen on {host} port {port}: {error}") from None
    return bound


async def serve(
    bound: socket.socket,
    store: Store,
    settings: Settings,
    access: Access,
    networks: Mapping[str, Network],
    *,
    keep_stored: bool = False,
) -> None:
    """Serve until SIGTERM or SIGINT, then answer the calls that were accepted.

    Those of `networks` that are new are created. Raises `ConflictError` if one exists with another topology,
    unless `keep_stored` is set.
    """
    open_files = raise_open_file_limit()
    HttpProtocol.most_kept_alive = most_kept_alive(open_files)
    async with Controller(store, fit_long_polls(settings, open_files)).running() as controller:
        for name, network in networks.items():
            try:
                await controller.put(name, network)
            except AwayError as error:  # The other networks can still be served.
                _log.error("--topology was not applied", extra={"network": name, "cause": str(error)})
            except ConflictError:
                if keep_stored:
                    _log.warning("kept the stored topology, which differs", extra={"network": name})
                    continue
                raise ConflictError(
                    f"the store has another topology under the name {name!r}; "
                    "pass --keep-stored to keep it, or choose a new name with --network"
                ) from None
        config = uvicorn.Config(
            create_app(controller, access),
            http=HttpProtocol,
            # The SDK joins the calls of all routes that reach one process into one batch.
            headers=[("Mme-Replica", secrets.token_hex(4))],
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )
        # The store's thread needs the GIL between its statements, and would wait 5 ms for it each time.
        sys.setswitchinterval(0.0002)
        gc.freeze()  # The garbage collector need never scan the objects of the start again.
        # The objects of calls in flight are freed without the collector, which by default scans them often.
        gc.set_threshold(20_000)
        await _Server(config, controller).serve([bound])
    _log.info("stopped")


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, controller: Controller) -> None:
        super().__init__(config)
        self._controller = controller

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        for bound in sockets or ():
            host, port = bound.getsockname()[:2]
            url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
            long_polls = self._controller.context.settings.max_long_polls
            _log.info("ready", extra={"url": url, "max_long_polls": long_polls})
            print(url, flush=True)

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn's own handler raises the signal again at the end, which would leave the store open."""
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, self._stop, number)
        yield

    def _stop(self, number: int) -> None:
        self._controller.stop()
        self.handle_exit(number, None)
