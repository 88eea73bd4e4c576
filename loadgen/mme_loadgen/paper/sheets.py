"""The results as CSV: every bill, and the numbers behind each figure."""

import math
from collections.abc import Iterable, Iterator, Sequence

from mme.formats.spreadsheet import to_csv
from mme_loadgen.paper.claims import Verdict
from mme_loadgen.paper.experiments import DEFAULT, SWEEPS, TREES
from mme_loadgen.paper.intervals import mean_interval
from mme_loadgen.paper.results import Results
from mme_loadgen.paper.rules import lower_bound
from mme_loadgen.paper.trials import ALONE, OFFLINE, PLANS, Bill, Estimates, Setting

_Rows = Iterator[tuple[object, ...]]


def sheets(results: Results, verdicts: Sequence[Verdict]) -> dict[str, str]:
    """The text of each file, by its name."""
    point, interval = ("sweep", "value", "estimates", "scheme"), ("mean", "low", "high")
    return {
        "runs.csv": _csv((*point, "seed", *Bill._fields), _runs(results)),
        "sweeps.csv": _csv((*point, "runs", *interval), _sweeps(results)),
        "savings.csv": _csv(("estimates", "scheme", "over", "seed", "percent"), _savings(results)),
        "policies.csv": _csv(("scheme", "runs", "total", "ratio", "low", "high"), _policies(results)),
        "adversary.csv": _csv(
            ("height", "policy", "runs", "ratio", "low", "high", "worst", "guarantee", "lower_bound"),
            _adversary(results),
        ),
        "claims.csv": _csv(
            ("group", "where", "claim", "ours", "verdict"),
            ((each.group, each.where, each.claim, each.ours, each.word) for each in verdicts),
        ),
    }


def _csv(header: Iterable[str], rows: _Rows) -> str:
    """What does not exist, such as the interval of one run, is left empty."""
    return to_csv(
        header, ([None if isinstance(x, float) and math.isnan(x) else x for x in row] for row in rows)
    )


def _runs(results: Results) -> _Rows:
    points: list[tuple[str, float, Setting, tuple[Estimates, ...]]] = [
        *(
            (sweep.name, value, sweep.scenario(value), sweep.estimates)
            for sweep in SWEEPS
            for value in sweep.values
        ),
        *(("adversary", tree.height, tree, (Estimates.EXACT,)) for tree in TREES),
    ]
    for name, value, setting, wanted in points:
        for (scheme, estimates), bills in results.bills[setting].items():
            if estimates in wanted:
                for seed, (requests, *amounts) in zip(results.seeds, bills.tolist(), strict=True):
                    yield (
                        name,
                        value,
                        estimates if scheme in PLANS else None,
                        scheme,
                        seed,
                        int(requests),
                        *amounts,
                    )


def _sweeps(results: Results) -> _Rows:
    for sweep in SWEEPS:
        for estimates in sweep.estimates:
            for value in sweep.values:
                for scheme in (*PLANS, *results.policies):
                    costs = results.cost(sweep.scenario(value), scheme, estimates)
                    yield sweep.name, value, estimates, scheme, len(costs), *mean_interval(costs)


def _savings(results: Results) -> _Rows:
    pairs = [(OFFLINE, ALONE), *((policy, over) for policy in results.policies for over in PLANS)]
    for estimates in Estimates:
        for scheme, over in pairs:
            savings = results.savings(DEFAULT, scheme, over, estimates).tolist()
            yield from ((estimates, scheme, over, *run) for run in zip(results.seeds, savings, strict=True))


def _policies(results: Results) -> _Rows:
    for scheme in (*PLANS, *results.policies):
        total = float(results.cost(DEFAULT, scheme).mean())
        yield scheme, len(results.seeds), total, *mean_interval(results.ratios(DEFAULT, scheme))


def _adversary(results: Results) -> _Rows:
    for tree in TREES:
        for policy in results.policies:
            ratios = results.ratios(tree, policy)
            bounds = float(results.guarantee(tree, policy).max()), lower_bound(tree.height)
            yield tree.height, policy, len(ratios), *mean_interval(ratios), float(ratios.max()), *bounds
