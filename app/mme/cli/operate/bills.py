"""`mme bill`, `mme periods` and `mme close`."""

import sys
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, Final, Literal

import typer

from mme.cli.groups import with_groups
from mme.cli.operate.remote import Remote
from mme.cli.terminal import JsonFlag, print_json
from mme.errors import InvalidInputError

Period = Annotated[
    int | None, typer.Option(min=1, metavar="P", help="A period's number. By default the open one.")
]

_AMOUNTS: Final = ("total", "caching", "attrition")
_MOST_ROWS: Final = 50


@with_groups
def bill(
    *,
    period: Period = None,
    by: Annotated[
        Literal["provider", "station", "content"], typer.Option(help="What a row is.")
    ] = "provider",
    csv: Annotated[bool, typer.Option("--csv", help="Print every row, with exact decimals.")] = False,
    as_json: JsonFlag = False,
    remote: Remote,
) -> None:
    """Print a period's bill.

    Example: `mme bill --period 3 --csv > period-3.csv`

    The table is rounded, and has the 50 busiest rows. CSV and JSON have them all.
    """
    if csv and as_json:
        raise InvalidInputError("--csv and --json cannot both be printed; choose one")
    with remote.connect() as client:
        if csv:
            sys.stdout.buffer.write(client.costs_csv(remote.network, by, period=period).encode())
        elif as_json:
            print_json(client.costs(remote.network, period=period, by=by))
        else:
            busiest = client.costs(remote.network, period=period, by=by, busiest=_MOST_ROWS)
            _print_bill(busiest, by, f"Period {busiest['period']} of {remote.network!r}")


@with_groups
def close(*, as_json: JsonFlag = False, remote: Remote) -> None:
    """Close the open period, and print its bill.

    Example: `mme close --network north`

    This cannot be undone. Unless the network renews its copies, every cache is emptied.
    """
    with remote.connect() as client:
        closed = client.close_period(remote.network)
    if as_json:
        print_json(closed)
    else:
        _print_bill(closed, "provider", f"Closed period {closed['period']} of {remote.network!r}")


@with_groups
def periods(*, as_json: JsonFlag = False, remote: Remote) -> None:
    """List the closed periods, with what each cost.

    Example: `mme periods`

    The ratio to the optimum is shown for those that `mme compare --period` has been run on.
    """
    from mme.cli.tables import make_table, places, print_table

    with remote.connect() as client:
        found = list(client.periods(remote.network))
    if as_json:
        print_json({"periods": found, "cursor": None})
        return
    if not found:
        print(f"No period of {remote.network!r} has been closed yet.")
        return
    decimals = places(max(closed["total"] for closed in found))
    table = make_table("Period", "Ended (UTC)", figures=("Total", "Planned", "Requests", "× optimum"))
    for closed in found:
        table.add_row(
            str(closed["period"]),
            _date(closed["end"]),
            f"{closed['total']:,.{decimals}f}",
            f"{closed['planned']:,.{decimals}f}",
            f"{closed['requests']:,}",
            _ratio(closed["optimum"]),
        )
    print_table(table)


def _ratio(optimum: Mapping[str, Any] | None) -> str:
    from mme.cli.tables import ratio_text

    if not optimum:
        return ""
    least, most = (
        optimum["online"] / optimum[end] if optimum[end] else None for end in ("total", "lower_bound")
    )
    return ratio_text(least, most, optimum["status"]) or "none"


def _print_bill(bill: Mapping[str, Any], by: str, title: str) -> None:
    from mme.cli.tables import make_table, places, print_table, printable

    decimals = places(bill["total"])
    table = make_table(by.title(), figures=("Total", "Caching", "Attrition", "Requests"))

    def add(name: str, row: Mapping[str, Any]) -> None:
        table.add_row(name, *(f"{row[part]:,.{decimals}f}" for part in _AMOUNTS), f"{row['requests']:,}")

    for row in bill["rows"]:
        add(printable(row["id"]), row)
    table.add_section()
    add("All", bill)
    print_table(table, title, _facts(bill, by, decimals))


def _facts(bill: Mapping[str, Any], by: str, decimals: int) -> Iterator[tuple[str, str]]:
    from mme.cli.tables import served_fact

    if bill["start"] is not None and bill["end"] is not None:
        yield "Time", f"{_date(bill['start'])} to {_date(bill['end'])} UTC"
    if bill["planned"]:
        yield "Planned", f"{bill['planned']:,.{decimals}f} of caching, for renewed and preheated copies"
    if bill["fills"]:
        yield "Fills", f"{bill['fills']:,.{decimals}f} of caching, for moving new copies"
    yield from served_fact(bill["served"])
    if by == "content" and (forgotten := bill.get("forgotten")):
        yield "Forgotten", f"{forgotten['total']:,.{decimals}f} is for forgotten contents, which have no rows"
    if bill.get("cursor"):
        yield "Rows", f"These are the {len(bill['rows'])} busiest. --csv prints them all."


def _date(seconds: float) -> str:
    try:
        return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S}"
    except (OverflowError, ValueError, OSError):  # Requests may bring any time of their own.
        return f"second {seconds:.15g}"
