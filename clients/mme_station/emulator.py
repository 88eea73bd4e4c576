"""`mme-station run`: the kind of station that listens for users itself, and has its own format of file."""

import contextlib
import json
import os
import socket
from functools import partial
from typing import Any, BinaryIO, Final

from multidict import CIMultiDict

from mme_station import routes
from mme_station.host import run_stations
from mme_station.http import server
from mme_station.http.caching import Stored, is_personal
from mme_station.options import Options
from mme_station.station import Shared
from mme_station.storage.files import Draft
from mme_station.storage.folder import Folder, digest
from mme_station.storage.shelf import Shelf, decode_label, encode_label

_LENGTH_BYTES: Final = 4
_LONGEST_LABEL: Final = 2**23


async def run_emulator(options: Options) -> None:
    """Run stations until SIGINT or SIGTERM. Raises `ClientError` or `OSError` if they cannot start."""
    with server.bind(options.host, options.port) as bound:
        await run_stations(options, _Emulator(bound, options.user_timeout))


class _Emulator:
    def __init__(self, bound: socket.socket, user_timeout: float) -> None:
        self._bound = bound
        self._user_timeout = user_timeout
        self.url = server.url_of(bound)

    def shelf(self, station: str, folder: Folder) -> Shelf:
        return _PlainShelf(folder.for_copies("copies"))

    def serving(self, shared: Shared) -> contextlib.AbstractAsyncContextManager[None]:
        return server.serving(self._bound, partial(routes.answer, shared, None), self._user_timeout)


class _PlainShelf(Shelf):
    """A file holds the body, then its label, then the label's length, and is named for the id's SHA-256.

    It gets that name only once all of it is durable, and one that does not add up is no copy.
    """

    keeps_gzip = True

    def file_name(self, content: str, slot: int) -> str:
        return f"{digest(content)}.{slot}" if slot else digest(content)

    def describe(self, file: BinaryIO) -> tuple[Stored, int]:
        descriptor = file.fileno()
        end = os.lseek(descriptor, -_LENGTH_BYTES, os.SEEK_END)
        extent = min(int.from_bytes(os.read(descriptor, _LENGTH_BYTES)), _LONGEST_LABEL)
        label = os.pread(descriptor, extent, end - extent)
        if label.startswith(b'{"status"'):
            stored = _from_format_1(json.loads(label), os.fstat(descriptor).st_mtime)
        else:
            stored = decode_label(label)
        if stored.length != end - extent:
            raise ValueError("the file does not add up")
        return stored, 0

    def draft(self) -> Draft:
        return Draft(self.folder)

    async def publish(self, content: str, slot: int, stored: Stored, draft: Draft) -> None:
        await draft.seal(_trailer(stored))
        draft.path.replace(self.folder / self.file_name(content, slot))

    async def refresh(self, content: str, slot: int, stored: Stored) -> None:
        # A crash in the middle leaves a file that does not add up, which is fetched again.
        with (self.folder / self.file_name(content, slot)).open("r+b") as file:
            file.seek(stored.length or 0)
            file.write(_trailer(stored))
            file.truncate()


def _trailer(stored: Stored) -> bytes:
    label = encode_label(stored)
    return label + len(label).to_bytes(_LENGTH_BYTES)


def _from_format_1(label: dict[str, Any], written: float) -> Stored:
    """Such a copy is as old as its file. It was stored whatever its headers said, so they are checked now."""
    headers = CIMultiDict(label["headers"])
    if is_personal(headers):
        raise ValueError("the copy was meant for one user")
    return Stored(label["status"], headers, label["length"], query="", varies={}, born=written, validated=0)
