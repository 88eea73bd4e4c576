import numpy as np
import pytest

from mme.online import Engine
from mme.online.policies.registry import KERNELS
from mme_loadgen.workloads import Scenario, random_network, with_period, zipf_trace


@pytest.mark.parametrize("policy", KERNELS)
def test_one_batch_gives_the_answers_and_the_clock_of_single_requests(policy):
    scenario = Scenario(contents=40, requests=1500, caching_cost=60)
    trace = zipf_trace(scenario)
    network = with_period(random_network(scenario).model_copy(update={"policy": policy}), trace)
    single, batched = Engine(network), Engine(network)
    # Numbered backwards, so that the first request is not the first to be decided.
    numbers = [engine.numbers(trace.contents[::-1])[::-1][trace.content] for engine in (single, batched)]
    columns = trace.station, numbers[0], trace.time
    expected = [single.decide_numbers(*(c[v : v + 1] for c in columns)) for v in range(len(trace))]

    batch = batched.decide_numbers(*columns)

    for name, column in batch._asdict().items():
        assert column.tolist() == np.concatenate([getattr(one, name) for one in expected]).tolist(), name
    assert batched.charges() == single.charges()
    assert batched.tables.head[["start", "now"]].tolist() == (trace.time[0], trace.time.max())
