"""The names of the logs in a store. A network's go by its uid, so its name can be reused at once."""

from typing import Final

CATALOG: Final = "networks"
JOBS: Final = "jobs"


def config_log(uid: str) -> str:
    """The network's configuration."""
    return f"{uid}/config"


def shard_log(uid: str, number: int) -> str:
    """A shard's image and changes. Its memos are the receipts of idempotency keys."""
    return f"{uid}/{number}"


def claims_log(uid: str) -> str:
    """Only memos: the body that each idempotency key was first used with."""
    return f"{uid}/claims"


def heartbeats_log(uid: str) -> str:
    """Only memos: one for each station whose last heartbeat is recent."""
    return f"{uid}/heartbeats"


def witness_log(number: int) -> str:
    """Numbered like a shard, so that the store spreads the witnesses over its servers in the same way."""
    return f"witness/{number}"
