"""Reading and writing the bytes of a copy without holding up the other users."""

import asyncio
import contextlib
import os
import secrets
from pathlib import Path
from typing import BinaryIO, Final

from mme_station.http.messages import Body, SourceError

_CHUNK_BYTES: Final = 2**18
#: To read or write this little takes less time than handing it to a thread.
_QUICK_BYTES: Final = 2**16


class FileBody(Body):
    """The bytes of an open file from `start` to `stop`. Deleting the file does not disturb its readers."""

    def __init__(self, file: BinaryIO, start: int, stop: int) -> None:
        self._file = file
        self._position = start
        self._stop = stop

    async def read(self) -> bytes:
        """Return the next bytes, or none at the end. Raises `SourceError` if the disk fails."""
        size = min(self._stop - self._position, _CHUNK_BYTES)
        if size <= 0:
            return b""
        try:
            if size <= _QUICK_BYTES:
                chunk = os.pread(self._file.fileno(), size, self._position)
            else:
                chunk = await asyncio.to_thread(os.pread, self._file.fileno(), size, self._position)
        except OSError as error:
            raise SourceError(f"a copy cannot be read: {error.strerror}") from None
        if not chunk:
            raise SourceError("a copy was cut short on the disk")
        self._position += len(chunk)
        return chunk

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def part(self, start: int, length: int) -> Body:
        """Return this body, narrowed to `length` bytes from `start` on."""
        self._position += start
        self._stop = self._position + length
        return self


class Draft:
    """A copy that is being written, under a name of its own in `folder`. Its methods raise `OSError`."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.path: Final = folder / f"{secrets.token_hex(8)}.part"
        self.written = 0
        # The file is buffered, because that kind does not close under a thread that is writing to it.
        self._file = self.path.open("xb")

    async def write(self, chunk: bytes) -> None:
        """Append bytes, where readers can see them at once."""
        if len(chunk) <= _QUICK_BYTES:
            self._write(chunk)
        else:
            await asyncio.to_thread(self._write, chunk)
        self.written += len(chunk)

    async def seal(self, trailer: bytes) -> None:
        """Append bytes that are no part of the body, and make the whole file durable."""
        self._write(trailer)
        await asyncio.to_thread(os.fsync, self._file.fileno())

    def close(self) -> None:
        """Close it. Unless it has been renamed, nothing is left of it."""
        for step in (self._file.close, self.path.unlink):
            with contextlib.suppress(OSError):
                step()

    def _write(self, chunk: bytes) -> None:
        self._file.write(chunk)
        self._file.flush()
