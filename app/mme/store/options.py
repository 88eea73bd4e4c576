"""How to reach a Valkey store, beyond its URL."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from mme.errors import InvalidInputError


@dataclass(frozen=True, kw_only=True)
class StoreOptions:
    """The `--store-*` options. A value out of range raises `InvalidInputError`."""

    password: str | None = field(default=None, repr=False)
    """It takes the place of a password in the URL."""
    ca: Path | None = None
    """Certificate authorities to trust besides the system's."""
    cert: Path | None = None
    """The client's certificate and its key, in one PEM file."""
    acks: int = 0
    """How many Valkey replicas must have a write before anything is answered from it."""
    timeout: float = 3
    """How many seconds one call to the store may take."""

    def __post_init__(self) -> None:
        if not 0 <= self.acks <= 1000:
            raise InvalidInputError(f"--store-acks must be from 0 to 1,000, not {self.acks}")
        if not (math.isfinite(self.timeout) and 0 < self.timeout <= 3600):
            raise InvalidInputError(f"--store-timeout must be above 0 and at most 3,600, not {self.timeout}")
