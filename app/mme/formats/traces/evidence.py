"""The roles of a trace's columns, where their names leave doubt and their first cells settle it."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import Final

from mme.formats.notes import Notes, quoted
from mme.formats.tables.column_names import ADDRESS_NAMES, plain
from mme.formats.tables.json_lines import JSON_LINES
from mme.formats.tables.layout import Layout
from mme.formats.tables.numbers import is_small_number
from mme.formats.tables.role_matching import Shape, choose_columns, find_columns, is_last_resort
from mme.formats.traces.http import BLANKS, REQUEST_LINE, is_method, is_status

#: Layouts that are known by two of their columns, and whose small numbers are never stations.
_KNOWN_HEADERS: Final = {
    "Wikimedia's CDN trace": ("relative_unix", "response_size"),
    "Meta's CDN trace": ("cacheKey", "objectSize"),
    "CacheLib's key-value trace": ("key", "op_count"),
    "MovieLens ratings": ("movieId", "rating"),
    "CloudFront's log": ("x-edge-location", "cs-uri-stem"),
    "Cloudflare's log": ("ClientRequestURI", "EdgeStartTimestamp"),
    "Caddy's log": ("ts", "request.uri"),
    "Fastly's log": ("fastly_server", "url"),
}
_ADDRESS_NAMES: Final = tuple(map(plain, ADDRESS_NAMES.split()))
_DOMAIN: Final = re.compile(r"(?:[\w-]+\.)+[a-z]{2,}\.?(?::\d+)?|localhost(?::\d+)?", re.IGNORECASE)
_PLACE_NAME: Final = re.compile(
    r"(?:station|site|cell|node|tower|mast|pop|edge|server|cache|location)(?:id|no)?$"
)
#: Columns with these names hold a path without its query.
_PATH_ONLY: Final = ("uri", "path")


def known_layout(fields: Sequence[str]) -> str | None:
    """Return the name of the tool or the data set whose columns these are, if it is known."""
    return next((name for name, marks in _KNOWN_HEADERS.items() if set(marks) <= set(fields)), None)


def choose_trace_columns(
    stations: Collection[str], layout: Layout, shapes: Sequence[Shape], notes: Notes
) -> dict[str, int]:
    """Return the index of each role's column. There is a `station`, or a `client`, or neither.

    A content's column that holds HTTP request lines has the role `request` too. `stations` are the network's
    ids. Raises `InvalidInputError` if there is no content, or if two columns could be the station.
    """
    shape = Shape(("content",), tuple(dict.fromkeys(r for s in shapes for r in s.roles if r != "content")))
    choice = _Choice(layout, shape, stations, notes)
    if choice.candidates("content"):
        choice.settle_content()
        choice.settle_host()
        choice.settle_place()
        choice.rule_out("method", lambda cells: not any(map(is_method, cells)))
        choice.rule_out("status", lambda cells: not any(map(is_status, cells)))
        choice.rule_out("query", lambda cells: _most(lambda cell: " " in cell, cells))
    columns = choose_columns(choice.fields, [shape], choice.mapped, notes, layout.place)
    return columns | ({"request": columns["content"]} if choice.has_request_lines else {})


def _most(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    return 4 * sum(map(bool, map(test, cells))) >= 3 * len(cells) > 0


class _Choice:
    """Adds to the user's mapping what the cells show. A column that is ruled out loses its name."""

    def __init__(self, layout: Layout, shape: Shape, stations: Collection[str], notes: Notes) -> None:
        self.fields: Final = list(layout.fields)
        self.mapped: Final = dict(layout.mapped)
        self.has_request_lines = False
        self._layout = layout
        self._roles = shape.roles
        self._stations = stations
        self._notes = notes

    def candidates(self, role: str) -> list[int]:
        return find_columns(self.fields, self._roles, self.mapped).get(role, [])

    def rule_out(self, role: str, is_wrong: Callable[[list[str]], bool]) -> None:
        for at in self.candidates(role) if role not in self.mapped else ():
            if is_wrong(self._cells(at)):
                self.fields[at] = ""

    def settle_content(self) -> None:
        at = self.candidates("content")[0]
        lacks_query = plain(self.fields[at]) in _PATH_ONLY and not self.candidates("query")
        if lacks_query and "content" not in self.mapped:
            # nginx's `$uri` has lost the query that its `$request` still has.
            lines = (at for at, name in enumerate(self.fields) if is_last_resort("content", name))
            at = next((at for at in lines if _most(REQUEST_LINE.fullmatch, self._cells(at))), at)
        cells = self._cells(at)
        self.has_request_lines = _most(REQUEST_LINE.fullmatch, cells)
        if self.has_request_lines:
            self.mapped["content"] = at + 1
        elif "content" not in self.mapped and is_last_resort("content", self.fields[at]):
            self._check_is_content(at, cells)
        if not (self.has_request_lines or _most(lambda cell: cell.startswith("/"), cells)):
            self.mapped.setdefault("host", "")
            if not any("uri" in plain(name) for name in self._names("query")):
                self.mapped.setdefault("query", "")

    def settle_host(self) -> None:
        """`host` is the server in nginx's logs, and the client in tables made from the Common Log Format."""
        if "ident" in self.fields and _most(_DOMAIN.fullmatch, self._cells(self.fields.index("ident"))):
            self.mapped.setdefault("host", "ident")  # lighttpd logs the host in this column.
        hosts = self.candidates("host")
        at = next((at for at in hosts if plain(self.fields[at]) == "host"), None)
        if "host" in self.mapped or at is None:
            return
        cells = self._cells(at)
        names = all(map(_DOMAIN.fullmatch, cells))
        few_in_json = self._layout.name == JSON_LINES and len(set(cells)) <= max(2, len(cells) / 20)
        has_place = any(other != at for role in ("client", "station") for other in self.candidates(role))
        has_address = any(plain(name).endswith(_ADDRESS_NAMES) for name in self._names("client"))
        if has_address or (names and (has_place or len(hosts) > 1 or few_in_json)):
            self.mapped["host"] = hosts[0] + 1
            if at != hosts[0]:
                self.fields[at] = ""
        elif at == hosts[0]:
            self.mapped["host"] = ""
            if names:
                self._notes.say("took 'host' for the client; if it names the server, give --column host=host")

    def settle_place(self) -> None:
        """Choose the column that says where a request arrives. A station counts before a client."""
        self.rule_out("client", lambda cells: not cells and bool(self._layout.sample(0)))
        if self.mapped.get("client") and not self.mapped.get("station"):
            self.mapped["station"] = ""
        named = self.candidates("station")
        name_is_right = named and any(map(self._stations.__contains__, self._cells(named[0])))
        if "station" not in self.mapped and not name_is_right:
            self._find_stations()
        if self.candidates("station"):
            self.mapped["client"] = ""

    def _names(self, role: str) -> list[str]:
        return [self.fields[at] for at in self.candidates(role)]

    def _cells(self, at: int) -> list[str]:
        return [cell for cell in self._layout.sample(at) if cell not in BLANKS]

    def _unexplained(self, roles: Sequence[str]) -> list[int]:
        """Return the columns that play none of `roles`, and that the user has not mapped."""
        found = find_columns(self.fields, (*self._roles, "time", "date"), self.mapped)
        explained = {*roles, "time", "date", *self._layout.mapped}  # Times may be there and not be read.
        used = {columns[0] for role, columns in found.items() if role in explained}
        return [at for at, name in enumerate(self.fields) if name and at not in used]

    def _check_is_content(self, at: int, cells: list[str]) -> None:
        """An `id` that never repeats is likely the request's own, if another column can be the content."""
        if len(set(cells)) == len(cells) and self._unexplained(self._roles):
            self.mapped["content"] = ""

    def _find_stations(self) -> None:
        found: dict[tuple[str, ...], int] = {}
        for at in self._unexplained(("content", "size", "count")) if self._stations else ():
            cells = self._cells(at)
            known = set(cells).intersection(self._stations)
            if not known or not self._is_telling(at, known, len(cells)):
                continue
            if _most(known.__contains__, cells):
                found.setdefault(tuple(cells), at)
            else:
                name = quoted(self.fields[at])
                self._notes.say(
                    f"only some of {name} are stations, so it is unused (--column station={at + 1})"
                )
        if found:
            self._take_station(list(found.values()))

    def _take_station(self, columns: list[int]) -> None:
        at = columns[0]
        names = " and ".join(quoted(self.fields[column]) for column in columns)
        advice = f"name the station's column, as in --column station={at + 1}"
        if len(columns) > 1:
            raise self._notes.error(f"{names} hold the network's ids; {advice}", self._layout.place)
        if self.fields[at] in self._stations:
            raise self._notes.error(
                f"{names} is a station, so this may be no header; {advice}", self._layout.place
            )
        self.mapped["station"] = at + 1
        self._notes.say(f"took station from {names}, which holds the network's ids")

    def _is_telling(self, at: int, known: set[str], rows: int) -> bool:
        """Ratings, flags and versions are small numbers too, so those are stations only on more evidence."""
        if not all(map(is_small_number, known)):
            return True
        if known_layout(self.fields) or self.fields[at] == f"column {at + 1}":
            return False
        if _PLACE_NAME.search(plain(self.fields[at])):
            return True
        has_place = self.candidates("client") or self.candidates("station")
        return not has_place and len(known) > 2 and 2 * len(known) >= min(rows, len(self._stations))
