"""`mme trace`: what a trace file is read as."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final

import typer

from mme.cli.files import FileFlags, expand_patterns, print_note
from mme.cli.groups import with_groups
from mme.cli.terminal import JsonFlag, print_json

if TYPE_CHECKING:
    from mme.formats.traces.reader import TraceSummary

_FILES: Final = "A log, a cache trace or a demand table. Several are read as one. `-` is standard input."
_TOPOLOGY: Final = "The network that the trace is for. Its ids help to find the station's column."
#: A run of rotated logs is usually alike, so only this many different parts are printed.
_PARTS_SHOWN: Final = 5


@with_groups
def trace(
    paths: Annotated[list[Path], typer.Argument(help=_FILES, metavar="FILE")],
    *,
    topology: Annotated[Path | None, typer.Option(help=_TOPOLOGY, metavar="FILE")] = None,
    as_json: JsonFlag = False,
    files: FileFlags,
) -> None:
    """Say what is read from a trace, before anything is run.

    Example: `mme trace access.log.1.gz access.log --topology sites.csv`

    It prints the layout, the column of each role, and the totals. What had to be assumed goes to standard
    error.
    """
    from mme.formats.traces.reader import summarize_trace

    paths = expand_patterns(paths)
    files.check(topology, paths)
    stations = None
    if topology:
        stations = [station.id for station in files.read_network(topology, paths).stations]
    summary = summarize_trace(paths, stations, files.trace_options(topology, paths), note=print_note)
    document = _document(summary, left_out=summary.uncacheable * files.trace.cacheable)
    if as_json:
        print_json(document)
    else:
        typer.echo(_text(document))


def _document(summary: "TraceSummary", left_out: int) -> dict[str, Any]:
    """`layout` and `columns` are those of the first part."""
    first = summary.parts[0]
    parts = [part._asdict() for part in summary.parts]
    totals = vars(summary) | {"skipped": summary.bad_rows + left_out, "parts": parts}
    return {"layout": first.layout, "columns": first.columns} | totals


def _text(document: dict[str, Any]) -> str:
    from mme.cli.tables import counted, printable

    alike: dict[tuple[str, tuple[tuple[str, str], ...]], list[str]] = {}
    for part in document["parts"]:
        alike.setdefault((part["layout"], tuple(part["columns"].items())), []).append(part["file"])
    facts = []
    for (layout, columns), names in list(alike.items())[:_PARTS_SHOWN]:
        facts += [("File", names[0] + f" and {len(names) - 1:,} more" * (len(names) > 1)), ("Layout", layout)]
        facts += [(f"  {role}", name) for role, name in columns]
    if len(alike) > _PARTS_SHOWN:
        facts.append(("And", f"{counted(len(alike) - _PARTS_SHOWN, 'more layout')}; --json lists all"))
    for name in ("requests", "contents", "total_size", "seconds", "clients", "stations", "skipped"):
        if document[name] is not None:
            facts.append((name.replace("_", " ").capitalize(), f"{document[name]:,.15g}"))
    return "\n".join(f"{label:<12}{printable(value)}" for label, value in facts)
