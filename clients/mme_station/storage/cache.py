"""Answers requests from a station's own copies: fresh from the disk, after revalidation, or while filling."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Final, NamedTuple

from mme_station.control.findings import Findings
from mme_station.http.caching import (
    CacheRules,
    Stored,
    directives,
    is_lasting_refusal,
    is_personal,
    whole_request,
)
from mme_station.http.conditions import narrow
from mme_station.http.messages import Body, OriginError, Request, Response, SourceError, joined
from mme_station.sources import ORIGIN
from mme_station.storage.fill import Fill
from mme_station.storage.shelf import Shelf, Variant

#: How often a request waits for another's fetch of the same content before it goes to the origin itself.
_MOST_WAITS: Final = 4
#: How long it waits for the end of a fill whose response it cannot use.
_FILL_WAIT_SECONDS: Final = 1
_BUSY: Final = "the copy is being fetched for other requests"


@dataclass(slots=True)
class _Holding:
    """A copy from its order to its drop. At most one request for it is on its way to a source."""

    source: str
    asking: asyncio.Future[SourceError | None] | None = None
    """Set while the source has not answered. Its result says why nothing could be stored, if so."""
    fill: Fill | None = None
    """Set while the body is being written."""
    filled_by: Response | None = None


class _Whole(NamedTuple):
    """A copy, open for one reader. `fetched` is the source's response, unless the disk alone had it."""

    stored: Stored
    body: Body
    fetched: Response | None = None


@dataclass
class Cache:
    """A shared HTTP cache that stores only the contents that it has been told to hold.

    `fetch` takes a request and the name of a source, and returns the response.
    """

    station: str
    shelf: Shelf
    rules: CacheRules
    findings: Findings
    fetch: Callable[[Request, str], Awaitable[Response]]
    warn: Callable[[Exception], None]
    held: dict[str, _Holding] = field(default_factory=dict, init=False)
    on_gap: Callable[[str], None] = field(default=lambda _: None, init=False)
    """Hears of each held content that turns out to be missing from the disk."""

    def hold(self, content: str, source: str) -> None:
        """Store a content from now on, and fetch it first from `source`."""
        self.held.setdefault(content, _Holding(source))

    def let_go(self, contents: Collection[str]) -> None:
        """Stop storing these contents, and stop their fills. Their files stay."""
        for content in contents:
            if (holding := self.held.pop(content, None)) and holding.fill:
                holding.fill.cancel()

    async def discard(self, content: str) -> None:
        """Let go of a content and delete its files, ahead of the controller's order to."""
        self.let_go([content])
        try:
            await self.shelf.remove([content])
        except OSError as error:
            self.warn(error)

    async def refuse(self, content: str) -> None:
        """Discard a content that must not be cached, and have every other copy dropped too."""
        self.findings.drop_everywhere(content)
        await self.discard(content)

    def awaited(self, content: str) -> str | None:
        """Return the neighbour that has to answer before this content can be served, if any."""
        holding = self.held.get(content)
        if not holding or holding.source == ORIGIN or holding.fill or self.shelf.has(content):
            return None
        return holding.source

    def peek(self, request: Request) -> Response | None:
        """Answer from the disk alone, or return None."""
        whole = whole_request(request, gzip=self.shelf.keeps_gzip)
        if request.target.content not in self.held or not (variant := self.shelf.find(whole)):
            return None
        if not self.rules.may_use(variant.stored, whole, math.inf, time.time()):
            variant.body.close()
            return None
        return _finished(request, _Whole(variant.stored, variant.body), for_neighbour=False)

    async def open(self, request: Request, *, for_neighbour: bool = False) -> Response:
        """Answer a GET from the copy, which is fetched or revalidated first if need be.

        If the source's response cannot be stored, a user gets it all the same, and a neighbour does not.
        Raises `SourceError` if the request has to go elsewhere.
        """
        found = await self._whole(whole_request(request, gzip=self.shelf.keeps_gzip))
        if isinstance(found, _Whole):
            return _finished(request, found, for_neighbour=for_neighbour)
        if for_neighbour:
            found.body.close()
            raise SourceError(f"this station cannot keep {request.target.content!r}", 404)
        narrow(request, found)
        return found

    async def fill(self, request: Request) -> None:
        """Wait for the fetch of a copy that is under way, or else make one. Raises `SourceError`."""
        content = request.target.content
        if not (holding := self.held.get(content)):
            return
        if holding.asking:
            await asyncio.shield(holding.asking)
        elif not holding.fill:
            found = await self._lead(holding, whole_request(request, gzip=False), None)
            found.body.close()
            if isinstance(found, Response):
                if is_lasting_refusal(found.status) and self.held.get(content) is holding:
                    await self.refuse(content)
                raise SourceError(f"the {found.source} answered {found.status}, which cannot be kept")
        if holding.fill:
            await holding.fill.finish()

    async def _whole(self, request: Request) -> _Whole | Response:
        """Return the copy for a request, or the source's response if that cannot be kept."""
        content = request.target.content
        arrived = time.time()
        for _ in range(_MOST_WAITS):
            if not (holding := self.held.get(content)):
                raise SourceError(f"this station does not hold {content!r}", 404)
            if old := self.shelf.find(request):
                if self.rules.may_use(old.stored, request, arrived, time.time()):
                    return _Whole(old.stored, old.body)
                old.body.close()
            try:
                if not holding.asking and not holding.fill:
                    return await self._lead(holding, request, old)
                if shared := await self._follow(holding, request, arrived):
                    return shared
            except OriginError:
                if stale := self._stand_in(request):
                    return stale
                raise
        raise SourceError(_BUSY, 503)

    async def _follow(self, holding: _Holding, request: Request, arrived: float) -> _Whole | None:
        """Read the fill that is under way. If it is of no use yet, wait a while and return None."""
        if holding.asking:
            if error := await asyncio.shield(holding.asking):
                raise type(error)(str(error), error.status)
        elif fill := holding.fill:
            if fill.stored.matches(request) and self.rules.may_use(
                fill.stored, request, arrived, time.time()
            ):
                return _Whole(fill.stored, fill.reader(), holding.filled_by)
            try:
                async with asyncio.timeout(_FILL_WAIT_SECONDS):
                    await fill.finish()
            except TimeoutError:
                raise SourceError(_BUSY, 503) from None
        return None

    def _stand_in(self, request: Request) -> _Whole | None:
        """Return a stale copy if it may be used while the origin is away (RFC 9111, section 4.2.4)."""
        if request.target.content not in self.held or not (variant := self.shelf.find(request)):
            return None
        if variant.stored.may_be_stale and {"no-cache", "max-age"}.isdisjoint(directives(request.headers)):
            return _Whole(variant.stored, variant.body)
        variant.body.close()
        return None

    async def _lead(self, holding: _Holding, request: Request, old: Variant | None) -> _Whole | Response:
        """Ask the source on behalf of everyone who wants this content meanwhile."""
        asking = holding.asking = asyncio.get_running_loop().create_future()
        failure = None
        if not old:
            self.on_gap(request.target.content)
        try:
            found = await self._ask(holding, request, old)
        except SourceError as error:
            failure = error
            raise
        else:
            if isinstance(found, Response):
                failure = SourceError("the origin's response was for one user only", 503)
            return found
        finally:
            holding.source = ORIGIN  # The order's source is good for one try.
            holding.asking = None
            asking.set_result(failure)

    async def _ask(self, holding: _Holding, request: Request, old: Variant | None) -> _Whole | Response:
        content = request.target.content
        is_first = not old and not self.shelf.has(content)
        asked = time.time()
        response = await self.fetch(
            old.stored.revalidation(request) if old else request, holding.source if is_first else ORIGIN
        )
        response.forwarded = "stale" if old else "uri-miss" if is_first else "vary-miss"
        try:
            if confirmed := old if response.status == 304 else None:
                self._take_old_body(content, holding, confirmed, response)
            verdict = self.rules.may_store(request.headers, response.status, response.headers, asked)
            stored = Stored.of(request, response, asked, time.time())
            if self.held.get(content) is not holding:
                return response
            if verdict is False:
                await self.refuse(content)
            elif confirmed and not is_personal(response.headers):
                await self.shelf.refresh(content, confirmed.slot, stored)
                return _Whole(stored, response.body, response)
            elif verdict:
                slot = old.slot if old else self.shelf.spare_slot(content)
                fill = self._start_fill(holding, content, slot, stored, response)
                return _Whole(stored, fill.reader(), response)
        except OSError as error:
            self._give_up(content, error)
        except BaseException:
            if not holding.fill:
                response.body.close()
            raise
        return response

    def _take_old_body(self, content: str, holding: _Holding, old: Variant, response: Response) -> None:
        """Turn a 304 into the whole response that it confirms."""
        response.body.close()
        if self.held.get(content) is not holding or not (variant := self.shelf.open(content, old.slot)):
            raise SourceError("the copy was dropped while it was being revalidated", 503)
        response.status = old.stored.status
        response.headers = old.stored.updated(response.headers)
        response.length = old.stored.length
        response.body = variant.body
        response.forwarded = "stale; fwd-status=304"

    def _start_fill(
        self, holding: _Holding, content: str, slot: int, stored: Stored, response: Response
    ) -> Fill:
        """Hand a response's body to a new fill. Raises `OSError` if there is no room for it."""

        async def publish() -> None:
            await self.shelf.publish(content, slot, replace(stored, length=draft.written), draft)
            self.findings.saw_reply(content, True, stored.status, draft.written)

        def ended(error: Exception | None) -> None:
            holding.fill = holding.filled_by = None
            if isinstance(error, OSError):
                self._give_up(content, error)

        self.shelf.check_room(stored.length)
        draft = self.shelf.draft()
        holding.filled_by = response
        holding.fill = Fill(stored, response.body, draft, publish, ended)
        return holding.fill

    def _give_up(self, content: str, error: OSError) -> None:
        """The disk does not take a copy, so the controller must stop naming this station as a holder.

        Its answer is an order to drop the copy, which also removes any older variant.
        """
        self.warn(SourceError(f"a copy cannot be written, and is released: {error.strerror}"))
        self.let_go([content])
        self.findings.release(self.station, content)


def _finished(request: Request, whole: _Whole, *, for_neighbour: bool) -> Response:
    """Return the response that a request gets from a copy."""
    stored, body, fetched = whole
    response = Response(stored.status, stored.headers.copy(), stored.length, body, "disk")
    age = max(time.time() - stored.born, 0)
    # A neighbour may keep the copy, so rounding must not make it younger.
    response.headers["Age"] = str(math.ceil(age) if for_neighbour else int(age))
    if fetched:
        response.source = fetched.source
        response.forwarded = fetched.forwarded
        response.stored = True
        if trail := joined(fetched.headers, "Cache-Status"):
            response.headers["Cache-Status"] = trail
    narrow(request, response)
    return response
