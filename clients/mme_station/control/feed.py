"""A station's side of its orders: reconciling its disk at the start, and following the feed from then on."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final

from mme_client import calls
from mme_client.errors import ClientError, InvalidInputError, NotFoundError
from mme_station.control.link import PAUSE_SECONDS, ControllerLink
from mme_station.sources import ORIGIN
from mme_station.storage.copies import Copies
from mme_station.storage.folder import Folder

_CURSOR: Final = "cursor.json"
_PAGE: Final = 1000
_WAIT_SECONDS: Final = 20
_NOTE_SECONDS: Final = 5


@dataclass
class _News:
    """What a run of orders comes to. A content in both `dropped` and `held` needs new bytes."""

    reset: bool
    cursor: str = ""
    dropped: set[str] = field(default_factory=set)
    held: dict[str, str] = field(default_factory=dict)


class Feed:
    """Reads one station's orders, and applies them to its copies."""

    def __init__(
        self,
        controller: ControllerLink,
        station: str,
        folder: Folder,
        copies: Copies,
        warn: Callable[[Exception], None],
    ) -> None:
        self._controller = controller
        self._station = station
        self._folder = folder
        self._copies = copies
        self._warn = warn
        self._cursor: str | None = None
        self._noted: str | None = None
        self._next_note = 0.0
        self._turn: Final = asyncio.Lock()
        self._next: asyncio.Task[bool] | None = None
        self._turns: set[asyncio.Task[bool]] = set()

    @property
    def joined(self) -> bool:
        """Whether the disk has been reconciled. Until then any file may be one that was purged."""
        return self._cursor is not None

    async def catch_up(self) -> bool:
        """Act on every order given before this call, and say whether that worked. Callers share a reading."""
        if self._next is None:
            self._next = asyncio.create_task(self._take_turn())
            self._turns.add(self._next)
            self._next.add_done_callback(self._turns.discard)
        return await asyncio.shield(self._next)

    async def run(self) -> None:
        """Follow the feed until cancelled."""
        try:
            await self._follow()
        finally:
            for turn in self._turns:
                turn.cancel()
            await self._note_cursor()

    async def _follow(self) -> None:
        """The long poll only says that there are orders. `catch_up` alone applies them, in sequence."""
        network = self._controller.network
        while True:
            if await self.catch_up():
                try:
                    await self._controller.call(
                        calls.orders(network, self._station, after=self._cursor, wait=_WAIT_SECONDS, limit=1)
                    )
                    continue
                except ClientError as error:
                    self._warn(error)
            await asyncio.sleep(PAUSE_SECONDS)

    async def _take_turn(self) -> bool:
        async with self._turn:
            self._next = None
            try:
                await self._advance()
            except (ClientError, OSError) as error:
                self._warn(error)
                return False
            return True

    async def _advance(self) -> None:
        try:
            news = await (self._read(self._cursor) if self.joined else self._reconcile())
        except NotFoundError:
            if self.joined:  # The station, or its whole network, has been removed.
                self._cursor = None
                await self._copies.drop_all()
            raise
        if news.reset:
            await self._copies.drop_all()
        elif news.dropped:
            await self._copies.drop(news.dropped)
        # Only now that the victims are gone may a fill begin, and may the cursor be noted as past them.
        self._cursor = news.cursor
        self._copies.keep(news.held)
        if news.reset or time.monotonic() >= self._next_note:
            await self._note_cursor()

    async def _note_cursor(self) -> None:
        """Note how far the disk agrees with the feed.

        An old note is safe: the next start repeats the drops since then, and fetches some copies again. So
        it is enough to write one now and then, and a full disk does not hold up the orders.
        """
        cursor = self._cursor
        if cursor is None or cursor == self._noted:
            return
        self._next_note = time.monotonic() + _NOTE_SECONDS
        try:
            await asyncio.to_thread(self._folder.note, _CURSOR, cursor)
        except OSError as error:
            self._warn(error)
        else:
            self._noted = cursor

    async def _reconcile(self) -> _News:
        """The whole feed says what to hold. The part after the noted cursor says which files are stale."""
        controller = self._controller
        noted = self._folder.recall(_CURSOR)
        if not isinstance(noted, str):
            # An empty disk is a wiped one only if the station has run before.
            if (await controller.call(calls.station(controller.network, self._station)))["address"]:
                await controller.call(calls.heartbeat(controller.network, self._station, wiped=True))
            return await self._read(None)
        whole = await self._read(None)
        try:
            news = await self._read(noted)
        except InvalidInputError:  # The note is no cursor, so no file can be vouched for.
            return whole
        if not news.reset:
            news.held |= {content: whole.held[content] for content in whole.held.keys() - news.dropped}
            await self._copies.drop_all(spare_files=news.held)
        return news

    async def _read(self, after: str | None) -> _News:
        news = _News(reset=after is None)
        while True:
            page = await self._controller.call(
                calls.orders(self._controller.network, self._station, after=after, limit=_PAGE)
            )
            if page["reset"]:
                news = _News(reset=True)
            for order in page["orders"]:
                if order["action"] == "cache":
                    news.held[order["content"]] = order["fill_from"] or ORIGIN
                elif order["action"] == "drop":
                    news.dropped.add(order["content"])
                    news.held.pop(order["content"], None)
            after = news.cursor = page["cursor"]
            if len(page["orders"]) < _PAGE:
                return news
