"""`mme stations`, `mme drain` and `mme undrain`."""

from typing import TYPE_CHECKING, Annotated, Final

import typer

from mme.cli.groups import with_groups
from mme.cli.operate.remote import Remote
from mme.cli.terminal import JsonFlag, print_json

if TYPE_CHECKING:
    from mme_client.documents import StationState

_Station = Annotated[str, typer.Argument(help="The station's id.", metavar="STATION")]
_STATES: Final = {
    None: "up",
    "drain": "drained",
    "heartbeat": "down: its heartbeats have stopped",
    "status": "down: a status call said so",
}


@with_groups
def stations(*, as_json: JsonFlag = False, remote: Remote) -> None:
    """List a network's stations: which are down and why, and how full their disks are.

    Example: `mme stations --network north`
    """
    from mme.cli.tables import make_table, print_table, printable

    with remote.connect() as client:
        found = list(client.stations(remote.network))
    if as_json:
        print_json({"stations": found, "cursor": None})
        return
    finite = any(station.get("capacity") is not None for station in found)
    table = make_table("Station", "Status", "Address", figures=("Used", "Capacity", "Full") if finite else ())
    for station in found:
        labels = printable(station["id"]), _STATES[station["down_by"]], station["address"] or ""
        table.add_row(*labels, *(_disk(station) if finite else ()))
    print_table(table)


@with_groups
def drain(station: _Station, *, as_json: JsonFlag = False, remote: Remote) -> None:
    """Take a station out of service until it is undrained.

    Example: `mme drain s3`

    It serves no neighbour and gets no new copy, whatever it says itself. It keeps the copies that it has.
    """
    with remote.connect() as client:
        _print_state(client.drain(remote.network, station), as_json)


@with_groups
def undrain(station: _Station, *, as_json: JsonFlag = False, remote: Remote) -> None:
    """Put a drained station back into service.

    Example: `mme undrain s3`
    """
    with remote.connect() as client:
        _print_state(client.undrain(remote.network, station), as_json)


def _print_state(station: "StationState", as_json: bool) -> None:
    if as_json:
        print_json(station)
    else:
        print(f"Station {station['id']!r} is {_STATES[station['down_by']]}.")


def _disk(station: "StationState") -> tuple[str, str, str]:
    used, capacity = station.get("used") or 0, station.get("capacity")
    full = f"{used / capacity:.0%}" if capacity else ""
    return f"{used:,.15g}", "unlimited" if capacity is None else f"{capacity:,.15g}", full
