"""Tables as plain data, for the store and for building other tables.

Facts are the new values of what a transaction touched. Applying them needs no policy, so a later version of a
policy cannot change the past. An *image* is the facts that turn empty tables into the present ones.
"""

from decimal import Decimal
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from mme.model import Terms
from mme.online.tables.arrays import take_records
from mme.online.tables.cells import link
from mme.online.tables.potentials import forget_rows
from mme.online.tables.state import HEAD, NONE, REGISTERED, SIZE_REGISTERED, Numbers
from mme.online.tables.tables import STORED_HEAD, Tables

Facts = dict[str, Any]

_CELL_FIELDS: Final = ("content", "station", "misses", "demand", "low", "high", "copies", "holds")
FILL_FIELDS: Final = ("fill_low", "fill_high", "planned_fill_low", "planned_fill_high")
_DETAIL_FIELDS: Final = (
    "used_at",
    "use_number",
    "slot",
    "planned",
    "uses",
    "reused",
    "released",
    *FILL_FIELDS,
)
#: The fields of a cell that hold money.
MONEY_FIELDS: Final = ("low", "high", "copies", "planned", *FILL_FIELDS)

_HEAD_PLACES: Final = [(name, (HEAD.names or ()).index(name)) for name in STORED_HEAD]
_NO_CONTENTS: Final = np.zeros(0, np.int32)


def changes(tables: Tables) -> Facts:
    """What the open transaction has changed."""
    point, s = tables.savepoint, tables.state
    assert point
    facts = _facts(tables, _distinct(s.touched[: tables.head["saved"]]))
    facts["ids"] = tables.ids[point.contents :]
    described = _all_of(point.described)
    _add_descriptions(facts, tables, described, described)
    noted = _all_of(point.noted)
    add_notes(facts, "notes", noted, s.notes)
    add_notes(facts, "shared", (s.shared != point.shared).nonzero()[0], s.shared)
    return facts


def image(tables: Tables) -> Facts:
    """Everything in the tables, as a copy."""
    contents = np.arange(len(tables.ids), dtype=np.int32)
    return extract(tables, contents, np.arange(len(tables.cells), dtype=np.int32))


def extract(tables: Tables, contents: Numbers, cells: Numbers) -> Facts:
    """An image of some contents and some of their cells, both given in ascending order, and numbered anew."""
    s = tables.state
    facts = _facts(tables, cells)
    facts["cells"]["number"] = np.arange(len(cells), dtype=np.int32)
    if len(contents) == len(tables.ids):
        facts["ids"] = tables.ids[:]
    else:
        facts["ids"] = [tables.ids[content] for content in contents.tolist()]
        facts["cells"]["content"] = np.searchsorted(contents, facts["cells"]["content"]).astype(np.int32)
    described = np.flatnonzero(s.contents["flags"][contents])
    _add_descriptions(facts, tables, contents[described], described)
    notes = s.notes[contents]
    add_notes(facts, "notes", np.flatnonzero(notes.any(axis=1)), notes)
    add_notes(facts, "shared", np.flatnonzero(s.shared), s.shared)
    return facts


def add_notes(facts: Facts, name: str, rows: NDArray[Any], notes: NDArray[Any]) -> None:
    """Put those rows of a policy's `notes` or `shared` array into the facts, if there are any."""
    if len(rows):
        facts[name] = (rows, notes[rows].ravel())


def renumber_slots(cells: dict[str, NDArray[Any]]) -> None:
    """In an image's cells, give each station's copies the slots from 0 up, with no gap."""
    copies = np.flatnonzero(cells["holds"])
    copies = copies[np.argsort(cells["station"][copies], kind="stable")]
    stations = cells["station"][copies]
    cells["slot"] = np.zeros(len(cells["holds"]), np.int32)
    cells["slot"][copies] = np.arange(len(copies)) - np.searchsorted(stations, stations)


def storable(facts: Facts) -> Facts:
    """The facts with their terms as text. `apply` takes either form."""
    if "kinds" in facts:
        facts["kinds"] = list(map(terms_as_text, facts["kinds"]))
    return facts


def apply(tables: Tables, facts: Facts) -> None:
    """Bring the tables up to date with facts of this format or of format 1. A missing field is zero."""
    head = tables.head
    detailed = head["detailed"]
    for name in STORED_HEAD:
        head[name] = facts.get(name, 0)
    head["detailed"] |= detailed
    tables.numbers(facts["ids"])
    _apply_descriptions(tables, facts)

    columns = facts["cells"]
    cells = columns["number"].astype(np.int32)
    end = max(head["cells"], int(cells.max(initial=NONE)) + 1)
    tables.reserve_cells(end)
    tables.list_copies(cells, listed=False)
    s = tables.state
    for name in _CELL_FIELDS:
        s.cells[name][cells] = columns.get(name, 0)
    for name in _DETAIL_FIELDS if head["detailed"] else ():
        s.details[name][cells] = columns.get(name, 0)
    if "cell_notes" in facts:
        s.cell_notes[cells] = facts["cell_notes"].reshape(len(cells), s.cell_notes.shape[1])
    link(s, end)
    tables.list_copies(cells, listed=True)
    forget_rows(s, columns["content"].astype(np.int32))

    for array, name in ((s.notes, "notes"), (s.shared, "shared")):
        if name in facts:
            rows, values = facts[name]
            array[rows] = values.reshape(-1, *array.shape[1:])
    up = np.ones_like(s.up)
    up[facts["down"]] = False
    tables.set_up(up)


def merge(tables: Tables, image: Facts) -> None:
    """Add another shard's contents, from `extract`, under a policy that keeps no notes.

    The period's counts of requests and events stay as they are, since they belong to no one content.
    """
    head, cells = tables.head, image["cells"]
    cells["number"] += len(tables.cells)
    cells["content"] += len(tables.ids)
    if "described" in image:
        image["described"]["number"] += len(tables.ids)
    image |= {name: head[name] for name in ("local", "neighbour", "origin", "evictions", "releases")}
    image |= {name: max(head[name], image.get(name, 0)) for name in ("now", "uses", "disturbed")}
    image["start"] = np.fmin(head["start"], image.get("start", 0))
    apply(tables, image)


def _facts(tables: Tables, cells: Numbers) -> Facts:
    """The head, the stations that are down, and those cells."""
    s = tables.state
    head = tables.head.item()
    facts: Facts = {name: head[place] for name, place in _HEAD_PLACES if head[place]}
    facts["down"] = (~s.up).nonzero()[0]
    records = take_records(s.cells, cells)
    facts["cells"] = {"number": cells} | {name: records[name] for name in _CELL_FIELDS}
    if "detailed" in facts:
        tables.reserve_cells(len(tables.cells))
        records = take_records(tables.state.details, cells)
        if not tables.needs.sampled:
            records["slot"] = 0  # A heap is built anew from the times of use.
        facts["cells"] |= {name: records[name] for name in _DETAIL_FIELDS if records[name].any()}
        if tables.needs.cell_notes:
            facts["cell_notes"] = s.cell_notes[cells].ravel()
    return facts


def _add_descriptions(facts: Facts, tables: Tables, contents: Numbers, numbers: NDArray[Any]) -> None:
    """Add the terms and flags of some contents, which the facts know by `numbers`."""
    if len(contents):
        records = take_records(tables.state.contents, contents)
        kinds, kind = np.unique(records["terms"], return_inverse=True)
        facts["kinds"] = [tables.prices.terms[number] for number in kinds.tolist()]
        facts["described"] = {"number": numbers, "kind": kind}
        facts["described"] |= {name: records[name] for name in ("flags", "next_size")}


def _apply_descriptions(tables: Tables, facts: Facts) -> None:
    number = tables.prices.number
    if rows := facts.get("terms"):  # Format 1 has a row for each registered content.
        contents = np.array([row[0] for row in rows], np.int32)
        terms = [number(terms_from_text(*row[1:])) for row in rows]
        tables.describe(contents, terms=terms, flags=REGISTERED | SIZE_REGISTERED)
    if described := facts.get("described"):
        kinds = [number(t if isinstance(t, Terms) else terms_from_text(*t)) for t in facts["kinds"]]
        tables.describe(
            described["number"].astype(np.int32),
            terms=np.array(kinds)[described["kind"]],
            flags=described["flags"],
            next_size=described["next_size"],
        )


def _all_of(saved: list[tuple[Numbers, Any]]) -> Numbers:
    return _distinct(np.concatenate([contents for contents, _ in saved])) if saved else _NO_CONTENTS


def _distinct(numbers: Numbers) -> Numbers:
    """np.unique, without its overhead on a small array."""
    numbers = numbers.copy()
    numbers.sort()
    keep = np.empty(len(numbers), np.bool_)
    keep[:1] = True
    np.not_equal(numbers[1:], numbers[:-1], out=keep[1:])
    return numbers[keep]


def terms_as_text(terms: Terms) -> tuple[object, ...]:
    """Terms as they are stored, with their decimals exact."""
    costs = [(station, None if cost is None else str(cost)) for station, cost in terms.caching_costs]
    return str(terms.size), terms.provider, str(terms.attrition_weight), costs


def terms_from_text(size: str, provider: str, weight: str, costs: list[tuple[str, str | None]]) -> Terms:
    """The terms that `terms_as_text` stored."""
    own = tuple((station, None if cost is None else Decimal(cost)) for station, cost in costs)
    return Terms(Decimal(size), provider, Decimal(weight), own)
