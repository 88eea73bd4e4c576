"""Servers' logs that name no columns. Each layout is a pattern whose groups are the columns."""

import functools
import re
from collections.abc import Iterator, Sequence
from typing import Final

from mme.formats.notes import Notes
from mme.formats.tables.header import HEADER_LINES
from mme.formats.tables.layout import Cells, Layout
from mme.formats.tables.pieces import Piece
from mme.formats.tables.role_matching import Mapped

# A virtual host has a port, or is a name before a client, or is anything before an IP address.
_VHOST: Final = r"\S+:\d+|[\d.-]*+[A-Za-z_][\w.-]*+(?= [^\s-])|[\w.-]++(?= \d+\.\d+\.\d+\.\d+[ :])"
# Old servers wrote no protocol, and escaped neither spaces nor quotes, so a URL ends only at the status.
_COMMON: Final = (
    rf"(?:(?P<vhost>{_VHOST}) )??(?P<client>\S++) (?P<ident>\S++) (?P<login>\S++) \[(?P<time>[^]\n]++)\] "
    r'"(?P<method>[A-Z-]++) (?P<url>.[^ "\n]*+.*?)(?: HTTP/[\d.]+)?" '
    r"(?P<status>\d{3}|-) (?P<bytes>\d+|-)(?:[ \t].*)?"
)
_SQUID: Final = (
    r"(?P<time>\d+(?:\.\d+)?) +(?P<elapsed>-?\d+) +(?P<client>\S+) +(?P<result>[A-Z_]+/\d+) +"
    r"(?P<bytes>\d+|-) +(?P<method>\S+) +(?P<url>\S[^ \n]*+.*?) ++(?P<login>\S+) ++"
    r"(?P<peer>[A-Z_-]+/\S*)(?: .*)?"
)
_IIS: Final = (
    r"(?P<client>[^,\s]+), (?P<login>[^,\n]+), (?P<date>[\d/.-]+), (?P<time>\d+:[\d:]+), "
    r"(?P<service>W3SVC\d*), (?P<server>[^,\n]+), (?P<server_ip>[^,\n]+), (?P<elapsed>\d+), "
    r"(?P<received>\d+), (?P<bytes>\d+), (?P<status>\d{3}), (?P<win32_status>\d+), (?P<method>[A-Z-]+), "
    r"(?P<url>\S+), (?P<query>\S+?),? *"
)
_MAY_BE_PADDED: Final = ("url", "time")
_LOGS: Final = {"Common Log Format": _COMMON, "Squid's native log": _SQUID, "IIS's native log": _IIS}


def log_layout(sample: Sequence[str], pieces: Iterator[Piece], mapped: Mapped, notes: Notes) -> Layout | None:
    """Return the layout, if a good share of the sample is lines of one log format."""
    first = sample[:HEADER_LINES]
    for name in _LOGS:
        if 4 * sum(bool(_pattern(name).match(line)) for line in first) >= len(first):
            break
    else:
        return None
    # The virtual host is listed last, so that the other columns have the same positions with it and without.
    fields = sorted(_pattern(name).groupindex, key="vhost".__eq__)
    matches = list(filter(None, map(_pattern(name).match, sample)))

    def cells(columns: dict[str, int]) -> Iterator[Cells]:
        groups = {role: fields[at] for role, at in columns.items()}
        return (_cells(piece, name, groups, notes) for piece in pieces)

    known = {"status": "result"} if "result" in fields else {}
    return Layout(
        name, fields, known | dict(mapped), lambda at: [m[fields[at]] or "" for m in matches], cells
    )


@functools.cache
def _pattern(name: str, only: frozenset[str] | None = None) -> re.Pattern[str]:
    """A pattern that captures `only` the columns in use is faster."""
    line = _LOGS[name]
    if only:
        line = re.sub(r"\(\?P<(\w+)>", lambda group: group[0] if group[1] in only else "(?:", line)
    return re.compile(rf"^[ \t]*+{line}$()", re.MULTILINE)  # With one group, `findall` would give no tuples.


def _cells(piece: Piece, name: str, groups: dict[str, str], notes: Notes) -> Cells:
    pattern = _pattern(name, frozenset(groups.values()))
    rows = pattern.findall(piece.text)
    lines: Sequence[int] = piece.numbers
    faults = {}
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
    captured = list(zip(*rows, strict=True)) or [()] * pattern.groups
    columns = {role: list(captured[pattern.groupindex[group] - 1]) for role, group in groups.items()}
    for role, group in groups.items():
        if group in _MAY_BE_PADDED:
            columns[role] = list(map(str.strip, columns[role]))
    return Cells(lines, columns, faults)
