import math

import pytest

from mme.errors import InvalidInputError
from mme.model import Charges, Content
from mme.online import Engine
from mme_loadgen.workloads import Scenario, random_network, zipf_trace


class Potential:
    def choose(self, miss):
        def lead(k):
            return miss.potentials[k] - miss.caching_costs[k]

        best = max(miss.candidates, key=lead, default=None)
        return best if best is not None and lead(best) > 0 else None


class Scripted:
    def __init__(self, *choices):
        self.choices = iter(choices)

    def choose(self, miss):
        choice = next(self.choices)
        return choice(miss) if callable(choice) else choice


def test_algorithm_1_in_python_decides_as_the_kernel_does():
    scenario = Scenario(requests=600, caching_cost=40)
    network, trace = random_network(scenario), zipf_trace(scenario)
    requests = [network.stations[i].id for i in trace.station], [trace.contents[c] for c in trace.content]
    own = Engine(network, policy=Potential())
    assert own.decide(*requests) == Engine(network).decide(*requests)
    assert own.guarantee(600) is None


def test_the_view_is_in_ids_and_real_costs(example):
    def look(miss):
        assert (miss.station, miss.content, miss.size, miss.source) == ("c", "x", 7, "a")
        assert (miss.elapsed, miss.period) == (5, 60)
        assert (miss.holders, miss.candidates) == (["a"], ["c"])
        assert miss.counts == {"a": 1, "b": 0, "c": 2}
        assert miss.caching_costs == {"a": 14, "b": math.inf, "c": 10}
        assert miss.potentials == {"a": 0, "b": 0.2, "c": 0.6}
        assert (miss.attrition("c", "a"), miss.attrition("c", "origin")) == (0.3, 0.6)
        return "c"

    engine = Engine(example.model_copy(update={"period_seconds": 60}), policy=Scripted("a", None, look))
    engine.register([Content(id="x", size=7, attrition_weight=0.1, caching_costs={"b": None})])
    assert engine.decide(list("aacc"), ["x"] * 4, [10, 11, 12, 15])["cache_at"] == ["a", None, None, "c"]


@pytest.mark.parametrize(
    "choice", ["z", "origin", "b", "c", 0, ["a"], lambda miss: miss.candidates.append("c") or "c"]
)
def test_a_bad_choice_is_named_and_counts_nothing(example, choice):
    engine = Engine(example, policy=Scripted("b", choice, None))
    with pytest.raises(InvalidInputError, match=r"policy Scripted chose .* for content 'x' at station 'a'"):
        engine.decide(["a", "a"], ["x", "x"])
    assert (engine.charges(), engine.table("x").holders) == (Charges(), [])
    assert engine.decide(["a"], ["x"])["fetch_from"] == ["origin"]


def test_the_policys_own_error_comes_through_and_counts_nothing(example):
    engine = Engine(example, policy=Scripted(None, lambda miss: 1 / 0))
    with pytest.raises(ZeroDivisionError):
        engine.decide(["a", "a"], ["x", "x"])
    assert engine.table("x").counts == {}


@pytest.mark.parametrize("policy", [Potential, "forecast"])
def test_a_class_or_a_name_is_no_policy(example, policy):
    with pytest.raises(InvalidInputError, match="an object with a method choose"):
        Engine(example, policy=policy)
