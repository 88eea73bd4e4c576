"""The tables for people to read, in HTML and in Markdown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby

from mme.model.values import Floats
from mme_loadgen.paper.claims import Verdict
from mme_loadgen.paper.experiments import DEFAULT, TREES
from mme_loadgen.paper.intervals import mean_interval
from mme_loadgen.paper.results import Results
from mme_loadgen.paper.rules import lower_bound
from mme_loadgen.paper.trials import ALONE, OFFLINE, Estimates


@dataclass(frozen=True)
class Table:
    """A table of the report, with its cells as text."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    kinds: Sequence[str] = ()
    """A CSS class for each row of a table of words. Without them the cells are numbers."""

    def html(self) -> str:
        """The table with its heading, as a part of a page."""
        head = "".join(f'<th scope="col">{escape(cell)}</th>' for cell in self.header)
        body = "\n".join(
            f'<tr class="{kind}">{"".join(f"<td>{escape(cell)}</td>" for cell in row)}</tr>'
            for row, kind in zip(self.rows, self.kinds or [""] * len(self.rows), strict=True)
        )
        return (
            f'<h3>{escape(self.title)}</h3>\n<div class="scroll" tabindex="0">'
            f'<table class="{"claims" if self.kinds else "numbers"}">\n'
            f"<thead><tr>{head}</tr></thead>\n<tbody>\n{body}\n</tbody></table></div>"
        )

    def markdown(self) -> str:
        """The table with its heading, as the manual has it."""
        rule = ["---", *["---" if self.kinds else "--:"] * (len(self.header) - 1)]
        lines = (f"| {' | '.join(row)} |\n" for row in (self.header, rule, *self.rows))
        return f"### {self.title}\n\n{''.join(lines)}"


def claim_tables(verdicts: Sequence[Verdict]) -> list[Table]:
    """One table for each group of claims."""
    groups = {group: list(each) for group, each in groupby(verdicts, lambda verdict: verdict.group)}
    return [
        Table(
            group,
            ("Where", "The paper", "Measured", "Verdict"),
            [(each.where, each.claim, each.ours, each.word) for each in members],
            ["yes" if each.reproduced else "no" for each in members],
        )
        for group, members in groups.items()
    ]


def policy_table(results: Results) -> Table:
    """Each scheme's mean cost on the default scenario."""
    schemes = {policy: (policy, Estimates.EXACT) for policy in results.policies} | {
        "Offline optimum": (OFFLINE, Estimates.EXACT),
        "Offline, planned with 50% error": (OFFLINE, Estimates.NOISY),
        "Offline, planned with wrong ranks": (OFFLINE, Estimates.MISRANKED),
        "Optimum without collaboration": (ALONE, Estimates.EXACT),
    }
    rows = []
    for name, (scheme, estimates) in sorted(
        schemes.items(), key=lambda item: results.ratios(DEFAULT, *item[1]).mean()
    ):
        parts = (
            results.cost(DEFAULT, scheme, estimates, part).mean()
            for part in ("total", "caching", "attrition")
        )
        rows.append(
            (name, _with_interval(results.ratios(DEFAULT, scheme, estimates)), *(f"{x:,.0f}" for x in parts))
        )
    return Table(
        "Mean cost on the default scenario", ("Scheme", "× optimum", "Total", "Caching", "Attrition"), rows
    )


def adversary_table(results: Results) -> Table:
    """Each policy's mean ratio on the adversary's trees, beside the proven bounds."""
    rows = [("Lower bound of Theorem 3", *(f"{lower_bound(tree.height):.2f}" for tree in TREES))]
    for policy in sorted(results.policies, key=lambda policy: results.ratios(TREES[-1], policy).mean()):
        rows.append((policy, *(_with_interval(results.ratios(tree, policy)) for tree in TREES)))
    for policy in results.policies:
        bounds = [results.guarantee(tree, policy).max() for tree in TREES]
        if not math.isnan(bounds[0]):
            rows.append((f"Guarantee of {policy}", *(f"{bound:,.2f}" for bound in bounds)))
    header = ("Policy", *(f"H = {tree.height}" for tree in TREES))
    return Table("Mean ratio to the optimum against the adversary", header, rows)


def _with_interval(sample: Floats) -> str:
    mean, _, high = mean_interval(sample)
    return f"{mean:,.2f}" + (f" ± {high - mean:,.2f}" if high - mean >= 0.005 else "")
