"""A list of copies: which station is to hold which content."""

import io
import json
from typing import Any, Final

from mme.formats.containers.unpacking import FilePath, file_name, unpack
from mme.formats.notes import Note, Notes, ignore
from mme.formats.options import TableOptions
from mme.formats.tables.layout import POSSIBLE, Reading, TableKind
from mme.formats.tables.role_matching import Shape
from mme.formats.tables.table import read_tables
from mme.formats.text import decode, read_whole

_DEFAULTS: Final = TableOptions()


def _readings(rows: list[list[str]]) -> list[Reading]:
    """Without the network, nothing tells a station from a content."""
    orders = [("station", "content"), ("content", "station")]
    return [Reading(roles, POSSIBLE) for roles in orders if len(rows[0]) == 2]


_COPIES: Final = TableKind([Shape(("station", "content"))], _readings)


def read_copies(
    path: FilePath, options: TableOptions = _DEFAULTS, *, note: Note = ignore
) -> tuple[list[str], list[str]]:
    """Read a table with a station and a content in each row, or the JSON of a plan that `mme solve` prints.

    Returns the stations and the contents, as two lists of one length, in which no pair is repeated. `note`
    hears each assumption. Raises `InvalidInputError` for a wrong file.
    """
    notes = Notes(file_name(path))
    with unpack(path, notes, options.sheet) as unpacked:
        text = read_whole(decode(unpacked, notes, options.encoding), notes.file)
    pairs = _plan(text, notes)
    if pairs is None:
        pairs = _table(text, options, unpacked.converted_from, notes)
    distinct = dict.fromkeys(pairs)
    notes.count("dropped", len(pairs) - len(distinct), "repeated row")
    notes.tell(note)
    return [station for station, _ in distinct], [content for _, content in distinct]


def _plan(text: str, notes: Notes) -> list[tuple[str, str]] | None:
    """Return the plan's copies, unless the text is no plan."""
    try:
        document: Any = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if not isinstance(document, dict) or document.keys().isdisjoint(("offline", "result", "contents")):
        return None
    for wrapper in ("result", "offline"):  # A job holds a solution, and a solution holds the plan.
        document = document.get(wrapper, document) if isinstance(document, dict) else document
    contents = document.get("contents") if isinstance(document, dict) else None
    if not isinstance(contents, list):
        raise notes.error("this JSON has no plan: `offline.contents` is missing")
    pairs = []
    for row, content in enumerate(contents):
        holders = content.get("holders") if isinstance(content, dict) else None
        if not isinstance(holders, list) or not all(
            isinstance(id_, str) for id_ in [content.get("id"), *holders]
        ):
            raise notes.error(
                "expected an `id` and a list of `holders`, all of them text", f"contents[{row}]"
            )
        pairs += [(holder, content["id"]) for holder in holders]
    return pairs


def _table(
    text: str, options: TableOptions, converted_from: str | None, notes: Notes
) -> list[tuple[str, str]]:
    pairs: list[tuple[str, str]] = []
    for table in read_tables(io.StringIO(text), _COPIES, options, notes, converted_from):
        for block in table:
            stations, contents = block.ids("station"), block.ids("content")
            kept = block.settle()
            pairs += zip(kept.texts(stations), kept.texts(contents), strict=True)
        table.tally.check_mostly_good()
    if not pairs:
        raise notes.error("there are no copies")
    return pairs
