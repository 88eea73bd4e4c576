"""The result of a run, or of several policies, for people to read."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Final

from rich import box
from rich.console import Console
from rich.table import Table

from mme.model import Charges, Network
from mme.offline import Comparison, ComparisonDocument
from mme.offline.documents import Amounts
from mme_loadgen.runs import Result

if TYPE_CHECKING:
    from mme_loadgen.replay import Replay
    from mme_loadgen.standings import Standings

Fact = tuple[str, str]

_SOURCES: Final = {"local": "locally", "neighbour": "by a neighbour", "origin": "by the origin"}
_UNPROVEN: Final = {"within_gap": "the gap asked for", "time_limit": "the time limit"}


def print_result(network: Network, result: Result, *more: Fact) -> None:
    console = _print_table(f"{_workload(network, result.requests)}, policy {network.policy}", _costs(result))
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="bold", no_wrap=True)
    facts.add_column(overflow="fold")
    for fact in (*_facts(result), *more):
        facts.add_row(*fact)
    console.print()
    console.print(facts)


def print_standings(network: Network, standings: "Standings") -> None:
    """The policies from the cheapest to the dearest, and then both optima."""
    best, alone = standings.offline, standings.non_collaborative
    places = _places(float(best.charges.total))
    table = _table("Policy", "× optimum", "Total", "Caching", "Attrition", "Guarantee")

    def add(name: str, charges: Charges, guarantee: float | None = None) -> None:
        amounts = (f"{amount:,.{places}f}" for amount in charges.as_json().values())
        ratio = _ratio(*Comparison(charges, best, alone, guarantee).ratio_bounds, best.status)
        table.add_row(name, ratio or "none", *amounts, "" if guarantee is None else f"{guarantee:.3f}")

    for name, each in sorted(standings.policies.items(), key=lambda item: item[1].comparison.online.total):
        add(name, each.comparison.online, each.comparison.guarantee)
    table.add_section()
    add(_plan(best.status), best.charges)
    add("Non-collaborative", alone.charges)
    console = _print_table(_workload(network, best.charges.requests), table)
    if best.status != "optimal":
        bound = f"{best.lower_bound:,.{places}f}"
        console.print(f"\nThe search stopped at {_UNPROVEN[best.status]}, with a lower bound of {bound}.")


def load_facts(result: "Replay") -> Iterator[Fact]:
    load = result.load
    calls = f"{_counted(load['calls'], 'call')} on {_counted(load['connections'], 'connection')}"
    yield (
        "Load",
        f"{calls}, in an open loop of {load['rate']:,.10g} requests a second" if load["rate"] else calls,
    )
    latency = ", ".join(f"{name} {ms:.2f}" for name, ms in load["latency_ms"].items())
    yield "Latency", f"{latency} ms a call" + ", from its scheduled time" * bool(load["rate"])
    if load["limit"] == "generator":
        late = f", and 1% of calls left {load['late_ms']:,.1f} ms late or more" * bool(load["rate"])
        yield (
            "Limit",
            (
                f"The generator was itself the limit: it was busy {load['busy']:.0%} of the time{late}. "
                "These figures understate the controller."
            ),
        )
    elif load["limit"] == "connections":
        yield (
            "Limit",
            (
                f"{load['queued']:.0%} of calls waited for a free connection: "
                "the controller is not keeping up with this rate, or it needs more --connections."
            ),
        )
    yield "Network", result.network


def _table(label: str, *figures: str) -> Table:
    """The first column of figures is the one that matters most."""
    table = Table(label, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for name in figures:
        table.add_column(name, justify="right", style="bold" if name == figures[0] else "")
    return table


def _print_table(title: str, table: Table) -> Console:
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(f"{title}\n")
    # A number that is cut short or folded would mislead, so a narrow terminal wraps whole lines instead.
    table.width = console.measure(table, options=console.options.update_width(1000)).maximum
    console.print(table, crop=False)
    return console


def _workload(network: Network, requests: int) -> str:
    return f"{_counted(requests, 'request')} at {_counted(len(network.stations), 'station')}"


def _plan(status: str) -> str:
    return "Optimum" if status == "optimal" else "Best plan found"


def _ratio(least: float | None, most: float | None, status: str) -> str | None:
    if least is None:
        return None
    if status == "optimal":
        return f"{least:,.3f}"
    return f"at least {least:,.3f}" if most is None else f"{least:,.3f} to {most:,.3f}"


def _costs(result: Result) -> Table:
    rows: dict[str, Amounts] = {"Online": result.online}
    if comparison := result.comparison:
        rows[_plan(comparison["offline"]["status"])] = comparison["offline"]
        rows["Non-collaborative"] = comparison["non_collaborative"]
    table = _table("Cost", "Total", "Caching", "Attrition")
    places = _places(min(row["total"] for row in rows.values()))
    for name, row in rows.items():
        table.add_row(name, *(f"{x:,.{places}f}" for x in (row["total"], row["caching"], row["attrition"])))
    return table


def _places(amount: float) -> int:
    """Three decimals, or as many as show four digits of a small amount."""
    return max(3, 3 - math.floor(math.log10(amount))) if amount else 3


def _facts(result: Result) -> Iterator[Fact]:
    if result.comparison:
        yield from _ratios(result.comparison)
    if decided := sum(result.served.values()):
        yield "Served", ", ".join(f"{result.served[key] / decided:.1%} {by}" for key, by in _SOURCES.items())
        rate = f"{decided / result.seconds:,.0f} a second"
        yield (
            "Throughput",
            f"{_counted(decided, 'request')} in {result.seconds:,.{_places(result.seconds)}f} s: {rate}",
        )


def _ratios(comparison: ComparisonDocument) -> Iterator[Fact]:
    offline, guarantee = comparison["offline"], comparison["guarantee"]
    least, most = comparison["ratio_bounds"]
    ratio = _ratio(least, most, offline["status"])
    yield "Ratio", f"{ratio} × the optimum" if ratio else "none: the optimum costs nothing"
    if offline["status"] != "optimal":
        bound = f"{offline['lower_bound']:,.{_places(offline['lower_bound'])}f}"
        yield "Lower bound", f"{bound}; the search stopped at {_UNPROVEN[offline['status']]}"
    yield "Guarantee", "does not apply" if guarantee is None else f"at most {guarantee:.3f} × the optimum"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
