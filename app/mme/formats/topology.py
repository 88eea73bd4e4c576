"""Any topology file as a network."""

import io
import json
import re
from typing import Final

from mme.formats.graphs.gml import GML_START, read_gml
from mme.formats.graphs.graphml import read_graphml
from mme.formats.graphs.network_json import read_network
from mme.formats.graphs.node_link import read_node_link
from mme.formats.graphs.partial_network import PartialNetwork, complete
from mme.formats.graphs.sites_and_edges import from_graph, from_table
from mme.formats.notes import Note, Notes, ignore
from mme.formats.options import TopologyOptions
from mme.formats.tables.json_lines import TEXT_JSON, Record
from mme.formats.text import FilePath, file_name, open_text
from mme.model import Network

_DEFAULTS: Final = TopologyOptions()
#: JSON under a comment is still JSON, and is reported as such.
_JSON_START: Final = re.compile(r'\{|(?:.*+\n){1,3}\s*+\{\s*+"')
_MAX_CHARACTERS: Final = 1 << 28


def read_topology(path: FilePath, options: TopologyOptions = _DEFAULTS, *, note: Note = ignore) -> Network:
    """Read network JSON, node-link JSON, GraphML, GML, an edge list or a site list, told apart by content.

    `options` give the costs and links that the file does not, and `note` hears each such assumption once,
    with a count.
    """
    notes = Notes(file_name(path))
    with open_text(path, options.table.encoding, note=notes.say) as file:
        text = file.read(_MAX_CHARACTERS + 1)
    if len(text) > _MAX_CHARACTERS:
        raise notes.error(f"a topology may have at most {_MAX_CHARACTERS:,} characters")
    document = _json_document(text, notes)
    if document is not None and "stations" in document:
        network = read_network(text.strip(), options, notes)
    else:
        network = complete(_read_partial(text, document, options, notes), options, notes)
    notes.tell(note)
    return network


def _json_document(text: str, notes: Notes) -> Record | None:
    """The file's one JSON object, unless it is no JSON, or JSON Lines."""
    start = len(text) - len(text.lstrip())
    if not _JSON_START.match(text, start):
        return None
    try:
        document, end = TEXT_JSON.raw_decode(text, start)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg.removesuffix(' at')} at character {error.colno}"
        raise notes.error(cause, f"line {error.lineno}") from None
    except RecursionError:
        raise notes.error("the JSON is nested too deeply") from None
    if document.keys() & {"stations", "nodes"}:
        if rest := text[end:].lstrip():
            raise notes.error(
                "text follows the JSON document", f"line {text[: -len(rest)].count(chr(10)) + 1}"
            )
        return dict(document)
    if "\n" in text[start:end] or any(isinstance(value, list | dict) for value in document.values()):
        raise notes.error("this JSON has neither 'stations', as a network has, nor 'nodes', as a graph has")
    return None


def _read_partial(
    text: str, document: Record | None, options: TopologyOptions, notes: Notes
) -> PartialNetwork:
    if document is not None:
        graph = read_node_link(document, notes)
    elif text.lstrip().startswith("<"):
        graph = read_graphml(text, notes)
    elif GML_START.match(text):
        graph = read_gml(text, notes)
    else:
        return from_table(io.StringIO(text), options.table, notes)
    return from_graph(graph, options.table, notes)
