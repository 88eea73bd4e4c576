"""Copies in nginx's cache. The agent has nginx write them, and reads and deletes the files itself."""

import asyncio
import contextlib
import errno
import hashlib
import os
import re
import secrets
import time
from collections.abc import Collection
from pathlib import Path
from typing import BinaryIO, Final

from multidict import CIMultiDict

from mme_client.errors import ArgumentError
from mme_station.http.caching import CacheRules, Stored
from mme_station.http.messages import NO_BODY, Body, Headers, Response, SourceError
from mme_station.http.targets import Target
from mme_station.nginx.run_folder import RunFolder, zone_name
from mme_station.storage.files import Draft, FileBody
from mme_station.storage.folder import digest, sync
from mme_station.storage.shelf import Shelf, Variant, decode_label, encode_label

#: The agent's route from which nginx fetches a copy. A ticket that cannot be guessed follows it.
OFFERS: Final = "/offers/"

#: A file has a binary header, the key, and then the agent's response as it was sent, in at most this much.
_HEAD_BYTES: Final = 2**15
_HEAD: Final = re.compile(rb"\nKEY: [^\n]*\n.*?\r\nMme-Label: ([^\r]*)\r\n(?:[^\r]+\r\n)*\r\n", re.DOTALL)
#: An id that fits in a header, and whose path nginx leaves as it is.
_PLAIN_ID: Final = re.compile(r"(?!(.*/)?\.(/|\?|$))[^\x00-\x1f\x7f]{1,2000}")
#: Up to this size a revalidated copy is written anew, so that users see its new `Date`.
_REWRITE_BYTES: Final = 2**20
_PROBE_SECONDS: Final = 5
#: How long nginx may take to store a copy: this, and a second for each megabyte.
_STORE_SECONDS: Final = 30


class NginxShelf(Shelf):
    """One station's cache. `offers` holds, by ticket, the responses that nginx is about to fetch."""

    keeps_gzip = False

    def __init__(
        self, station: str, folder: Path, run: RunFolder, rules: CacheRules, offers: dict[str, Response]
    ) -> None:
        super().__init__(folder)
        self._zone = zone_name(station)
        self._run = run
        self._rules = rules
        self._offers = offers
        self._shown = False
        self._storing: dict[asyncio.Task[None], str] = {}
        self._newer_labels: dict[tuple[str, int], Stored] = {}
        link = run.zones / self._zone
        link.unlink(missing_ok=True)
        link.symlink_to(folder.absolute())

    def file_name(self, content: str, slot: int) -> str:
        """Return the name that nginx gives the file: the MD5 of its key."""
        return hashlib.md5(_key(content, slot).encode(), usedforsecurity=False).hexdigest()

    def describe(self, file: BinaryIO) -> tuple[Stored, int]:
        """Return a file's label, and where its body starts. Raises `ValueError` if it is damaged."""
        if not (head := _HEAD.search(os.pread(file.fileno(), _HEAD_BYTES, 0))):
            raise ValueError("the file has no label")
        stored = decode_label(head[1])
        if stored.length != os.fstat(file.fileno()).st_size - head.end():
            raise ValueError("the file does not add up")
        return stored, head.end()

    def open(self, content: str, slot: int) -> Variant | None:
        """Return the variant in a slot, as it was last revalidated, or None."""
        variant = super().open(content, slot)
        return variant and variant._replace(stored=self._newer_labels.get((content, slot), variant.stored))

    def draft(self) -> Draft:
        """Begin a file outside the cache, so that the copy does not need its room twice."""
        return Draft(self._run.drafts)

    async def publish(self, content: str, slot: int, stored: Stored, draft: Draft) -> None:
        """Have nginx store a whole draft. Raises `OSError` if it does not, or `SourceError` if it is away."""
        self.check_room(draft.written)
        body = FileBody(draft.path.open("rb", buffering=0), 0, draft.written)
        await self._store(content, slot, stored, body)

    async def refresh(self, content: str, slot: int, stored: Stored) -> None:
        """Give a variant a new lifetime and new headers. Raises as `publish` does."""
        if not (old := self.open(content, slot)):
            return
        if (stored.length or 0) > _REWRITE_BYTES and _lasting(stored.headers) == _lasting(old.stored.headers):
            old.body.close()
            await self._store(content, slot, stored, None)
        else:
            await self._store(content, slot, stored, old.body)

    async def is_served(self) -> bool:
        """Say whether a worker of nginx answers."""
        return await is_alive(self._run)

    def show(self, shown: bool) -> None:
        """Let nginx serve the copies, or make it ask the agent about each request."""
        if shown != self._shown:
            flag = self._run.shown / self._zone
            if shown:
                flag.touch()
            else:
                flag.unlink(missing_ok=True)
            self._shown = shown

    async def remove(self, contents: Collection[str]) -> None:
        """Delete these contents' files, after nginx has finished any that it is writing."""
        await self._settle({*contents})
        await super().remove(contents)

    async def remove_all_but(self, contents: Collection[str]) -> None:
        """Delete all other files, after nginx has finished any that it is writing."""
        await self._settle({*self._storing.values(), *(content for content, _ in self._newer_labels)})
        await super().remove_all_but(contents)

    def remove_unfinished(self, name: str = "*") -> None:
        """Delete the drafts of a file, or of all, that nginx leaves if it is killed or the disk is full."""
        for path in self.folder.glob(f"{name}.*"):
            path.unlink(missing_ok=True)

    async def _settle(self, contents: set[str]) -> None:
        if tasks := [task for task, content in self._storing.items() if content in contents]:
            await asyncio.wait(tasks)
        self._newer_labels = {
            key: label for key, label in self._newer_labels.items() if key[0] not in contents
        }

    async def _store(self, content: str, slot: int, stored: Stored, body: Body | None) -> None:
        """Once begun, this runs to its end, or nginx could finish a file after it has been dropped."""

        def ended(task: asyncio.Task[None]) -> None:
            del self._storing[task]
            if not task.cancelled():
                task.exception()  # Its caller may be gone.

        task = asyncio.create_task(self._hand_over(content, slot, stored, body))
        self._storing[task] = content
        task.add_done_callback(ended)
        await asyncio.shield(task)

    async def _hand_over(self, content: str, slot: int, stored: Stored, body: Body | None) -> None:
        """Offer nginx a response, and have it fetch that. With no body it is a 304, which only renews."""
        ticket = secrets.token_hex(16)
        headers = self._headers(content, stored)
        if body:
            self._offers[ticket] = Response(200, headers, stored.length, body, "disk")
        else:
            self._offers[ticket] = Response(304, headers, 0, NO_BODY, "disk")
        asking = (
            f"Mme-Zone: {self._zone}\r\nMme-Key: {_key(content, slot)}\r\nMme-Replace: {int(bool(body))}\r\n"
        )
        try:
            answered = await _call(
                self._run, OFFERS + ticket, asking, _STORE_SECONDS + (stored.length or 0) / 1e6
            )
        finally:
            self._offers.pop(ticket).body.close()
        if not body and answered:
            self._newer_labels[content, slot] = stored
            return
        self._newer_labels.pop((content, slot), None)
        name = self.file_name(content, slot)
        if variant := self.open(content, slot):
            variant.body.close()
        if variant and variant.stored.born == stored.born:
            await asyncio.to_thread(sync, self.folder / name)
            return
        await asyncio.to_thread(self.remove_unfinished, name)
        if answered:
            raise OSError(errno.EIO, "nginx did not store it")
        raise SourceError("nginx does not answer", 503)

    def _headers(self, content: str, stored: Stored) -> Headers:
        """Return the headers of the file. nginx takes one that it must not serve itself as long expired."""
        headers: Headers = CIMultiDict({"Mme-Label": encode_label(stored).decode(), "X-Accel-Expires": "@1"})
        for_everyone = stored.varies in ({}, {"accept-encoding": "identity"})
        if stored.status == 200 and for_everyone and _key(content, 0).endswith(f" ?{stored.query}"):
            headers.extend(stored.headers)
            headers.popall("Accept-Ranges", None)  # nginx adds its own.
            # nginx counts whole seconds, and still serves a file during the last one.
            last_second = int(stored.born + self._rules.lifetime(stored)) - 1
            headers["X-Accel-Expires"] = f"@{max(last_second, 1)}"
            if (age := int(time.time() - stored.born)) > 0:
                headers["Age"] = str(age)
        return headers


async def is_alive(run: RunFolder) -> bool:
    """Say whether a worker of nginx answers."""
    return await _call(run, "/alive", "", _PROBE_SECONDS)


async def _call(run: RunFolder, path: str, headers: str, seconds: float) -> bool:
    """Make a request to nginx, and say whether it answered. It hangs up only once a file is in place."""
    with contextlib.suppress(OSError):
        async with asyncio.timeout(seconds):
            reader, writer = await asyncio.open_unix_connection(run.store_socket)
            with contextlib.closing(writer):
                writer.write(f"HEAD {path} HTTP/1.0\r\n{headers}\r\n".encode())
                return bool(await reader.read())
    return False


def _key(content: str, slot: int) -> str:
    """Return the key of a variant. nginx makes the first one's from a URL, and never finds the rest."""
    if not slot and _PLAIN_ID.fullmatch(content):
        with contextlib.suppress(ArgumentError):
            return "/{} ?{}".format(*Target.of(content))
    return f"{digest(content)}.{slot}"


def _lasting(headers: Headers) -> list[tuple[str, str]]:
    """Return the headers but for those that every revalidation changes."""
    return sorted(field for field in headers.items() if field[0].lower() not in ("date", "expires"))
