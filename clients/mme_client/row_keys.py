"""The idempotency key of one request that was sent in a batch with others.

The controller knows only the batch's key, and only together with the batch's whole body. So the key that a
caller finds on an error holds both, and the caller's row. Any client can then repeat that batch, in any
process, and the controller counts it once.
"""

import base64
import zlib
from typing import Final, NamedTuple

import orjson

from mme_client.errors import ArgumentError
from mme_client.wire import to_json

_PREFIX: Final = "mme-batch-row:"


class Batch(NamedTuple):
    """The arguments of a batch of requests. `times` is None if the controller's clock is used."""

    key: str
    stations: list[str]
    contents: list[str]
    times: list[float] | None


def row_keys(batch: Batch) -> list[str]:
    """Return the key of each row of `batch`."""
    packed = base64.urlsafe_b64encode(zlib.compress(to_json(batch))).decode()
    return [f"{_PREFIX}{row}:{packed}" for row in range(len(batch.contents))]


def is_row_key(key: str) -> bool:
    """Return whether `key` came from `row_keys`."""
    return key.startswith(_PREFIX)


def find_row(key: str, station: str, content: str, time: float | None) -> tuple[Batch, int]:
    """Return the batch in `key`, and its row. Raises `ArgumentError` unless that row is this request."""
    try:
        number, packed = key.removeprefix(_PREFIX).split(":")
        batch = Batch(*orjson.loads(zlib.decompress(base64.urlsafe_b64decode(packed))))
        row = int(number)
        sent = batch.stations[row], batch.contents[row], batch.times[row] if batch.times else None
    except (ValueError, TypeError, LookupError, zlib.error):
        raise ArgumentError("idempotency_key: it is damaged; pass the error's whole key") from None
    if sent != (station, content, time):
        raise ArgumentError("idempotency_key: this key has been used with another request")
    return batch, row
