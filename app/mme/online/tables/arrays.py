"""Growing and copying arrays of records, as raw bytes: field by field is several times slower."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def with_room(
    array: NDArray[Any], rows: int, used: int | None = None, most: int | None = None
) -> NDArray[Any]:
    """The array if it has that many rows, or else one of twice the length, or more, but not above `most`.

    The new one starts with the `used` rows, or all of them, and has zeros after those.
    """
    if len(array) >= rows:
        return array
    length = max(rows, 2 * len(array))
    grown = np.zeros((min(length, most or length), *array.shape[1:]), array.dtype)
    kept = array[:used]
    grown[: len(kept)].view(np.uint8)[:] = kept.view(np.uint8)
    return grown


def take_records(records: NDArray[Any], numbers: NDArray[Any]) -> NDArray[Any]:
    """A copy of the records with those numbers."""
    return records.view(f"V{records.itemsize}").take(numbers).view(records.dtype)
