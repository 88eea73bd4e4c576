import subprocess
import sys
from decimal import Decimal

import pytest
from pydantic import TypeAdapter

from mme.model import Charges
from mme.offline import ComparisonDocument, compare
from tests.offline.brute_force import build

EXAMPLE = {("a", "x"): 2, ("b", "x"): 1, ("c", "x"): 7}
ONLINE = Charges(10, Decimal(19), Decimal(21))


def test_worked_example(example):
    comparison = compare(*build(example, EXAMPLE), ONLINE, 15.8)
    assert comparison.as_json() == {
        "requests": 10,
        "online": {"total": 40, "caching": 19, "attrition": 21},
        "offline": {"total": 18, "caching": 10, "attrition": 8, "lower_bound": 18, "status": "optimal"},
        "non_collaborative": {
            "total": 28,
            "caching": 10,
            "attrition": 18,
            "lower_bound": 28,
            "status": "optimal",
        },
        "ratio": 40 / 18,
        "ratio_bounds": [40 / 18, 40 / 18],
        "guarantee": 15.8,
    }
    document = comparison.as_json(plans=True)
    assert document["offline"]["contents"] == [
        {"id": "x", "holders": ["c"], "sources": {"a": "c", "b": "c", "c": "c"}, "total": 18}
    ]
    assert TypeAdapter(ComparisonDocument).validate_python(document, strict=True) == document


def test_at_a_deadline_the_ratio_is_a_range(example):
    comparison = compare(*build(example, EXAMPLE), ONLINE, None, time_limit=0)
    assert comparison.ratio_bounds == pytest.approx((40 / 18, 40 / 13))


def test_nothing_is_divided_by_zero(example):
    document = compare(*build(example, []), Charges(), None).as_json()
    assert (document["ratio"], document["ratio_bounds"]) == (None, [None, None])


def test_importing_loads_no_solver():
    check = "import sys, mme.offline; print({'highspy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"
