import json

import networkx as nx
import pytest

from mme.errors import InvalidInputError
from mme.formats import TableOptions, TopologyOptions, read_topology
from tests.formats.results import Heard, ids, links

DEGREE = 111.19508  # km

PUBLIC = {
    "sites/site-optus-melbCBD.csv": 125,
    "sites/optus-melbourne-metro.csv": 1464,
    "sites/opencellid_munich.csv": 2231,
    "topologies/1755.latencies.intra": 87,
}
ZOO = {"Abilene": 11, "Ai3": 10, "Geant2012": 40, "Ntt": 47, "Interoute": 110}


def as_graph(network):
    graph = nx.empty_graph(ids(network))
    graph.add_weighted_edges_from((link.source, link.target, link.cost) for link in network.links)
    return graph


@pytest.mark.parametrize(("name", "count"), PUBLIC.items())
def test_public_lists_load_whole_and_connected(data, name, count):
    network = read_topology(data / name)
    assert len(network.stations) == count
    assert nx.is_connected(as_graph(network))


@pytest.mark.parametrize(("name", "count"), ZOO.items())
def test_the_zoos_gml_and_graphml_agree(data, name, count):
    gml, graphml = (read_topology(data / "topologies" / f"{name}.{kind}") for kind in ("gml", "graphml"))
    assert len(gml.stations) == count
    assert gml.stations == graphml.stations
    assert links(gml) == links(graphml)


def test_ntt_keeps_its_islands_and_loses_its_parallel_edges(data):
    notes = Heard()
    assert (
        nx.number_connected_components(as_graph(read_topology(data / "topologies/Ntt.gml", note=notes))) == 16
    )
    assert "kept the cheapest edge between two stations, and dropped 153 others" in notes


def test_the_melbourne_sites_give_the_published_network(data):
    ours = read_topology(data / "sites/site-optus-melbCBD.csv", TopologyOptions(cost_per_km=4))
    theirs = read_topology(data / "networks/melbourne-cbd.json")
    assert ours.stations == theirs.stations
    assert links(ours) == pytest.approx(links(theirs), abs=0.0006)


def test_network_json_is_taken_as_it_is(write, example):
    network, notes = example.model_copy(update={"policy": "local", "period_seconds": 60, "seed": 7}), Heard()
    assert (
        read_topology(write(network.model_dump_json()), TopologyOptions(origin_cost=1), note=notes) == network
    )
    assert notes == ["the file has all its costs, so the options for them have no effect"]


def test_network_json_takes_the_costs_that_it_lacks_from_the_options(write):
    stations = [{"id": "a", "x": 0, "y": 0}, {"id": "b", "x": 3, "y": 4, "caching_cost": None}, {"id": "c"}]
    edges = [{"source": "b", "target": "a"}, {"source": "b", "target": "c"}]
    edges.append({"source": "a", "target": "c", "cost": 0})
    path, notes = write(json.dumps({"stations": stations, "links": edges, "seed": 3})), Heard()
    options = TopologyOptions(caching_cost=8, origin_cost=9, cost_per_km=2, link_cost=7)
    network = read_topology(path, options, note=notes)
    assert [(s.caching_cost, s.origin_cost) for s in network.stations] == [(8, 9), (None, 9), (8, 9)]
    assert ([link.cost for link in network.links], network.seed) == ([10, 7, 0], 3)
    assert notes[:2] == ["assumed caching cost 8 for 2 stations", "assumed origin cost 9 for 3 stations"]


@pytest.mark.parametrize("cost", [5, None])
def test_one_origin_cost_in_network_json_leaves_the_other_stations_without(write, cost):
    path = write(json.dumps({"stations": [{"id": "a", "origin_cost": cost}, {"id": "b"}]}))
    assert [station.origin_cost for station in read_topology(path).stations] == [cost, None]


def test_a_controllers_reply_is_network_json(write, example):
    assert read_topology(write(json.dumps(example.model_dump() | {"name": "town", "unit": 1}))) == example


def test_edges_go_by_place_where_no_node_has_an_id(write):
    graph = {"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0, "weight": 3}]}
    network = read_topology(write(json.dumps(graph)))
    assert [(link.source, link.target, link.cost) for link in network.links] == [("a", "b", 3)]


WRITERS = {
    "GML": lambda graph: "\n".join(nx.generate_gml(graph)),
    "GraphML": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "node-link": lambda graph: json.dumps(nx.node_link_data(graph, edges="edges")),
    "older node-link": lambda graph: json.dumps(nx.node_link_data(graph, edges="links"), indent=1),
}


@pytest.mark.parametrize("writer", WRITERS.values(), ids=WRITERS)
def test_a_graph_and_everything_that_is_assumed_of_it(write, writer):
    """p, q and r lie a degree apart along the equator. s and t have no position, and t has no edge."""
    graph, notes = nx.MultiGraph(), Heard()
    graph.add_node("p & é", Latitude=0.0, Longitude=0.0, caching_cost=7.5, origin_cost=0)
    graph.add_nodes_from(
        [("q", {"Latitude": 0.0, "Longitude": 1.0}), ("r", {"Latitude": 0.0, "Longitude": 2.0})]
    )
    graph.add_nodes_from("st")
    graph.add_weighted_edges_from(
        [("p & é", "q", 9.0), ("q", "p & é", 4.0), ("q", "q", 1.0), ("q", "s", 500.0)]
    )
    graph.add_edges_from([("q", "r"), ("r", "s"), ("q", "s")])
    network = read_topology(write(writer(graph)), TopologyOptions(cost_per_km=2), note=notes)
    assert [(s.id, s.caching_cost, s.origin_cost) for s in network.stations] == [
        ("p & é", 7.5, 0),
        *((name, 200, 50) for name in "qrst"),
    ]
    expected = {("p & é", "q"): 4, ("q", "s"): 500, ("q", "r"): 2 * DEGREE, ("r", "s"): 2 * DEGREE}
    assert links(network) == pytest.approx(expected)
    assert [note for note in notes if "'label'" not in note] == [
        "assumed caching cost 200 for 4 stations",
        "assumed origin cost 50 for 4 stations",
        "dropped 1 self-loop",
        "assumed cost 2 per km for 1 edge",
        "assumed cost 222.39, the others' median, for 1 link with neither a cost nor coordinates",
        "kept the cheapest edge between two stations, and dropped 2 others",
    ]


GML = """Creator "a tool" # and a comment
graph [ directed 1
  node [ id 0 label "A" graphics [ x 5 y 5 ] ] node [ id 1 label "A" ] node [ id 2 ]
  edge [ source 1 target 0 hops 3 ] edge [ source 2 target 1 ]
]"""


def test_gml_labels_name_the_stations_unless_told_otherwise(write):
    notes = Heard()
    assert links(read_topology(write(GML), note=notes)) == {("A", "A~2"): 1, ("A~2", "2"): 1}
    assert {"took the 'label' as the id of 2 nodes", "ignored the direction of 2 edges"} < set(notes)
    options = TopologyOptions(link_cost=8, table=TableOptions(columns={"id": "id", "cost": "hops"}))
    assert links(read_topology(write(GML), options)) == {("0", "1"): 3, ("1", "2"): 8}


def test_graphml_defaults_count_and_repeated_ids_stay_apart(write):
    text = """<graphml><key id="w" for="edge" attr.name="weight"><default>2</default></key><graph>
        <node id="a"/><node id="a"/><node id="b"/><edge source="a" target="b"/></graph></graphml>"""
    network = read_topology(write(text))
    assert (ids(network), links(network)) == (["a", "a~2", "b"], {("a", "b"): 2})


def test_node_link_positions_tuples_and_nulls(write):
    graph = nx.Graph([((0, 0), (3, 4))])
    nx.set_node_attributes(graph, {node: {"pos": node, "caching_cost": None} for node in graph})
    network = read_topology(write(WRITERS["node-link"](graph)))
    assert links(network) == {("0,0", "3,4"): 0.5}
    assert [station.caching_cost for station in network.stations] == [None, None]


@pytest.mark.parametrize("declaration", ['"Paris"', 'SYSTEM "{secret}"'])
def test_xml_entities_are_not_expanded(write, tmp_path, declaration):
    (secret := tmp_path / "secret").write_text("Paris")
    text = f"""<!DOCTYPE graphml [<!ENTITY city {declaration.format(secret=secret.as_uri())}>]>
        <graphml><graph><node id="0"><data key="label">&city;</data></node></graph></graphml>"""
    with pytest.raises(InvalidInputError, match="declares XML entities, which are never expanded"):
        read_topology(write(text))


def test_every_row_of_a_site_list_is_a_station_with_an_id_of_its_own(write):
    names = ["7", "7", "7~2", "origin", "", "5", "..", "7"]
    network = read_topology(write("id,x,y\n" + "".join(f"{name},1,2\n" for name in names)))
    assert ids(network) == ["7", "7~3", "7~2", "origin~2", "5~2", "5", "7~5", "7~4"]
    assert links(network) == {("7", other): 0 for other in ids(network)[1:]}


def test_costs_come_from_the_file_and_else_from_the_options(write):
    text = "x,y,caching cost,origin cost\n0,0,5,\n3,0,,6\n0,4,none,none\n"
    network = read_topology(
        write(text), TopologyOptions(caching_cost=1, origin_cost=2, cost_per_km=3, radius=4.5)
    )
    assert [(s.caching_cost, s.origin_cost) for s in network.stations] == [(5, 2), (1, 6), (None, None)]
    assert links(network) == {("1", "2"): 9, ("1", "3"): 12}


def test_opencellids_export_has_no_header(write):
    row = "LTE,262,1,20,{},0,{},0.0,1000,5,1,1459692000,1459692000,0\n".format
    network = read_topology(write(row(41, 179.5) + row(42, -179.5)))
    assert links(network) == pytest.approx({("41", "42"): DEGREE / 10})


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("P,+FR1 Q,+UK2 3\nQ,+UK2 P,+FR1 2\n", {}, {("P,+FR1", "Q,+UK2"): 2}),
        ("P,+FR1 Q,+UK2 3\n", {"source": 1, "target": 2, "cost": 3}, {("P,+FR1", "Q,+UK2"): 3}),
        ("# a ring\n1\t2\n2\t3\n", {}, {("1", "2"): 1, ("2", "3"): 1}),
        ("s t\nt u\nu v\n", {}, {("s", "t"): 1, ("t", "u"): 1, ("u", "v"): 1}),
        ("u v 2\n", {}, {("u", "v"): 2}),
        ("From,To,Distance (km)\na,b,30\n", {}, {("a", "b"): 3}),
    ],
)
def test_edge_lists(write, text, columns, expected):
    assert links(read_topology(write(text), TopologyOptions(table=TableOptions(columns=columns)))) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,lat,lon\na,144.9,-37.8\n", "line 2: lat '144.9' is not between -90 and 90"),
        ("id,lat,lon\na,1,\n", "line 2: lon is missing"),
        ("id,lat\na,1\n", "line 1: found no column for lon"),
        ("id,x (px),y (px)\na,1,2\n", "line 1: found no column"),
        ("1,48.1,11.5\n2,48.2,11.6\n", "line 1: found no column"),
        ("some words\nof prose\n", "line 1: found no column"),
        ("source,target,cost\na,b,-1\n", "line 2: cost '-1' is not between 0 and 1e+18"),
        ("source,target,cost\na,b,NaN\n", "line 2: cost 'NaN' is not a number"),
        ('// mine\n{"stations": []}', "line 1: not valid JSON"),
        ('{"stations": [{"id": "a", "caching_cost": 1, "a\\nb": 1}]}', "a b: Extra inputs"),
        ("graph [ node [ id 0 ]\nedge [ source 0 target 1 ] ]", "line 2: target '1' is not a node"),
        ('graph [\nnode [ label "a" ] ]', "line 2: node id is missing"),
        ("graph [\nnode [ id 0 ", "line 2: the list 'node' is never closed"),
        ('graph [ node [\nlabel "a ] ]', "line 2: 'label' has a quote that is not closed"),
        ("graph [ ]", "there are no nodes"),
        ("\n<graphml>\n<graph></graphml>", "line 3: not valid XML: mismatched tag"),
        ("<html/>", "this XML has 0 GraphML graphs"),
        ('{"nodes": [{"id": 1}], "edges": [{"source": 1, "target": 1, "cost": "x"}]}', "edges[0]: cost 'x'"),
        ('{"nodes": [1], "edges": []}', "nodes: expected a list of objects"),
        ('{"nodes": []}', "needs either 'edges' or 'links'"),
        ('{"sites": []}', "neither 'stations'"),
        ('{\n"stations": [', "line 2: not valid JSON"),
        ('{"stations": []}\n{}', "line 2: text follows the JSON document"),
        (
            '{"stations": [{"id": "a", "caching_cost": -1}]}',
            "stations[0].caching_cost: Input should be greater",
        ),
    ],
)
def test_a_wrong_file_is_named_with_its_place_and_cause_and_no_notes(write, text, cause):
    path, notes = write(text), Heard()
    with pytest.raises(InvalidInputError) as error:
        read_topology(path, note=notes)
    assert str(error.value).startswith(str(path))
    assert cause in str(error.value)
    assert not notes
