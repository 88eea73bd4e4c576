"""Requests in order, as columns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Trace:
    """Request `i` is for `contents[content[i]]`, at station number `station[i]`, at `time[i]`."""

    station: NDArray[np.int32]
    """Numbers in the network's order."""
    content: NDArray[np.int32]
    time: NDArray[np.float64]
    """In seconds. Where a file has no times, the row number, from 0."""
    contents: list[str]
    size: NDArray[np.float64]
    """One for each of `contents`."""

    def __len__(self) -> int:
        return len(self.station)
