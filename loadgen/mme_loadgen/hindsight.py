"""The optima of a trace, one for each billing period, and their sums."""

import contextlib
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import localcontext
from functools import cached_property
from typing import Final, NamedTuple, cast

import numpy as np

from mme.formats import Trace
from mme.model import Charges, CostMatrix, Demand, Terms
from mme.model.money import EXACT, ZERO, exact
from mme.offline import Solution, SolveOptions, Workers
from mme.offline.comparison import optima
from mme.offline.documents import Status
from mme.offline.pool.solver_run import Options
from mme_loadgen.stages import Progress, watching

#: What each period cost, by its number, in order. The periods' requests are the last rows of a trace.
Bills = Mapping[int, Charges]

_SOLVING_PERIODS: Final = "Solving the periods"
_BEST_FIRST: Final[tuple[Status, ...]] = ("optimal", "within_gap", "stalled", "time_limit")


class Optima(NamedTuple):
    """The optimum of one demand with and without collaboration, and the most requests that a content had."""

    offline: Solution
    non_collaborative: Solution
    busiest: int


@dataclass(frozen=True)
class Hindsight:
    """A trace on a network, for solving parts of it."""

    costs: CostMatrix
    trace: Trace
    workers: Workers | None = None
    known: Mapping[str, Terms] = field(default_factory=dict)
    """The contents whose terms are not simply their size in the trace."""

    @cached_property
    def _terms(self) -> list[Terms]:
        return list(map(self.known.get, self.trace.contents, _terms_of(self.trace)))

    def solve(self, bills: Bills, options: SolveOptions, progress: Progress) -> list[Optima]:
        """The optima of each period. They share the time limit, and what one leaves goes to the others."""
        started, limit = time.monotonic(), options.time_limit
        row = len(self.trace) - sum(bill.requests for bill in bills.values())
        found: list[Optima] = []
        # A search with a time limit needs a process, and one is enough for all periods.
        with contextlib.nullcontext(self.workers) if self.workers or limit is None else Workers(1) as workers:
            for bill in bills.values():
                demand = _demand(self.trace, self._terms, slice(row, row + bill.requests))
                row += bill.requests
                arguments = cast(Options, {**options.arguments(), "workers": workers})
                if limit is not None:
                    left = max(0, started + limit - time.monotonic())
                    arguments["time_limit"] = left / (len(bills) - len(found))
                with watching(progress, float(bill.total)) as watch:
                    arguments |= {"on_bounds": watch.on_bounds, "stop": watch.stop}
                    if len(bills) == 1:
                        arguments["progress"] = watch.progress
                        watch.progress(0, len(demand.contents))
                    else:
                        progress(_SOLVING_PERIODS, len(found), len(bills))
                    found.append(Optima(*optima(self.costs, demand, arguments), demand.busiest))
        return found


def summed(periods: Sequence[Optima]) -> Optima:
    """The optima of all periods together. Each has its worst status, and the plan of the last period."""

    def together(solutions: Sequence[Solution]) -> Solution:
        with localcontext(EXACT):
            bound = sum((each.lower_bound for each in solutions), ZERO)
        status = max((each.status for each in solutions), key=_BEST_FIRST.index)
        return Solution(
            sum((each.charges for each in solutions), Charges()), bound, status, solutions[-1].plan
        )

    offline, alone, busiest = zip(*periods, strict=True)
    return Optima(together(offline), together(alone), max(busiest))


def demand_of(trace: Trace) -> Demand:
    """The paper's γ for a whole trace."""
    return _demand(trace, _terms_of(trace), slice(None))


def _terms_of(trace: Trace) -> list[Terms]:
    sizes = trace.size.tolist()
    terms = {size: Terms(size=exact(size)) for size in set(sizes)}
    return [terms[size] for size in sizes]


def _demand(trace: Trace, terms: Sequence[Terms], rows: slice) -> Demand:
    stations = int(trace.station[rows].max(initial=0)) + 1
    pairs, count = np.unique(
        trace.content[rows].astype(np.int64) * stations + trace.station[rows], return_counts=True
    )
    return Demand.from_numbers(trace.contents, terms, pairs // stations, pairs % stations, count)
