from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mme.model import Content, Link, Network, Station
from mme.offline import solve
from mme.online import Engine
from tests.reference import Algorithm1, columns, rows
from tests.strategies import CONTENT_IDS, workloads


def started(network, contents, **options):
    engine = Engine(network, **options)
    engine.register(contents)
    return engine


def alone(caching_cost, origin_cost):
    return Network(stations=[Station(id="a", caching_cost=caching_cost, origin_cost=origin_cost)])


@settings(max_examples=200)
@given(workloads())
def test_every_step_equals_the_papers_and_keeps_lemma_1(workload):
    network, contents, requests = workload
    engine = started(network, contents)
    known = {name: Content(id=name) for name in CONTENT_IDS} | {content.id: content for content in contents}
    paper = {name: Algorithm1(network, content) for name, content in known.items()}
    for station, content in requests:
        reference = paper[content]
        assert rows(engine.decide([station], [content])) == [reference.request(station)]
        potentials = {k: Fraction(p) for k, p in engine.table(content).potentials.items()}
        assert potentials == {k: p for k, p in reference.p.items() if p and reference.f[k] != float("inf")}
        assert all(p <= reference.f[k] for k, p in potentials.items())
    assert Fraction(engine.charges().total) == sum(reference.cost for reference in paper.values())


@given(workloads(), st.integers(1, 60), st.sampled_from([1, 2**20]))
def test_batching_and_evicting_rows_change_nothing(workload, size, cache_bytes):
    network, contents, requests = workload
    single, batched = started(network, contents), started(network, contents, cache_bytes=cache_bytes)
    expected = [rows(single.decide([station], [content]))[0] for station, content in requests]
    batches = [requests[start : start + size] for start in range(0, len(requests), size)]
    assert [row for batch in batches for row in rows(batched.decide(*columns(batch)))] == expected
    for _, content in requests[-3:]:
        assert batched.table(content) == single.table(content)


@given(workloads())
def test_online_lies_between_the_optimum_and_the_guarantee(workload):
    network, contents, requests = workload
    engine = started(network, contents)
    engine.decide(*columns(requests))
    demand = engine.demand()
    optimum = solve(engine.costs, demand).charges.total
    assert optimum <= engine.charges().total <= Decimal(engine.guarantee(demand.busiest)) * optimum


def test_three_savings_of_a_tenth_do_not_exceed_three_tenths():
    assert Engine(alone(0.3, 0.1)).decide(["a"] * 4, ["x"] * 4)["cache_at"] == [None, None, None, "a"]


def test_a_weight_is_exact_too():
    engine = started(alone(0.3, 1), [Content(id="x", attrition_weight=0.1, size=3)])
    answers = engine.decide(["a"] * 4, ["x"] * 4)
    assert answers["attrition_cost"] == [0.3, 0.3, 0.3, 0]
    assert answers["caching_cost"] == [0, 0, 0, 0.9]


def test_a_price_finer_than_the_unit_breaks_a_tie():
    network = Network(
        stations=[
            Station(id="a", caching_cost=0.7, origin_cost=1),
            Station(id="b", caching_cost=0.69999999999999),
        ],
        links=[Link(source="a", target="b", cost=0)],
    )
    assert Engine(network).decide(["a"], ["x"])["cache_at"] == ["b"]


def test_the_bill_is_exact_past_64_bits():
    engine = started(alone(None, 999_999_999_999), [Content(id="x", size=0.7)])
    requests = np.zeros(1_000_000, np.int32)
    for _ in range(10):
        engine.decide_numbers(requests, requests, requests)
    assert engine.charges().attrition == Decimal(999_999_999_999 * 7_000_000)
    assert engine.table("x").potentials == {}


def test_the_guarantee_has_base_two(example):
    assert Engine(example).guarantee(7) == pytest.approx(14)
