"""Take every wrapper off a file. Its first bytes say what it is, never its name."""

import codecs
import os
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import Final, NamedTuple

from mme.formats.containers.archives import tar_member, zip_errors, zip_member
from mme.formats.containers.compression import decompressed, find_compression
from mme.formats.containers.parquet import parquet_as_csv
from mme.formats.containers.streams import GrowthLimit, chunks_of, peek, seekable
from mme.formats.containers.workbook import is_workbook, sheet_as_csv
from mme.formats.notes import Notes
from mme.formats.traces.oracle_general import is_oracle_general

FilePath = str | os.PathLike[str]

_HEAD: Final = 4096
#: A gzip file in a tar archive, itself compressed, has three.
_MAX_WRAPPERS: Final = 3
_ZIP: Final = (b"PK\x03\x04", b"PK\x05\x06")
_PARQUET: Final = b"PAR1\x15"
_TAR: Final = re.compile(rb".{257}ustar(?:\x00|  \x00)", re.DOTALL)
#: How files begin that are not read, with their names and the way out.
_NOT_READ: Final = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save the sheet as xlsx or CSV",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file; save the sheet as xlsx or CSV",
    rb"7z\xbc\xaf\x27\x1c": "a 7z archive; unpack it",
    rb"Rar!\x1a\x07": "a RAR archive; unpack it",
    rb"\x04\x22\x4d\x18": "compressed with LZ4; unpack it",
    rb"\x1f\x9d": "compressed with Unix compress; unpack it",
    rb"SQLite format 3\x00": "an SQLite database or a GeoPackage; export the table as CSV or GeoJSON",
    rb"\x00\x00\x27\x0a\x00{20}": "a shapefile; export it as GeoJSON",
    rb"ARROW1\x00": "an Arrow or Feather file; save it as Parquet or CSV",
    rb"\x89HDF\r\n": "an HDF5 file; export the table as CSV",
    rb"\x93NUMPY": "a NumPy array; save it as CSV",
    rb"\x80[\x04\x05]\x95": "a Python pickle; save the table as CSV, or the graph as GraphML",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}\x4d\x3c": "a packet capture; export it as CSV",
    rb"\xf0\xde\xbc\x9a\x78\x56\x34\x12": "a trace in libCacheSim's lcs format; convert it to oracleGeneral",
    rb"%PDF-": "a PDF document",
}


class Unpacked(NamedTuple):
    """The bytes inside a file's wrappers."""

    head: bytes
    """Some of the first bytes, which `chunks` yields too."""
    chunks: Iterator[bytes]
    converted_from: str | None = None
    """`xlsx` or `Parquet`, if the bytes are CSV that was made from such a table."""


def file_name(path: FilePath) -> str:
    """Return what messages call the file."""
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


@contextmanager
def unpack(path: FilePath, notes: Notes, sheet: str | None = None) -> Iterator[Unpacked]:
    """Open a file, or standard input for "-", through its compression and its archive.

    `sheet` chooses one in a workbook. Opening and reading raise `InvalidInputError` for a file that is cut,
    corrupt or of a kind that is not read, and `LimitError` for one that grows too much.
    """
    with ExitStack() as stack:
        file = sys.stdin.buffer if os.fspath(path) == "-" else stack.enter_context(Path(path).open("rb"))
        yield _unwrap(chunks_of(file), sheet, stack, notes)


def _unwrap(chunks: Iterator[bytes], sheet: str | None, stack: ExitStack, notes: Notes) -> Unpacked:
    limit = GrowthLimit(notes.file)
    for depth in range(_MAX_WRAPPERS + 1):
        head, chunks = peek(chunks, _HEAD)
        # Such a trace begins with a time, whose bytes can happen to be the mark of another format.
        if is_oracle_general(head, least=4):
            return Unpacked(head, chunks)
        for magic, kind in _NOT_READ.items():
            if re.match(magic, head, re.DOTALL):
                raise notes.error(f"this is {kind}")
        packed = chunks if depth else limit.counted(chunks)
        if compression := find_compression(head):
            chunks = decompressed(packed, compression, notes)
        elif _TAR.match(head):
            chunks = tar_member(packed, notes)
        elif head.startswith(_PARQUET):
            file = stack.enter_context(seekable(packed))
            return _converted(limit.checked(parquet_as_csv(file, limit, notes)), "Parquet")
        elif head.startswith(_ZIP):
            file = stack.enter_context(seekable(packed))
            with zip_errors(notes):
                archive = stack.enter_context(zipfile.ZipFile(file))
            if is_workbook(archive):
                return _converted(iter([sheet_as_csv(file, archive, sheet, limit, notes)]), "xlsx")
            chunks = zip_member(archive, limit, notes)
        else:
            return Unpacked(head, chunks)
        chunks = limit.checked(chunks)
    raise notes.error(f"it is packed more than {_MAX_WRAPPERS} times over; unpack it first")


def _converted(chunks: Iterator[bytes], source: str) -> Unpacked:
    """The byte-order mark keeps an encoding that the user named from being applied."""
    return Unpacked(codecs.BOM_UTF8, chain([codecs.BOM_UTF8], chunks), source)
