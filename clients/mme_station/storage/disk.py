"""One station's folder. A copy is a file named for a digest of its content's id, never for the id itself.

A file holds the bytes, then their head as JSON, then the length of that JSON. It gets its name only once all
of that is durable, and one that does not add up is no copy.
"""

import asyncio
import contextlib
import fcntl
import hashlib
import json
import os
import re
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO, Final

from mme_client.errors import ArgumentError
from mme_station.http.ranges import Head
from mme_station.http.streams import Chunks, SourceError

_CHUNK_BYTES: Final = 2**18
#: A read this small takes less time than handing it to a thread.
_QUICK_BYTES: Final = 2**16
_LENGTH_BYTES: Final = 4


def file_name(content: str) -> str:
    return hashlib.sha256(content.encode()).hexdigest()


def folder_name(network: str, station: str) -> str:
    """Readable where the id is plain, and distinct even on a disk that ignores letter case."""
    return f"{re.sub('[^A-Za-z0-9_]+', '_', station)[:40]}-{file_name(json.dumps([network, station]))[:16]}"


class Disk:
    def __init__(self, folder: Path) -> None:
        self._folder, self._copies = folder, folder / "copies"
        self._copies.mkdir(parents=True, exist_ok=True)
        self._lock = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise ArgumentError(f"{folder}: another process is running this station") from None

    def close(self) -> None:
        os.close(self._lock)

    def open(self, content: str) -> tuple[BinaryIO, Head] | None:
        """A whole copy, for the caller to close. Dropping it does not disturb those who are reading."""
        with contextlib.suppress(OSError, ValueError, TypeError), contextlib.ExitStack() as opened:
            file = opened.enter_context((self._copies / file_name(content)).open("rb", buffering=0))
            end = file.seek(-_LENGTH_BYTES, os.SEEK_END)
            extent = int.from_bytes(file.read())
            length = file.seek(end - extent)
            head = Head(**json.loads(file.read(min(extent, _CHUNK_BYTES))))
            if head.length == length:
                opened.pop_all()
                return file, head
        return None

    def has(self, content: str) -> bool:
        if found := self.open(content):
            found[0].close()
        return found is not None

    def begin(self, content: str) -> "Part":
        self._copies.mkdir(parents=True, exist_ok=True)
        return Part(self._copies / file_name(content))

    def remove(self, contents: Iterable[str]) -> None:
        self._unlink(map(file_name, contents))

    def remove_all_but(self, contents: Iterable[str]) -> None:
        """Parts that a crash left behind go too."""
        self._unlink({path.name for path in self._copies.glob("*")} - set(map(file_name, contents)))

    def recall(self, name: str) -> Any:
        """What was last noted under this name, or None."""
        try:
            return json.loads((self._folder / name).read_bytes())
        except (FileNotFoundError, ValueError):
            return None

    def note(self, name: str, value: object) -> None:
        """Durably, and all or nothing."""
        draft = self._folder / f"{name}.new"
        self._folder.mkdir(parents=True, exist_ok=True)
        with draft.open("w") as file:
            json.dump(value, file)
            file.flush()
            os.fsync(file)
        draft.replace(self._folder / name)
        _sync(self._folder)

    def _unlink(self, names: Iterable[str]) -> None:
        self._copies.mkdir(parents=True, exist_ok=True)
        for name in names:
            (self._copies / name).unlink(missing_ok=True)
        _sync(self._copies)


class Part:
    """A copy that is being written."""

    def __init__(self, target: Path) -> None:
        self._target = target
        self.path: Final = target.with_suffix(f".{secrets.token_hex(4)}.part")
        # Buffered, because that kind of file does not close under a thread that is writing to it.
        self._file = self.path.open("xb")

    def write(self, chunk: bytes) -> None:
        self._file.write(chunk)
        self._file.flush()

    def seal(self, head: Head) -> None:
        trailer = json.dumps(vars(head) | {"length": self._file.tell()}).encode()
        self.write(trailer + len(trailer).to_bytes(_LENGTH_BYTES))
        os.fsync(self._file)

    def publish(self) -> None:
        self.path.replace(self._target)

    def close(self) -> None:
        """Unless it was published, nothing is left of it."""
        for step in (self._file.close, self.path.unlink):
            with contextlib.suppress(OSError):
                step()


async def read(file: BinaryIO, start: int, stop: int) -> Chunks:
    while size := min(stop - start, _CHUNK_BYTES):
        try:
            if size <= _QUICK_BYTES:
                chunk = os.pread(file.fileno(), size, start)
            else:
                chunk = await asyncio.to_thread(os.pread, file.fileno(), size, start)
        except OSError as error:
            raise SourceError(f"a copy cannot be read: {error.strerror}") from None
        if not chunk:
            raise SourceError("a copy was cut short on the disk")
        start += len(chunk)
        yield chunk


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
