from collections import Counter

import numpy as np
import pytest

from mme.errors import InvalidInputError
from mme.model import CostMatrix
from mme_loadgen.adversary import adversary_network, adversary_trace
from mme_loadgen.paper.rules import lower_bound
from mme_loadgen.standings import compare_policies


def test_the_smallest_tree():
    """Only the leaves can cache, for 2. The origin costs 2 + 3.

            s1
        1 /    \\ 1
        s2      s3
    ½  /  \\    /  \\  ½
      s4  s5  s6  s7
    """
    costs = CostMatrix(adversary_network(2))
    assert costs.caching == (None, None, None, 2, 2, 2, 2)
    assert [units * costs.unit for units in costs.distance[3].tolist()] == [1.5, 0.5, 2.5, 0, 1, 3, 3, 5]


@pytest.mark.parametrize("height", [2, 3, 6])
def test_requests_walk_from_the_root_to_a_leaf(height):
    walk = Counter((adversary_trace(height, seed=height).station + 1).tolist())
    stations = list(walk)
    assert list(walk.values()) == [height**depth for depth in range(height + 1)]
    assert [station // 2 for station in stations] == [0, *stations[:-1]]


def test_every_leaf_is_as_likely():
    leaves = Counter(adversary_trace(3, seed).station[-1] for seed in range(800))
    assert sorted(leaves) == list(range(7, 15))
    assert 65 < min(leaves.values()) <= max(leaves.values()) < 135


def test_the_ratio_grows_with_the_height_between_both_bounds():
    means = []
    for height in (2, 3, 4):
        network, ratios = adversary_network(height), []
        for seed in range(12):
            standings = compare_policies(network, adversary_trace(height, seed), ["potential"])
            comparison = standings.policies["potential"].comparison
            # One copy at the last leaf, and each earlier phase pays its way down to it.
            way = sum(height ** (phase - depth) for phase in range(height) for depth in range(phase, height))
            assert float(standings.offline.charges.total) == pytest.approx(height + way)
            assert comparison.ratio <= comparison.guarantee
            ratios.append(comparison.ratio)
        means.append(np.mean(ratios))
        assert means[-1] > lower_bound(height)
    assert means == sorted(means)


@pytest.mark.parametrize("make", [adversary_network, adversary_trace])
@pytest.mark.parametrize("height", [1, 9])
def test_heights_are_bounded(make, height):
    with pytest.raises(InvalidInputError, match=f"height must be from 2 to 8, not {height}"):
        make(height)
