"""What a cache makes of an HTTP request: its key, its client, and whether it may be cached."""

import re
from typing import Final

import numpy as np
from numpy.typing import NDArray

#: What logs write for a value that is missing.
BLANKS: Final = frozenset({"", "-"})
REQUEST_LINE: Final = re.compile(r"([A-Z-]+) ((?:/|\*|\w+://).*?)(?: HTTP/[\d.]+)?")

_READS: Final = frozenset({"get", "gets", "get_lease", "read"})
_OTHER_METHODS: Final = frozenset(
    "head post put patch delete options connect trace purge propfind "  # noqa: SIM905
    "set set_lease add replace cas append prepend incr decr write".split()
)
#: A status, alone or after Squid's result code. It is 0 or 000 if none was sent.
_STATUS: Final = re.compile(r"(?:[A-Z_]+/)?([0-5]\d\d|0)")
_WITH_PORT: Final = re.compile(r"(?:\[(.+)\]|([\w-]+(?:\.[\w-]+)+|localhost)):\d+")
_PORT: Final = re.compile(r"\.?(?::\d+)?$")
#: Stands between a host and a path until it is known whether the trace has more than one host.
_JOINT: Final = "\0"


def is_method(cell: str) -> bool:
    """Return whether the cell is a method of HTTP or an operation of a key-value cache."""
    return cell.lower() in _READS or cell.lower() in _OTHER_METHODS


def is_status(cell: str) -> bool:
    """Return whether the cell is a status of HTTP."""
    return len(cell) > 1 and bool(_STATUS.fullmatch(cell))


def split_request_lines(lines: list[str]) -> tuple[list[str], list[str]]:
    """Return the methods and the URLs of lines such as `GET /a HTTP/1.1`. Any other line has neither."""
    matches = list(map(REQUEST_LINE.fullmatch, lines))
    return [match[1] if match else "" for match in matches], [match[2] if match else "" for match in matches]


def uncacheable(cells: dict[str, list[str]]) -> NDArray[np.bool_] | None:
    """Return which rows are known not to be successful GETs, or None if there are none.

    A 304 counts as a success, since a cache answers it from its copy.
    """
    marked: NDArray[np.bool_] | None = None
    for role, usual, is_wrong in (("method", "GET", _is_no_read), ("status", "200", _is_failure)):
        column = cells.get(role, [])
        suspects = _rows_other_than(usual, column)
        others = column if len(suspects) == len(column) else [column[row] for row in suspects.tolist()]
        if wrong := set(filter(is_wrong, set(others))):
            marked = np.zeros(len(column), np.bool_) if marked is None else marked
            marked[suspects] |= np.frombuffer(bytes(map(wrong.__contains__, others)), np.bool_)
    return marked


def _rows_other_than(usual: str, column: list[str]) -> NDArray[np.intp]:
    """Return the rows that may differ from `usual`, which has three characters.

    If every cell has three, the column is compared as numbers of four bytes, which spares hashing the cells.
    """
    text = "\n".join([*column, ""]).encode()
    if len(text) == 4 * len(column) and text[3::4] == b"\n" * len(column):
        return np.flatnonzero(np.frombuffer(text, "<u4") != int.from_bytes(f"{usual}\n".encode(), "little"))
    return np.arange(len(column))


def _is_no_read(method: str) -> bool:
    return method not in BLANKS and method.lower() not in _READS


def _is_failure(cell: str) -> bool:
    status = _STATUS.fullmatch(cell)
    return status is not None and status[1][0] != "2" and status[1] != "304"


def without_ports(clients: list[str]) -> list[str]:
    """Return each address without its port. An id such as `user:17` has none."""
    if ":" not in "".join(clients):
        return clients
    matches = filter(None, map(_WITH_PORT.fullmatch, set(clients)))
    addresses = {match[0]: match[1] or match[2] for match in matches}
    return list(map(addresses.get, clients, clients)) if addresses else clients


def _with_query(path: str, query: str) -> str:
    query = query.removeprefix("?")
    return path if query in BLANKS or "?" in path else f"{path}?{query}"


class CacheKeys:
    """Makes contents' ids of hosts, paths and queries. They name the host only if a trace has several."""

    def __init__(self) -> None:
        self.hosts: Final[set[str]] = set()

    def keys(self, paths: list[str], hosts: list[str] | None, queries: list[str] | None) -> list[str]:
        """Return a key for each request. `ids` turns keys into ids, once all have been made."""
        if queries and not BLANKS.issuperset(queries):
            paths = list(map(_with_query, paths, queries))
        names = {host: _PORT.sub("", host.lower(), count=1) for host in set(hosts or ()) - BLANKS}
        if not hosts or not names:
            return paths
        self.hosts.update(names.values())
        prefixes = dict.fromkeys(BLANKS, "") | {host: name + _JOINT for host, name in names.items()}
        return list(map(str.__add__, map(prefixes.__getitem__, hosts), paths))

    def ids(self, keys: list[str]) -> list[str]:
        """Return the id for each key. Two keys have one id if a request named no host in a trace of one."""
        if len(self.hosts) == 1:
            (host,) = self.hosts
            return [key.removeprefix(host + _JOINT) for key in keys]
        return [key.replace(_JOINT + "/", "/").replace(_JOINT, "/") for key in keys]
