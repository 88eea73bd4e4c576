"""Decisions in process, on arrays, against Algorithm 1 with NumPy calls for each request."""

import statistics
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.support.http_load import STANDARD
from benchmarks.support.measuring import Row, median_seconds
from mme.formats import Trace
from mme.model import CostMatrix
from mme.online import Engine
from mme.online.tables.state import Numbers
from mme_loadgen.workloads import random_network, zipf_trace


def with_numpy(costs: CostMatrix, trace: Trace) -> list[int]:
    """The baseline. Returns who caches after each request, or -1."""
    shape = len(trace.contents), costs.origin
    distance = np.ascontiguousarray(costs.distance[:, :-1])
    price = np.array([int(cost / costs.unit) for cost in costs.caching if cost is not None])
    potentials, counts, holds = (
        np.zeros(shape, np.int64),
        np.zeros(shape, np.int64),
        np.zeros(shape, np.bool_),
    )
    nearest = np.tile(costs.distance[:, -1], (shape[0], 1))
    cache_at = []
    for i, content in zip(trace.station.tolist(), trace.content.tolist(), strict=True):
        w = -1
        if not holds[content, i]:
            counts[content, i] += 1
            p = potentials[content]
            p += np.maximum(nearest[content, i] - distance[i], 0)
            best = int((p - price).argmax())
            if p[best] > price[best]:
                w, holds[content, best] = best, True
                np.minimum(nearest[content], distance[w], out=nearest[content])
                asked = np.flatnonzero(counts[content])
                p[:] = counts[content, asked] @ np.maximum(nearest[content, asked, None] - distance[asked], 0)
        cache_at.append(w)
    return cache_at


def run() -> Iterator[Row]:
    """The kernel's rate beside the baseline's."""
    scenario = replace(STANDARD, contents=5000)
    network, trace = random_network(scenario), zipf_trace(scenario)
    costs = CostMatrix(network)

    def with_kernel() -> tuple[float, Numbers]:
        """From empty tables. Like the baseline, it is handed numbers and not ids."""
        engine = Engine(network, costs)
        contents, start = engine.numbers(trace.contents)[trace.content], time.perf_counter()
        cache_at = engine.decide_numbers(trace.station, contents, trace.time).cache_at
        return time.perf_counter() - start, cache_at

    if with_kernel()[1].tolist() != with_numpy(costs, trace):
        raise SystemExit("the kernel and its baseline decide differently")
    ours, theirs = [], []
    for _ in range(3):  # in turns, so that a machine whose speed drifts favours neither
        ours += [with_kernel()[0] for _ in range(5)]
        theirs.append(median_seconds(lambda: with_numpy(costs, trace), 1))
    rate, base = len(trace) / statistics.median(ours), len(trace) / statistics.median(theirs)
    figures = f"{rate:,.0f}/s", f"NumPy for each request: {base:,.0f}/s", f"{rate / base:.0f}×"
    yield Row("Decisions in process, 5,000 contents", *figures, "≥ 30×", rate / base >= 30)
