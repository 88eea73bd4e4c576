"""`mme serve`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from mme.cli.files import TopologyFlags
from mme.cli.groups import with_groups
from mme.cli.store import StoreFlags
from mme.settings import Settings


@with_groups
def serve(
    *,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    store: StoreFlags,
    topology: Annotated[
        Path | None, typer.Option(help="Create a network from this file.", metavar="FILE")
    ] = None,
    network: Annotated[str, typer.Option(help="That network's name.")] = "default",
    keep_stored: Annotated[
        bool, typer.Option("--keep-stored", help="If the store has that network and it differs, keep it.")
    ] = False,
    token: Annotated[str | None, typer.Option(help="For operators. Prefer the variable.")] = None,
    station_token: Annotated[str | None, typer.Option(help="May do only what a station does.")] = None,
    read_token: Annotated[str | None, typer.Option(help="May read everything, and change nothing.")] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Listen beyond loopback with no token.")
    ] = False,
    log_format: Annotated[
        Literal["json", "text"] | None, typer.Option(help="Text on a terminal, else JSON.")
    ] = None,
    log_level: Annotated[
        Literal["info", "warning", "error"], typer.Option(help="The least that is logged.")
    ] = "info",
    settings: Settings,
    files: TopologyFlags,
) -> None:
    """Run the controller.

    Example: `mme serve --topology net.json --store mme.db`

    Once it is ready, its URL is printed on standard output.
    """
    import uvloop

    from mme.api import server
    from mme.api.access import Access
    from mme.api.logs import configure_logs
    from mme.model.values import check_id

    access = Access(token, station_token, read_token)
    networks = {check_id(network): files.read(topology)} if topology else {}
    configure_logs(log_format or ("text" if sys.stderr.isatty() else "json"), log_level)

    async def run() -> None:
        with server.bind(host, port, beyond_loopback=insecure or access.has_token) as bound:
            async with store.open() as opened:
                await server.serve(bound, opened, settings, access, networks, keep_stored=keep_stored)

    uvloop.run(run())
