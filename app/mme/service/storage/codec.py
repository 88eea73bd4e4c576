"""Records as bytes: MessagePack, with an extension for flat arrays. Reading one never runs code."""

from collections.abc import Iterator
from typing import Any, Final

import msgpack
import numpy as np

Record = dict[str, Any]

# An array's extension code is its type's place here, so this list may only grow.
_TYPES: Final = tuple(np.dtype(name) for name in ("?", "<i1", "<i2", "<i4", "<i8", "<f8"))
_CODES: Final = {kind: code for code, kind in enumerate(_TYPES)}
# The narrowest type for a number, by how many whole bytes its bits fill.
_NARROWEST: Final = tuple(np.dtype(f"<i{size}") for size in (1, 2, 4, 4, 8, 8, 8, 8))
_WORTH_NARROWING: Final = 256
_ITEMS_IN_A_STEP: Final = 20_000


def encode(record: Record) -> bytes:
    """A record as bytes. Its values are what MessagePack holds, and flat NumPy arrays."""
    data: bytes = msgpack.packb(record, default=_pack_array)
    return data


def encode_in_steps(record: Record) -> bytes:
    """The same bytes as `encode` gives, for a large record on a thread. It never holds the GIL for long."""
    return b"".join(_steps(record, msgpack.Packer(default=_pack_array)))


def decode(data: bytes) -> Record:
    """The record that `encode` made those bytes from. Its arrays are read-only."""
    record: Record = msgpack.unpackb(data, ext_hook=lambda code, raw: np.frombuffer(raw, _TYPES[code]))
    return record


def _steps(value: object, packer: Any) -> Iterator[bytes]:
    if isinstance(value, dict):
        yield packer.pack_map_header(len(value))
        for key, item in value.items():
            yield packer.pack(key)
            yield from _steps(item, packer)
    elif isinstance(value, list | tuple) and len(value) > _ITEMS_IN_A_STEP:
        yield packer.pack_array_header(len(value))
        for start in range(0, len(value), _ITEMS_IN_A_STEP):
            items = value[start : start + _ITEMS_IN_A_STEP]
            yield packer.pack(items).removeprefix(packer.pack_array_header(len(items)))
    else:
        yield packer.pack(value)


def _pack_array(array: np.ndarray[Any, Any]) -> object:
    if array.dtype.kind == "i" and len(array) >= _WORTH_NARROWING:
        array = np.ascontiguousarray(array)
        # One pass finds the highest bit in use. An array with a negative number keeps its type.
        if (bits := int(np.bitwise_or.reduce(array))) >= 0:
            array = array.astype(_NARROWEST[bits.bit_length() // 8])
    # `_make` skips the checks of the constructor, which take longer than all the rest.
    return msgpack.ExtType._make((_CODES[array.dtype], array.tobytes()))
