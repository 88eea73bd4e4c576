"""What every layout of a table provides, and what a reader wants of one."""

from collections.abc import Callable, Iterator, Sequence
from typing import Final, NamedTuple

from mme.formats.notes import Notes
from mme.formats.tables.role_matching import Mapped, Shape, choose_columns

#: How many of the first rows serve as evidence of what the columns are.
SAMPLE_ROWS: Final = 2000


class Cells(NamedTuple):
    """Some rows, as a column of text for each role."""

    lines: Sequence[int]
    columns: dict[str, list[str]]
    faults: dict[int, str]
    """Why each line that is not among `lines` could not be made a row."""


class Layout(NamedTuple):
    """A table, once it is known how it was saved, and before its columns have roles."""

    name: str
    fields: list[str]
    """The name of each column."""
    mapped: Mapped
    """The user's mapping, and the roles that the layout itself gives to columns."""
    sample: Callable[[int], list[str]]
    """Returns the first cells of the column with that index."""
    cells: Callable[[dict[str, int]], Iterator[Cells]]
    """Reads the rows, once, given the index of each role's column."""
    place: str | None = None
    """Where the header is, for a message."""
    usual_decimal: str | None = None
    """The decimal mark to presume. None is a point that the format implies, as JSON does."""


class Reading(NamedTuple):
    """One way to read a table that has no header, and how well its rows bear that out."""

    roles: tuple[str, ...]
    """For each column in turn. An unused one has an empty role."""
    evidence: int
    """`POSSIBLE`, `SUPPORTED` or `DISTINCTIVE`. The best is taken if it is supported and has no equal."""
    name: str = ""


RULED_OUT, POSSIBLE, SUPPORTED, DISTINCTIVE = range(4)


def choose_by_name(layout: Layout, shapes: Sequence[Shape], notes: Notes) -> dict[str, int]:
    """Return the index of each role's column, going by names alone. See `choose_columns`."""
    return choose_columns(layout.fields, shapes, layout.mapped, notes, layout.place)


class TableKind(NamedTuple):
    """What a table is read for: a trace, or a topology."""

    shapes: Sequence[Shape]
    readings: Callable[[list[list[str]]], list[Reading]]
    """Weighs the ways to read these first rows of a table that has no header."""
    choose: Callable[[Layout, Sequence[Shape], Notes], dict[str, int]] = choose_by_name
