"""Servers' logs: Common and Combined Log Format, and Squid's native log."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Final

from mme.formats.notes import Notes
from mme.formats.tables.columns import Mapped, Shape, choose_columns
from mme.formats.tables.pieces import Cells, Layout, Piece

# Old servers wrote no protocol, and escaped neither spaces nor quotes, so a URL ends at the status.
_COMMON: Final = (
    r"(?:\S+:\d+ )??(?P<client>\S+) (?P<ident>\S+) (?P<login>\S+) \[(?P<time>[^]\n]+)\] "
    r'"(?P<method>[A-Z-]+) (?P<url>.+?)(?: HTTP/[\d.]+)?" (?P<status>\d{3}|-) (?P<bytes>\d+|-)(?:[ \t].*)?'
)
_SQUID: Final = (
    r"(?P<time>\d+(?:\.\d+)?) +(?P<elapsed>-?\d+) +(?P<client>\S+) +(?P<result>[A-Z_]+/\d+) +"
    r"(?P<bytes>\d+|-) +(?P<method>\S+) +(?P<url>\S.*?) ++(?P<login>\S+) ++(?P<peer>[A-Z_-]+/\S*)(?: .*)?"
)
_LOGS: Final = {
    name: re.compile(rf"^[ \t]*+{line}$", re.MULTILINE)
    for name, line in (("Common Log Format", _COMMON), ("Squid's native log", _SQUID))
}


def log_layout(
    sample: Collection[str], pieces: Iterator[Piece], shapes: Sequence[Shape], mapped: Mapped, notes: Notes
) -> Layout | None:
    """The layout, if a good share of the sample is lines of one log format."""
    for name, pattern in _LOGS.items():
        if 4 * sum(bool(pattern.match(line)) for line in sample) >= len(sample):
            fields = list(pattern.groupindex)
            columns = choose_columns(fields, shapes, mapped, notes, None)
            names = {role: fields[at] for role, at in columns.items()}
            return Layout(names, (_cells(piece, name, columns, notes) for piece in pieces))
    return None


def _cells(piece: Piece, name: str, columns: dict[str, int], notes: Notes) -> Cells:
    pattern, faults = _LOGS[name], {}
    rows = pattern.findall(piece.text)
    lines: Sequence[int] = piece.numbers
    if len(rows) != len(lines):
        matched = []
        for number, line in zip(lines, piece.lines(), strict=True):
            if pattern.match(line):
                matched.append(number)
            elif line.startswith("#"):
                notes.count("skipped", 1, "comment line")
            elif line.strip():
                faults[number] = f"this is not a request in {name}"
        lines = matched
    return Cells(lines, {role: [row[at].strip() for row in rows] for role, at in columns.items()}, faults)
