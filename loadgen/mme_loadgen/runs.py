"""One run of a trace, whether its requests are decided in this process or over HTTP."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import Final, Protocol

import numpy as np

from mme.errors import ConflictError, InvalidInputError
from mme.formats import Trace
from mme.model import Charges, Network
from mme.offline import SolveOptions
from mme_loadgen.hindsight import Bills
from mme_loadgen.results import Period, Result, amounts_of
from mme_loadgen.stages import DECIDING, REGISTERING, Progress
from mme_loadgen.traffic import Outcomes, traffic_of

#: The options of a search that goes on until it has a proof, or under capacities the default gap.
EXACTLY: Final = SolveOptions()

_CONTENTS_AT_ONCE: Final = 10_000


class Decider(Protocol):
    """Whatever decides the requests of one trace."""

    network: Network
    outcomes: Outcomes | None
    """How each request was answered, if the decider sees the answers."""

    def register(self, sizes: dict[str, float]) -> None:
        """Give these contents their sizes."""

    def decide(self, batches: Iterator[slice], answered: Callable[[int], None]) -> None:
        """Answer those rows of the trace, and tell `answered` how many each time."""

    def counts(self) -> dict[str, int]:
        """How many requests were served `local`ly, by a `neighbour` and by the `origin`, and `evictions`."""

    def bills(self) -> Bills:
        """The bills so far, from the period that was open at the first call."""


def warm_up_rows(warm_up: float, trace: Trace) -> int:
    """How many requests a warm-up has. Below 1 it is a share of the trace. Raises `InvalidInputError`."""
    if not 0 <= warm_up < math.inf or (warm_up > 1 and warm_up % 1):
        raise InvalidInputError(f"warm-up: {warm_up:g} is neither a share below 1 nor a number of requests")
    rows = round(warm_up * len(trace) if warm_up < 1 else warm_up)
    if rows and rows >= len(trace):
        raise InvalidInputError(f"warm-up: {rows:,} requests leave nothing of a trace of {len(trace):,}")
    return rows


def run(
    decider: Decider,
    trace: Trace,
    batch: int,
    progress: Progress,
    warm_up: int = 0,
    *,
    whole_period: bool = False,
) -> tuple[Result, Bills]:
    """Register the sizes, and send the requests `batch` at a time. The first `warm_up` are left out.

    Returns the result, which has no comparison yet, and its periods' bills. With `whole_period` the bill is
    that of the open period, including what was in it before this run. Without it, `ConflictError` is raised
    if the bills have requests that are not the trace's.
    """
    network = decider.network
    _register(decider, trace, progress)
    done, seconds = 0, 0.0

    def answered(requests: int) -> None:
        nonlocal done
        done += requests
        progress(DECIDING, done, len(trace))

    def decide(start: int, stop: int) -> None:
        nonlocal seconds
        started = time.perf_counter()
        decider.decide(_slices(start, stop, batch), answered)
        seconds += time.perf_counter() - started

    answered(0)
    if warm_up:
        decide(0, warm_up)
    counted_before = decider.counts()
    billed_before = {} if whole_period else decider.bills()
    decide(warm_up, len(trace))
    bills = _since(billed_before, decider.bills())
    served = {name: count - counted_before[name] for name, count in decider.counts().items()}
    evictions = served.pop("evictions")
    total = sum(bills.values(), Charges())
    if not whole_period and total.requests != len(trace) - warm_up:
        raise ConflictError(
            f"the network billed {total.requests:,} requests while this run sent {len(trace) - warm_up:,}; "
            "a warm-up and periods that renew need a network that nobody else uses meanwhile"
        )
    periods = [
        Period(period=period, requests=bill.requests, online=amounts_of(bill, network))
        for period, bill in bills.items()
    ]
    result = Result(
        total.requests,
        amounts_of(total, network),
        seconds,
        served,
        None,
        traffic=None if decider.outcomes is None else traffic_of(trace, decider.outcomes, warm_up, evictions),
        periods=periods if network.renew else None,
        warm_up=warm_up,
        brief=not (warm_up or network.renew or network.bill_fills or network.has_capacities),
    )
    return result, bills


def _register(decider: Decider, trace: Trace, progress: Progress) -> None:
    # Size 1 is the default, except on a network that waits for sizes to be measured.
    sized = np.flatnonzero((trace.size != 1) | decider.network.measured)
    for rows in _slices(0, len(sized), _CONTENTS_AT_ONCE):
        progress(REGISTERING, rows.start, len(sized))
        ids = (trace.contents[number] for number in sized[rows].tolist())
        decider.register(dict(zip(ids, trace.size[sized[rows]].tolist(), strict=True)))


def _since(before: Bills, now: Bills) -> Bills:
    """What was billed in between. The periods that had ended by then are left out, but the last one stays."""
    bills = [(period, bill - before.get(period, Charges())) for period, bill in now.items()]
    return dict(list(itertools.dropwhile(lambda item: item[1] == Charges(), bills)) or bills[-1:])


def _slices(start: int, stop: int, size: int) -> Iterator[slice]:
    return (slice(first, min(first + size, stop)) for first in range(start, stop, size))
