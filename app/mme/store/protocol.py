"""What the controller needs of a store: logs with a version check, and memos that expire."""

from collections.abc import Container, Mapping, Sequence
from typing import Final, NamedTuple, Protocol

#: The version of everything stored: the layout of each store, and the records in its logs.
FORMAT: Final = 2

#: The version of a log that does not exist. Any other version is opaque.
ABSENT: Final = ""


class Tail(NamedTuple):
    """What a read of a log found: its newest version, and the records that lead up to it."""

    version: str
    records: list[bytes]
    whole: bool
    """The records are the whole log, not what follows the version asked for."""


class Memos(NamedTuple):
    """Values by key, which are stored beside a log and expire together."""

    values: Mapping[str, bytes]
    seconds: float
    """How long they are kept."""

    def without(self, keys: Container[str]) -> "Memos":
        """Return these memos, less those with one of the keys."""
        return Memos({key: value for key, value in self.values.items() if key not in keys}, self.seconds)


class Store(Protocol):
    """A write that returns is durable and atomic. Any call may raise `UnavailableError`; a write that does
    so may or may not have happened.
    """

    shards: int
    """How many logs a new network spreads its contents over."""
    shared: bool
    """Whether other processes may be writing too."""

    async def read(self, log: str, after: str = ABSENT, *, turn: float = 0) -> Tail:
        """Return the records after that version, or all of them if it is no longer in the log.

        With `turn`, first wait for a turn to write. Other processes then cannot append to this log for that
        many seconds, or until this one has appended or read again.
        """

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
        """Add a record and its memos, if the log is still at version `after`, none of the memos exists, and
        it is no other process's turn. Returns the new version, or None if nothing was written. With
        `replace`, the record takes the place of all earlier ones.

        `even_if_full` is for the small records that lead to room being freed: a store that has reached its
        memory limit still takes them.
        """

    async def compact(self, log: str, through: str, record: bytes) -> None:
        """Put a record in place of those up to a version, which it sums up. No version changes, so this
        conflicts with nothing. It does nothing if that version is no longer in the log.

        Other calls go on meanwhile. If the record does not fit, the log stays as it was.
        """

    async def delete(self, log: str) -> None:
        """Remove a log. Its memos are left to expire."""

    async def delete_group(self, group: str) -> None:
        """Remove every log whose name starts with `group/`, with its memos, and give their room back.

        It is slow and not atomic. After a failure, call it again.
        """

    async def put_memos(self, log: str, memos: Memos) -> None:
        """Set memos, whether or not they or the log exist. Putting a memo for no time removes it."""

    async def add_memos(self, log: str, memos: Memos) -> dict[str, bytes]:
        """Put the memos that do not exist. Returns the others, which stay as they are."""

    async def get_memos(self, log: str, keys: Sequence[str]) -> dict[str, bytes]:
        """Return the memos with those keys that exist and have not expired, as of one moment."""

    async def list_memos(self, log: str) -> dict[str, tuple[bytes, float]]:
        """Return all of a log's memos, each with the seconds that it has left. It is slow: for backups."""

    async def close(self) -> None:
        """Release the store's files or connections."""
