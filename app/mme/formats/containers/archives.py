"""The one file in a zip or tar archive."""

import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Final

from mme.errors import InvalidInputError
from mme.formats.containers.streams import ChunkReader, GrowthLimit, chunks_of
from mme.formats.notes import Notes, quoted

#: A tar file up to this size is held back until it is known to be the only one.
_SMALL_FILE: Final = 16 << 20
_ZIP_ERRORS: Final = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)


@contextmanager
def zip_errors(notes: Notes) -> Iterator[None]:
    """Report what `zipfile` raises for a cut, corrupt or encrypted archive as an `InvalidInputError`."""
    try:
        yield
    except InvalidInputError:
        raise
    except _ZIP_ERRORS as error:
        cause = (
            "it needs a password" if "encrypted" in str(error) else f"it is cut short or corrupt ({error})"
        )
        raise notes.error(f"the zip archive cannot be read: {cause}") from None


def zip_member(archive: zipfile.ZipFile, limit: GrowthLimit, notes: Notes) -> Iterator[bytes]:
    """Yield the bytes of the archive's file. Raises `InvalidInputError` unless it has exactly one."""
    members = [member for member in archive.infolist() if _is_users_file(member.filename)]
    _check_one([member.filename for member in members], "zip", notes)
    limit.check(members[0].file_size)
    with zip_errors(notes), archive.open(members[0].filename) as file:
        yield from chunks_of(file)


def tar_member(chunks: Iterator[bytes], notes: Notes) -> Iterator[bytes]:
    """Yield the bytes of the archive's file. Raises `InvalidInputError` unless it has exactly one."""
    try:
        with tarfile.open(fileobj=io.BufferedReader(ChunkReader(chunks)), mode="r|") as archive:
            members = (member for member in archive if member.isfile() and _is_users_file(member.name))
            names, held = [], []
            for member in members:
                names.append(member.name)
                _check_one(names, "tar", notes)
                body = chunks_of(archive.extractfile(member) or io.BytesIO())
                if member.size > _SMALL_FILE:
                    yield from body
                held = list(body)
            _check_one(names, "tar", notes)
    except tarfile.TarError as error:
        raise notes.error(f"the tar archive is cut short or corrupt ({error})") from None
    for _ in chunks:  # The checksum of a compressed archive comes after its end.
        pass
    yield from held


def _is_users_file(name: str) -> bool:
    """Leave out folders, and the files that macOS adds to an archive."""
    base = PurePosixPath(name).name
    return not (name.endswith("/") or base.startswith("._") or base == ".DS_Store")


def _check_one(names: Sequence[str], kind: str, notes: Notes) -> None:
    if not names:
        raise notes.error(f"this {kind} archive holds no file")
    if len(names) > 1:
        listed = ", ".join(map(quoted, names[:5])) + ", ..." * (len(names) > 5)
        raise notes.error(f"this {kind} archive holds several files ({listed}); unpack it, and name one")
