"""The figures. Every mean and every distribution is drawn with its 95% interval."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator, PercentFormatter

from mme.model.values import Floats
from mme_loadgen.paper.experiments import DEFAULT, TREES, Sweep
from mme_loadgen.paper.intervals import mean_interval, share_bounds
from mme_loadgen.paper.results import Results
from mme_loadgen.paper.rules import lower_bound
from mme_loadgen.paper.trials import ALONE, OFFLINE, ONLINE, Estimates
from mme_loadgen.plot_style import GREY, INK, LOOKS, styled

FORECAST: Final = "forecast"

_LOOKS: Final = {**LOOKS, ALONE: ("#D55E00", "s", "-"), OFFLINE: (INK, "^", "--")}
_OTHER_LOOK: Final = (GREY, "X", "-")
_LABELS: Final = {
    ALONE: "Offline, non-collaborative",
    ONLINE: "Online, Algorithm 1",
    FORECAST: "Online, forecast (not in the paper)",
    OFFLINE: "Offline, collaborative",
}
_GLOSSED: Final = {
    ONLINE: "potential (the paper's Algorithm 1)",
    FORECAST: "forecast (buys early)",
    "meyerson": "meyerson (randomised)",
    "everywhere": "everywhere (caches at the first miss)",
    "local": "local (rents or buys alone)",
    "origin": "origin (never caches)",
    ALONE: "Optimum without collaboration",
}
_OVER_GRID: Final = {"facecolor": "white", "edgecolor": "none", "pad": 1}


@dataclass(frozen=True)
class Image:
    """One figure in both formats."""

    png: bytes
    svg: bytes


@styled
def cost_by_policy(results: Results) -> Image:
    """Each policy's cost as a multiple of the optimum, on the default scenario."""
    schemes = sorted((*results.policies, ALONE), key=lambda scheme: results.ratios(DEFAULT, scheme).mean())
    mean, low, high = np.array([mean_interval(results.ratios(DEFAULT, scheme)) for scheme in schemes]).T
    figure = Figure((8.6, 1.3 + 0.34 * len(schemes)), layout="constrained")
    axes, rows = figure.subplots(), np.arange(len(schemes))
    colours = [_LOOKS[scheme][0] if scheme in (ONLINE, FORECAST) else "#b3b3b3" for scheme in schemes]
    axes.barh(rows, mean - 1, 0.64, 1, color=colours)
    axes.errorbar(mean, rows, xerr=(mean - low, high - mean), fmt="none", color=INK, capsize=2.5, lw=1)
    ends = np.fmax(mean, high)
    for row, ratio, end in zip(rows, mean, ends, strict=True):
        axes.annotate(
            f"{ratio:.2f}×", (end, row), (6, 0), textcoords="offset points", va="center", bbox=_OVER_GRID
        )
    axes.set(
        xscale="log",
        xlim=(1, 1.7 * ends.max()),
        xlabel="Cost as a multiple of the offline optimum (log scale)",
    )
    axes.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)),
        minor_locator=NullLocator(),
        major_formatter=FuncFormatter(lambda x, _: f"{x:g}×"),
    )
    axes.set_yticks(rows, [_GLOSSED.get(scheme, scheme) for scheme in schemes])
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.invert_yaxis()
    axes.set_title(f"The paper's scenario: mean and 95% interval of {results.counted}")
    return _saved(figure)


@styled
def sweeps(results: Results, panels: Sequence[Sweep], estimates: Estimates) -> Image:
    """Total cost against each parameter. Below it, the collaborative schemes are set apart as ratios."""
    several = len(panels) > 1
    figure = Figure((11, 5.6) if several else (5.5, 4.2), layout="constrained")
    grid = figure.subplots(
        1 + several, len(panels), sharex="col", squeeze=False, height_ratios=(3, 2) if several else None
    )
    for (above, *below), sweep, letter in zip(grid.T, panels, "abc", strict=False):
        for scheme, label in _LABELS.items():
            costs = [results.cost(scenario, scheme, estimates) / 1000 for scenario in sweep.scenarios]
            _line(above, sweep.values, costs, scheme, label)
            if below and scheme != ALONE:
                ratios = [results.ratios(scenario, scheme, estimates) for scenario in sweep.scenarios]
                _line(below[0], sweep.values, ratios, scheme, label)
        above.set_ylim(0, None)
        above.yaxis.set_major_formatter("{x:,.0f}")
        (above, *below)[-1].set_xlabel(f"({letter}) " * several + sweep.label)
    for axes, label in zip(grid[:, 0], ("Total cost (thousands)", "× the true optimum"), strict=False):
        axes.set_ylabel(label)
    for row in grid[1:]:
        top = max(axes.get_ylim()[1] for axes in row)
        for axes in row:
            axes.set_ylim(0.95, top)
    figure.align_ylabels()
    return _saved(_with_legend(figure, 4 if several else 2))


@styled
def savings(results: Results, over: str, estimates: Estimates, claimed: tuple[int, int] | None) -> Image:
    """What the collaborative schemes save, over the runs. `claimed` is the paper's range for online."""
    figure = Figure((5.5, 4.2), layout="constrained")
    axes, runs = figure.subplots(), len(results.seeds)
    low, high = share_bounds(runs)
    for scheme in (ONLINE, FORECAST, OFFLINE):
        if scheme != over:
            colour, _, dashes = _LOOKS[scheme]
            saved = np.sort(results.savings(DEFAULT, scheme, over, estimates))
            steps = np.append(saved[0], saved)
            axes.step(
                steps, np.arange(runs + 1) / runs, where="post", c=colour, ls=dashes, label=_LABELS[scheme]
            )
            axes.fill_between(steps, low, high, step="post", color=colour, alpha=0.16, lw=0)
    if claimed:
        axes.plot(
            claimed, (1.05, 1.05), c=GREY, lw=4, solid_capstyle="butt", label="The paper's range for online"
        )
    if over == OFFLINE:
        axes.axvline(0, color=GREY, lw=1.2, ls=":", label="Equal cost")
    whose = "non-collaborative" if over == ALONE else "offline collaborative"
    axes.set(
        xlabel=f"Savings over the {whose} plan (%)", ylabel="Runs that save this much or less", ylim=(0, 1.08)
    )
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return _saved(_with_legend(figure, 2))


@styled
def adversary(results: Results) -> Image:
    """Ratio against height: all policies with the guarantees, and the good ones with the lower bound."""
    figure = Figure((11, 4.2), layout="constrained")
    whole, close = figure.subplots(1, 2)
    heights = [tree.height for tree in TREES]
    ceiling = results.guarantee(TREES[-1], ONLINE).max()
    for policy in results.policies:
        ratios = [results.ratios(tree, policy) for tree in TREES]
        for axes in (whole, close) if ratios[-1].mean() <= ceiling else (whole,):
            _line(axes, heights, ratios, policy, policy)
    for policy in results.policies:
        bounds = np.array([results.guarantee(tree, policy).max() for tree in TREES])
        if not np.isnan(bounds).all():
            colour, marker, _ = _LOOKS.get(policy, _OTHER_LOOK)
            whole.plot(heights, bounds, ":", c=colour, marker=marker, mfc="w", label=f"Guarantee of {policy}")
    for axes in (whole, close):
        axes.plot(heights, list(map(lower_bound, heights)), "--", color=INK, label="Lower bound of Theorem 3")
        axes.set(xlabel="Height of the tree, H", xticks=heights)
    whole.set(
        yscale="log", ylabel="Cost over the optimum (log scale)", title="(a) All policies, and the guarantees"
    )
    whole.yaxis.set(minor_locator=NullLocator(), major_formatter="{x:,.0f}×")
    close.set(ylim=(0, None), ylabel="Cost over the optimum", title="(b) The best policies, enlarged")
    close.yaxis.set_major_formatter("{x:g}×")
    return _saved(_with_legend(figure, 5))


def _line(axes: Axes, x: Sequence[float], samples: Sequence[Floats], scheme: str, label: str) -> None:
    mean, low, high = np.array([mean_interval(sample) for sample in samples]).T
    colour, marker, dashes = _LOOKS.get(scheme, _OTHER_LOOK)
    axes.plot(x, mean, color=colour, marker=marker, ls=dashes, label=label)
    axes.fill_between(x, low, high, color=colour, alpha=0.22, lw=0)


def _with_legend(figure: Figure, columns: int) -> Figure:
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=columns, fontsize=9
    )
    return figure


def _saved(figure: Figure) -> Image:
    png, svg = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png")
    figure.set_layout_engine("none")  # The layout is done, and doing it again would double the time.
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return Image(png.getvalue(), svg.getvalue())
