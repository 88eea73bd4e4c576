"""Hits, reported in batches. A batch keeps its rows and its idempotency key until it has been answered."""

import asyncio
import contextlib
import secrets
from collections import Counter
from collections.abc import Callable
from itertools import islice
from typing import Final

from mme_client import calls
from mme_client.errors import ClientError, InvalidInputError, LimitError, NotFoundError
from mme_station.control.link import ControllerLink
from mme_station.storage.disk import Disk

_UNSENT: Final = "hits.json"
_ROWS: Final = 1000

_Batch = tuple[str, dict[str, int]]


class Hits:
    def __init__(
        self, controller: ControllerLink, station: str, disk: Disk, failed: Callable[[Exception], None]
    ) -> None:
        self._controller, self._station, self._disk, self._failed = controller, station, disk, failed
        self._counts: Counter[str] = Counter()
        self._batches: list[_Batch] = disk.recall(_UNSENT) or []
        self._noted = bool(self._batches)

    @property
    def unreported(self) -> int:
        return self._counts.total() + sum(sum(counts.values()) for _, counts in self._batches)

    def add(self, content: str) -> None:
        self._counts[content] += 1

    async def run(self, interval: float) -> None:
        while True:
            if not self._batches:  # in an outage the counts grow, not the number of batches
                self._seal()
            await self._send()
            await asyncio.sleep(interval)

    async def close(self) -> None:
        """What cannot be reported now is noted on the disk, and reported after the next start."""
        self._seal()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._controller.timeout):
                await self._send()
        try:
            if self._batches:
                self._disk.note(_UNSENT, self._batches)
        except OSError as error:
            self._failed(ClientError(f"{self.unreported:,} hits cannot be noted, and are lost: {error}"))

    def _seal(self) -> None:
        rows, self._counts = iter(self._counts.items()), Counter()
        while counts := dict(islice(rows, _ROWS)):
            self._batches.append((secrets.token_hex(16), counts))

    async def _send(self) -> None:
        try:
            while self._batches:
                self._batches[:1] = await self._report(*self._batches[0])
            if self._noted:
                self._disk.note(_UNSENT, [])
                self._noted = False
        except (ClientError, OSError) as error:
            self._failed(error)

    async def _report(self, key: str, counts: dict[str, int]) -> list[_Batch]:
        """Returns what is left to send in this batch's place."""
        controller, stations = self._controller, [self._station] * len(counts)
        try:
            await controller.call(
                calls.report_hits(
                    controller.network, stations, [*counts], [*counts.values()], idempotency_key=key
                )
            )
        except (LimitError, InvalidInputError, NotFoundError) as error:
            if isinstance(error, LimitError) and len(counts) > 1:
                rows = list(counts.items())
                return [(f"{key}{half}", dict(rows[half::2])) for half in (0, 1)]
            self._failed(ClientError(f"{sum(counts.values()):,} hits were refused, and are lost: {error}"))
        return []
