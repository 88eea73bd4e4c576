"""GraphML. networkx would expand XML entities, and merge nodes that share an id."""

import re
from typing import Final
from xml.etree.ElementTree import Element as Tag
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from mme.formats.graphs.elements import LABELS, Element, Graph
from mme.formats.notes import Notes, quoted

_SERIAL: Final = re.compile(r"n?(\d{1,9})")


def read_graphml(root: Tag, notes: Notes) -> Graph:
    """Return the document's graph. Raises `InvalidInputError` unless it has exactly one."""
    graphs = root.findall("{*}graph")
    if len(graphs) != 1:
        raise notes.error(f"this XML has {len(graphs)} GraphML graphs, and a file must hold one")
    if root.find(".//{*}hyperedge") is not None:
        raise notes.error("a hyperedge cannot be a link; write it as edges")
    nodes, edges = _elements(root, "node", "id"), _elements(root, "edge", "source", "target")
    serials = (_SERIAL.fullmatch(node.keys["id"]) for node in nodes)
    labelled = all(serial and int(serial[1]) <= 2 * len(nodes) for serial in serials)
    crs_keys = {"crs"} | {key.get("id") for key in root.iterfind("{*}key[@attr.name='crs']")}
    crs = next((data.text for data in graphs[0].iterfind("{*}data") if data.get("key") in crs_keys), None)
    return Graph(nodes, edges, graphs[0].get("edgedefault") == "directed", LABELS if labelled else (), crs)


def parse_xml(text: str, notes: Notes) -> Tag:
    """Return the root of an XML document. Raises `InvalidInputError` if it is wrong or declares entities."""
    document = text.lstrip()  # XML allows nothing before its declaration, but editors leave blank lines.
    try:
        return fromstring(document)
    except DefusedXmlException:
        raise notes.error("the file declares XML entities, which are never expanded") from None
    except ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(document))
        raise notes.error(f"not valid XML: {ErrorString(error.code)}", f"line {line}") from None


def _elements(root: Tag, kind: str, *keys: str) -> list[Element]:
    declared = [key for key in root.iterfind("{*}key") if key.get("for", "all") in (kind, "all")]
    names = {key.get("id", ""): key.get("attr.name") or key.get("id", "") for key in declared}
    defaults = {
        names[key.get("id", "")]: default.strip()
        for key in declared
        if (default := key.findtext("{*}default"))
    }
    elements = []
    for tag in root.iterfind(f".//{{*}}{kind}"):
        own = {key: tag.get(key, "").strip() for key in keys}
        given = {data.get("key", ""): (data.text or "").strip() for data in tag.iterfind("{*}data")}
        attributes = defaults | {names.get(key, key): value for key, value in given.items()}
        elements.append(Element(f"{kind} {' to '.join(map(quoted, own.values()))}", own, attributes))
    return elements
