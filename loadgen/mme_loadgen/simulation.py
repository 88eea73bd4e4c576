"""A trace against the online algorithm in this process, with no server."""

from collections.abc import Callable, Iterator
from typing import Final, cast

from mme import offline
from mme.formats import Trace
from mme.model import Content, CostMatrix, Network
from mme.offline import ComparisonDocument, SolveOptions, Workers
from mme.offline.documents import Amounts
from mme.online import Engine, Policy
from mme_loadgen.runs import EXACTLY, Advance, Progress, Result, quiet, run
from mme_loadgen.workloads import with_period

__all__ = ["Result", "simulate"]

#: Requests between reports of progress. A separable policy is the faster the more of them it sees at once.
_BATCH: Final = 2**16
_SEPARABLE_BATCH: Final = 2**20


def simulate(
    network: Network,
    trace: Trace,
    *,
    policy: Policy | None = None,
    compare: SolveOptions | None = EXACTLY,
    costs: CostMatrix | None = None,
    workers: Workers | None = None,
    progress: Progress = quiet,
) -> Result:
    """Decide a trace with the network's policy, or your own `policy`. The period defaults to its span.

    `compare` says how hard to look for the optimum, and None leaves it out. Pass `costs` to share the
    cheapest paths between runs on one topology, and `workers` to solve on several cores.
    """
    engine = Engine(with_period(network, trace), costs, policy=policy)
    batch = _SEPARABLE_BATCH if engine.kernel.separable else _BATCH
    return run(_InProcess(engine, trace, workers), trace, batch, compare, progress)


class _InProcess:
    def __init__(self, engine: Engine, trace: Trace, workers: Workers | None) -> None:
        self._engine, self._trace, self._workers = engine, trace, workers
        self._numbers = engine.numbers(trace.contents)
        self._decide(slice(0))  # loads the kernel before the clock starts

    def register(self, sizes: dict[str, float]) -> None:
        self._engine.register([Content(id=content, size=size) for content, size in sizes.items()])

    def decide(self, batches: Iterator[slice], answered: Callable[[int], None]) -> None:
        for rows in batches:
            self._decide(rows)
            answered(rows.stop - rows.start)

    def served(self) -> dict[str, int]:
        return self._engine.served()

    def bill(self) -> tuple[int, Amounts]:
        charges = self._engine.charges()
        return charges.requests, cast(Amounts, charges.as_json())

    def compare(self, options: SolveOptions, advance: Advance) -> ComparisonDocument:
        engine, demand = self._engine, self._engine.demand()
        return offline.compare(
            engine.costs,
            demand,
            engine.charges(),
            engine.guarantee(demand.busiest),
            workers=self._workers,
            progress=advance,
            **options.arguments(),
        ).as_json()

    def _decide(self, rows: slice) -> None:
        trace = self._trace
        self._engine.decide_numbers(trace.station[rows], self._numbers[trace.content[rows]], trace.time[rows])
