"""The result of a run, or of several policies, for people to read."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Final

from rich.table import Table

from mme.cli.tables import (
    UNPROVEN,
    Fact,
    comparison_facts,
    cost_table,
    counted,
    make_table,
    places,
    plan_name,
    print_table,
    ratio_text,
    served_fact,
)
from mme.model import Charges, Network
from mme.offline import Comparison
from mme_loadgen.results import Period, Result

if TYPE_CHECKING:
    from mme_loadgen.replay import Replay
    from mme_loadgen.standings import Standing, Standings

_PARTS: Final = {"planned": "planned", "fills": "for fills"}


def workload_title(network: Network, requests: int) -> str:
    """Such as "2,000 requests at 10 stations"."""
    return f"{counted(requests, 'request')} at {counted(len(network.stations), 'station')}"


def print_result(network: Network, result: Result, *more: Fact) -> None:
    """Print a run's periods if it has any, then its costs, and then its facts with `more` of them."""
    title = f"{workload_title(network, result.requests)}, policy {network.policy}"
    if result.periods:
        print_table(_period_table(result.periods), title)
        print()
        title = ""
    print_table(
        cost_table({**(result.comparison or {}), "online": result.online}), title, [*_facts(result), *more]
    )


def print_standings(network: Network, standings: "Standings", capacity: str = "") -> None:
    """Print the policies from the cheapest to the dearest, and then both optima.

    A network with capacities also gets their hit ratios. `capacity` is how the user wrote it, for the title.
    """
    best, alone = standings.offline, standings.non_collaborative
    decimals = places(float(best.charges.total))
    table = make_table("Policy", figures=("× optimum", "Total", "Caching", "Attrition", "Guarantee"))

    def add(name: str, charges: Charges, guarantee: float | None = None) -> None:
        amounts = (f"{amount:,.{decimals}f}" for amount in charges.as_json().values())
        ratio = ratio_text(*Comparison(charges, best, alone, guarantee).ratio_bounds, best.status)
        table.add_row(name, ratio or "none", *amounts, "" if guarantee is None else f"{guarantee:.3f}")

    ranked = dict(sorted(standings.policies.items(), key=lambda item: item[1].comparison.online.total))
    for name, each in ranked.items():
        add(name, each.comparison.online, each.comparison.guarantee)
    table.add_section()
    add(plan_name(best.status), best.charges)
    add("Non-collaborative", alone.charges)
    title = workload_title(network, best.charges.requests)
    result = next(iter(ranked.values())).result
    if result.periods:
        title += f", in {counted(len(result.periods), 'period')}"
    if capacity:
        title += f", capacity {capacity} ({_size(network.stations[0].capacity or 0)} a station)"
    print_table(table, title, _warm_up_fact(result))
    if best.status != "optimal":
        bound = f"{best.lower_bound:,.{decimals}f}"
        print(f"\nThe search stopped at {UNPROVEN[best.status]}, with a lower bound of {bound}.")
    if network.has_capacities:
        print()
        print_table(_traffic_table(ranked))


def load_facts(result: "Replay") -> Iterator[Fact]:
    """Say how the calls were sent, how long they took, and whether the generator was the limit."""
    load = result.load
    calls = f"{counted(load['calls'], 'call')} on {counted(load['connections'], 'connection')}"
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


def _facts(result: Result) -> Iterator[Fact]:
    if result.comparison:
        yield from comparison_facts(result.comparison)
    yield from _parts_of_caching(result)
    yield from served_fact(result.served)
    if traffic := result.traffic:
        for label, ratios in (
            ("Hit ratio", traffic["hit_ratio"]),
            ("Byte hit ratio", traffic["byte_hit_ratio"]),
        ):
            yield label, f"{ratios['local']:.1%} local, {ratios['anywhere']:.1%} anywhere in the network"
        yield "Origin traffic", _size(traffic["origin_traffic"])
        copies = counted(traffic["fills"], "copy", "copies")
        evictions = counted(traffic["evictions"], "eviction")
        yield (
            "Fills",
            f"{copies} of total size {_size(traffic['fill_traffic'])}, and {evictions}",
        )
    yield from _warm_up_fact(result)
    if decided := sum(result.served.values()) + result.warm_up:
        seconds = f"{result.seconds:,.{places(result.seconds)}f} s"
        yield (
            "Throughput",
            f"{counted(decided, 'request')} in {seconds}: {decided / result.seconds:,.0f} a second",
        )


def _parts_of_caching(result: Result) -> Iterator[Fact]:
    amounts: Mapping[str, Any] = result.online
    decimals = places(amounts["total"])
    if parts := [
        f"{amounts[part]:,.{decimals}f} {words}" for part, words in _PARTS.items() if part in amounts
    ]:
        yield "Of caching", ", ".join(parts)


def _warm_up_fact(result: Result) -> Iterator[Fact]:
    if result.warm_up:
        yield "Warm-up", f"{counted(result.warm_up, 'request')} before these, left out on every side"


def _size(size: float) -> str:
    return f"{size:,.0f}" if size >= 1000 else f"{size:.4g}"


def _period_table(periods: Sequence[Period]) -> Table:
    compared = "offline" in periods[0]
    table = make_table(
        "Period", figures=("× optimum", "Optimum") * compared + ("Online", "Planned", "Requests")
    )
    decimals = places(max(period["online"]["total"] for period in periods))
    for period in periods:
        online: Mapping[str, Any] = period["online"]
        cells = [
            f"{online['total']:,.{decimals}f}",
            f"{online['planned']:,.{decimals}f}",
            f"{period['requests']:,}",
        ]
        if compared:
            least, most = period["ratio_bounds"]
            ratio = ratio_text(least, most, period["offline"]["status"])
            cells = [ratio or "none", f"{period['offline']['total']:,.{decimals}f}", *cells]
        table.add_row(str(period["period"]), *cells)
    return table


def _traffic_table(ranked: Mapping[str, "Standing"]) -> Table:
    figures = ("Local", "Anywhere", "Local bytes", "Any bytes", "Origin traffic", "Fills", "Evictions")
    table = make_table("Hits", figures=figures)
    for name, each in ranked.items():
        if traffic := each.result.traffic:
            ratios = (traffic["hit_ratio"], traffic["byte_hit_ratio"])
            shares = (f"{share:.1%}" for ratio in ratios for share in (ratio["local"], ratio["anywhere"]))
            counts = f"{traffic['fills']:,}", f"{traffic['evictions']:,}"
            table.add_row(name, *shares, _size(traffic["origin_traffic"]), *counts)
    return table
