"""Bytes that arrive in chunks, and the limit on how far packed data may grow."""

import io
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import IO, Any, Final

from mme.errors import LimitError

CHUNK: Final = 1 << 16
#: Real traces shrink at most a few hundred times, and gzip cannot pass 1,032.
_MAX_RATIO: Final = 2000
_ALLOWANCE: Final = 32 << 20


def chunks_of(file: IO[bytes]) -> Iterator[bytes]:
    """Return the rest of a file, in chunks."""
    return iter(partial(file.read, CHUNK), b"")


def peek(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return at least the first `size` bytes, if there are that many, and all the chunks again."""
    head = b""
    while len(head) < size and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, chain([head], chunks)


class ChunkReader(io.RawIOBase):
    """Chunks as a file that can be read once."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._left = memoryview(b"")

    def readable(self) -> bool:
        """It always is."""
        return True

    def readinto(self, buffer: Any) -> int:
        """Fill the buffer from the present chunk. Returns how many bytes that gave, and 0 at the end."""
        left = self._left or memoryview(next(self._chunks, b""))
        count = min(len(buffer), len(left))
        buffer[:count] = left[:count]
        self._left = left[count:]
        return count


@contextmanager
def seekable(chunks: Iterable[bytes]) -> Iterator[IO[bytes]]:
    """Copy the chunks to a temporary file, for the formats that keep their index at the end."""
    with tempfile.TemporaryFile() as file:
        file.writelines(chunks)
        file.seek(0)
        yield file


class GrowthLimit:
    """Refuses a small file that unpacks to a huge one, through however many layers."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._packed = 0

    def counted(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """Pass on the file's own bytes, and count them. They come in small parts, so the count is close."""
        for chunk in chunks:
            for at in range(0, len(chunk), 1024):
                part = chunk[at : at + 1024]
                self._packed += len(part)
                yield part

    def check(self, unpacked: int) -> None:
        """Raise `LimitError` if the bytes counted so far must not unpack to that many."""
        if unpacked > _ALLOWANCE + _MAX_RATIO * self._packed:
            raise LimitError(
                f"{self._name}: it unpacks to more than {_MAX_RATIO:,} times its size; "
                "if that is meant, unpack it first"
            )

    def checked(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """Pass on unpacked bytes. Those past the ratio are held back, so no time goes into parsing them."""
        unpacked = 0
        held = bytearray()
        for chunk in chunks:
            unpacked += len(chunk)
            self.check(unpacked)
            held += chunk
            if len(held) >= CHUNK and unpacked <= _MAX_RATIO * self._packed:
                yield bytes(held)
                held.clear()
        yield bytes(held)
