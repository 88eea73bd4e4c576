"""Rows that name their own fields: JSON Lines, and the nodes and edges of a graph."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, Final, NamedTuple

import orjson

from mme.formats.notes import Notes, quoted
from mme.formats.tables.layout import SAMPLE_ROWS, Cells, Layout
from mme.formats.tables.pieces import Piece
from mme.formats.tables.role_matching import Mapped, Shape, find_columns

Record = dict[str, Any]
#: The keys that lead to a field, from the outside in.
KeyPath = tuple[str, ...]

#: Leaves numbers as they were written, so that an id such as 1.10 or one of twenty digits stays itself.
TEXT_JSON: Final = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
JSON_LINES: Final = "JSON Lines"
_MAX_DEPTH: Final = 4
#: For these roles the value of a number counts, and not how it was written.
_BY_VALUE: Final = ("time", "size", "count")
#: Passing over a field for one of these roles would change the result without a word.
_WATCHED: Final = ("size", "count", "time", "date", "query")


class _Parsed(NamedTuple):
    lines: Sequence[int]
    records: list[Record]
    faults: dict[int, str]


def field_names(records: Sequence[Record]) -> list[str]:
    """Return every key of the records, in the order of first mention."""
    return list(dict.fromkeys(chain.from_iterable(records)))


def record_cells(lines: Sequence[int], records: Sequence[Record], paths: Mapping[str, KeyPath]) -> Cells:
    """Return the records' values for each role, as text. Their numbers must still be text.

    A field that is absent is an empty cell. A null is one too, but for a cost, where it says "none".
    """
    columns, faults = {}, {}
    for role, path in paths.items():
        cells = columns[role] = _values(records, path)
        if set(map(type, cells)) <= {str} and "".join(cells).isascii():
            continue
        for row, cell in enumerate(cells):
            if cell is None:
                cells[row] = "none" if role.endswith("_cost") else ""
            elif not isinstance(cell, str) or cell.encode(errors="replace").decode() != cell:
                cells[row] = ""
                if role not in ("method", "status"):
                    faults[lines[row]] = f"{role} must be valid text or a number"
    return Cells(lines, columns, faults)


def json_lines_layout(
    pieces: Iterator[Piece], shapes: Sequence[Shape], mapped: Mapped, notes: Notes
) -> Layout:
    """Return the layout of one JSON object on each line. Nested fields have dotted names."""
    first = next(pieces)
    start = _parse_exactly(first)
    if not start.records:
        raise notes.error(start.faults[min(start.faults)], f"line {min(start.faults)}")
    paths = {".".join(path): path for path in _key_paths(start.records)}
    # An optional field that the user names may first occur further down.
    for role, name in mapped.items():
        optional = any(role in shape.optional for shape in shapes)
        if optional and name and isinstance(name, str) and not find_columns(list(paths), [role], mapped):
            paths[name] = tuple(name.split("."))
    fields = list(paths)

    def sample(at: int) -> list[str]:
        values = _values(start.records[:SAMPLE_ROWS], paths[fields[at]])
        return [value if isinstance(value, str) else "" for value in values]

    def cells(columns: dict[str, int]) -> Iterator[Cells]:
        used = {role: paths[fields[at]] for role, at in columns.items()}
        wanted = (role for shape in shapes for role in shape.optional if role in _WATCHED)
        watched = [role for role in dict.fromkeys(wanted) if role not in mapped and role not in used]
        known = {path[0] for path in paths.values()}
        yield _exact_cells(start, used)
        for piece in pieces:
            parsed, found = _parse_quickly(piece, used) or (_parse_exactly(piece), None)
            if watched:
                _check_late_fields(parsed, known, watched, notes)
            yield found or _exact_cells(parsed, used)

    return Layout(JSON_LINES, fields, mapped, sample, cells, f"line {start.lines[0]}")


def _key_paths(records: Sequence[Record], outer: KeyPath = ()) -> Iterator[KeyPath]:
    """Yield the path of each field. A field that holds objects in the first rows stands for their fields."""
    objects: dict[str, list[Record]] = {}
    for record in records[:SAMPLE_ROWS] if len(outer) < _MAX_DEPTH else ():
        if dict in map(type, record.values()):
            for key, value in record.items():
                if isinstance(value, dict):
                    objects.setdefault(key, []).append(value)
    for key in field_names(records):
        if key not in objects or any(isinstance(record.get(key), str) for record in records[:SAMPLE_ROWS]):
            yield (*outer, key)
        if key in objects:
            yield from _key_paths(objects[key], (*outer, key))


def _values(records: Sequence[Record], path: KeyPath) -> list[Any]:
    values = [record.get(path[0], "") for record in records]
    for key in path[1:]:
        values = [value.get(key, "") if isinstance(value, dict) else "" for value in values]
    if len(path) > 1 and list in set(map(type, values)):  # Caddy logs each HTTP header as a list.
        return [value[0] if isinstance(value, list) and len(value) == 1 else value for value in values]
    return values


def _check_late_fields(parsed: _Parsed, known: set[str], watched: list[str], notes: Notes) -> None:
    new = sorted(set().union(*parsed.records) - known)
    for role, (at, *_) in find_columns(new, watched, {}).items():
        line = next(
            line for line, record in zip(parsed.lines, parsed.records, strict=True) if new[at] in record
        )
        late = f"{quoted(new[at])} occurs here for the first time"
        raise notes.error(f"{late}; to use it, give --column {role}={new[at]}", f"line {line}")


def _exact_cells(parsed: _Parsed, paths: Mapping[str, KeyPath]) -> Cells:
    found = record_cells(parsed.lines, parsed.records, paths)
    return found._replace(faults=found.faults | parsed.faults)


def _parse_quickly(piece: Piece, paths: Mapping[str, KeyPath]) -> tuple[_Parsed, Cells] | None:
    """Use orjson, unless a line is wrong, or an id is a number that it would not give back as written."""
    try:
        records = list(map(orjson.loads, piece.lines()))
    except orjson.JSONDecodeError:
        return None
    if set(map(type, records)) != {dict}:
        return None
    columns = {}
    for role, path in paths.items():
        values = _values(records, path)
        types = set(map(type, values))
        if not types <= {str, int, type(None), float if role in _BY_VALUE else str}:
            return None
        if type(None) in types:
            values = ["" if value is None else value for value in values]
        columns[role] = values if types == {str} else list(map(str, values))
    return _Parsed(piece.numbers, records, {}), Cells(piece.numbers, columns, {})


def _parse_exactly(piece: Piece) -> _Parsed:
    kept: dict[int, Record] = {}
    faults = {}
    for number, line in zip(piece.numbers, map(str.strip, piece.lines()), strict=True):
        if not line:
            continue
        try:
            record, end = TEXT_JSON.raw_decode(line)
        except json.JSONDecodeError as error:
            faults[number] = f"not valid JSON: {error.msg.removesuffix(' at')} at character {error.colno}"
        except RecursionError:
            faults[number] = "the JSON is nested too deeply"
        else:
            if isinstance(record, dict) and end == len(line):
                kept[number] = record
            else:
                faults[number] = "each line must be one JSON object"
    return _Parsed(list(kept), list(kept.values()), faults)
