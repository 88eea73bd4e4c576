"""Positions in every unit, the formats of GIS tools and network libraries, and networkx's own graphs."""

import json

import networkx as nx
import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mme import Link, Network, Station
from mme.errors import InvalidInputError
from mme.formats import TopologyOptions, read_topology
from tests.formats.results import CASES, Heard, ids, links

PER_KM = TopologyOptions(cost_per_km=1)


def geojson(points, crs=None):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Point", "coordinates": point}}
        for name, point in points.items()
    ]
    declared = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return json.dumps({"type": "FeatureCollection", "features": features} | declared)


def graph_of(points, crs):
    graph = nx.Graph([("a", "b")], crs=crs)
    nx.set_node_attributes(graph, {name: {"x": x, "y": y} for name, (x, y) in points.items()})
    return graph


MAPS = {
    "GeoJSON": geojson,
    "GraphML": lambda *given: "\n".join(nx.generate_graphml(graph_of(*given))),
    "GML": lambda *given: "\n".join(nx.generate_gml(graph_of(*given))),
    "node-link": lambda *given: json.dumps(nx.node_link_data(graph_of(*given), edges="edges")),
}
#: These all cover New York: degrees on two datums, UTM in two spellings, a grid in feet, and Web Mercator.
SYSTEMS = [
    "epsg:4326",
    "EPSG:4269",
    "EPSG:32618",
    "+proj=utm +zone=18",
    "urn:ogc:def:crs:EPSG::2263",
    "EPSG:3857",
]


@pytest.mark.parametrize("crs", SYSTEMS)
@pytest.mark.parametrize("writer", MAPS.values(), ids=MAPS)
def test_a_distance_is_the_same_in_every_declared_crs(write, writer, crs):
    project = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    points = {"a": project(-74.0, 40.7), "b": project(-73.9, 40.8)}
    assert links(read_topology(write(writer(points, crs)), PER_KM)) == {
        ("a", "b"): pytest.approx(13.95, rel=0.003)
    }


@pytest.mark.parametrize(
    ("text", "km"),
    [
        ("id,X (m),Y (m)\na,0,0\nb,3000,4000\n", 5),
        ("id,easting,northing\na,691000,5334000\nb,691300,5334400\n", 0.5),
        ("id,x_km,y_km\na,11.5,48.1\nb,11.8,48.5\n", 0.5),
        ("id,x [deg],y [deg]\na,0,0\nb,1,0\n", 111.195),
        ("id,x,y\na,691.0,5334.5\nb,694.0,5338.5\n", 5),
        ("id,x,y\na,10.5,20\nb,40.5,60\n", 50),
        ("from,to,distance_mi\na,b,10\n", 16.093),
        ("from,to,lengthInMeters\na,b,10\n", 0.01),
        ("a b {'length': np.float64(2.5), 'colour': 'red'}\n", 2.5),
        ("# made by networkx\na,b,{'weight': 3, 'path': [1, 2]}\n", 3),
    ],
)
def test_units_in_names_and_plain_km(write, text, km):
    assert links(read_topology(write(text), PER_KM)) == {("a", "b"): pytest.approx(km, rel=1e-4)}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("maps") / "input"


@settings(max_examples=40)
@given(lon=st.floats(-170, 170), lat=st.floats(10, 70), span=st.floats(0.01, 2), count=st.integers(2, 20))
def test_a_regions_degrees_are_never_taken_for_km(path, lon, lat, span, count):
    points = (lon, lat) + span * np.random.default_rng(count).random((count, 2))
    path.write_text("x,y\n" + "".join(f"{x:.5f},{y:.5f}\n" for x, y in points))
    with pytest.raises(InvalidInputError, match="--coordinates"):
        read_topology(path)
    network = read_topology(path, TopologyOptions(coordinates="degrees"))
    assert np.array([(s.lon, s.lat) for s in network.stations]) == pytest.approx(points, abs=1e-5)


def test_positions_that_no_cost_rests_on_are_left_alone(write):
    graph = graph_of({"a": (691_000, 5_334_000), "b": (692_000, 5_334_000)}, "")
    graph.edges["a", "b"]["cost"] = 3
    assert read_topology(write("\n".join(nx.generate_gml(graph)))).stations[0].x == 691_000


@pytest.mark.parametrize(
    ("a", "b"), [((11.5, 48.1), (11.51, 48.1)), ((691_000, 5_334_000), (691_700, 5_334_000))]
)
@pytest.mark.parametrize("length", [0.8, 800])
def test_positions_show_the_unit_of_lengths(write, a, b, length):
    graph = graph_of({"a": a, "b": b}, "")
    graph.edges["a", "b"]["length"] = length
    assert links(read_topology(write("\n".join(nx.generate_gml(graph))), PER_KM)) == {("a", "b"): 0.8}


SNDLIB = """<network xmlns="http://sndlib.zib.de/network" version="1.0"><networkStructure>
<nodes coordinatesType="{}"><node id="A"><coordinates><x>11.5</x><y>48.1</y></coordinates></node>
<node id="B"><coordinates><x>{}</x><y>48.1</y></coordinates></node></nodes>
<links><link id="L1"><source>A</source><target>B</target><setupCost>9</setupCost></link></links>
</networkStructure><demands><demand id="D"><source>B</source></demand></demands></network>"""


def test_sndlibs_forms_agree(write):
    native = (CASES / "sndlib.txt").read_text() + "DEMANDS (\n D1 ( A B ) 1 5.0 UNLIMITED\n)\n"
    assert read_topology(write(SNDLIB.format("geographical", 11.6))) == read_topology(write(native))
    planar = native.replace("11.5 48.1", "200 300").replace("11.6 48.1", "300 300")
    for text in (SNDLIB.format("pixel", 111.5), planar):
        notes = Heard()
        assert links(read_topology(write(text), note=notes)) == {("A", "B"): 10}
        assert "took x and y for km (--coordinates says otherwise)" in notes


def test_geojsons_ids_properties_and_sequences(write):
    features = json.loads(geojson({"north": [0, 1, 520], "south": [0, 0]}))["features"]
    features[0]["properties"] |= {"capacity": "2 GB", "caching_cost": None, "lat": 77, "X": 5}
    network = read_topology(write("".join(f"\x1e{json.dumps(feature)}\n" for feature in features)))
    assert network.stations[0] == Station(
        id="north", caching_cost=None, origin_cost=50, lat=1, lon=0, capacity=2e9
    )
    features[0]["id"], features[1]["id"] = "node/7", "node/9"
    network = read_topology(write(json.dumps({"type": "FeatureCollection", "features": features})))
    assert ids(network) == ["node/7", "node/9"]


def test_a_site_lists_capacities(write):
    cells = ["1.5", "2TiB", "", "unlimited", "0"]
    network = read_topology(write("x,y,Capacity (GB)\n" + "".join(f"0,0,{cell}\n" for cell in cells)))
    assert [station.capacity for station in network.stations] == [1.5e9, 2**41, None, None, 0]
    assert not read_topology(write("x,y,Capacity (Mbps)\n0,0,100\n")).has_capacities


NODES = "graph [ node [ id 0 lat 1 lon 2 ] node [ id 1 lat 3 lon 4 ] node [ id 2 lat 481 lon 5 ] ]"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y,capacity\n0,0,-1\n", "line 2: capacity '-1' is not between 0"),
        ("x,y,capacity\n0,0,NaN\n", "line 2: capacity 'NaN' is not a number"),
        ("x,y,capacity\n0,0,5%\n", "line 2: capacity '5%' is not a number"),
        (
            "lat,lon\n-80,40\n-85,41\n-88,42\n-95,43\n-99,44\n",
            "cannot be degrees for 2 sites; if the columns",
        ),
        ("id,x,y\na,1,2\nb,3,4\nTotal,4,6\n", "line 4: x '4' is the total of the rows above"),
        (geojson({"a": [float("nan"), 2]}), "the point has no coordinates"),
        ("x (m),y (km)\n0,0\n", "differ in their units"),
        ("from,to,Length (furlongs)\na,b,1\n", "no known unit of length"),
        (NODES, "'2' has lat 481 and lon 5, which cannot be degrees"),
        (geojson({"a": [691_000, 5_334_000]}), "is no longitude and latitude; give --coordinates"),
        (geojson({"a": [1, 2]}, "EPSG:0"), "the CRS 'EPSG:0' is not known"),
        (geojson({"a": [1, 2]}).replace("Point", "Polygon"), r"features\[0\]: the geometry is 'Polygon'"),
        ("3 2\n0 10 20\n1 30 40\n2 50 60\n0 1 7\n", "with 3 nodes and 2 edges, but 4 lines follow"),
        ("?SNDlib native format\nNODES (\n A ( 1 2 )\n", "NODES is never closed"),
        ("a b {'weight': open('x')}\n", "line 1: .* is not a dict of plain values"),
        ("New York Boston {}\n", "a name with a space needs another delimiter"),
        ("digraph G {\na -> b\n}", "Graphviz"),
        ("*Vertices 2\n1 a 0\n", "Pajek"),
        ('<?xml version="1.0"?>\n<kml></kml>', "this is KML"),
        ('{"type": "Topology", "objects": {}}', "TopoJSON"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_map_is_named(write, text, cause):
    with pytest.raises(InvalidInputError, match=cause):
        read_topology(write(text))


AMOUNTS = st.floats(0, 1e18) | st.sampled_from([1.234, 0.1])
POSITIONS = st.sampled_from(
    [{}, {"x": 11.5, "y": 48.125}, {"x": -7e6, "y": 0}, {"lat": -33.123, "lon": 151.0}]
)


@st.composite
def networks(draw):
    names = draw(st.lists(st.sampled_from(["7", "007", "a b", "é", "1,2", "NA"]), min_size=1, unique=True))
    terms = st.fixed_dictionaries(
        dict.fromkeys(("caching_cost", "origin_cost", "capacity"), st.none() | AMOUNTS)
    )
    stations = [Station(id=name, **draw(terms), **draw(POSITIONS)) for name in names]
    pairs = [(a, b) for at, a in enumerate(names) for b in names[at + 1 :] if draw(st.booleans())]
    edges = [Link(source=a, target=b, cost=draw(AMOUNTS)) for a, b in pairs]
    settings = draw(
        st.sampled_from([{}, {"policy": "forecast", "period_seconds": 60, "renew": True, "seed": 3}])
    )
    return Network(stations=stations, links=edges, **settings)


@settings(max_examples=40)
@given(network=networks())
def test_a_network_comes_back_from_networkx(network):
    assert Network.from_networkx(network.to_networkx()) == network


def test_a_graph_in_memory_is_read_as_its_file_is(write):
    graph = nx.MultiDiGraph(nx.grid_2d_graph(2, 3))
    nx.set_edge_attributes(graph, np.float64(4), "length")
    graph.add_edge((0, 0), (0, 1), weight=0.25)
    network = Network.from_networkx(graph, caching_cost=7)
    assert (links(network)["0,0", "0,1"], links(network)["0,0", "1,0"]) == (0.25, 0.4)
    listed = read_topology(write("\n".join(nx.generate_edgelist(graph))), TopologyOptions(caching_cost=7))
    assert nx.utils.graphs_equal(listed.to_networkx(), network.to_networkx())


def test_networkxs_positions_measure_edges_and_a_wrong_attribute_is_named():
    graph = nx.path_graph(2)
    nx.set_node_attributes(graph, {0: np.zeros(2), 1: (3, 4)}, "pos")
    assert links(Network.from_networkx(graph, cost_per_km=2)) == {("0", "1"): 10}
    graph.edges[0, 1]["weight"] = -1
    with pytest.raises(InvalidInputError, match="the graph, edge 0 to 1: cost '-1' is not between"):
        Network.from_networkx(graph)
