"""The one place where a file's bytes become text."""

import codecs
import io
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import chain
from typing import Any, Final, TextIO

import zstandard

from mme.errors import InvalidInputError
from mme.formats.notes import Note, ignore

FilePath = str | os.PathLike[str]

_CHUNK: Final = 1 << 16
# A decompressor has no cap on its output, so it is fed little at a time.
_SIP: Final = 1 << 10

_MARKS: Final = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ZSTD: Final = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")  # a frame, or a skippable one
_DECLARED: Final = re.compile(rb"""\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)["']""")
#: What Western text does not hold: the commonest pairs of UTF-8, or a whole word beyond ASCII.
_NOT_WESTERN: Final = re.compile(rb"[\xc2-\xc5\xd0\xd1][\x80-\xbf]|\xe2\x80[\x80-\xbf]|[\x80-\xff]{4}")
_NOT_TEXT: Final = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\xfd7zXZ\x00": "compressed with xz; unpack it, or use gzip or zstd",
    b"BZh91AY&SY": "compressed with bzip2; unpack it, or use gzip or zstd",
    b"PAR1\x15": "a Parquet file; export it as CSV",
}


def file_name(path: FilePath) -> str:
    """What messages call the file."""
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


@contextmanager
def open_text(path: FilePath, encoding: str | None = None, *, note: Note = ignore) -> Iterator[TextIO]:
    """The text of a plain, gzip or zstd file, or of standard input for "-". Every line ends in "\\n".

    The bytes say what the file is, never its name. A byte-order mark counts first, then `encoding`, then
    an XML declaration. Any other file is UTF-8, or Windows-1252 if it cannot be. Reading a cut or corrupt
    file raises `InvalidInputError`.
    """
    name = file_name(path)
    with nullcontext(sys.stdin.buffer) if os.fspath(path) == "-" else open(path, "rb") as file:  # noqa: PTH123
        chunks = _decoded(_unpacked(iter(partial(file.read, _CHUNK), b""), name), name, encoding, note)
        with io.TextIOWrapper(io.BufferedReader(_Utf8(chunks), _CHUNK), encoding="utf-8") as text:
            yield text


class _Utf8(io.RawIOBase):
    """Pieces of text as a stream, which lets `TextIOWrapper` find the lines at C speed."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces = filter(None, pieces)
        self._left = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        left = self._left or memoryview(next(self._pieces, "").encode(errors="replace"))
        count = min(len(buffer), len(left))
        buffer[:count], self._left = left[:count], left[count:]
        return count


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    head = b""
    while len(head) < 256 and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, chain([head], chunks)


def _unpacked(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    head, chunks = _peek(chunks)
    if head.startswith(b"\x1f\x8b"):
        return _inflated(chunks, partial(zlib.decompressobj, wbits=31), f"{name}: the gzip data")
    if _ZSTD.match(head):
        return _inflated(chunks, zstandard.ZstdDecompressor().decompressobj, f"{name}: the zstd data")
    return chunks


def _inflated(chunks: Iterator[bytes], start: Callable[[], Any], what: str) -> Iterator[bytes]:
    """Every frame in turn. zstandard's own reader takes a file that was cut short for a whole one."""
    frame = start()
    try:
        for chunk in chunks:
            for at in range(0, len(chunk), _SIP):
                sip = chunk[at : at + _SIP]
                while sip := sip.lstrip(b"\0") if frame.eof else sip:  # tapes and tar pad with zeros
                    frame = start() if frame.eof else frame
                    yield frame.decompress(sip)
                    sip = frame.unused_data
    except (zlib.error, zstandard.ZstdError) as error:
        raise InvalidInputError(f"{what} is corrupt ({error})") from None
    if not frame.eof:
        raise InvalidInputError(f"{what} is cut short")


def _marked_encoding(head: bytes, given: str | None) -> str | None:
    if marked := next((encoding for mark, encoding in _MARKS if head.startswith(mark)), given):
        return marked
    even, odd = head[0:256:2], head[1:256:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) > 4 * low.count(0):
            return encoding
    if declared := _DECLARED.match(head):
        try:
            # A declaration that reads as ASCII is wrong about UTF-16, and is often wrong about UTF-8.
            if (
                "<".encode(encoding := declared[1].decode()) == b"<"
                and codecs.lookup(encoding).name != "utf-8"
            ):
                return encoding
        except (LookupError, ValueError):
            return None
    return None


def _decoded(chunks: Iterator[bytes], name: str, given: str | None, note: Note) -> Iterator[str]:
    head, chunks = _peek(chunks)
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InvalidInputError(f"{name}: this is {kind}")
    encoding = _marked_encoding(head, given)
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
    line, undecided, guessed = 1, encoding is None, False
    for chunk in chain(filter(None, chunks), [b""]):
        try:
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeDecodeError as error:
                # The two encodings agree on ASCII, so the first other byte can decide, however late it comes.
                if not (undecided and error.object[: error.start].isascii()):
                    raise
                encoding, undecided, guessed = "Windows-1252", False, True
                decoder = codecs.getincrementaldecoder(encoding)()
                text = decoder.decode(error.object)
                note("not UTF-8, so read as Windows-1252 (--encoding names another)")
        except UnicodeError as error:
            raise _undecodable(name, line, encoding or "UTF-8", error) from None
        if guessed and (foreign := _NOT_WESTERN.search(chunk)):
            line += chunk.count(b"\n", 0, foreign.start())
            raise InvalidInputError(f"{name}, line {line}: neither UTF-8 nor {encoding}; give --encoding")
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            raise InvalidInputError(f"{name}, line {line}: a zero byte, so this is not a text file")
        undecided = undecided and text.isascii()
        line += text.count("\n")
        yield text


def _undecodable(name: str, line: int, encoding: str, error: UnicodeError) -> InvalidInputError:
    found = "the text"
    if isinstance(error, UnicodeDecodeError):
        line += error.object[: error.start].count(b"\n")
        found = f"byte 0x{error.object[error.start]:02x}"
    return InvalidInputError(
        f"{name}, line {line}: {found} is not valid {encoding.removesuffix('-sig')}; "
        "the file is damaged, or needs --encoding"
    )
