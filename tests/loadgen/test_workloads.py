import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from mme.errors import InvalidInputError
from mme.formats import Trace
from mme_loadgen.workloads import Scenario, random_network, with_period, zipf_trace


def counts(trace, rows=slice(None)):
    """[station, content]"""
    table = np.zeros((trace.station.max() + 1, len(trace.contents)), int)
    np.add.at(table, (trace.station[rows], trace.content[rows]), 1)
    return table


def rows_of(trace):
    return trace.station.tolist(), [trace.contents[c] for c in trace.content], trace.size.tolist()


@pytest.mark.parametrize("radius", [0, 8, 20])
def test_links_are_the_near_pairs_and_a_minimum_spanning_tree(radius):
    network = random_network(Scenario(stations=30, radius=radius), 3)
    whole = nx.Graph()
    for at, a in enumerate(network.stations):
        whole.add_weighted_edges_from(
            (a.id, b.id, math.dist((a.x, a.y), (b.x, b.y))) for b in network.stations[:at]
        )
    near = [(a, b) for a, b, km in whole.edges(data="weight") if km < radius]
    expected = {
        frozenset(ends): 0.1 * whole.edges[ends]["weight"]
        for ends in [*near, *nx.minimum_spanning_tree(whole).edges]
    }
    found = {frozenset((link.source, link.target)): link.cost for link in network.links}
    assert found == pytest.approx(expected, abs=1e-4)


def test_stations_have_the_papers_places_and_costs():
    stations = random_network(Scenario(stations=500, radius=0)).stations
    assert {station.origin_cost for station in stations} == {50}
    for field, low, width in (("caching_cost", 100, 200), ("x", 0, 50), ("y", 0, 50)):
        values = [getattr(station, field) for station in stations]
        assert low <= min(values) <= max(values) <= low + width
        assert stats.kstest(values, stats.uniform(low, width).cdf).pvalue > 0.001


def test_the_default_traffic_is_the_papers():
    trace = zipf_trace()
    assert (len(trace), len(trace.contents), len(set(trace.station))) == (2000, 20, 10)
    assert trace.time.tolist() == list(range(2000))
    assert set(zipf_trace(Scenario(contents=500, zipf=0)).size) == set(range(10, 21))


@pytest.mark.parametrize("ranks", ["station", "shared"])
@pytest.mark.parametrize("zipf", [0.8, 1.1])
def test_each_station_follows_zipf_all_through_the_trace(ranks, zipf):
    trace = zipf_trace(Scenario(stations=6, contents=8, requests=300_000, zipf=zipf, ranks=ranks), 1)
    shares = np.arange(1, 9) ** -zipf / (np.arange(1, 9) ** -zipf).sum()
    for rows in (slice(100_000), slice(200_000, None)):
        for row in counts(trace, rows):
            assert row.sum() == pytest.approx(100_000 / 6, rel=0.05)
            assert np.sort(row)[::-1] / row.sum() == pytest.approx(shares, abs=0.015)
    assert (len(set(counts(trace).argmax(axis=1))) == 1) == (ranks == "shared")


def test_any_content_is_as_likely_to_lead_at_a_station():
    trace = zipf_trace(Scenario(stations=2000, contents=10, requests=20_000, zipf=50))
    assert stats.chisquare(np.bincount(counts(trace).argmax(axis=1))).pvalue > 0.001


def test_a_large_catalogue_lists_only_what_is_asked_for():
    trace = zipf_trace(Scenario(stations=1000, contents=10**6, requests=5000))
    assert set(trace.content.tolist()) == set(range(len(trace.contents)))
    assert len(set(trace.contents)) == len(trace.contents) == len(trace.size)


def test_a_seed_fixes_the_workload_and_a_generator_moves_on():
    assert random_network(seed=1) == random_network(seed=1) != random_network(seed=2)
    assert rows_of(zipf_trace(seed=1)) == rows_of(zipf_trace(seed=1)) != rows_of(zipf_trace(seed=2))
    rng = np.random.default_rng(5)
    first, second = rows_of(zipf_trace(seed=rng)), rows_of(zipf_trace(seed=rng))
    assert second != first == rows_of(zipf_trace(seed=np.random.default_rng(5)))


def test_ranks_change_at_each_shift_and_only_then():
    trace = zipf_trace(Scenario(contents=1000, requests=900, zipf=50, ranks="shared", shifts=2))
    assert (np.flatnonzero(np.diff(trace.content)) + 1).tolist() == [300, 600]
    assert len(zipf_trace(Scenario(requests=3, shifts=10))) == 3


def test_a_crowd_takes_its_share_of_one_stretch_and_leaves_the_rest():
    calm = Scenario(requests=20_000, crowd_length=0.1, crowd_share=0.6)
    trace = zipf_trace(replace(calm, crowds=1))
    rows = np.flatnonzero(trace.content == trace.contents.index("crowd1"))
    assert 1980 < rows[-1] - rows[0] < 2000
    assert len(rows) == pytest.approx(1200, rel=0.07)
    assert np.flatnonzero(trace.content != zipf_trace(calm).content).tolist() == rows.tolist()


@pytest.mark.parametrize(
    ("times", "period"), [([5, 6, 9], 4), ([5, 9, 6], 4), ([5, 1, 7], 2), ([5, 4], 1), ([5, 5], 1), ([], 1)]
)
def test_the_period_is_the_span_that_the_controllers_clock_sees(example, times, period):
    zeros = np.zeros(len(times), np.int32)
    trace = Trace(zeros, zeros, np.array(times, float), ["x"], np.ones(1))
    assert with_period(example, trace).period_seconds == period
    assert with_period(example.model_copy(update={"period_seconds": 30}), trace).period_seconds == 30


@pytest.mark.parametrize(
    "wrong",
    [{"stations": 0}, {"zipf": math.nan}, {"requests": 0}, {"spread": 2}, {"sizes": (3, 2)}, {"ranks": "x"}],
)
def test_a_wrong_parameter_is_named(wrong):
    with pytest.raises(InvalidInputError, match=f"^{next(iter(wrong))} must be"):
        Scenario(**wrong)
