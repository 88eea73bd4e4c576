"""Hits, reported in batches. A batch keeps its rows and its idempotency key until it has been answered."""

import asyncio
import contextlib
import secrets
import time
from collections import Counter
from collections.abc import Callable
from itertools import islice
from typing import Final, NamedTuple

from mme_client import calls
from mme_client.errors import ClientError, InvalidInputError, LimitError, NotFoundError
from mme_station.control.link import ControllerLink
from mme_station.storage.folder import Folder

_UNSENT: Final = "hits.json"
_ROWS: Final = 1000


class _Batch(NamedTuple):
    key: str
    counts: dict[str, int]
    times: dict[str, float] | None = None
    """When each content was last hit."""


class Hits:
    """Counts one station's hits, and reports each of them once."""

    def __init__(
        self, controller: ControllerLink, station: str, folder: Folder, warn: Callable[[Exception], None]
    ) -> None:
        self._controller = controller
        self._station = station
        self._folder = folder
        self._warn = warn
        self._counts: Counter[str] = Counter()
        self._times: dict[str, float] = {}
        self._batches = [_Batch(*noted) for noted in folder.recall(_UNSENT) or ()]
        self._noted = bool(self._batches)

    @property
    def unreported(self) -> int:
        """How many hits the controller has not confirmed."""
        return self._counts.total() + sum(sum(batch.counts.values()) for batch in self._batches)

    def add(self, content: str, count: int = 1) -> None:
        """Count hits that have just happened."""
        self._counts[content] += count
        self._times[content] = time.time()

    async def run(self, interval: float) -> None:
        """Report every `interval` seconds, until cancelled."""
        while True:
            if not self._batches:  # In an outage the counts grow, and not the number of batches.
                self._seal()
            await self._send()
            await asyncio.sleep(interval)

    async def close(self) -> None:
        """Report the rest. What cannot be reported now is noted on the disk for the next start."""
        self._seal()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._controller.timeout):
                await self._send()
        try:
            if self._batches:
                self._folder.note(_UNSENT, self._batches)
        except OSError as error:
            self._warn(ClientError(f"{self.unreported:,} hits cannot be noted, and are lost: {error}"))

    def _seal(self) -> None:
        # The controller takes rows in order, and evicts by that order, so the latest hit comes last.
        rows = iter(sorted(self._times.items(), key=lambda row: row[1]))
        while times := dict(islice(rows, _ROWS)):
            counts = {content: self._counts[content] for content in times}
            self._batches.append(_Batch(secrets.token_hex(16), counts, times))
        self._counts.clear()
        self._times.clear()

    async def _send(self) -> None:
        try:
            while self._batches:
                self._batches[:1] = await self._report(self._batches[0])
            if self._noted:
                self._folder.note(_UNSENT, [])
                self._noted = False
        except (ClientError, OSError) as error:
            self._warn(error)

    async def _report(self, batch: _Batch) -> list[_Batch]:
        """Send a batch, and return what is left to send in its place."""
        key, counts, times = batch
        call = calls.report_hits(
            self._controller.network,
            [self._station] * len(counts),
            list(counts),
            list(counts.values()),
            times=None if times is None else [times[content] for content in counts],
            idempotency_key=key,
        )
        try:
            await self._controller.call(call)
        except (LimitError, InvalidInputError, NotFoundError) as error:
            if isinstance(error, LimitError) and len(counts) > 1:
                rows = list(counts.items())
                halves = rows[: len(rows) // 2], rows[len(rows) // 2 :]
                return [_Batch(f"{key}{number}", dict(half), times) for number, half in enumerate(halves)]
            if isinstance(error, InvalidInputError) and times:
                # The controller refuses times from a clock that is far ahead. The hits still count.
                self._warn(error)
                return [_Batch(f"{key}-untimed", counts)]
            self._warn(ClientError(f"{sum(counts.values()):,} hits were refused, and are lost: {error}"))
        return []
