"""The options of every command that reads a topology, a trace or a demand table.

Decorate a command with `with_groups` and give it a parameter of one of these types. The readers are
imported only when a file is read, which keeps numpy out of `--help`.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from mme.errors import InvalidInputError

if TYPE_CHECKING:
    from mme.formats import TableOptions, TopologyOptions, Trace, TraceOptions
    from mme.model import Demand, Network


def print_note(message: str) -> None:
    print(f"note: {message}", file=sys.stderr)


def _option(panel: str, summary: str, *flags: str, metavar: str | None = None) -> Any:
    return typer.Option(*flags, help=summary, metavar=metavar, rich_help_panel=panel)


_FILES, _TOPOLOGY = "Reading files", "What a topology does not give"


@dataclass(frozen=True, kw_only=True)
class TableFlags:
    """How the files were saved."""

    column: Annotated[
        list[str] | None,
        _option(
            _FILES,
            "Map a column by name or by position from 1, as in `content=path` or `lat=3`. Repeatable.",
            metavar="ROLE=COLUMN",
        ),
    ] = None
    encoding: Annotated[
        str | None, _option(_FILES, "If not UTF-8, UTF-16 or Windows-1252.", metavar="NAME")
    ] = None
    delimiter: Annotated[
        str | None, _option(_FILES, "A character, `tab` or `space`. Found by default.", metavar="CHAR")
    ] = None
    decimal: Annotated[
        Literal["point", "comma"] | None, _option(_FILES, "The decimal mark, where 1.234 is ambiguous.")
    ] = None
    header: Annotated[
        bool | None, _option(_FILES, "Whether a table names its columns. Found by default.")
    ] = None
    skip_bad_rows: Annotated[
        bool, _option(_FILES, "Skip and count bad rows instead of stopping.", "--skip-bad-rows")
    ] = False

    def options(self) -> "TableOptions":
        from mme.formats import TableOptions

        return TableOptions(
            columns=dict(map(_mapped_column, self.column or ())),
            encoding=self.encoding,
            delimiter={"tab": "\t", "\\t": "\t", "space": " "}.get(self.delimiter or "", self.delimiter),
            decimal=self.decimal and {"point": ".", "comma": ","}[self.decimal],
            header=self.header,
            skip_bad_rows=self.skip_bad_rows,
        )


def _mapped_column(mapping: str) -> tuple[str, str | int]:
    role, equals, column = (part.strip() for part in mapping.partition("="))
    if not equals:
        raise InvalidInputError(f"--column takes ROLE=NAME or ROLE=POSITION, not {mapping!r}")
    return role.lower().replace("-", "_"), int(column) if column.isdecimal() and len(column) < 9 else column


def _with_table(flags: "TopologyFlags | TraceFlags") -> dict[str, Any]:
    """Flags have the names of the reader's options."""
    return vars(flags) | {"table": flags.table.options()}


@dataclass(frozen=True, kw_only=True)
class TopologyFlags:
    """The costs and links that a topology file does not give."""

    caching_cost: Annotated[float, _option(_TOPOLOGY, "A station's caching cost.")] = 200
    origin_cost: Annotated[float, _option(_TOPOLOGY, "A station's cost to the origin.")] = 50
    cost_per_km: Annotated[float, _option(_TOPOLOGY, "A link's cost for each km of its length.")] = 0.1
    link_cost: Annotated[
        float | None,
        _option(_TOPOLOGY, "For an edge with no cost or coordinates. By default the others' median, or 1."),
    ] = None
    radius: Annotated[
        float | None, _option(_TOPOLOGY, "Link sites that are less than this far apart.", metavar="KM")
    ] = None
    neighbours: Annotated[
        int | None, _option(_TOPOLOGY, "Link each site to this many nearest ones. 3 without a radius.")
    ] = None
    table: TableFlags = field(default_factory=TableFlags)

    def options(self) -> "TopologyOptions":
        from mme.formats import TopologyOptions

        return TopologyOptions(**_with_table(self))

    def read(self, path: Path | str) -> "Network":
        from mme.formats import read_topology

        return read_topology(path, self.options(), note=print_note)


@dataclass(frozen=True, kw_only=True)
class TraceFlags:
    """How to read a trace or a demand table."""

    time_unit: Annotated[
        Literal["s", "ms", "us", "ns", "day"] | None,
        _option(_FILES, "Of times that are numbers; `day` is a spreadsheet's. Found by default."),
    ] = None
    date_order: Annotated[Literal["dmy", "mdy"] | None, _option(_FILES, "Of dates such as 01/02/2024.")] = (
        None
    )
    max_expanded: Annotated[
        int, _option(_FILES, "The most requests that a table of counts may be expanded to.")
    ] = 100_000_000
    table: TableFlags = field(default_factory=TableFlags)

    def options(self) -> "TraceOptions":
        from mme.formats import TraceOptions

        return TraceOptions(**_with_table(self))

    def read(
        self, path: Path | str, stations: Sequence[str], progress: Callable[[int], None] = lambda rows: None
    ) -> "Trace":
        """`progress` hears how many rows have been read so far."""
        from mme.formats import read_trace

        return read_trace(path, stations, self.options(), note=print_note, progress=progress)

    def read_demand(self, path: Path | str, stations: Sequence[str]) -> "Demand":
        from mme.formats import read_demand

        return read_demand(path, stations, self.options(), note=print_note)
