"""Cost against capacity, for each policy, as a figure."""

import itertools
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Final

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from mme.errors import InvalidInputError
from mme_loadgen.plot_style import INK, LOOKS, styled
from mme_loadgen.standings import Standings

_FORMATS: Final = ("png", "svg", "pdf")
_OWN_LOOKS: Final = [(INK, marker, ":") for marker in "*hp<>"]
# The second panel enlarges what costs up to this many times as much as the cheapest policy.
_CLOSE: Final = 1.5
_LABEL_WIDTH: Final = 24


def check_plot_path(path: Path) -> None:
    """Raise `InvalidInputError` unless a figure can be written there."""
    if path.suffix[1:].lower() not in _FORMATS:
        raise InvalidInputError(f"--plot {path}: the name must end in .png, .svg or .pdf")
    if not path.parent.is_dir() or path.is_dir():
        raise InvalidInputError(
            f"--plot {path}: " + ("that is a folder" if path.is_dir() else "no such folder")
        )


@styled
def plot_capacities(by_capacity: Mapping[str, Standings], title: str, path: Path) -> None:
    """Draw the standings, which are labelled by their capacity and in rising order of it."""
    standings = list(by_capacity.values())
    totals = {
        name: [each.policies[name].result.online["total"] for each in standings]
        for name in standings[0].policies
    }
    fixed = [float(each.offline.charges.total) for each in standings]
    cheapest = [min(costs) for costs in zip(*totals.values(), strict=True)]
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", parse_math=False)
    whole, close = figure.subplots(1, 2)
    own_looks = itertools.cycle(_OWN_LOOKS)

    def draw(label: str, costs: list[float], look: tuple[str, str, str]) -> None:
        style = dict(zip(("color", "marker", "linestyle"), look, strict=True))
        whole.plot(costs, label=label.replace("$", r"\$"), **style)
        close.plot(
            [cost / least if least else 1 for cost, least in zip(costs, cheapest, strict=True)], **style
        )

    # Policies with equal costs would hide each other, so they share a line and its label.
    alike: dict[tuple[float, ...], list[str]] = {}
    for name, costs in sorted(totals.items(), key=lambda item: -item[1][-1]):
        alike.setdefault(tuple(costs), []).append(name)
    for line, names in alike.items():
        label = textwrap.fill(", ".join(names), _LABEL_WIDTH, break_on_hyphens=False)
        draw(label, list(line), LOOKS.get(names[0]) or next(own_looks))
    draw("best fixed placement", fixed, (INK, "^", "--"))
    for axes in (whole, close):
        axes.set_xticks(range(len(standings)), list(by_capacity))
        axes.set_xlabel("Capacity")
    _scale_costs(whole, [*fixed, *itertools.chain(*totals.values())])
    whole.set(ylabel="Total cost", title="(a) All policies")
    low, high = close.dataLim.intervaly
    high = min(high, _CLOSE)
    close.set_ylim(low - 0.02, high + 0.02)
    close.set(ylabel="Cost over that of the cheapest policy", title="(b) The cheapest, enlarged")
    close.yaxis.set_major_formatter("{x:.3g}×")
    figure.legend(
        whole.lines, [line.get_label() for line in whole.lines], loc="outside right center", fontsize=9
    )
    figure.savefig(path)


def _scale_costs(axes: Axes, costs: list[float]) -> None:
    """Costs that span more than a factor of ten get a logarithmic scale, and the others start from 0."""
    if 0 < 10 * min(costs) < max(costs):
        axes.set_yscale("log")
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    else:
        axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(EngFormatter())
