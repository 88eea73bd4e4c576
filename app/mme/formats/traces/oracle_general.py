"""libCacheSim's oracleGeneral format: records of 24 bytes, with no header."""

from collections.abc import Iterator
from typing import Final

import numpy as np
from numpy.typing import NDArray

from mme.formats.notes import Notes

#: `next` is the number of the next request for the same id. It is -1 or 2^63 - 1 if there is none.
_RECORD: Final = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
_NEVER: Final = (-1, 2**63 - 1)
#: No trace has this many requests, and any text that is taken for `next` gives a larger number.
_MAX_NEXT: Final = 2**35
_BYTES_AT_ONCE: Final = 1 << 18


def is_oracle_general(head: bytes, least: int = 1) -> bool:
    """Return whether `head` has `least` records or more, and all make sense as the start of a trace."""
    records = np.frombuffer(head, _RECORD, len(head) // _RECORD.itemsize)
    following = records["next"]
    never = np.isin(following, _NEVER)
    if len(records) < least or not (never | ((following >= -2) & (following < _MAX_NEXT))).all():
        return False
    points_ahead = (never | (following > np.arange(len(records)))).all()
    backward_steps = np.count_nonzero(records["time"][1:] < records["time"][:-1])
    return bool(records["size"].any() and (points_ahead or 4 * backward_steps < len(records)))


def read_records(chunks: Iterator[bytes], notes: Notes) -> Iterator[NDArray[np.void]]:
    """Yield arrays with the fields `time`, `id` and `size`. Raises `InvalidInputError` for a cut file."""
    pending = bytearray()
    for chunk in chunks:
        pending += chunk
        if len(pending) >= _BYTES_AT_ONCE:
            whole = len(pending) - len(pending) % _RECORD.itemsize
            yield np.frombuffer(pending[:whole], _RECORD)
            del pending[:whole]
    if len(pending) % _RECORD.itemsize:
        raise notes.error(f"this oracleGeneral trace is cut short: a record has {_RECORD.itemsize} bytes")
    yield np.frombuffer(pending, _RECORD)
