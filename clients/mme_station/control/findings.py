"""What stations find out and tell the controller: sizes, what must not be cached, and what did not fit."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any, Final

from mme_client import calls
from mme_client.errors import ClientError, InvalidInputError, LimitError, NotFoundError
from mme_client.wire import Call
from mme_station.control.link import PAUSE_SECONDS, ControllerLink

_ROWS: Final = 1000
#: Between reports, so that under load each has many rows.
_GAP_SECONDS: Final = 0.02
#: Beyond this many, sizes are not queued while the controller is away. The next response tells them again.
_MOST_SIZES: Final = 100_000


class Findings:
    """Reports the findings of all the stations in a process at once, and until they get through."""

    def __init__(self, controller: ControllerLink, warn: Callable[[Exception], None]) -> None:
        self._controller = controller
        self._warn = warn
        self._sizes: dict[str, int | None] = {}
        self._releases: set[tuple[str, str]] = set()
        self._news = asyncio.Event()
        self._turn = asyncio.Lock()

    def saw_reply(self, content: str, may_store: bool | None, status: int, size: int | None) -> None:
        """Report what a response shows of a content. `may_store` is the verdict of `CacheRules`."""
        if len(self._sizes) >= _MOST_SIZES:
            return
        if may_store is False:
            self.drop_everywhere(content)
        elif may_store and size is not None and status < 500:
            # A None that is waiting stays, because a station may have dropped its copy on the strength of it.
            self._sizes.setdefault(content, max(size, 1))
            self._news.set()

    def drop_everywhere(self, content: str) -> None:
        """Have every copy of a content dropped. None is ordered again before a size is reported."""
        self._sizes[content] = None
        self._news.set()

    def release(self, station: str, content: str) -> None:
        """Report that a station cannot hold a copy that it was ordered to."""
        self._releases.add((station, content))
        self._news.set()

    async def run(self) -> None:
        """Report until cancelled, and then once more."""
        try:
            while True:
                await self._news.wait()
                await asyncio.sleep(_GAP_SECONDS if await self._report() else PAUSE_SECONDS)
        finally:
            await self.flush()

    async def flush(self) -> None:
        """Return once the controller has all that was found so far, or has failed to take it in time."""
        with contextlib.suppress(ClientError):
            await self._controller.for_user(self._report)

    async def _report(self) -> bool:
        async with self._turn:
            self._news.clear()
            sizes, self._sizes = self._sizes, {}
            try:
                while releases := list(islice(self._releases, _ROWS)):
                    await self._send(calls.release, releases)
                    self._releases.difference_update(releases)
                while rows := list(islice(sizes.items(), _ROWS)):
                    await self._send(calls.report_sizes, rows)
                    for content, _ in rows:
                        del sizes[content]
            except ClientError as error:
                self._warn(error)
                return False
            finally:
                self._sizes |= {content: None for content, size in sizes.items() if size is None}
                if self._sizes or self._releases:
                    self._news.set()
            return True

    async def _send(self, report: Callable[..., Call[None]], rows: Sequence[tuple[str, Any]]) -> None:
        """Send rows as two columns. One that the controller refuses does not keep the others out."""
        try:
            await self._controller.call(report(self._controller.network, *zip(*rows, strict=True)))
        except (LimitError, InvalidInputError, NotFoundError) as error:
            if len(rows) == 1 or isinstance(error, NotFoundError):
                self._warn(error)
                return
            await self._send(report, rows[: len(rows) // 2])
            await self._send(report, rows[len(rows) // 2 :])
