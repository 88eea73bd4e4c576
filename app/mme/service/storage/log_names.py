"""The names of the logs in a store. A network's go by its uid, so its name can be reused at once."""

from typing import Final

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


def logs_of(uid: str, shards: int) -> list[str]:
    """Every log of a network."""
    return [
        *(shard_log(uid, n) for n in range(shards)),
        config_log(uid),
        claims_log(uid),
        heartbeats_log(uid),
    ]


def witness_log(number: int) -> str:
    """Numbered like a shard, so that the store spreads the witnesses over its servers in the same way."""
    return f"witness/{number}"
