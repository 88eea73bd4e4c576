"""Reads what nginx did without the agent: the hits that it served, and the origin's replies."""

import asyncio
import contextlib
import json
import time
from collections import Counter
from pathlib import Path
from typing import Final

from multidict import CIMultiDict

from mme_client.errors import ArgumentError
from mme_station.http.conditions import whole_size
from mme_station.http.targets import Target, decode_id
from mme_station.nginx.run_folder import LOG_FILES
from mme_station.routes import ROUTE
from mme_station.station import Shared

_POLL_SECONDS: Final = 0.05
#: The length of the time for which nginx writes to one file, which the configuration fixes.
_SLICE_SECONDS: Final = 10
_MOST_UNMEASURED: Final = 10_000

#: The headers that decide whether a response may be stored. Of a cookie, only its presence is logged.
_ASKED: Final = {"Cookie": "$mme_has_cookie", "Cache-Control": "$http_cache_control"}
_ANSWERED: Final = {
    "Set-Cookie": "$mme_sets_cookie",
    "Cache-Control": "$sent_http_cache_control",
    **{
        name: f"$upstream_http_{name.lower().replace('-', '_')}"
        for name in ("Expires", "Date", "Vary", "ETag", "Last-Modified", "Content-Range", "Content-Length")
    },
}
REPLY_FORMAT: Final = json.dumps(
    {
        "uri": "$request_uri",
        "reason": "$mme_reason",
        "status": "$upstream_status",
        "asked": _ASKED,
        "answered": _ANSWERED,
    }
)


class AccessLog:
    """Follows the files that nginx writes in `folder`, and deletes those that it is done with."""

    def __init__(self, folder: Path, shared: Shared) -> None:
        self._folder = folder
        self._shared = shared
        self._read_bytes: dict[Path, int] = {}
        self.unmeasured: Final[dict[str, None]] = {}
        """The latest contents that came with no length. nginx does not log the true size of such a body."""

    async def run(self) -> None:
        """Read until cancelled."""
        while True:
            self.catch_up()
            await asyncio.sleep(_POLL_SECONDS)

    def catch_up(self) -> None:
        """Act on every whole line that nginx has written so far."""
        closed_slices = time.time() // _SLICE_SECONDS - 2
        for path in sorted(self._folder.glob(LOG_FILES)):
            kind, _, number = path.name.partition("-")
            for line, count in Counter(self._new_lines(path)).items():
                # A full disk can leave half a line.
                with contextlib.suppress(ArgumentError, ValueError, KeyError):
                    text = line.decode(errors="surrogateescape")
                    if kind == "hits":
                        self._count_hits(text, count)
                    else:
                        self._report_reply(text)
            if int(number) < closed_slices:
                path.unlink(missing_ok=True)
                self._read_bytes.pop(path, None)

    def _new_lines(self, path: Path) -> list[bytes]:
        start = self._read_bytes.get(path, 0)
        try:
            with path.open("rb") as file:
                file.seek(start)
                *lines, unfinished = file.read().split(b"\n")
                self._read_bytes[path] = file.tell() - len(unfinished)
        except OSError:
            return []
        return lines

    def _count_hits(self, uri: str, count: int) -> None:
        if found := ROUTE.fullmatch(uri):
            self._shared.stations[decode_id(found[1])].hits.add(Target.parse(found[3]).content, count)

    def _report_reply(self, line: str) -> None:
        reply = json.loads(line)
        if reply["reason"] != "uri-miss" or not (found := ROUTE.fullmatch(reply["uri"])):
            return
        asked, answered = (
            CIMultiDict((name, value) for name, value in reply[side].items() if value)
            for side in ("asked", "answered")
        )
        # nginx lists every server that it asked for this request, and the origin was the last.
        status = int(reply["status"].rpartition(" ")[2])
        length = int(answered["Content-Length"]) if "Content-Length" in answered else None
        status, size = whole_size(status, answered, length)
        content = Target.parse(found[3]).content
        verdict = self._shared.rules.may_store(asked, status, answered, time.time())
        self._shared.findings.saw_reply(content, verdict, status, size)
        if verdict and size is None:
            self.unmeasured[content] = None
            if len(self.unmeasured) > _MOST_UNMEASURED:
                del self.unmeasured[next(iter(self.unmeasured))]
