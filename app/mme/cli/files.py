"""The options of every command that reads a topology, a trace or a demand table.

Decorate a command with `with_groups` and give it a parameter of one of these types. The readers are
imported only when a file is read, which keeps numpy out of `--help`.
"""

import glob
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal

import typer

from mme.errors import InvalidInputError

if TYPE_CHECKING:
    from mme.formats import TableOptions, TopologyOptions, Trace, TraceOptions
    from mme.model import Demand, Network


def print_note(message: str) -> None:
    """Print one of a reader's assumptions to standard error."""
    print(f"note: {message}", file=sys.stderr)


def expand_patterns(paths: Sequence[Path]) -> list[Path]:
    """Replace each pattern such as `access.log*` by the files that it matches, with `.9` before `.10`.

    A path that exists, or that matches nothing, stays as it is.
    """
    expanded: list[Path] = []
    for path in paths:
        matches = [] if path.exists() else glob.glob(str(path))  # noqa: PTH207
        expanded += map(Path, sorted(matches, key=_natural_order)) if matches else [path]
    return expanded


def _natural_order(name: str) -> list[str | int]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name))]


def _option(panel: str, summary: str, *flags: str, metavar: str | None = None) -> Any:
    return typer.Option(*flags, help=summary, metavar=metavar, rich_help_panel=panel)


_FILES, _TOPOLOGY = "Reading files", "What a topology does not give"
#: The options that say how a file was saved, and that a file can show to be wrong for it.
_SAVED_AS: Final = frozenset({"encoding", "delimiter", "decimal", "header"})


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
    sheet: Annotated[
        str | None, _option(_FILES, "Of a workbook. By default the first table.", metavar="NAME")
    ] = None

    def options(self) -> "TableOptions":
        """Return the flags as the readers take them. Raises `InvalidInputError` for a wrong one."""
        from mme.formats import TableOptions

        return TableOptions(
            columns=dict(map(_mapped_column, self.column or ())),
            encoding=self.encoding,
            delimiter={"tab": "\t", "\\t": "\t", "space": " "}.get(self.delimiter or "", self.delimiter),
            decimal=self.decimal and {"point": ".", "comma": ","}[self.decimal],
            header=self.header,
            skip_bad_rows=self.skip_bad_rows,
            sheet=self.sheet,
        )

    def for_one_file(self, settings: Sequence[str], *, among_several: bool) -> "TableOptions":
        """Return the options of a file that has `settings` of its own, such as `delimiter=tab`.

        If it is `among_several`, the flags that it does not override yield to what the file itself shows.
        """
        own = dict(map(_setting, settings))
        shared = _SAVED_AS - own.keys() if among_several else frozenset()
        return replace(replace(self, **own).options(), shared=shared)


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    name = name.lstrip("-").replace("-", "_")
    if not equals and name.removeprefix("no_") in ("header", "skip_bad_rows"):
        return name.removeprefix("no_"), not name.startswith("no_")
    if value and (
        name in ("encoding", "delimiter", "sheet") or (name == "decimal" and value in ("point", "comma"))
    ):
        return name, value
    raise InvalidInputError(
        f"{text!r} is none of encoding=NAME, delimiter=CHAR, decimal=point, decimal=comma, sheet=NAME, "
        "header, no-header, skip-bad-rows and no-skip-bad-rows"
    )


def _mapped_column(mapping: str) -> tuple[str, str | int]:
    role, equals, column = (part.strip() for part in mapping.partition("="))
    if not equals:
        raise InvalidInputError(f"--column takes ROLE=NAME or ROLE=POSITION, not {mapping!r}")
    return role.lower().replace("-", "_"), int(column) if column.isdecimal() and len(column) < 9 else column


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
    coordinates: Annotated[
        Literal["degrees", "km", "m"] | None,
        _option(_TOPOLOGY, "What x and y are. By default what the file says, or km if they can be."),
    ] = None
    table: TableFlags = field(default_factory=TableFlags)

    def options(self, table: "TableOptions | None" = None) -> "TopologyOptions":
        """Return the flags as the reader takes them, with `table` in place of the flags on saved files."""
        from mme.formats import TopologyOptions

        fields: dict[str, Any] = vars(self) | {"table": table or self.table.options()}
        return TopologyOptions(**fields)

    def read(self, path: Path | str, table: "TableOptions | None" = None) -> "Network":
        """Return the file's network, and print the notes. Raises `InvalidInputError` for a wrong file."""
        from mme.formats import read_topology

        return read_topology(path, self.options(table), note=print_note)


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
    sort: Annotated[bool, _option(_FILES, "Take rows in time order, not in file order.", "--sort")] = False
    cacheable: Annotated[bool, _option(_FILES, "Keep only successful GETs.", "--cacheable")] = False
    seed: Annotated[
        int | None, _option(_FILES, "For dealing out requests that name no station or client.", metavar="S")
    ] = None
    table: TableFlags = field(default_factory=TableFlags)

    def options(self, table: "TableOptions | None" = None) -> "TraceOptions":
        """Return the flags as the reader takes them, with `table` in place of the flags on saved files."""
        from mme.formats import TraceOptions

        fields: dict[str, Any] = vars(self) | {"seed": self.seed or 0, "table": table or self.table.options()}
        return TraceOptions(**fields)


@dataclass(frozen=True, kw_only=True)
class FileFlags:
    """For a command that reads a topology and a trace, which need not have been saved alike.

    Each method takes the paths of both, since an option binds less when it is given for several files. The
    readers print their notes, and raise `InvalidInputError` for a wrong file.
    """

    topology: TopologyFlags = field(default_factory=TopologyFlags)
    trace: TraceFlags = field(default_factory=TraceFlags)
    for_topology: Annotated[
        list[str] | None,
        _option(_FILES, "For the topology alone, as in `delimiter=tab` or `no-header`.", metavar="OPTION"),
    ] = None
    for_trace: Annotated[
        list[str] | None,
        _option(_FILES, "For the trace alone, as in `skip-bad-rows`. Both repeat.", metavar="OPTION"),
    ] = None

    def check(self, topology: Path | None, traces: Sequence[Path]) -> None:
        """Raise `InvalidInputError` if two files are standard input, or if an option has no file."""
        if topology == Path("-") and topology in traces:
            raise InvalidInputError("the topology and the trace cannot both be standard input")
        if self.for_topology and not topology:
            raise InvalidInputError("--for-topology needs --topology")
        of_trace = {
            "--for-trace": self.for_trace,
            "--sort": self.trace.sort,
            "--cacheable": self.trace.cacheable,
        }
        for flag, value in of_trace.items():
            if value and not traces:
                raise InvalidInputError(f"{flag} needs a trace file")

    def read_network(self, topology: Path, traces: Sequence[Path]) -> "Network":
        """Return the topology's network."""
        table = self.topology.table.for_one_file(self.for_topology or (), among_several=bool(traces))
        return self.topology.read(topology, table)

    def trace_options(self, topology: Path | None, traces: Sequence[Path]) -> "TraceOptions":
        """Return the options for reading the traces."""
        several = topology is not None or len(traces) > 1
        return self.trace.options(self.trace.table.for_one_file(self.for_trace or (), among_several=several))

    def read_trace(
        self,
        topology: Path | None,
        traces: Sequence[Path],
        stations: Sequence[str],
        progress: Callable[[int], None],
    ) -> "Trace":
        """Return the traces as one. `progress` hears how many rows have been read so far."""
        from mme.formats import read_trace

        traces = expand_patterns(traces)
        return read_trace(
            traces, stations, self.trace_options(topology, traces), note=print_note, progress=progress
        )

    def read_demand(self, topology: Path | None, traces: Sequence[Path], stations: Sequence[str]) -> "Demand":
        """Return the demand that the traces add up to."""
        from mme.formats import read_demand

        traces = expand_patterns(traces)
        return read_demand(traces, stations, self.trace_options(topology, traces), note=print_note)
