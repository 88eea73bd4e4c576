"""The names of the logs in a store. A network's go by its uid, so its name can be reused at once."""

from typing import Final

#: A document: name → (uid, shards).
CATALOG: Final = "networks"
JOBS: Final = "jobs"


def config_log(uid: str) -> str:
    return f"{uid}/config"


def shard_log(uid: str, number: int) -> str:
    """Its memos are the receipts."""
    return f"{uid}/{number}"


def claims_log(uid: str) -> str:
    return f"{uid}/claims"


def heartbeats_log(uid: str) -> str:
    return f"{uid}/heartbeats"
