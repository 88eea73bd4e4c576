"""Any topology file as a network."""

import io
import json
import re
from typing import Any, Final

from pydantic import ValidationError

from mme.formats.containers.unpacking import FilePath, file_name, unpack
from mme.formats.graphs.coordinates import settle_units
from mme.formats.graphs.elements import Graph
from mme.formats.graphs.geojson import GEOJSON_TYPES, read_geojson
from mme.formats.graphs.gml import GML_START, read_gml
from mme.formats.graphs.graphml import parse_xml, read_graphml
from mme.formats.graphs.inet import read_inet
from mme.formats.graphs.network_json import read_network
from mme.formats.graphs.networkx_graphs import DICT_EDGES_START, from_graph_object, read_dict_edges
from mme.formats.graphs.node_link import read_node_link
from mme.formats.graphs.partial_network import complete
from mme.formats.graphs.sites_and_edges import from_graph, from_table
from mme.formats.graphs.sndlib import SNDLIB_START, read_sndlib, read_sndlib_xml
from mme.formats.notes import Note, Notes, ignore
from mme.formats.options import TopologyOptions
from mme.formats.tables.json_lines import TEXT_JSON, Record
from mme.formats.text import decode, read_whole
from mme.model import Network
from mme.model.values import explain

_DEFAULTS: Final = TopologyOptions()
#: JSON under a comment is still JSON, and is reported as such.
_JSON_START: Final = re.compile(r'\{|(?:.*+\n){1,3}\s*+\{\s*+"')
_SPACE: Final = re.compile(r"\s*")  # This also takes the record separator of a GeoJSON sequence.
#: How files of graphs begin that are not read.
_NOT_READ: Final = {
    "Graphviz's DOT": r"\s*(?:strict\s+)?(?:di)?graph\b[^\n{]*\s*\{",
    "Pajek's format": r"(?i)\s*\*(?:vertices|network)\b",
    "BRITE's format": r"\s*Topology: \(",
    "Matrix Market": r"%%MatrixMarket",
    "the DIMACS format": r"(?:c(?: [^\n]*)?\n)*+p [a-z]+ \d+ \d+\s",
    "GEXF": r"(?s).{0,1000}?<gexf\b",
    "KML": r"(?s).{0,1000}?<kml\b",
    "OpenStreetMap's XML": r"(?s).{0,1000}?<osm\b",
    "TopoJSON": r'\s*\{\s*"type"\s*:\s*"Topology"',
}


def read_topology(path: FilePath, options: TopologyOptions = _DEFAULTS, *, note: Note = ignore) -> Network:
    """Read network JSON, a graph, an edge list or a site list. The file's content says which it is.

    `options` give the costs and links that the file does not, and `note` hears each such assumption once,
    with a count. Raises `InvalidInputError` for a wrong or ambiguous file, and `LimitError` for a huge one.
    """
    notes = Notes(file_name(path))
    saved = options.table
    with unpack(path, notes, saved.sheet) as unpacked:
        text = read_whole(
            decode(unpacked, notes, saved.encoding, shared="encoding" in saved.shared), notes.file
        )
    documents = [] if unpacked.converted_from else _json_documents(text, notes)
    if documents and "stations" in documents[0]:
        network = read_network(text.strip(), options, notes)
    else:
        if graph := None if unpacked.converted_from else _read_graph(text, documents, notes):
            partial = from_graph(graph, saved, notes)
        else:
            partial = from_table(io.StringIO(text), options, unpacked.converted_from, notes)
        settle_units(partial, options.coordinates, notes)
        network = complete(partial, options, notes)
    notes.tell(note)
    return network


def convert_networkx(graph: Any, given: dict[str, Any], note: Note) -> Network:
    """Do the work of `Network.from_networkx`."""
    options = TopologyOptions(**given)
    notes = Notes("the graph")
    partial = from_graph(from_graph_object(graph, notes), options.table, notes)
    partial.wants_links = options.radius is not None or options.neighbours is not None
    settle_units(partial, options.coordinates, notes)
    network = complete(partial, options, notes)
    settings = {name: graph.graph[name] for name in Network.model_fields if name in graph.graph}
    try:
        network = Network(**settings | {"stations": network.stations, "links": network.links})
    except ValidationError as error:
        raise notes.error(explain(error)) from None
    notes.tell(note)
    return network


def _json_documents(text: str, notes: Notes) -> list[Record]:
    """Return the file's one JSON object, or its GeoJSON features. A table has none, even in JSON Lines."""
    start = _skip_space(text, 0)
    if not _JSON_START.match(text, start):
        return []
    _check_is_read(text, notes)
    document, end = _json_object(text, start, notes)
    documents = [document]
    while document.get("type") == "Feature" and _skip_space(text, end) < len(text):
        feature, end = _json_object(text, _skip_space(text, end), notes)
        documents.append(feature)
    if document.keys() & {"stations", "nodes"} or document.get("type") in GEOJSON_TYPES:
        if (rest := _skip_space(text, end)) < len(text):
            raise notes.error("text follows the JSON document", f"line {text.count(chr(10), 0, rest) + 1}")
        return documents
    if "\n" in text[start:end] or any(isinstance(value, list | dict) for value in document.values()):
        raise notes.error(
            "this JSON has neither 'stations', as a network has, nor a graph's 'nodes', nor GeoJSON features"
        )
    return []


def _skip_space(text: str, start: int) -> int:
    space = _SPACE.match(text, start)
    return space.end() if space else start


def _json_object(text: str, start: int, notes: Notes) -> tuple[Any, int]:
    try:
        return TEXT_JSON.raw_decode(text, start)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg.removesuffix(' at')} at character {error.colno}"
        raise notes.error(cause, f"line {error.lineno}") from None
    except RecursionError:
        raise notes.error("the JSON is nested too deeply") from None


def _check_is_read(text: str, notes: Notes) -> None:
    for name, start in _NOT_READ.items():
        if re.match(start, text[:2000]):
            raise notes.error(f"this is {name}, which is not read; convert it to GraphML, GeoJSON or a table")


def _read_graph(text: str, documents: list[Record], notes: Notes) -> Graph | None:
    """Return the file's graph, unless the file is a table."""
    if documents:
        return (
            read_node_link(documents[0], notes) if "nodes" in documents[0] else read_geojson(documents, notes)
        )
    if GML_START.match(text):
        return read_gml(text, notes)
    _check_is_read(text, notes)
    if text.startswith("<", _skip_space(text, 0)):
        root = parse_xml(text, notes)
        return (
            read_graphml(root, notes) if root.find("{*}networkStructure") is None else read_sndlib_xml(root)
        )
    if SNDLIB_START.match(text):
        return read_sndlib(text, notes)
    if DICT_EDGES_START.match(text):
        return read_dict_edges(text, notes)
    return read_inet(text, notes)
