"""Small networks and workloads, rich in ties, free links, islands and stations that cannot cache."""

import networkx as nx
from hypothesis import strategies as st

from mme.model import Content, Link, Network, Station

LINK_COSTS = st.sampled_from([0, 0.1, 0.2, 0.3, 1, 1, 2, 3, 7.5])
ORIGIN_COSTS = st.sampled_from([0, 0.3, 1, 3, 3, 6, 6, 10])
CACHING_COSTS = st.sampled_from([None, 0, 0.3, 0.6, 1, 2.55, 3, 3, 6, 9, 20])
CONTENT_IDS = ["x", "007", "videos/a b.mp4?x=1"]


@st.composite
def networks(draw, max_stations=8):
    ids = [f"s{number}" for number in range(draw(st.integers(1, max_stations)))]
    ends = draw(st.lists(st.tuples(st.sampled_from(ids), st.sampled_from(ids)), max_size=2 * len(ids)))
    graph = nx.Graph(ends)
    graph.add_nodes_from(ids)
    gateways = {min(island) for island in nx.connected_components(graph)}
    return Network(
        stations=[
            Station(
                id=station,
                caching_cost=draw(CACHING_COSTS),
                origin_cost=draw(ORIGIN_COSTS if station in gateways else st.none() | ORIGIN_COSTS),
            )
            for station in ids
        ],
        links=[Link(source=a, target=b, cost=draw(LINK_COSTS)) for a, b in ends],
    )


@st.composite
def workloads(draw, max_stations=8, max_requests=60):
    """A network, its registered contents, and a list of (station, content) requests."""
    network = draw(networks(max_stations))
    stations = st.sampled_from([station.id for station in network.stations])
    contents = [
        Content(
            id=content,
            size=draw(st.sampled_from([1, 0.1, 15, 1935])),
            provider=draw(st.sampled_from(["default", "acme"])),
            attrition_weight=draw(st.sampled_from([1, 1, 0, 0.1, 0.7, 3])),
            caching_costs=draw(st.none() | st.dictionaries(stations, CACHING_COSTS, max_size=3)),
        )
        for content in draw(st.lists(st.sampled_from(CONTENT_IDS), unique=True))
    ]
    count = draw(st.integers(0, max_requests))
    requests = draw(
        st.lists(st.tuples(stations, st.sampled_from(CONTENT_IDS)), min_size=count, max_size=count)
    )
    return network, contents, requests


CAPACITIES = st.sampled_from([None, 0, 0.3, 1, 2, 2, 3, 3, 17])
MANY_IDS = [*CONTENT_IDS, "p", "q", "r", "s"]


@st.composite
def finite_networks(draw, policies, max_stations=5):
    """A network with small disks that may renew and bill fills, and the terms of some of `MANY_IDS`."""
    network = draw(networks(max_stations))
    stations = [station.model_copy(update={"capacity": draw(CAPACITIES)}) for station in network.stations]
    fields = {"policy": draw(st.sampled_from(policies)), "period_seconds": 20.0, "stations": tuple(stations)}
    fields |= {"renew": draw(st.booleans()), "bill_fills": draw(st.booleans())}
    contents = [
        Content(
            id=content,
            size=draw(st.sampled_from([1, 0.1, 0.2, 2, 15])),
            provider=draw(st.sampled_from(["default", "acme"])),
            attrition_weight=draw(st.sampled_from([1, 1, 0.7, 3])),
        )
        for content in draw(st.lists(st.sampled_from(MANY_IDS), unique=True))
    ]
    return network.model_copy(update=fields), contents
