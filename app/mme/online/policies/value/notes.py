"""Where `value` keeps what it remembers. The layout is part of the stored format.

Its clock counts requests and not seconds, so a quiet night ages nothing.
"""

from typing import Final

from mme._jit import inlined
from mme.model.values import Floats

#: Requests are counted on several time scales. A count fades over about this many ticks of the clock.
SCALES: Final = (2.0**5, 2.0**9, 2.0**13, 2.0**17, 2.0**21, 2.0**25)
SCALE_COUNT: Final = len(SCALES)

# A history is a count for each scale, and then the clock at which those counts were right.
# The notes of a content are the history of all its requests.
COUNTED_AT: Final = SCALE_COUNT
CONTENT_NOTES: Final = COUNTED_AT + 1

# The notes of a cell are the history of that station's requests, and what its copy saves per unit of size:
MEAN_SAVING: Final = CONTENT_NOTES  # on a request from anywhere in the network,
OWN_SAVING: Final = MEAN_SAVING + 1  # and on a request from its own station.
# The copy is not evicted until the clock passes this. It is 0 for a copy that the policy has not met yet.
SPARED_UNTIL: Final = OWN_SAVING + 1
CELL_NOTES: Final = SPARED_UNTIL + 1

# The shared notes.
CLOCK: Final = 0
BOUGHT_AT: Final = 1  # about the mean, over the copies on finite disks, of the clock when they were bought
NETWORK_WEIGHTS: Final = 2  # for each scale, how far a content's count predicts requests anywhere
STATION_WEIGHTS: Final = NETWORK_WEIGHTS + SCALE_COUNT  # and how far a cell's predicts them at its station
SHARED: Final = STATION_WEIGHTS + SCALE_COUNT

# After those come these columns, each with a number for every station.
TRAFFIC: Final = 0  # its recent requests
RENT: Final = 1  # the worth of its recent victims, which is the going price of its space
HAND: Final = 2  # the slot at which its next sample of copies begins
RUNNER_UP: Final = 3  # the slot of the best victim that its last sample left
ALL_TRAFFIC: Final = 4  # the first number is the sum of TRAFFIC; a change of stations clears both
SHARED_PER_STATION: Final = 5


@inlined
def by_station(shared: Floats, column: int) -> Floats:
    """One of the columns of the shared notes."""
    stations = (len(shared) - SHARED) // SHARED_PER_STATION
    return shared[SHARED + column * stations : SHARED + (column + 1) * stations]
