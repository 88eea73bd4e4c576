"""Making room in memory: tables without their coldest contents."""

import math
from typing import Final

import numpy as np

from mme.online.tables import facts
from mme.online.tables.state import NONE, REGISTERED, UNCACHEABLE, Flags
from mme.online.tables.tables import Tables

#: A content counts as at least this old, as a share of the oldest's age, so that one request is not "hot".
_LEAST_AGE: Final = 0.1


def coldest(tables: Tables, share: float) -> Flags:
    """Marks up to that share of the contents: those with no copy and the fewest requests for their age.

    Cells are numbered as they are made, so a content's first cell tells its age.
    """
    cells, contents = tables.cells, tables.contents
    can_go = (contents["cell"] != NONE) | (contents["flags"] & REGISTERED == 0)
    can_go[cells["content"][cells["holds"]]] = False
    if tables.head["detailed"]:  # A release must last until the period ends.
        can_go[cells["content"][tables.state.details["released"][: len(cells)]]] = False
    age = np.zeros(len(contents))
    np.maximum.at(age, cells["content"], np.arange(len(cells), 0, -1, dtype=np.float64))
    rate = np.bincount(cells["content"], cells["demand"], len(contents)) / (age + _LEAST_AGE * len(cells) + 1)
    # So should "must not be cached", but there can be any number of those contents. They go last.
    rate[contents["flags"] & UNCACHEABLE != 0] = np.inf
    candidates = np.flatnonzero(can_go)
    cold = np.zeros(len(contents), np.bool_)
    cold[candidates[np.argsort(rate[candidates], kind="stable")[: math.ceil(share * len(contents))]]] = True
    return cold


def without(old: Tables, cold: Flags, *, keep_numbers: bool) -> Tables:
    """New tables that have, of the `cold` contents, only the terms of registered ones. `old` is untouched."""
    registered = old.contents["flags"] & REGISTERED != 0
    contents = np.flatnonzero(~cold | registered | keep_numbers).astype(np.int32)
    cells = np.flatnonzero(~cold[old.cells["content"]]).astype(np.int32)
    image = facts.extract(old, contents, cells)
    if image.pop("notes", None):
        notes = old.state.notes[contents]
        facts.add_notes(image, "notes", np.flatnonzero(notes.any(axis=1) & ~cold[contents]), notes)
    new = old.successor(contents)
    facts.apply(new, image)
    return new
