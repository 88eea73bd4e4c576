"""Reads what nginx did without the agent: the hits that it served, and the origin's replies."""

import asyncio
import contextlib
import json
import mmap
import time
from collections import Counter
from pathlib import Path
from typing import Final

from multidict import CIMultiDict

from mme_client.errors import ArgumentError
from mme_station.http.conditions import whole_size
from mme_station.http.targets import Target, decode_id
from mme_station.nginx.run_folder import RunFolder
from mme_station.routes import ROUTE
from mme_station.station import Shared

_POLL_SECONDS: Final = 0.05
#: What has been read of a log is freed in steps of this size.
_FREE_BYTES: Final = 2**20
_MOST_UNMEASURED: Final = 10_000
#: What half a line raises, which a full disk can leave.
_BROKEN_LINE: Final = (ArgumentError, ValueError, KeyError)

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


class _Tail:
    """Reads the lines that are appended to a file, and frees the space of those that it has read.

    The start of the file becomes a hole. So nginx never has to reopen it, and no line can fall in between.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._read = 0
        self._freed = 0

    def new_lines(self) -> Counter[str]:
        """Return each whole line that is new, with how often it occurs."""
        lines: list[str] = []
        with contextlib.suppress(OSError), self._path.open("r+b") as file:
            file.seek(self._read)
            whole, newline, _ = file.read().rpartition(b"\n")
            self._read += len(whole) + len(newline)
            lines = whole.decode(errors="surrogateescape").split("\n") if newline else []
            while self._read - self._freed >= _FREE_BYTES:
                with mmap.mmap(file.fileno(), _FREE_BYTES, offset=self._freed) as done:
                    done.madvise(mmap.MADV_REMOVE)
                self._freed += _FREE_BYTES
        return Counter(lines)


class AccessLog:
    """Follows nginx's two logs in the folder `run`."""

    def __init__(self, run: RunFolder, shared: Shared) -> None:
        self._hits = _Tail(run.hits_log)
        self._replies = _Tail(run.replies_log)
        self._shared = shared
        self.unmeasured: Final[dict[str, None]] = {}
        """The latest contents that came with no length. nginx does not log the true size of such a body."""

    async def run(self) -> None:
        """Read until cancelled."""
        while True:
            self.catch_up()
            await asyncio.sleep(_POLL_SECONDS)

    def catch_up(self) -> None:
        """Act on every whole line that nginx has written so far."""
        for uri, count in self._hits.new_lines().items():
            with contextlib.suppress(*_BROKEN_LINE):
                self._count_hits(uri, count)
        for line in self._replies.new_lines():
            with contextlib.suppress(*_BROKEN_LINE):
                self._report_reply(line)

    def _count_hits(self, uri: str, count: int) -> None:
        if (found := ROUTE.fullmatch(uri)) and found[3]:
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
