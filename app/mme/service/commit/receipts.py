"""A receipt is what a shard stores under an idempotency key, so that it can give the same answers again.

An hour of receipts can outweigh everything else in the store, so they hold as little as possible:

    10 bytes  the start of the call's digest
     6 bytes  the number of the commit that has the call
     1 byte   the kind of the rest, and whether that is compressed
     the rest

For requests, the rest is the topology's fingerprint, a small number for each row that gives its source and
whether it was a hit, and JSON for whatever else cannot be worked out. The repeated call brings the stations,
so the usual attrition costs follow from the topology. For other calls, the rest is their answers in JSON.

A receipt of format 1 is the whole digest and then a Zstandard frame, whose first byte is no kind.
"""

import bisect
import threading
from collections.abc import Awaitable, Callable
from typing import Any, Final, cast

import numpy as np
import orjson
import zstandard
from numpy.typing import NDArray

from mme.model import CostMatrix
from mme.model.values import Floats
from mme.online import Answers
from mme.online.answers import Decided, no_answers
from mme.service.commit.idempotency import DIGEST_BYTES, KEPT_DIGEST_BYTES, MOVED, Call, check_same_body
from mme.service.network_config import FINGERPRINT_BYTES, Topology

_KIND_PLACE: Final = DIGEST_BYTES
_COMMIT_BYTES: Final = _KIND_PLACE - KEPT_DIGEST_BYTES
_JSON: Final = 0
_REQUESTS: Final = 2
_COMPRESSED: Final = 1
_WORTH_COMPRESSING: Final = 300
_ORDER_COLUMNS: Final = ("cache_at", "fill_from", "caching_cost")


class _Compressor(threading.local):
    """Making a compressor takes long, and threads cannot share one."""

    def __init__(self) -> None:
        self.compress = zstandard.ZstdCompressor(level=1).compress


_COMPRESSOR: Final = _Compressor()


class RequestReceipts:
    """Writes the receipts of calls whose requests were decided together, for the commit of that number."""

    def __init__(self, decided: Decided, topology: Topology, commit: int) -> None:
        self._answers = cast(dict[str, list[Any]], decided.answers)
        self._commit = commit
        self._fingerprint = topology.fingerprint
        self._codes = (2 * decided.source + decided.hit).astype(_code_type(topology.costs))
        self._ordered = decided.ordered
        self._orders = [
            (row, *[self._answers[name][row] for name in _ORDER_COLUMNS]) for row in self._ordered
        ]
        self._unusual = decided.attrition_cost != _usual_costs(
            topology.costs, decided.station, decided.source
        )
        self._any_unusual = self._unusual.any()

    def write(self, call: Call, start: int, end: int) -> bytes:
        """Return the receipt of the call that had the rows from `start` up to `end`."""
        first = bisect.bisect_left(self._ordered, start)
        orders = self._orders[first : bisect.bisect_left(self._ordered, end, first)]
        whole_columns = {}
        if self._any_unusual and self._unusual[start:end].any():
            whole_columns["attrition_cost"] = self._answers["attrition_cost"][start:end]
        if "evict" in self._answers:
            whole_columns["evict"] = self._answers["evict"][start:end]
        rest = self._fingerprint + self._codes[start:end].tobytes()
        if orders or whole_columns:
            rest += orjson.dumps((start, orders, whole_columns))
        return _receipt(call, self._commit, _REQUESTS, rest)


def write_receipt(call: Call, answers: Answers, commit: int) -> bytes:
    """Return the receipt of a call that reports hits or runs a command."""
    return _receipt(call, commit, _JSON, orjson.dumps(answers) if call.command else b"")


async def read_receipt(
    receipt: bytes, call: Call, find_topology: Callable[[bytes], Awaitable[Topology]]
) -> Answers:
    """Return the answers that a repeated call was first given. Raises as `check_same_body` does."""
    if not commit_of(receipt):
        check_same_body(receipt[:DIGEST_BYTES], call.digest)
        return cast(Answers, orjson.loads(zstandard.decompress(receipt[DIGEST_BYTES:])))
    check_same_body(receipt[:KEPT_DIGEST_BYTES], call.digest)
    kind = receipt[_KIND_PLACE]
    rest = receipt[_KIND_PLACE + 1 :]
    if kind & _COMPRESSED:
        rest = zstandard.decompress(rest)
    if kind & _REQUESTS:
        topology = await find_topology(rest[:FINGERPRINT_BYTES])
        return _read_requests(rest[FINGERPRINT_BYTES:], call, topology.costs)
    return cast(Answers, orjson.loads(rest)) if rest else no_answers()


def commit_of(receipt: bytes) -> int:
    """Return the number of the commit that a receipt was written with, or 0 for format 1 and for `MOVED`."""
    if receipt == MOVED or receipt.startswith(zstandard.FRAME_HEADER, _KIND_PLACE):
        return 0
    return int.from_bytes(receipt[KEPT_DIGEST_BYTES:_KIND_PLACE])


def _receipt(call: Call, commit: int, kind: int, rest: bytes) -> bytes:
    if len(rest) > _WORTH_COMPRESSING:
        kind |= _COMPRESSED
        rest = _COMPRESSOR.compress(rest)
    return b"%b%b%c%b" % (call.digest[:KEPT_DIGEST_BYTES], commit.to_bytes(_COMMIT_BYTES), kind, rest)


def _read_requests(data: bytes, call: Call, costs: CostMatrix) -> Answers:
    rows = len(call.stations)
    codes = np.frombuffer(data, _code_type(costs), rows)
    source, hit = np.divmod(codes, 2)
    answers: dict[str, list[Any]] = {
        "fetch_from": list(map(costs.sources.__getitem__, source.tolist())),
        "cache_at": [None] * rows,
        "fill_from": [None] * rows,
        "hit": hit.astype(bool).tolist(),
        "caching_cost": [0.0] * rows,
        "attrition_cost": _usual_costs(
            costs, np.array(costs.numbers(call.stations), np.int32), source
        ).tolist(),
    }
    if len(data) > codes.nbytes:
        start, orders, whole_columns = orjson.loads(data[codes.nbytes :])
        for row, *values in orders:
            for name, value in zip(_ORDER_COLUMNS, values, strict=True):
                answers[name][row - start] = value
        answers |= whole_columns
    return cast(Answers, answers)


def _code_type(costs: CostMatrix) -> np.dtype[Any]:
    return np.min_scalar_type(2 * costs.origin + 1).newbyteorder("<")


def _usual_costs(costs: CostMatrix, stations: NDArray[Any], sources: NDArray[Any]) -> Floats:
    """The attrition costs of a content with the default size and weight."""
    usual: Floats = costs.distance[stations, sources] / float(1 / costs.unit)
    return usual
