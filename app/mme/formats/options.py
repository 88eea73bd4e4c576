"""What a reader may be told about a file."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Final

from mme.errors import InvalidInputError
from mme.formats.tables.column_names import USUAL_NAMES
from mme.model.values import MAX_COST

#: How many of each unit make a second.
TIME_UNITS: Final = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
#: A spreadsheet's dates are days since the end of 1899.
SHEET_DAYS: Final = "day"


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """How a file was saved. Whatever is None is found from the file."""

    columns: Mapping[str, str | int] = field(default_factory=dict)
    """For a role, its column's name or its position from 1. An empty name leaves the role unused."""
    encoding: str | None = None
    """For a file that has no byte-order mark."""
    delimiter: str | None = None
    """One character. A space stands for any run of white space."""
    decimal: str | None = None
    """The decimal mark: `.` or `,`."""
    header: bool | None = None
    skip_bad_rows: bool = False
    """Skip and count bad rows instead of stopping, unless most rows are bad."""
    sheet: str | None = None
    """The sheet of a workbook. None is the first that holds a table."""
    shared: frozenset[str] = frozenset()
    """Which of `encoding`, `delimiter`, `decimal` and `header` were given for several files at once.

    Such an option yields where this file itself shows that it was saved in another way.
    """

    def __post_init__(self) -> None:
        for role, column in self.columns.items():
            _check_choice("a column's role", role, tuple(USUAL_NAMES))
            if isinstance(column, int) and column < 1:
                raise InvalidInputError(f"the column of {role} is {column}, but positions count from 1")
        _check_choice("the decimal mark", self.decimal, (".", ","))
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InvalidInputError(f"the delimiter must be one character, not {self.delimiter!r}")
        if self.encoding is not None:
            try:
                codecs.getincrementaldecoder(self.encoding)
                "a".encode(self.encoding)  # refuses codecs that are not for text, such as base64
            except (LookupError, ValueError):
                raise InvalidInputError(f"unknown encoding {self.encoding!r}") from None


@dataclass(frozen=True, kw_only=True)
class TopologyOptions:
    """The costs and links that a topology file does not give."""

    caching_cost: float = 200
    origin_cost: float = 50
    cost_per_km: float = 0.1
    link_cost: float | None = None
    """For an edge with neither a cost nor coordinates. None takes the median of the others, or else 1."""
    radius: float | None = None
    """Link sites that are less than this many km apart."""
    neighbours: int | None = None
    """Link each site to this many of its nearest. None is 3 without a radius, and 0 with one."""
    coordinates: str | None = None
    """What x and y are: `degrees`, `km` or `m`. None goes by the file, and else takes km if they can be."""
    table: TableOptions = field(default_factory=TableOptions)

    def __post_init__(self) -> None:
        _check_choice("the unit of coordinates", self.coordinates, ("degrees", "km", "m"))
        for name in ("caching_cost", "origin_cost", "cost_per_km", "link_cost", "radius", "neighbours"):
            value = getattr(self, name)
            if value is not None and not 0 <= value <= MAX_COST:
                raise InvalidInputError(f"{name} must be from 0 to {MAX_COST:g}, not {value}")


@dataclass(frozen=True, kw_only=True)
class TraceOptions:
    """How to read a trace or a demand table."""

    time_unit: str | None = None
    """Of times that are numbers: `s`, `ms`, `us`, `ns` or `day`. None goes by their size."""
    date_order: str | None = None
    """Of dates such as 01/02/2024: `dmy` or `mdy`."""
    max_expanded: int = 100_000_000
    """The most requests that a demand table may stand for when it is read as a trace."""
    sort: bool = False
    """Take the rows in time order. Equal times keep the order of the files."""
    cacheable: bool = False
    """Keep only successful GETs, where a log has methods or statuses."""
    seed: int = 0
    """For dealing out the requests that name no station and no client."""
    table: TableOptions = field(default_factory=TableOptions)

    def __post_init__(self) -> None:
        _check_choice("the time unit", self.time_unit, (*TIME_UNITS, SHEET_DAYS))
        _check_choice("the date order", self.date_order, ("dmy", "mdy"))
        if not 0 <= self.seed < 2**63:
            raise InvalidInputError(f"the seed must be from 0 to 2^63 − 1, not {self.seed}")


def _check_choice(what: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InvalidInputError(f"{what} must be one of {', '.join(map(repr, choices))}, not {value!r}")
