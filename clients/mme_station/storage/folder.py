"""One station's folder: the lock on it, and the small notes that outlast a restart."""

import fcntl
import hashlib
import json
import os
import re
import shutil
from pathlib import Path
from typing import Any, Literal, get_args

from mme_client.errors import ArgumentError

#: The subfolders for the emulator's copies and for nginx's.
Layout = Literal["copies", "nginx"]


def digest(text: str) -> str:
    """Return a file name for any text. No id ever becomes a name itself."""
    return hashlib.sha256(text.encode()).hexdigest()


def folder_name(network: str, station: str) -> str:
    """Return a name that is readable if the id is plain, and distinct even on a disk that ignores case."""
    return f"{re.sub('[^A-Za-z0-9_]+', '_', station)[:40]}-{digest(json.dumps([network, station]))[:16]}"


class Folder:
    """Creates and locks the folder at `path`. Raises `ArgumentError` if another process has it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        path.mkdir(parents=True, exist_ok=True)
        self._lock = os.open(path, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise ArgumentError(f"{path}: another process is running this station") from None

    def close(self) -> None:
        """Give up the lock."""
        os.close(self._lock)

    def for_copies(self, layout: Layout) -> Path:
        """Return the subfolder for one kind of station's copies, and remove the other kind's.

        Those would miss every purge from now on, and come back to life if the kind were changed again.
        """
        for other in set(get_args(Layout)) - {layout}:
            if (self._path / other).exists():
                shutil.rmtree(self._path / other)
        (self._path / layout).mkdir(exist_ok=True)
        return self._path / layout

    def recall(self, name: str) -> Any:
        """Return what was last noted under this name, or None."""
        try:
            return json.loads((self._path / name).read_bytes())
        except (FileNotFoundError, ValueError):
            return None

    def note(self, name: str, value: object) -> None:
        """Write a value as JSON, durably, and all or nothing. Raises `OSError`."""
        draft = self._path / f"{name}.new"
        self._path.mkdir(parents=True, exist_ok=True)
        with draft.open("w") as file:
            json.dump(value, file)
            file.flush()
            os.fsync(file)
        draft.replace(self._path / name)
        sync(self._path)


def sync(path: Path) -> None:
    """Make a file's bytes, or a folder's list of names, durable."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
