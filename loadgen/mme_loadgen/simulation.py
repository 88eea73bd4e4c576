"""A trace against the online algorithm in this process, with no server."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Final, NamedTuple

import numpy as np

from mme.formats import Trace
from mme.model import Charges, Content, CostMatrix, Network
from mme.offline import SolveOptions, Workers
from mme.online import Engine, Policy
from mme.online.tables.state import NONE
from mme_loadgen.hindsight import Bills, Hindsight, summed
from mme_loadgen.results import Result
from mme_loadgen.runs import EXACTLY, run, warm_up_rows
from mme_loadgen.stages import Progress, quiet
from mme_loadgen.traffic import Outcomes, outcomes_of
from mme_loadgen.workloads import with_period

__all__ = ["Result", "simulate"]

#: Requests between reports of progress. A separable policy is the faster the more of them it sees at once.
_BATCH: Final = 2**16
_SEPARABLE_BATCH: Final = 2**20


class Simulated(NamedTuple):
    """A result that has no comparison yet, and what one needs."""

    result: Result
    bills: Bills
    guarantee: Callable[[int], float | None]
    """The proven ratio of the whole bill to the optimum, given the requests of the busiest content."""


def simulate(
    network: Network,
    trace: Trace,
    *,
    policy: Policy | None = None,
    compare: SolveOptions | None = EXACTLY,
    warm_up: float = 0,
    costs: CostMatrix | None = None,
    workers: Workers | None = None,
    progress: Progress = quiet,
) -> Result:
    """Decide a trace with the network's policy, or your own `policy`. The period defaults to its span.

    `compare` says how hard to look for the optimum, and None leaves it out. A network that renews gets one
    for each period. `warm_up` leaves the first requests out of every figure: so many, or that share if it is
    below 1. Pass `costs` to share the cheapest paths between runs on one topology with the same capacities,
    and `workers` to solve on several cores. Raises `InvalidInputError` if an argument is wrong.
    """
    costs = costs_for(network, costs)
    result, bills, guarantee = decide_trace(network, trace, policy, warm_up, costs, progress)
    if compare is None:
        return result
    optima = Hindsight(costs, trace, workers).solve(bills, compare, progress)
    return result.beside(bills, optima, guarantee(summed(optima).busiest))


def costs_for(network: Network, costs: CostMatrix | None) -> CostMatrix:
    """The network's cost matrix. `costs` is used if it is given and has the network's capacities."""
    capacities = [station.capacity for station in network.stations]
    if costs is None or [None if limit is None else float(limit) for limit in costs.capacity] != capacities:
        return CostMatrix(network)
    return costs


def decide_trace(
    network: Network,
    trace: Trace,
    policy: Policy | None,
    warm_up: float,
    costs: CostMatrix,
    progress: Progress,
) -> Simulated:
    """The online half of `simulate`."""
    left_out = warm_up_rows(warm_up, trace)
    engine = Engine(with_period(network, trace), costs, policy=policy)
    batch = _SEPARABLE_BATCH if engine.kernel.separable else _BATCH
    result, bills = run(_InProcess(engine, trace), trace, batch, progress, left_out)
    # The proofs cover a period from its start, and not the copies that a renewal keeps.
    holds = not (left_out or network.renew or engine.guarantee(1) is None)
    return Simulated(
        result, bills, engine.kernel.guarantee if holds and engine.kernel.guarantee else lambda _: None
    )


class _InProcess:
    """The `Decider` that is an engine."""

    def __init__(self, engine: Engine, trace: Trace) -> None:
        self.network = engine.network
        self._outcomes: Final = np.empty(len(trace), np.uint8)
        self.outcomes: Outcomes | None = self._outcomes
        self._engine: Final = engine
        self._trace: Final = trace
        self._numbers: Final = engine.numbers(trace.contents)
        self._closed_bills: Final[dict[int, Charges]] = {}
        self._closed_counts: Final[Counter[str]] = Counter()
        self._decide(slice(0))  # This loads the kernel before the clock starts.

    def register(self, sizes: dict[str, float]) -> None:
        self._engine.register([Content(id=content, size=size) for content, size in sizes.items()])

    def decide(self, batches: Iterator[slice], answered: Callable[[int], None]) -> None:
        for rows in batches:
            for part in self._by_period(rows):
                self._decide(part)
            answered(rows.stop - rows.start)

    def counts(self) -> dict[str, int]:
        present = self._engine.served() | {"evictions": self._engine.events()["evictions"]}
        return {name: count + self._closed_counts[name] for name, count in present.items()}

    def bills(self) -> Bills:
        return {**self._closed_bills, self._engine.period: self._engine.charges()}

    def _by_period(self, rows: slice) -> Iterator[slice]:
        """Parts that each close at most one period, because a closed period holds a copy of the tables."""
        if not self.network.renew:
            yield rows
            return
        latest = np.maximum.accumulate(self._trace.time[rows])
        start = 0
        while start < len(latest):
            end = self._engine.period_bounds[1]
            stop = 1 if end is None else max(start, int(latest.searchsorted(end))) + 1
            yield slice(rows.start + start, min(rows.start + stop, rows.stop))
            start = stop

    def _decide(self, rows: slice) -> None:
        trace, engine = self._trace, self._engine
        batch = engine.decide_numbers(
            trace.station[rows], self._numbers[trace.content[rows]], trace.time[rows]
        )
        answers = batch.hit, batch.source, batch.cache_at, batch.fill_from
        self._outcomes[rows] = outcomes_of(*answers, origin=engine.costs.origin, nobody=NONE)
        for closed in engine.take_closed():
            self._closed_bills[closed.period] = closed.accounts.total()
            self._closed_counts.update(closed.served | closed.events)
