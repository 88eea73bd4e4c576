"""A receipt is what a shard stores under an idempotency key, so that it can give the same answers again.

An hour of receipts can outweigh everything else in the store, so they hold as little as possible:

    6 bytes  the start of the call's digest
    5 bytes  the number of the commit that has the call
    5 bytes  the topology's fingerprint, if the call had requests
    1 byte   the kind of the rest, and whether that is compressed
    the rest

For requests, the rest is a small number for each row that gives its source and whether it was a hit, and then
JSON for whatever else cannot be worked out. The repeated call brings the stations, so the usual attrition
costs follow from the topology. For other calls, the rest is their answers in JSON.

A receipt of format 1 is the whole digest and then a Zstandard frame, whose first byte is no kind.
"""

import functools
import threading
from collections.abc import Awaitable, Callable
from typing import Any, Final, cast

import numpy as np
import orjson
import zstandard

from mme.model import CostMatrix
from mme.model.values import Floats
from mme.online import Answers
from mme.online.answers import Decided, distances, no_answers
from mme.online.tables.state import Numbers
from mme.service.commit.idempotency import DIGEST_BYTES, KEPT_DIGEST_BYTES, MOVED, Call, check_same_body
from mme.service.topology import FINGERPRINT_BYTES, Topology

_KIND_PLACE: Final = DIGEST_BYTES
_FINGERPRINT_PLACE: Final = _KIND_PLACE - FINGERPRINT_BYTES
_COMMIT_BYTES: Final = _FINGERPRINT_PLACE - KEPT_DIGEST_BYTES
_JSON: Final = 0
_REQUESTS: Final = 2
_COMPRESSED: Final = 1
_WORTH_COMPRESSING: Final = 300


class _Compressor(threading.local):
    """Making a compressor takes long, and threads cannot share one."""

    def __init__(self) -> None:
        self.compress = zstandard.ZstdCompressor(level=1).compress


_COMPRESSOR: Final = _Compressor()


class RequestReceipts:
    """Writes the receipts of calls whose requests were decided together, for the commit of that number."""

    def __init__(self, stations: Numbers, decided: Decided, topology: Topology, commit: int) -> None:
        self._stamp = commit.to_bytes(_COMMIT_BYTES) + topology.fingerprint
        self._codes = (2 * decided.source + decided.hit).astype(_code_type(topology.costs.origin))
        self._unusual = decided.attrition_cost != _usual_costs(topology.costs, stations, decided.source)
        self._any_unusual = np.count_nonzero(self._unusual) > 0

    def write(self, call: Call, own: Decided) -> bytes:
        """Return the receipt of a call, whose `own` rows were cut from the whole batch."""
        rows = slice(own.first_row, own.first_row + len(own.source))
        attrition = own.attrition_cost.tolist() if self._any_unusual and self._unusual[rows].any() else None
        rest = self._codes[rows].tobytes()
        if attrition or own.evict is not None:
            rest += orjson.dumps((own.first_row, own.purchases, own.evict, attrition))
        elif own.purchases:
            rest += orjson.dumps((own.first_row, own.purchases))
        return _receipt(call, self._stamp, _REQUESTS, rest)


def write_receipt(call: Call, answers: Answers, commit: int) -> bytes:
    """Return the receipt of a call that reports hits or runs a command."""
    stamp = commit.to_bytes(_COMMIT_BYTES) + bytes(FINGERPRINT_BYTES)
    return _receipt(call, stamp, _JSON, orjson.dumps(answers) if call.command else b"")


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
        topology = await find_topology(receipt[_FINGERPRINT_PLACE:_KIND_PLACE])
        return _read_requests(rest, call, topology.costs)
    return cast(Answers, orjson.loads(rest)) if rest else no_answers()


def commit_of(receipt: bytes) -> int:
    """Return the number of the commit that a receipt was written with, or 0 for format 1 and for `MOVED`."""
    if receipt == MOVED or receipt.startswith(zstandard.FRAME_HEADER, _KIND_PLACE):
        return 0
    return int.from_bytes(receipt[KEPT_DIGEST_BYTES:_FINGERPRINT_PLACE])


def _receipt(call: Call, stamp: bytes, kind: int, rest: bytes) -> bytes:
    if len(rest) > _WORTH_COMPRESSING:
        kind |= _COMPRESSED
        rest = _COMPRESSOR.compress(rest)
    return b"%b%b%c%b" % (call.digest[:KEPT_DIGEST_BYTES], stamp, kind, rest)


def _read_requests(data: bytes, call: Call, costs: CostMatrix) -> Answers:
    codes = np.frombuffer(data, _code_type(costs.origin), len(call.stations))
    source, hit = np.divmod(codes.astype(np.int32), 2)
    first_row, purchases, *unusual = orjson.loads(data[codes.nbytes :] or b"[0, []]")
    evict, attrition = unusual or (None, None)
    if attrition is None:
        attrition = _usual_costs(costs, np.array(costs.numbers(call.stations), np.int32), source)
    columns = source, hit.astype(bool), np.array(attrition)
    return Decided(costs.source_array, *columns, purchases, evict, first_row).answers()


@functools.cache
def _code_type(stations: int) -> np.dtype[Any]:
    return np.min_scalar_type(2 * stations + 1).newbyteorder("<")


def _usual_costs(costs: CostMatrix, stations: Numbers, sources: Numbers) -> Floats:
    """The attrition costs of a content with the default size and weight."""
    return distances(costs, stations, sources) / float(1 / costs.unit)
