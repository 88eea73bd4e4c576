"""Logs and memos in one SQLite file, written by one process, with every commit synced to the disk."""

import asyncio
import contextlib
import functools
import secrets
import sqlite3
import sys
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Final, TypeVar

from typing_extensions import override

from mme.errors import UnavailableError
from mme.store.protocol import ABSENT, Memos, Store, Tail
from mme.store.sqlite.file import open_file
from mme.store.sqlite.statements import Statements

_T = TypeVar("_T")

# An image is written in parts of this size, so that a commit waits for at most one of them.
_PART_BYTES: Final = 2**21
_TIDYING_SECONDS: Final = 2
# The room that a compaction frees is soon needed again, so the file shrinks by itself only beyond this.
_MOST_FREE_SHARE: Final = 0.8
_NO_MEMOS: Final = Memos({}, 0)


class SqliteStore(Store):
    """A `Store` in a file. With `read_only`, the file can be read while a controller is using it."""

    shards = 1

    def __init__(self, path: Path, *, read_only: bool = False) -> None:
        self.shared = read_only
        self._file = contextlib.ExitStack()
        db = self._file.enter_context(open_file(path, read_only=read_only))
        self._statements = Statements(db)
        # One thread keeps the calls in order, and keeps the wait for the disk off the event loop.
        self._thread = ThreadPoolExecutor(1, "sqlite")
        self._unfinished_images: set[int] = set()
        self._tidying = None if read_only else asyncio.create_task(self._keep_tidy())

    @override
    async def read(self, log: str, after: str = ABSENT, *, turn: float = 0) -> Tail:
        return await self._run(self._statements.read, log, int(after or 0))

    @override
    async def append(
        self,
        log: str,
        after: str,
        record: bytes,
        *,
        replace: bool = False,
        memos: Memos | None = None,
        even_if_full: bool = False,
    ) -> str | None:
        version = int(after or 0)
        memos = memos or _NO_MEMOS
        if replace:
            async with self._image(record) as (image, last_part):
                written = await self._run(self._statements.append, log, version, last_part, memos, image)
        else:
            written = await self._run(self._statements.append, log, version, record, memos)
        return str(version + 1) if written else None

    @override
    async def compact(self, log: str, through: str, record: bytes) -> None:
        async with self._image(record) as (image, last_part):
            await self._run(self._statements.compact, log, int(through), last_part, image)
        await self._tidy(_MOST_FREE_SHARE)

    @override
    async def delete(self, log: str) -> None:
        await self._run(self._statements.delete_logs, log, log)
        # This happens once in a period, so the file does not stay at the largest size that it ever had.
        await self._tidy(most_free_share=0)

    @override
    async def delete_group(self, group: str) -> None:
        names = f"{group}/", f"{group}/{chr(sys.maxunicode)}"
        await self._run(self._statements.delete_logs, *names)
        while await self._run(self._statements.delete_some_memos, *names):
            pass
        await self._tidy(most_free_share=0)

    @override
    async def put_memos(self, log: str, memos: Memos) -> None:
        await self._run(functools.partial(self._statements.put_memos, log, memos, overwrite=True))

    @override
    async def add_memos(self, log: str, memos: Memos) -> dict[str, bytes]:
        return await self._run(functools.partial(self._statements.put_memos, log, memos, overwrite=False))

    @override
    async def get_memos(self, log: str, keys: Sequence[str]) -> dict[str, bytes]:
        return await self._run(self._statements.get_memos, log, keys)

    @override
    async def list_memos(self, log: str) -> dict[str, tuple[bytes, float]]:
        return await self._run(self._statements.list_memos, log)

    @override
    async def close(self) -> None:
        if self._tidying:
            self._tidying.cancel()
            await asyncio.wait([self._tidying])
        await asyncio.wrap_future(self._thread.submit(self._file.close))
        self._thread.shutdown()

    @contextlib.asynccontextmanager
    async def _image(self, record: bytes) -> AsyncIterator[tuple[int, bytes]]:
        """Write all but the last part of a new image. Yields its id and that part."""
        image = 1 + secrets.randbits(62)
        last = max(0, len(record) - 1) // _PART_BYTES * _PART_BYTES
        self._unfinished_images.add(image)
        try:
            for start in range(0, last, _PART_BYTES):
                await self._run(self._statements.add_image_part, image, record[start : start + _PART_BYTES])
            yield image, record[last:]
        finally:
            self._unfinished_images.remove(image)

    async def _keep_tidy(self) -> None:
        while True:
            await asyncio.sleep(_TIDYING_SECONDS)
            with contextlib.suppress(UnavailableError):  # Calls report a store that cannot be written.
                await self._tidy(_MOST_FREE_SHARE)

    async def _tidy(self, most_free_share: float) -> None:
        """Clear the waste, and shrink the file if more of it is free than that. Commits go on in between."""
        while await self._run(self._statements.clear_some_waste, tuple(self._unfinished_images)):
            pass
        if await self._run(self._statements.free_share) > most_free_share:
            while await self._run(self._statements.shrink_a_little):
                pass

    async def _run(self, work: Callable[..., _T], *arguments: object) -> _T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
        except sqlite3.Error as error:
            raise UnavailableError(f"the store cannot be used: {error}") from error
