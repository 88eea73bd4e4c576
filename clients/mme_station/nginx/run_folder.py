"""The folder through which nginx and its agent talk."""

import os
import re
from pathlib import Path
from typing import Final

from mme_client.errors import ArgumentError
from mme_station.storage.folder import Folder, digest

_LONGEST_SOCKET_PATH: Final = 107


class RunFolder:
    """Names what is in the folder at `path`. Raises `ArgumentError` if nginx could not use that path."""

    def __init__(self, path: Path) -> None:
        self.path: Final = path.absolute()
        self.agent_socket: Final = self.path / "agent"
        """The agent listens here for nginx."""
        self.store_socket: Final = self.path / "store"
        """nginx listens here for the agent, which hands it copies."""
        self.zones: Final = self.path / "zones"
        """Has a link to each station's copies, so that `--cache` never stands in the configuration."""
        self.shown: Final = self.path / "shown"
        """Has a file for each station whose copies nginx may serve."""
        self.hits_log: Final = self.path / "hits.log"
        self.replies_log: Final = self.path / "replies.log"
        self.drafts: Final = self.path / "drafts"
        self.trust: Final = self.path / "trust.pem"
        """The certificates that an origin with TLS is checked against."""
        if not re.fullmatch(r"[\w/.,+@=~ -]+", str(self.path)):
            raise ArgumentError(f"--run-dir: {str(self.path)!r} has a character that nginx would misread")
        if len(os.fsencode(self.agent_socket)) > _LONGEST_SOCKET_PATH:
            raise ArgumentError(f"--run-dir: {self.path} is too long a path for a socket; name a shorter one")

    def claim(self) -> Folder:
        """Lock the folder, make its subfolders, and clear what an earlier agent left. Return the lock.

        Raises `OSError`, or `ArgumentError` if another agent has it.
        """
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = Folder(self.path)
        for folder in (self.zones, self.shown, self.drafts):
            folder.mkdir(exist_ok=True)
        left = (*self.shown.glob("z*"), *self.drafts.glob("*.part"))
        for path in (*left, self.agent_socket):
            path.unlink(missing_ok=True)
        for log in (self.hits_log, self.replies_log):
            log.write_bytes(b"")  # It is emptied in place, since an operator's nginx may have it open.
        return lock


def zone_name(station: str) -> str:
    """Return the name of a station's cache in nginx. It is safe anywhere in the configuration."""
    return f"z{digest(station)[:16]}"
