import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mme.errors import LimitError
from mme.formats.links import EARTH_RADIUS, link_positions


def haversine(a, b):
    (lat_a, lon_a), (lat_b, lon_b) = np.radians([a, b])
    h = (
        math.sin((lat_b - lat_a) / 2) ** 2
        + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    )
    return 2 * EARTH_RADIUS * math.asin(math.sqrt(h))


def complete_graph(points, measure):
    graph = nx.complete_graph(len(points))
    nx.set_edge_attributes(graph, {(a, b): measure(points[a], points[b]) for a, b in graph.edges}, "weight")
    return graph


@pytest.mark.parametrize(("great_circle", "radius"), [(False, 40), (True, 3000), (True, 30_000)])
@pytest.mark.parametrize("neighbours", [0, 3, 100])
def test_links_equal_brute_force(great_circle, radius, neighbours):
    points = np.random.default_rng(neighbours).uniform((-90, -180), (90, 180), (30, 2))
    graph = complete_graph(points, haversine if great_circle else math.dist)
    expected = [*nx.minimum_spanning_tree(graph).edges]
    for a in graph:
        by_distance = sorted((edge["weight"], b) for b, edge in graph[a].items())
        expected += [(a, b) for rank, (km, b) in enumerate(by_distance) if rank < neighbours or km < radius]
    ends, lengths = link_positions(points, great_circle=great_circle, radius=radius, neighbours=neighbours)
    assert list(map(tuple, ends.tolist())) == sorted({(min(pair), max(pair)) for pair in expected})
    assert lengths == pytest.approx([graph[a][b]["weight"] for a, b in ends.tolist()])


@given(st.lists(st.tuples(st.integers(-2, 2), st.integers(-2, 2)), min_size=1, max_size=12))
def test_the_tree_is_minimal_with_ties_lines_and_repeated_points(points):
    ends, lengths = link_positions(np.array(points, float))
    tree = nx.empty_graph(len(points))
    tree.add_edges_from(ends.tolist())
    assert nx.is_tree(tree)
    assert lengths.sum() == pytest.approx(
        nx.minimum_spanning_tree(complete_graph(points, math.dist)).size("weight")
    )


def test_the_radius_is_strict():
    triangle = np.array([(0, 0), (3, 0), (0, 4)], float)
    assert [len(link_positions(triangle, radius=radius)[0]) for radius in (5, 5.001)] == [2, 3]


def test_cells_on_one_mast_do_not_use_up_its_neighbours():
    ends, lengths = link_positions(np.array([(0, 0), (3, 0), (0, 0), (0, 4), (-0.0, 0)]), neighbours=2)
    assert dict(zip(map(tuple, ends.tolist()), lengths, strict=True)) == {
        (0, 1): 3,
        (0, 2): 0,
        (0, 3): 4,
        (0, 4): 0,
        (1, 3): 5,
    }


@pytest.mark.parametrize("rule", [{"radius": 1e6}, {"neighbours": 5000}])
def test_too_many_links_are_refused_before_they_are_made(rule):
    with pytest.raises(LimitError, match="the limit is 2,000,000"):
        link_positions(np.random.default_rng(0).random((3000, 2)), **rule)
