"""Rows that name their own fields: JSON Lines, and the nodes and edges of a graph."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, Final

from mme.formats.notes import Notes, quoted
from mme.formats.tables.columns import Mapped, Shape, choose_columns, find_columns
from mme.formats.tables.pieces import Cells, Layout, Piece

Record = dict[str, Any]

#: Leaves numbers as they were written, so that an id such as 1.10 or one of twenty digits stays itself.
TEXT_JSON: Final = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


def field_names(records: Sequence[Record]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(records)))


def record_cells(lines: Sequence[int], records: Sequence[Record], names: Mapping[str, str]) -> Cells:
    """A field that is absent is an empty cell. A null is one too, but for a cost, where it says "none"."""
    columns, faults = {}, {}
    for role, name in names.items():
        cells = columns[role] = [record.get(name, "") for record in records]
        if set(map(type, cells)) <= {str} and "".join(cells).isascii():
            continue
        for row, cell in enumerate(cells):
            if cell is None:
                cells[row] = "none" if role.endswith("_cost") else ""
            elif not isinstance(cell, str) or cell.encode(errors="replace").decode() != cell:
                cells[row], faults[lines[row]] = "", f"{role} must be valid text or a number"
    return Cells(lines, columns, faults)


def json_lines_layout(
    pieces: Iterator[Piece], shapes: Sequence[Shape], mapped: Mapped, notes: Notes
) -> Layout:
    first = _parsed(next(pieces))
    lines, records, faults = first
    if not records:
        raise notes.error(faults[min(faults)], f"line {min(faults)}")
    fields = field_names(records)
    # An optional field that the user names may first occur further down.
    fields += [str(name) for role, name in mapped.items() if _is_late(role, name, fields, shapes)]
    columns = choose_columns(fields, shapes, mapped, notes, f"line {lines[0]}")
    names = {role: fields[at] for role, at in columns.items()}
    watched = [role for role in chain(*(shape.optional for shape in shapes)) if role not in mapped]

    def cells() -> Iterator[Cells]:
        known = set(fields)
        for lines, records, faults in chain([first], map(_parsed, pieces)):
            new = sorted(set().union(*records) - known)
            for role, (at, *_) in find_columns(new, watched, {}).items():
                if role not in names:
                    line = next(
                        line for line, record in zip(lines, records, strict=True) if new[at] in record
                    )
                    late = f"{quoted(new[at])} occurs here for the first time"
                    raise notes.error(f"{late}; to use it, give --column {role}={new[at]}", f"line {line}")
            found = record_cells(lines, records, names)
            yield found._replace(faults=found.faults | faults)

    return Layout(names, cells())


def _is_late(role: str, name: str | int, fields: list[str], shapes: Sequence[Shape]) -> bool:
    optional = any(role in shape.optional for shape in shapes)
    return (
        optional and isinstance(name, str) and bool(name) and not find_columns(fields, [role], {role: name})
    )


def _parsed(piece: Piece) -> tuple[Sequence[int], list[Record], dict[int, str]]:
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
    return list(kept), list(kept.values()), faults
