"""The options that both kinds of station take, after they have been checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mme_client.wire import Endpoint


@dataclass(frozen=True, kw_only=True)
class Options:
    """Those of `mme-station run`, under the same names. Times are in seconds."""

    controller: Endpoint
    network: str
    stations: Sequence[str]
    origin: str
    cache: Path
    host: str
    port: int
    address: str | None
    default_ttl: float
    timeout: float
    origin_timeout: float
    user_timeout: float
    hits_interval: float
