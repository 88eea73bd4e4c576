"""The costs of several policies, for people to read."""

from rich import box
from rich.console import Console
from rich.table import Table

from mme.model import Charges, Network
from mme.offline import Comparison
from mme_loadgen.cli.tables import _UNPROVEN, _counted, _places
from mme_loadgen.standings import Standings


def print_standings(network: Network, standings: Standings) -> None:
    """The policies from the cheapest to the dearest, and then both optima."""
    best, alone = standings.offline, standings.non_collaborative
    policies = sorted(standings.policies.items(), key=lambda item: item[1].comparison.online.total)
    places = _places(float(best.charges.total))
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    table.add_column("Policy")
    for name in ("× optimum", "Total", "Caching", "Attrition", "Guarantee"):
        table.add_column(name, justify="right", style="bold" if name == "× optimum" else "")

    def add(name: str, charges: Charges, guarantee: float | None = None) -> None:
        amounts = (f"{amount:,.{places}f}" for amount in charges.as_json().values())
        ratio = _ratio(Comparison(charges, best, alone, guarantee))
        table.add_row(name, ratio, *amounts, "" if guarantee is None else f"{guarantee:.3f}")

    for name, standing in policies:
        add(name, standing.comparison.online, standing.comparison.guarantee)
    table.add_section()
    add("Optimum" if best.status == "optimal" else "Best plan found", best.charges)
    add("Non-collaborative", alone.charges)

    console = Console(markup=False, emoji=False, highlight=False)
    stations = _counted(len(network.stations), "station")
    console.print(f"{_counted(best.charges.requests, 'request')} at {stations}\n")
    table.width = console.measure(table, options=console.options.update_width(1000)).maximum
    console.print(table, crop=False)
    if best.status != "optimal":
        bound = f"{best.lower_bound:,.{places}f}"
        console.print(f"\nThe search stopped at {_UNPROVEN[best.status]}, with a lower bound of {bound}.")


def _ratio(comparison: Comparison) -> str:
    least, most = comparison.ratio_bounds
    if least is None:
        return "none"
    if comparison.offline.status == "optimal":
        return f"{least:,.3f}"
    return f"at least {least:,.3f}" if most is None else f"{least:,.3f} to {most:,.3f}"
