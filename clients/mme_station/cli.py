"""The `mme-station` command. A subcommand imports its work when it runs, so that `--help` stays quick."""

import logging
import math
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from mme_client.errors import ArgumentError, ClientError
from mme_client.wire import DEFAULT_URL, Endpoint

_app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown")

_Host = Annotated[str, typer.Option(help="The address to listen on.")]
_Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")]


def _positive(value: float) -> float:
    if not 0 < value < math.inf:
        raise typer.BadParameter(f"{value:g} is not a finite number above 0.")
    return value


def _seconds(summary: str) -> Any:
    return typer.Option(help=summary, metavar="SECONDS", callback=_positive, rich_help_panel="Timings")


@_app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Run base stations that move real bytes, and an origin to go with them."""
    if show_version or context.invoked_subcommand is None:
        typer.echo(f"mme-cache {version('mme-cache')}" if show_version else context.get_help())
        raise typer.Exit


@_app.command("run")
def _run(
    *,
    url: Annotated[str, typer.Option("--url", help="The controller.", metavar="URL")] = DEFAULT_URL,
    network: Annotated[str, typer.Option(help="The network. It must exist.", metavar="NAME")] = "default",
    station: Annotated[
        list[str] | None,
        typer.Option(help="A station to run; repeat it for more. By default, all.", metavar="ID"),
    ] = None,
    origin: Annotated[
        str, typer.Option(help="Any HTTP server. A content's id is a path below this.", metavar="URL")
    ] = "http://127.0.0.1:8100",
    cache: Annotated[
        Path, typer.Option(help="Each station gets a folder in this one.", metavar="DIR")
    ] = Path("mme-stations"),
    host: _Host = "127.0.0.1",
    port: _Port = 8200,
    address: Annotated[
        str | None,
        typer.Option(help="Where others reach this process, if not at --host and --port.", metavar="URL"),
    ] = None,
    station_token: Annotated[
        str | None, typer.Option(help="For the controller. Prefer the variable.", metavar="TOKEN")
    ] = None,
    timeout: Annotated[
        float, _seconds("Silence of the controller or a neighbour, before the origin serves.")
    ] = 5,
    origin_timeout: Annotated[float, _seconds("Silence of the origin, before a user gets a 504.")] = 30,
    hits_interval: Annotated[float, _seconds("Between reports of hits.")] = 1,
) -> None:
    """Run one or many stations. Once they are ready, their URL is printed on standard output.

    A user fetches URL/stations/{station}/contents/{content}.
    """
    import uvloop

    from mme_station.host import Options, run_stations
    from mme_station.sources import base_url

    options = Options(
        controller=Endpoint.find(url, station_token or ""),  # never the operator's token
        network=network,
        stations=station or (),
        origin=base_url("--origin", origin),
        cache=cache,
        host=host,
        port=port,
        address=address and base_url("--address", address),
        timeout=timeout,
        origin_timeout=origin_timeout,
        hits_interval=hits_interval,
    )
    uvloop.run(run_stations(options))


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
    """Run an origin that has every content, with the same bytes each time. Its URL is printed."""
    import uvloop

    from mme_station.origin import parse_size, run_origin

    if (size_bytes := parse_size(f"{size}B" if size.isdigit() else size)) is None:
        raise ArgumentError(f"--size: {size!r} is not like 500B, 20kB, 64KiB, 5MB or 1GiB")
    uvloop.run(run_origin(host, port, size_bytes, seed))


def main() -> NoReturn:
    """Every option is also an `MME_*` variable. A user's mistake gets one line and status 2."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    group: Any = typer.main.get_command(_app)
    for option in (option for command in group.commands.values() for option in command.params):
        option.envvar = f"MME_{option.name.upper()}"
    try:
        sys.exit(group.main(prog_name="mme-station", standalone_mode=False) or 0)
    except typer.TyperException as error:
        message = error.format_message()
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except ClientError as error:
        message = str(error)
    print(f"mme-station: {' '.join(message.splitlines())}", file=sys.stderr)
    sys.exit(2)
