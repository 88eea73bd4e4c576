"""The `mme-station` command. A subcommand imports its work when it runs, so that `--help` stays quick."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from mme.cli.groups import with_groups
from mme.cli.terminal import make_app, run
from mme_client.errors import ArgumentError, ClientError
from mme_client.wire import DEFAULT_URL, Endpoint
from mme_station.options import Options

_app = make_app(
    "Run base stations that move real bytes, and an origin to go with them.\n\n"
    "Example: `mme-station run --network town --origin http://127.0.0.1:8100`"
)

_Host = Annotated[str, typer.Option(help="The address to listen on.")]
_Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")]
_OWN_NGINX = "An nginx of your own"


def _positive(value: float) -> float:
    if not 0 < value < math.inf:
        raise typer.BadParameter(f"{value:g} is not a finite number above 0.")
    return value


def _not_negative(value: float) -> float:
    if not 0 <= value < math.inf:
        raise typer.BadParameter(f"{value:g} is not a finite number from 0 up.")
    return value


def _seconds(summary: str) -> Any:
    return typer.Option(help=summary, metavar="SECONDS", callback=_positive, rich_help_panel="Timings")


@dataclass(frozen=True, kw_only=True)
class _StationFlags:
    """The options of both kinds of station."""

    url: Annotated[str, typer.Option("--url", help="The controller.", metavar="URL")] = DEFAULT_URL
    network: Annotated[str, typer.Option(help="The network. It must exist.", metavar="NAME")] = "default"
    station: Annotated[
        list[str] | None,
        typer.Option(help="A station to run; repeat it for more. By default, all.", metavar="ID"),
    ] = None
    origin: Annotated[
        str, typer.Option(help="Any HTTP server. A content's id is a path below this.", metavar="URL")
    ] = "http://127.0.0.1:8100"
    cache: Annotated[Path, typer.Option(help="Each station gets a folder in this one.", metavar="DIR")] = (
        Path("mme-stations")
    )
    host: _Host = "127.0.0.1"
    port: _Port = 8200
    address: Annotated[
        str | None,
        typer.Option(help="Where others reach this process, if not at --host and --port.", metavar="URL"),
    ] = None
    station_token: Annotated[
        str | None, typer.Option(help="For the controller. Prefer the variable.", metavar="TOKEN")
    ] = None
    default_ttl: Annotated[
        float,
        typer.Option(
            help="How long a response that says nothing of its freshness is fresh.",
            metavar="SECONDS",
            callback=_not_negative,
        ),
    ] = 120
    timeout: Annotated[
        float, _seconds("Silence of the controller or a neighbour, before the origin serves.")
    ] = 5
    origin_timeout: Annotated[float, _seconds("Silence of the origin, before a user gets a 504.")] = 30
    user_timeout: Annotated[float, _seconds("How long a user may stop reading a reply.")] = 30
    hits_interval: Annotated[float, _seconds("Between reports of hits.")] = 1

    def options(self) -> Options:
        from mme_station.http.client import base_url

        return Options(
            # An empty token keeps the SDK from reading the operator's out of the environment.
            controller=Endpoint.find(self.url, self.station_token or ""),
            network=self.network,
            stations=self.station or (),
            origin=base_url("--origin", self.origin),
            cache=self.cache,
            host=self.host,
            port=self.port,
            address=self.address and base_url("--address", self.address),
            default_ttl=self.default_ttl,
            timeout=self.timeout,
            origin_timeout=self.origin_timeout,
            user_timeout=self.user_timeout,
            hits_interval=self.hits_interval,
        )


@_app.command("run")
@with_groups
def _run(flags: _StationFlags) -> None:
    """Run one or many stations, each a shared HTTP cache.

    Example: `mme-station run --network town --origin http://127.0.0.1:8100`

    Once they are ready, their URL is printed. A user fetches `URL/stations/{station}/contents/{content}`.
    """
    import uvloop

    from mme_station.emulator import run_emulator

    uvloop.run(run_emulator(flags.options()))


@_app.command("nginx")
@with_groups
def _nginx(
    flags: _StationFlags,
    print_config: Annotated[
        bool,
        typer.Option(
            "--print-config", help="Print nginx's configuration, and stop.", rich_help_panel=_OWN_NGINX
        ),
    ] = False,
    external: Annotated[
        bool,
        typer.Option(
            "--external", help="Do all but run nginx, which you run yourself.", rich_help_panel=_OWN_NGINX
        ),
    ] = False,
    run_dir: Annotated[
        Path | None,
        typer.Option(
            help="For sockets, logs and unfinished copies. By default a temporary folder or, for an nginx of "
            "your own, `nginx` in --cache.",
            metavar="DIR",
            rich_help_panel=_OWN_NGINX,
        ),
    ] = None,
) -> None:
    """Run one or many stations in which stock nginx carries the bytes.

    Example: `mme-station nginx --network town --origin http://127.0.0.1:8100`

    It prints its URL when it is ready, and serves the same routes as `run`. nginx must be on the PATH.
    """
    import uvloop

    from mme_station.nginx.agent import config_for_operator, run_nginx

    if print_config:
        print(uvloop.run(config_for_operator(flags.options(), run_dir)), end="")
    else:
        uvloop.run(run_nginx(flags.options(), run_dir, external=external))


@_app.command("origin")
def _origin(
    host: _Host = "127.0.0.1",
    port: _Port = 8100,
    size: Annotated[
        str,
        typer.Option(
            "--size", help="Of a content whose id does not end in one, like `film@1GB`.", metavar="SIZE"
        ),
    ] = "64KiB",
    seed: Annotated[int, typer.Option(help="Another seed gives every content other bytes.", metavar="S")] = 0,
) -> None:
    """Run an origin that has every content, with the same bytes each time.

    Example: `mme-station origin --size 1MB`

    It prints its URL when it is ready.
    """
    import uvloop

    from mme_station.origin import parse_size, run_origin

    if (size_bytes := parse_size(f"{size}B" if size.isdigit() else size)) is None:
        raise ArgumentError(f"--size: {size!r} is not like 500B, 20kB, 64KiB, 5MB or 1GiB")
    uvloop.run(run_origin(host, port, size_bytes, seed))


def main() -> NoReturn:
    """Run the command with the arguments of this process, and exit with its status."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    run(_app, "mme-station", (ClientError,))
