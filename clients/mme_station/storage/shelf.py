"""Where a station's copies lie. Each kind of station has a shelf with its own format of file."""

import asyncio
import contextlib
import errno
import functools
import json
import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, ClassVar, Final, NamedTuple

from mme_station.http.caching import Stored
from mme_station.http.messages import Body, Request
from mme_station.storage.files import Draft, FileBody
from mme_station.storage.folder import sync

#: Of what is written with each copy. Format 1 had no number, and no age.
_FORMAT: Final = 2
#: A copy has a slot for each variant that `Vary` calls for, up to this many.
_SLOTS: Final = range(4)


class Variant(NamedTuple):
    """One stored response of a content. Whoever gets one must close its body."""

    slot: int
    stored: Stored
    body: Body


class Shelf(ABC):
    """The files of one station's copies, in `folder`."""

    keeps_gzip: ClassVar[bool]
    """Whether compressed variants are kept for the users who accept them."""

    def __init__(self, folder: Path) -> None:
        self.folder: Final = folder

    @abstractmethod
    def file_name(self, content: str, slot: int) -> str:
        """Return the name of the file for one variant of a content."""

    @abstractmethod
    def describe(self, file: BinaryIO) -> tuple[Stored, int]:
        """Return what a file holds, and where in it the body starts. Raises `ValueError` if it is damaged."""

    @abstractmethod
    def draft(self) -> Draft:
        """Begin a new file. Raises `OSError`."""

    @abstractmethod
    async def publish(self, content: str, slot: int, stored: Stored, draft: Draft) -> None:
        """Make a whole draft the variant in that slot.

        Raises `OSError` if the disk does not take it, and `SourceError` if another try might work.
        """

    @abstractmethod
    async def refresh(self, content: str, slot: int, stored: Stored) -> None:
        """Keep a variant's body, and replace the rest of it. Raises as `publish` does."""

    async def is_served(self) -> bool:
        """Say whether users can reach the copies now."""
        return True

    def show(self, shown: bool) -> None:  # noqa: B027
        """Hear whether the files can be trusted. That matters only if another program serves them."""

    def open(self, content: str, slot: int) -> Variant | None:
        """Return the variant in a slot, or None if its file is missing or damaged."""
        try:
            file = open(f"{self.folder}/{self.file_name(content, slot)}", "rb", buffering=0)  # noqa: PTH123, SIM115
        except OSError:
            return None
        try:
            stored, start = self.describe(file)
        except (OSError, ValueError, TypeError, KeyError):
            file.close()
            return None
        return Variant(slot, stored, FileBody(file, start, start + (stored.length or 0)))

    def find(self, request: Request) -> Variant | None:
        """Return the variant that a request asks for, fresh or stale, if it is here."""
        for variant in self._variants(request.target.content):
            if variant.stored.matches(request):
                return variant
            variant.body.close()
        return None

    def has(self, content: str) -> bool:
        """Say whether any variant of a content is here."""
        if variant := next(self._variants(content), None):
            variant.body.close()
        return variant is not None

    def spare_slot(self, content: str) -> int:
        """Return a slot for a new variant: an empty one, or else the one with the oldest response."""
        born = {}
        for variant in self._variants(content):
            variant.body.close()
            born[variant.slot] = variant.stored.born
        return min(_SLOTS, key=lambda slot: (slot in born, born.get(slot)))

    def check_room(self, length: int | None) -> None:
        """Raise `OSError` if a body of that length is sure not to fit."""
        with contextlib.suppress(FileNotFoundError):
            if length and length > shutil.disk_usage(self.folder).free:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    async def remove(self, contents: Collection[str]) -> None:
        """Delete every variant of these contents, durably. Raises `OSError`."""
        await asyncio.to_thread(self._unlink, self._names(contents))

    async def remove_all_but(self, contents: Collection[str]) -> None:
        """Delete all other files, and so also the drafts that a crash left. Raises `OSError`."""

        def sweep() -> None:
            self._unlink({path.name for path in self.folder.glob("*")}.difference(self._names(contents)))

        await asyncio.to_thread(sweep)

    def _variants(self, content: str) -> Iterator[Variant]:
        return filter(None, (self.open(content, slot) for slot in _SLOTS))

    def _names(self, contents: Iterable[str]) -> Iterator[str]:
        return (self.file_name(content, slot) for content in contents for slot in _SLOTS)

    def _unlink(self, names: Iterable[str]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            (self.folder / name).unlink(missing_ok=True)
        sync(self.folder)


def encode_label(stored: Stored) -> bytes:
    """Return what is written beside a body to say what it is: one line of JSON in ASCII."""
    return json.dumps({"format": _FORMAT, **stored.as_json()}, separators=(",", ":")).encode()


@functools.lru_cache(maxsize=1024)
def decode_label(label: bytes) -> Stored:
    """Read what `encode_label` wrote. Raises `ValueError`, `TypeError` or `KeyError` for anything else."""
    document = dict(json.loads(label))
    if document.pop("format") != _FORMAT:
        raise ValueError("the copy is in an unknown format")
    return Stored.from_json(document)
