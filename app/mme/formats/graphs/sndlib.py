"""SNDlib's networks, in its native form and in XML. Demands, and the modules of links, are not read."""

import re
from typing import Final
from xml.etree.ElementTree import Element as Tag

from mme.formats.graphs.elements import Element, Graph
from mme.formats.notes import Notes, quoted

SNDLIB_START: Final = re.compile(r"\s*\?SNDlib native format")
_SECTION: Final = re.compile(r"([A-Z_]+)\s*\(\s*(\))?")
_NODE: Final = re.compile(r"([^\s()]+)(?:\s*\(\s*(?:([^\s()]+)\s+([^\s()]+)\s*)?\))?")
_LINK: Final = re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\).*")


def read_sndlib(text: str, notes: Notes) -> Graph:
    """Read the native form, which gives a longitude and a latitude even for a position on a plane."""
    nodes, edges = [], []
    section = None
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("#")[0].strip()
        place = f"line {number}"
        if not line:
            continue
        if section not in ("NODES", "LINKS"):
            start = _SECTION.fullmatch(line)
            section = start[1] if start and not start[2] else None
        elif line == ")":
            section = None
        elif section == "NODES" and (node := _NODE.fullmatch(line)):
            nodes.append(Element(place, {"id": node[1]}, {"lon": node[2], "lat": node[3]}))
        elif section == "LINKS" and (link := _LINK.fullmatch(line)):
            edges.append(Element(place, {"source": link[1], "target": link[2]}, {}))
        else:
            raise notes.error(f"{quoted(line)} does not belong in SNDlib's section {section}", place)
    if section in ("NODES", "LINKS"):
        raise notes.error(f"the section {section} is never closed")
    return Graph(nodes, edges)


def read_sndlib_xml(root: Tag) -> Graph:
    """Read the XML form, which says whether its positions are geographical."""
    planar = root.find("{*}networkStructure/{*}nodes[@coordinatesType='pixel']") is not None
    axes = {"x": "x", "y": "y"} if planar else {"lon": "x", "lat": "y"}
    nodes, edges = [], []
    for tag in root.iterfind("{*}networkStructure/{*}nodes/{*}node"):
        name = tag.get("id", "").strip()
        position = {role: _text(tag, f"{{*}}coordinates/{{*}}{axis}") for role, axis in axes.items()}
        nodes.append(Element(f"node {quoted(name)}", {"id": name}, position))
    for tag in root.iterfind("{*}networkStructure/{*}links/{*}link"):
        ends = {end: _text(tag, f"{{*}}{end}") for end in ("source", "target")}
        edges.append(Element(f"link {quoted(tag.get('id', ''))}", ends, {}))
    return Graph(nodes, edges)


def _text(tag: Tag, path: str) -> str:
    return tag.findtext(path, "").strip()
