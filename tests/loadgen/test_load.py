import asyncio
import itertools
import selectors

import numpy as np
import pytest
from scipy import stats

from mme_loadgen.cli.tables import load_facts
from mme_loadgen.load import Timings, arrivals, drive, summary
from mme_loadgen.replay import Replay


class Timeless(selectors.DefaultSelector):
    """Moves a clock on instead of waiting."""

    now = 0.0

    def select(self, timeout=None):
        self.now += timeout or 0
        return []


def timed(services, connections, due):
    """The timings of calls that each keep their connection for that many seconds."""
    selector, timings = Timeless(), Timings()
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selector)) as runner:
        runner.get_loop().time = lambda: selector.now
        runner.run(drive(iter(services), asyncio.sleep, connections, due and iter(due), timings))
    return timings


def test_arrivals_are_a_seeded_poisson_process():
    times = list(itertools.islice(arrivals(250, 1), 10_000))
    assert stats.kstest(np.diff(times), stats.expon(scale=1 / 250).cdf).pvalue > 0.001
    assert times[0] == next(arrivals(250, 1)) != next(arrivals(250, 2))


def test_an_open_loop_charges_a_stall_to_the_calls_that_it_held_back():
    services, due = [10, 1, 1, 1], [1, 2, 3, 20]
    assert list(timed(services, 1, None).latency) == services
    assert sorted(timed(services, 4, due).latency) == sorted(services)
    stalled = timed(services, 1, due)
    assert list(stalled.latency) == [10, 10, 10, 1]
    stalled.idle = 21
    load = summary(stalled, 4, 21, 1, 0.2)
    assert (load["queued"], load["limit"]) == (0.5, "connections")


def test_a_failure_stops_the_other_connections():
    async def send(call):
        if call == 2:
            raise LookupError
        await asyncio.Event().wait()

    calls = iter(range(10))
    with pytest.raises(LookupError):
        asyncio.run(drive(calls, send, 3, None, Timings()))
    assert next(calls) == 3


@pytest.mark.parametrize(
    ("idle", "late", "limited"), [(5, 0.001, False), (0.5, 0.001, True), (5, 0.05, True)]
)
def test_the_generator_says_when_it_is_the_limit(idle, late, limited):
    timings = Timings()
    timings.latency.extend(np.arange(1, 101) / 1000)
    timings.late.extend([late] * 100)
    timings.idle = idle
    load = summary(timings, 100, 10, 8, 10)
    assert load["latency_ms"] == pytest.approx({"p50": 50, "p90": 90, "p99": 99, "p99.9": 100, "max": 100})
    facts = dict(load_facts(Replay(100, {}, 10, {}, None, "n", load)))
    assert facts.get("Limit", "").startswith("The generator was itself the limit") == limited
