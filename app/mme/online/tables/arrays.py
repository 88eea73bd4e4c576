"""Arrays that grow."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def with_room(array: NDArray[Any], rows: int, most: int | None = None) -> NDArray[Any]:
    """The array if it has that many rows, or else a copy at least twice as long, padded with zeros."""
    most = 2**62 if most is None else most
    if len(array) >= min(rows, most):
        return array
    grown = np.zeros((min(max(rows, 2 * len(array)), most), *array.shape[1:]), array.dtype)
    grown[: len(array)].view(np.uint8)[:] = array.view(np.uint8)  # as bytes: records copy field by field
    return grown
