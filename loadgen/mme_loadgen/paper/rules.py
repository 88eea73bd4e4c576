"""How a claim is judged. Each rule turns the results into our figure and a verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple, Protocol

import numpy as np

from mme.model.values import Floats
from mme_loadgen.paper.experiments import DEFAULT, PANELS, SETTINGS, TREES, Sweep
from mme_loadgen.paper.results import Results
from mme_loadgen.paper.trials import ALONE, OFFLINE, ONLINE, Estimates
from mme_loadgen.scenario import Scenario

_NAMES: Final = {ONLINE: "online", OFFLINE: "offline"}
_SAME_WITHIN: Final = 0.1
_POINTS_OF_SHARE: Final = 10

#: For the reader of the table of claims.
RULES: Final = (
    "A multiple is the ratio of two schemes' mean costs. “At least”, “at most” and a range must hold at "
    "every point of the sweep. “Up to” must be reached at some point, and “can” in some run.",
    "“Grows faster” compares the rise in mean cost from the first point to the last. “Falls” must hold at "
    f"every step. “Changes little” means that the highest mean is within {_SAME_WITHIN:.0%} of the lowest.",
    "A range of savings must hold in every run, rounded to a whole percentage as the paper's are, unless the "
    f"claim is about the mean. A share of runs must be within {_POINTS_OF_SHARE} points of the paper's.",
    "The guarantee must hold in every run. The lower bound must hold at every height for each policy's mean.",
)


class Finding(NamedTuple):
    """What was measured, in words, and whether the claim holds."""

    ours: str
    holds: bool


class Rule(Protocol):
    """How one claim is judged."""

    def __call__(self, results: Results, /) -> Finding:
        """Judge the claim."""


def lower_bound(height: int) -> float:
    """The ratio that the paper proves for any policy: H(H + 2)/2 in expectation, over H(2H − 1)/(H − 1)."""
    return (height + 2) * (height - 1) / (2 * (2 * height - 1))


@dataclass(frozen=True)
class Multiple:
    """At every point, one scheme's mean cost is from `least` to `most` times that of each of some others."""

    points: Sequence[Scenario]
    estimates: Estimates
    of: Sequence[str]
    least: float = 0
    most: float = math.inf
    scheme: str = ALONE

    def __call__(self, results: Results) -> Finding:
        """Judge the claim."""
        ratios = self.ratios(results)
        holds = (self.least <= ratios.min(axis=0)) & (ratios.max(axis=0) <= self.most)
        points = "" if holds.all() or len(holds) == 1 else f"; holds at {holds.sum()} of {len(holds)} points"
        return Finding(self.describe(ratios) + points, bool(holds.all()))

    def ratios(self, results: Results) -> Floats:
        """The multiples, with a row for each scheme in `of` and a column for each point."""
        dearer, *others = (
            _means(results, self.points, each, self.estimates) for each in (self.scheme, *self.of)
        )
        return dearer / np.array(others)

    def describe(self, ratios: Floats) -> str:
        """The range of each row of `ratios`, in words."""
        return ", ".join(f"{_span(row, 2)} × {_NAMES[of]}" for of, row in zip(self.of, ratios, strict=True))


class Reaches(Multiple):
    """The multiple is `least` or more at some point."""

    def __call__(self, results: Results) -> Finding:
        """Judge the claim."""
        ratios = self.ratios(results)
        return Finding(self.describe(ratios), bool((ratios.max(axis=1) >= self.least).all()))


@dataclass(frozen=True)
class _Trend:
    sweep: Sweep
    estimates: Estimates

    def means(self, results: Results, scheme: str) -> Floats:
        return _means(results, self.sweep.scenarios, scheme, self.estimates)


class GrowsFaster(_Trend):
    """From the first point to the last, the non-collaborative cost rises more than both others."""

    def __call__(self, results: Results) -> Finding:
        """Judge the claim."""
        alone, online, offline = (
            means[-1] - means[0] for means in (self.means(results, each) for each in (ALONE, ONLINE, OFFLINE))
        )
        ours = f"rises by {alone:,.0f}; online by {online:,.0f}, offline by {offline:,.0f}"
        return Finding(ours, bool(alone > max(online, offline)))


class Falls(_Trend):
    """The non-collaborative cost falls at every step."""

    def __call__(self, results: Results) -> Finding:
        """Judge the claim."""
        means = self.means(results, ALONE)
        falls = np.diff(means) < 0
        ours = f"from {means[0]:,.0f} to {means[-1]:,.0f}, falling at {falls.sum()} of {len(falls)} steps"
        return Finding(ours, bool(falls.all()))


class ChangesLittle(_Trend):
    """The highest mean of the offline cost is close to the lowest."""

    def __call__(self, results: Results) -> Finding:
        """Judge the claim."""
        means = self.means(results, OFFLINE)
        change = means.max() / means.min() - 1
        return Finding(f"changes by {change:.1%}", bool(change <= _SAME_WITHIN))


@dataclass(frozen=True)
class Saves:
    """In every run of the default scenario, a scheme saves this percentage of the non-collaborative cost."""

    scheme: str
    estimates: Estimates
    least: int
    most: int

    def __call__(self, results: Results) -> Finding:
        """Judge the claim."""
        savings = self.savings(results)
        within = (self.least <= savings.round()) & (savings.round() <= self.most)
        ours = f"{_span(savings, 1)}%; within the range in {within.sum()} of {len(within)} runs"
        return Finding(ours, bool(within.all()))

    def savings(self, results: Results) -> Floats:
        """The percentage that was saved in each run."""
        return results.savings(DEFAULT, self.scheme, ALONE, self.estimates)


class SavesOnAverage(Saves):
    """The mean saving is within the range."""

    def __call__(self, results: Results) -> Finding:
        """Judge the claim."""
        mean = self.savings(results).mean()
        return Finding(f"{mean:.1f}%", bool(self.least <= mean <= self.most))


@dataclass(frozen=True)
class Wins:
    """Online is cheaper than the misled offline plan in this percentage of the default scenario's runs."""

    estimates: Estimates
    percentage: int

    def __call__(self, results: Results) -> Finding:
        """Judge the claim."""
        wins = results.savings(DEFAULT, ONLINE, OFFLINE, self.estimates) > 0
        plan = results.ratios(DEFAULT, OFFLINE, self.estimates).mean()
        online = results.ratios(DEFAULT, ONLINE).mean()
        ours = (
            f"{wins.sum()} of {len(wins)} runs; offline costs {plan:.2f} × the optimum, online {online:.2f} ×"
        )
        return Finding(
            ours, bool(abs(100 * wins.sum() - self.percentage * len(wins)) <= _POINTS_OF_SHARE * len(wins))
        )


class WinsBy(Wins):
    """Online saves this percentage of that plan's cost in some run."""

    def __call__(self, results: Results) -> Finding:
        """Judge the claim."""
        best = results.savings(DEFAULT, ONLINE, OFFLINE, self.estimates).max()
        ours = f"at best it {'saves' if best >= 0 else 'costs'} {abs(best):.1f}%{' more' * bool(best < 0)}"
        return Finding(ours, bool(best.round() >= self.percentage))


def ever_wins(results: Results) -> Finding:
    """Online is cheaper than a misled offline plan in any run of any sweep."""
    points = dict.fromkeys(scenario for sweep in PANELS for scenario in sweep.scenarios)
    counts = {}
    for estimates in (Estimates.NOISY, Estimates.MISRANKED):
        counts[estimates] = sum(
            int((results.savings(each, ONLINE, OFFLINE, estimates) > 0).sum()) for each in points
        )
    runs = len(points) * len(results.seeds)
    ours = "; ".join(f"in {wins:,} of {runs:,} runs with {estimates}" for estimates, wins in counts.items())
    return Finding(ours, any(counts.values()))


def within_guarantee(results: Results) -> Finding:
    """In every run, Algorithm 1 keeps the bound of Theorem 2."""
    used = np.concatenate(
        [results.ratios(each, ONLINE) / results.guarantee(each, ONLINE) for each in SETTINGS]
    )
    return Finding(f"at most {used.max():.0%} of that bound in {len(used):,} runs", bool(used.max() <= 1))


def above_lower_bound(results: Results) -> Finding:
    """On every tree, the best policy's mean ratio is no less than the proof says."""
    best = [min(results.ratios(tree, policy).mean() for policy in results.policies) for tree in TREES]
    bounds = [lower_bound(tree.height) for tree in TREES]
    ours = (
        f"the best policy pays {best[0]:.2f} × at H = {TREES[0].height} and {best[-1]:.2f} × at "
        f"H = {TREES[-1].height}, where the proof gives {bounds[0]:.2f} and {bounds[-1]:.2f}"
    )
    return Finding(ours, bool(np.greater_equal(best, bounds).all()))


def _means(results: Results, points: Sequence[Scenario], scheme: str, estimates: Estimates) -> Floats:
    return np.array([results.cost(point, scheme, estimates).mean() for point in points])


def _span(values: Floats, places: int) -> str:
    return " to ".join(dict.fromkeys(f"{value:.{places}f}" for value in (values.min(), values.max())))
