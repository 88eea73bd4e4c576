"""Tables for people to read, and the words in which a comparison with the optimum is told."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Final

from rich import box
from rich.console import Console
from rich.table import Table

#: A label, and what is said beside it.
Fact = tuple[str, str]

#: Where a search stopped, by the status of a plan that is not proven to be the optimum.
UNPROVEN: Final = {
    "within_gap": "the gap asked for",
    "time_limit": "the time limit",
    "stalled": "the closest bound that it could find",
}
_SOURCES: Final = {"local": "locally", "neighbour": "by a neighbour", "origin": "by the origin"}


def make_table(*labels: str, figures: Iterable[str] = ()) -> Table:
    """Return a table with columns of text and then columns of figures, the first of which is in bold."""
    table = Table(*labels, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for place, name in enumerate(figures):
        table.add_column(name, justify="right", style="" if place else "bold")
    return table


def print_table(table: Table, title: str = "", facts: Iterable[Fact] = ()) -> None:
    """Print a table, with a title above it and facts below it."""
    console = Console(markup=False, emoji=False, highlight=False)
    if title:
        console.print(f"{title}\n")
    # A number that is cut short or folded would mislead, so a narrow terminal wraps whole lines instead.
    table.width = console.measure(table, options=console.options.update_width(100_000)).maximum
    console.print(table, crop=False)
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for fact in facts:
        grid.add_row(*fact)
    if grid.row_count:
        console.print()
        console.print(grid)


def printable(text: str) -> str:
    """Return an id with its control characters escaped, so that it cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return a number with its noun, such as "1 request" or "2,000 requests"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def places(amount: float) -> int:
    """Return how many decimals to print: three, but at least 4 digits in all and at most a float's 15."""
    magnitude = math.floor(math.log10(amount)) if amount > 0 else 0
    return max(min(3, 14 - magnitude), 3 - magnitude, 0)


def served_fact(served: Mapping[str, int]) -> Iterator[Fact]:
    """Say what share of the requests each kind of source served, if there were any."""
    if requests := sum(served.values()):
        yield "Served", ", ".join(f"{served[source] / requests:.1%} {by}" for source, by in _SOURCES.items())


def plan_name(status: str) -> str:
    """Return what a plan may be called: it is the optimum only if that has been proven."""
    return "Optimum" if status == "optimal" else "Best plan found"


def ratio_text(least: float | None, most: float | None, status: str) -> str | None:
    """Return the ratio to the optimum, or its range if the optimum is not proven. None if it has none."""
    if least is None:
        return None
    if status == "optimal":
        return f"{least:,.3f}"
    return f"at least {least:,.3f}" if most is None else f"{least:,.3f} to {most:,.3f}"


def cost_table(comparison: Mapping[str, Any]) -> Table:
    """Return the online cost beside those of the optimum and the non-collaborative plan, if it has them."""
    rows = {"Online": comparison["online"]}
    if "offline" in comparison:
        rows[plan_name(comparison["offline"]["status"])] = comparison["offline"]
        rows["Non-collaborative"] = comparison["non_collaborative"]
    table = make_table("Cost", figures=("Total", "Caching", "Attrition"))
    decimals = places(min(row["total"] for row in rows.values()))
    for name, row in rows.items():
        table.add_row(name, *(f"{row[part]:,.{decimals}f}" for part in ("total", "caching", "attrition")))
    return table


def comparison_facts(comparison: Mapping[str, Any]) -> Iterator[Fact]:
    """Say what the ratio is, how well it is proven, and what the policy guarantees."""
    offline, guarantee = comparison["offline"], comparison["guarantee"]
    least, most = comparison["ratio_bounds"]
    ratio = ratio_text(least, most, offline["status"])
    yield "Ratio", f"{ratio} × the optimum" if ratio else "none: the optimum costs nothing"
    if offline["status"] != "optimal":
        bound = f"{offline['lower_bound']:,.{places(offline['lower_bound'])}f}"
        yield "Lower bound", f"{bound}; the search stopped at {UNPROVEN[offline['status']]}"
    yield "Guarantee", "does not apply" if guarantee is None else f"at most {guarantee:.3f} × the optimum"
