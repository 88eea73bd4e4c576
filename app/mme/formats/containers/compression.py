"""gzip, zstd, bzip2 and xz.

The libraries' own file readers are not used, because some take a file that was cut short, or that has damage
after its first frame, for a whole one.
"""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Final, NamedTuple

import zstandard

from mme.formats.containers.streams import CHUNK
from mme.formats.notes import Notes

# zlib and zstd put no cap on their output, so they are fed little at a time.
_STEP: Final = 1 << 10


class Compression(NamedTuple):
    """A compressed format: how a file of it begins, and how to make the decompressor of one frame."""

    name: str
    magic: bytes
    start_frame: Callable[[], Any]


_COMPRESSIONS: Final = (
    Compression("gzip", rb"\x1f\x8b", partial(zlib.decompressobj, wbits=31)),
    Compression(
        "zstd",
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # The second form is a skippable frame.
        lambda: zstandard.ZstdDecompressor().decompressobj(),
    ),
    Compression("bzip2", rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", bz2.BZ2Decompressor),
    Compression("xz", rb"\xfd7zXZ\x00", lzma.LZMADecompressor),
)


def find_compression(head: bytes) -> Compression | None:
    """Return the compression of a file that begins with `head`, if it has one."""
    return next((kind for kind in _COMPRESSIONS if re.match(kind.magic, head)), None)


def decompressed(chunks: Iterator[bytes], kind: Compression, notes: Notes) -> Iterator[bytes]:
    """Yield the bytes of every frame in turn. Raises `InvalidInputError` for cut or corrupt data."""
    frame = kind.start_frame()
    for chunk in chunks:
        for at in range(0, len(chunk), _STEP):
            rest = chunk[at : at + _STEP]
            # Tapes and tar pad a file with zeros after its last frame.
            while rest := rest.lstrip(b"\0") if frame.eof else rest:
                if frame.eof:
                    frame = kind.start_frame()
                try:
                    yield from _output(frame, rest)
                except (zlib.error, zstandard.ZstdError, lzma.LZMAError, OSError) as error:
                    raise notes.error(f"the {kind.name} data is corrupt ({error})") from None
                rest = frame.unused_data
    if not frame.eof:
        raise notes.error(f"the {kind.name} data is cut short")


def _output(frame: Any, packed: bytes) -> Iterator[bytes]:
    if not isinstance(frame, bz2.BZ2Decompressor | lzma.LZMADecompressor):
        yield frame.decompress(packed)
        return
    yield frame.decompress(packed, CHUNK)
    while not frame.eof and not frame.needs_input:
        yield frame.decompress(b"", CHUNK)
