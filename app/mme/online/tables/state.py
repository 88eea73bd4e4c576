"""The arrays that kernels work on. Stations are numbered 0 to K − 1, and the origin is number K.

docs/architecture.md says what a cell, a row and a slot are.
"""

from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mme.model.values import Floats, Ints

#: No station, no cell, no row.
NONE: Final = -1
#: Potentials stop growing here. That is above every price, so it changes no decision.
CEILING: Final = 2**61
#: The price at a station that cannot cache, and the capacity of an unlimited one.
NEVER: Final = 2**62
#: A sum of distances could overflow 64 bits, so it is held in two fields, as high × CARRY + low.
CARRY: Final = 2**62

# The flags of a content.
REGISTERED: Final = 1
SIZE_REGISTERED: Final = 2
SIZE_MEASURED: Final = 4
SIZE_KNOWN: Final = SIZE_REGISTERED | SIZE_MEASURED
REPORTED: Final = 8  # a station has reported its size in this period
UNCACHEABLE: Final = 16  # a station has reported in this period that it must not be cached
TO_FORGET: Final = 32  # its terms are forgotten when the period closes

Numbers = NDArray[np.int32]
Flags = NDArray[np.bool_]
Records = NDArray[Any]

#: What one station did with one content. It exists once the station has asked or been told to cache.
CELL: Final = np.dtype(
    [
        ("content", "i4"),
        ("station", "i4"),
        ("misses", "i8"),  # the paper's table
        ("demand", "i8"),  # misses and hits
        ("low", "i8"),  # with `high`, the sum of the distances that its requests were served over
        ("high", "i4"),
        ("copies", "i4"),  # how many were bought; more than one if a copy was lost and bought again
        ("holds", "?"),
        ("next", "i4"),  # the content's next cell
    ],
    align=True,
)
#: The rest of a cell. The paper's algorithm needs none of it, so a network that uses only that has none.
DETAIL: Final = np.dtype(
    [
        ("used_at", "f8"),  # when the copy was last used
        ("use_number", "i8"),  # orders the uses that have the same time
        ("space", "i8"),  # what the copy takes of a finite disk
        ("slot", "i4"),  # its place in that disk's list
        ("planned", "i4"),  # how many of `copies` are billed as planned
        ("uses", "i8"),  # reads of the copy since it was bought or renewed
        ("reused", "i8"),  # this station's requests that were served by a copy that was already there
        ("transaction", "i8"),  # the last one that put this cell in the undo log
        ("fill_low", "i8"),  # with `fill_high`, the sum of the distances of its billed fills
        ("planned_fill_low", "i8"),  # and the same for the planned ones among them
        ("fill_high", "i4"),
        ("planned_fill_high", "i2"),
        ("released", "?"),  # the station has said that it cannot hold the content
    ],
    align=True,
)
CONTENT: Final = np.dtype(
    [
        ("cell", "i4"),  # the first of its cells
        ("row", "i4"),  # in the dense tables, while it has one
        ("terms", "i4"),
        ("prices", "i4"),  # its row in `price` and `fraction`
        ("key", "u4"),  # a hash of its id, for randomised policies
        ("log_size", "f4"),  # for forecasts; bills use the exact size in its terms
        ("flags", "i8"),
        ("next_size", "f8"),  # a reported size that takes effect in the next period, or 0
    ]
)
#: What kernels need of a content's terms.
TERMS: Final = np.dtype(
    [
        ("size", "f8"),
        ("rate", "f8"),  # what it costs to move the content over one unit of distance
        ("space", "i8"),  # the size in the units of `DISK`, rounded up
        ("prices", "i4"),
        ("log_size", "f4"),
    ]
)
#: A station's disk. Space is counted in whole units, and an unlimited disk is not counted at all.
DISK: Final = np.dtype(
    [
        ("capacity", "i8"),
        ("used", "i8"),
        ("count", "i8"),  # of copies
        ("start", "i8"),  # where its list of copies begins in `slots`
        ("room", "i8"),  # how long that list can grow before it must move
    ]
)
ROW: Final = np.dtype(
    [
        ("content", "i4"),
        ("credit", "i4"),  # how many more sweeps for a free row will pass this one over
        ("slack", "i8"),  # at most the least f(k) − p(k); negative if that is not known
    ]
)
PLACE: Final = np.dtype([("source", "i4"), ("cell", "i4")])
EVICTION: Final = np.dtype([("request", "i4"), ("cell", "i4")])
HEAD: Final = np.dtype(
    [
        # How much of each array is in use.
        ("cells", "i8"),
        ("rows", "i8"),
        ("slots", "i8"),
        ("copies", "i8"),  # on finite disks
        ("evicted", "i8"),
        ("saved", "i8"),  # entries in the undo log; NONE outside a transaction
        ("transaction", "i8"),  # a number that no earlier transaction had
        ("hand", "i8"),  # the next row to consider giving up
        ("request", "i8"),  # the place in its batch of the request that is being decided
        # The period's counts. The first three are of requests, by who served them.
        ("local", "i8"),
        ("neighbour", "i8"),
        ("origin", "i8"),
        ("evictions", "i8"),
        ("releases", "i8"),
        ("uses", "i8"),  # the latest `use_number`
        # The clock.
        ("closed", "i8"),  # periods before this one
        ("start", "f8"),  # of the period; NaN until its first request
        ("now", "f8"),  # the latest time seen
        ("horizon", "f8"),  # the length of the period, or 0
        ("end", "f8"),  # of a period that renews
        ("anchor", "f8"),  # a time at which one of those periods begins
        # What the network and its policy ask for.
        ("seed", "u8"),
        ("variant", "i8"),  # which policy, of those that share a kernel
        ("bill_fills", "?"),
        ("potentials", "?"),  # whether they are kept up
        ("sampled", "?"),  # whether the policy samples its victims, instead of taking the least recently used
        ("detailed", "?"),  # whether cells have details
        ("own_times", "?"),  # whether the latest request brought its time
        ("disturbed", "?"),  # whether something has happened that the guarantee does not cover
    ],
    align=True,
)


class State(NamedTuple):
    """Everything that a kernel reads or changes, as the one argument `s`."""

    distance: Ints
    """[K, K + 1]: the paper's T, in units. Between stations it is symmetric."""
    to_origin: Ints
    """[K]: a holder serves a station only if it is no further away than this."""
    up: Flags
    price: Ints
    """[prices, K]: the paper's f over the attrition weight, in whole units, rounded down."""
    fraction: Floats
    """[prices, K]: what was rounded away, in [0, 1). It compares as the exact value does."""
    terms: Records

    head: Records
    """One record of single values."""
    contents: Records
    cells: Records
    details: Records
    disks: Records
    slots: Numbers
    """The cells of the copies on each finite disk."""

    # What a policy remembers. It is durable, and zero at first.
    notes: Floats
    """[contents, Needs.notes]"""
    cell_notes: Floats
    """[cells, Needs.cell_notes]"""
    shared: Floats
    """[Needs.shared + K × Needs.shared_per_station]"""

    # Working space, within one decision.
    scratch: Floats
    """[K × Needs.scratch_per_station], for the policy."""
    holders: Numbers
    """[K]"""

    # The dense tables: a bounded cache of K-wide rows, all of which can be rebuilt from the cells.
    rows: Records
    potentials: Ints
    """[rows, K]: the paper's p over the attrition weight, in units."""
    places: Records
    """[rows, K]: where each station fetches from, and its cell."""

    # What the latest batch did besides filling in its `Decisions`. Only cells with details use these.
    evicted: Records
    planned: Flags
    """[requests]: whether the copy that a request ordered is billed as planned."""

    # The undo log: each cell that the open transaction changed, and what it was before.
    touched: Numbers
    cells_before: Records
    details_before: Records
    cell_notes_before: Floats


class Decisions(NamedTuple):
    """Requests and their answers, by number. A kernel reads the first three columns and fills the rest."""

    station: Numbers
    content: Numbers
    time: Floats
    source: Numbers
    cache_at: Numbers
    fill_from: Numbers
    hit: Flags
