"""GML, as the Topology Zoo writes it: networkx refuses its repeated labels and undeclared parallel edges."""

import html
import re
from collections.abc import Iterator
from typing import Final, NamedTuple

from mme.formats.graphs.elements import LABELS, Element, Graph
from mme.formats.notes import Notes, quoted
from mme.formats.tables.json_lines import Record

_TOKEN: Final = re.compile(r'\n|#[^\n]*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_KEY: Final = re.compile(r"[^\W\d][\w.-]*")
_ENTITY: Final = re.compile(r"&#?\w{1,10};")
#: The top-level list, which only comments and single values such as `Creator "yFiles"` may precede.
GML_START: Final = re.compile(r'(?:\s++|#[^\n]*+|\w++[ \t]++(?:"[^"]*+"|[\d.]++))*+graph\s*\[', re.IGNORECASE)


class _List(NamedTuple):
    key: str
    line: int
    values: Record
    lists: list["_List"]


def read_gml(text: str, notes: Notes) -> Graph:
    """Return the graph of a text that begins as `GML_START`. Raises `InvalidInputError` for a wrong one."""
    graph, *others = (item for item in _parse(text, notes).lists if item.key == "graph")
    if others:
        raise notes.error("a second graph begins, and a file may hold only one", f"line {others[0].line}")
    return Graph(
        [_element(item, "id") for item in graph.lists if item.key == "node"],
        [_element(item, "source", "target") for item in graph.lists if item.key == "edge"],
        directed=graph.values.get("directed") == "1",
        labels=LABELS,
        crs=graph.values.get("crs"),
    )


def _element(item: _List, *keys: str) -> Element:
    own = {name.lower(): value for name, value in item.values.items() if name.lower() in keys}
    attributes = {name: value for name, value in item.values.items() if name.lower() not in keys}
    return Element(f"line {item.line}", own, attributes)


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line = 1
    for token in _TOKEN.findall(text):
        if token[0] not in "\n#":
            yield line, token
        line += token.count("\n")


def _parse(text: str, notes: Notes) -> _List:
    stack, tokens = [_List("", 1, {}, [])], _tokens(text)
    for line, key in tokens:
        if key == "]" and len(stack) > 1:
            stack.pop()
            continue
        if not _KEY.fullmatch(key):
            raise notes.error(f"expected a GML key but found {quoted(key)}", f"line {line}")
        _, value = next(tokens, (line, "]"))
        if value in ("]", '"'):
            cause = "has no value" if value == "]" else "has a quote that is not closed"
            raise notes.error(f"{quoted(key)} {cause}", f"line {line}")
        if value == "[":
            stack[-1].lists.append(inner := _List(key.lower(), line, {}, []))
            stack.append(inner)
        else:
            stack[-1].values[key] = _ENTITY.sub(
                lambda entity: html.unescape(entity[0]), value.strip('"')
            ).strip()
    if len(stack) > 1:
        raise notes.error(f"the list {quoted(stack[-1].key)} is never closed", f"line {stack[-1].line}")
    return stack[0]
