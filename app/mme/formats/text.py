"""The one place where a file's bytes become text."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Final, TextIO

import numpy as np

from mme.errors import InvalidInputError, LimitError
from mme.formats.containers.streams import CHUNK, ChunkReader
from mme.formats.containers.unpacking import FilePath, Unpacked, file_name, unpack
from mme.formats.notes import Note, Notes, ignore
from mme.formats.traces.oracle_general import is_oracle_general

__all__ = ["FilePath", "decode", "file_name", "open_text", "read_whole"]

_MAX_CHARACTERS: Final = 1 << 28
_MARKS: Final = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DECLARED: Final = re.compile(rb"""\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)["']""")
#: What Western text does not hold: the commonest pairs of UTF-8, or a whole word beyond ASCII.
_NOT_WESTERN: Final = re.compile(rb"[\xc2-\xc5\xd0\xd1][\x80-\xbf]|\xe2\x80[\x80-\xbf]|[\x80-\xff]{4}")


@contextmanager
def open_text(path: FilePath, encoding: str | None = None, *, note: Note = ignore) -> Iterator[TextIO]:
    """Open the text of a plain or packed file, or of standard input for "-". See `unpack` and `decode`."""
    notes = Notes(file_name(path))
    with unpack(path, notes) as unpacked:
        yield decode(unpacked, notes, encoding)
    for text in notes.texts():
        note(text)


def decode(unpacked: Unpacked, notes: Notes, encoding: str | None = None, *, shared: bool = False) -> TextIO:
    """Return the bytes as text in which every line ends in "\\n".

    A byte-order mark counts first, then `encoding`, then an XML declaration. Any other file is UTF-8, or
    Windows-1252 if it cannot be. An encoding that is `shared` with other files only takes the place of
    Windows-1252. Reading raises `InvalidInputError` for bytes that are no text in the encoding.
    """
    if is_oracle_general(unpacked.head):
        raise notes.error("this is a trace in libCacheSim's oracleGeneral format")
    fallback = None
    if shared and encoding and b"\0" not in unpacked.head:
        fallback, encoding = encoding, None
    texts = _decoded(unpacked.chunks, _marked_encoding(unpacked.head, encoding), fallback, notes)
    # Going through UTF-8 again lets `TextIOWrapper` find the lines at the speed of C.
    raw = ChunkReader(text.encode(errors="replace") for text in texts)
    return io.TextIOWrapper(io.BufferedReader(raw, CHUNK), encoding="utf-8")


def read_whole(text: TextIO, name: str) -> str:
    """Return all the text of the file `name`. Raises `LimitError` as soon as it passes 2^28 characters."""
    parts, length = [], 0
    while part := text.read(16 * CHUNK):
        parts.append(part)
        length += len(part)
        if length > _MAX_CHARACTERS:
            raise LimitError(f"{name}: a file of this kind may have at most {_MAX_CHARACTERS:,} characters")
    return "".join(parts)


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


def _decoded(
    chunks: Iterator[bytes], encoding: str | None, fallback: str | None, notes: Notes
) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
    undecided = encoding is None
    guessed = False
    line = 1
    for chunk in chain(filter(None, chunks), [b""]):
        try:
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeDecodeError as error:
                # The two encodings agree on ASCII, so the first other byte can decide, however late it comes.
                if not (undecided and (fallback or error.object[: error.start].isascii())):
                    raise
                undecided = False
                guessed = fallback is None
                encoding = fallback or "Windows-1252"
                decoder = codecs.getincrementaldecoder(encoding)()
                text = decoder.decode(error.object)
                notes.say(f"not UTF-8, so read as {encoding}" + " (--encoding names another)" * guessed)
        except UnicodeError as error:
            raise _undecodable(notes, line, encoding or "UTF-8", error) from None
        if guessed and (foreign := _NOT_WESTERN.search(chunk)):
            line += chunk.count(b"\n", 0, foreign.start())
            raise notes.error(f"neither UTF-8 nor {encoding}; give --encoding", f"line {line}")
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            raise notes.error("a zero byte, so this is not a text file", f"line {line}")
        undecided = undecided and text.isascii()
        line += _count_lines(chunk) if undecided else text.count("\n")
        yield text


def _count_lines(ascii_text: bytes) -> int:
    """This is several times quicker than `count`."""
    return int(np.count_nonzero(np.frombuffer(ascii_text, np.uint8) == ord("\n")))


def _undecodable(notes: Notes, line: int, encoding: str, error: UnicodeError) -> InvalidInputError:
    found = "the text"
    if isinstance(error, UnicodeDecodeError):
        line += error.object[: error.start].count(b"\n")
        found = f"byte 0x{error.object[error.start]:02x}"
    cause = f"{found} is not valid {encoding.removesuffix('-sig')}; the file is damaged, or needs --encoding"
    return notes.error(cause, f"line {line}")
