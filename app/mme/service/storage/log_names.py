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


def bill_log(uid: str, period: int) -> str:
    """One record: a closed period's bill by provider and by station."""
    return f"{uid}/bills/{period}"


def details_log(uid: str, period: int) -> str:
    """One record: a recent closed period's accounts, which give its demand and its bill by content."""
    return f"{uid}/details/{period}"


def claims_log(uid: str) -> str:
    """Only memos: the body that each idempotency key was first used with."""
    return f"{uid}/claims"


def heartbeats_log(uid: str) -> str:
    """Only memos: one for each station whose last heartbeat is recent."""
    return f"{uid}/heartbeats"


def witness_log(number: int) -> str:
    """Numbered like a shard, so that the store spreads the witnesses over its servers in the same way."""
    return f"witness/{number}"
