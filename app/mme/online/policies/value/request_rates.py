"""How often each station will ask for each content.

The next request is predicted by a mixture. For each time scale, one part repeats an earlier request at any
station, and another repeats it at the same station. The weights of the parts are learned across contents, by
online expectation maximisation. Steady traffic puts the weight on long scales, which ranks contents as LFU
does. Bursts put it on short ones, which ranks them as LRU does.

A rate is in requests for each tick of the clock.
"""

from typing import Final

from mme._jit import lean, outlined
from mme.model.values import Floats
from mme.online.policies.value.notes import (
    ALL_TRAFFIC,
    BOUGHT_AT,
    CLOCK,
    COUNTED_AT,
    NETWORK_WEIGHTS,
    SCALE_COUNT,
    SCALES,
    STATION_WEIGHTS,
    TRAFFIC,
    by_station,
)

#: The weights follow about this many of the latest requests, and fewer at the start.
_MEMORY: Final = 1000
_FIRST_MEMORY: Final = 50
#: No weight falls below this, so that it can recover when the traffic changes.
_LEAST_WEIGHT: Final = 0.002
#: Most contents are asked for only once, so the first request for a content counts for less than the others.
_FIRST_REQUEST: Final = 0.3
#: A count is cut to where it predicts at most this many requests in the silence since the last one.
#: Without that, yesterday's favourite would keep its copies long after its requests stopped.
_MOST_MISSED: Final = 3.0
#: The stations' shares of the traffic follow about this many requests for each station.
_TRAFFIC_MEMORY: Final = 1000
#: The horizon, as a part of the mean age of the copies.
_HORIZON: Final = 0.7


@outlined
def observe(shared: Floats, content: Floats, cell: Floats, station: int, count: float, delay: float) -> None:
    """Learn from `count` requests at a station, `delay` ticks ago, and add them to the two histories."""
    shared[CLOCK] += count
    clock = shared[CLOCK]
    first = content[COUNTED_AT] == 0
    for n in range(SCALE_COUNT):
        content[n] = _content_count(content, n, clock)
        cell[n] = _cell_count(cell, n, clock, content[n])
    content[COUNTED_AT] = cell[COUNTED_AT] = clock

    _learn_weights(shared, content, cell, station, count)
    _add_traffic(shared, station, count)
    counted = count - 1 + _FIRST_REQUEST if first else count
    for n in range(SCALE_COUNT):
        content[n] += counted * _fade(delay / SCALES[n])
        cell[n] += counted * _fade(delay / SCALES[n])


@lean
def all_traffic(shared: Floats) -> float:
    """A station's share of the traffic is its TRAFFIC and one more request, over this."""
    total = by_station(shared, ALL_TRAFFIC)
    return float(total[0] + len(total))


@lean
def horizon_of(shared: Floats) -> float:
    """How many ticks ahead a purchase is judged: about as long as copies stay."""
    return float(_HORIZON * (shared[CLOCK] - shared[BOUGHT_AT]) + 1)


@outlined
def rates(shared: Floats, content: Floats, cell: Floats) -> tuple[float, float, float]:
    """The mean rates of a content over the horizon.

    They are of requests from anywhere, spread by the stations' shares of the traffic; of repeats at the
    cell's station; and of repeats at the other stations that have asked for it.
    """
    clock, horizon = shared[CLOCK], horizon_of(shared)
    spread = own = others = 0.0
    for n in range(SCALE_COUNT):
        everywhere = _content_count(content, n, clock)
        here = _cell_count(cell, n, clock, everywhere)
        per_count = _per_count(n, clock) * SCALES[n] / (SCALES[n] + horizon)
        spread += per_count * shared[NETWORK_WEIGHTS + n] * everywhere
        own += per_count * shared[STATION_WEIGHTS + n] * here
        others += per_count * shared[STATION_WEIGHTS + n] * (everywhere - here)
    return spread, own, others


@lean
def _learn_weights(shared: Floats, content: Floats, cell: Floats, station: int, count: float) -> None:
    """Move each weight toward its part's share in predicting these requests."""
    clock = shared[CLOCK]
    share = (by_station(shared, TRAFFIC)[station] + 1) / all_traffic(shared)
    predicted = 0.0
    for n in range(SCALE_COUNT):
        weighted = shared[NETWORK_WEIGHTS + n] * content[n] * share + shared[STATION_WEIGHTS + n] * cell[n]
        predicted += weighted * _per_count(n, clock)
    step = count / (count + min(clock + _FIRST_MEMORY, _MEMORY))
    for n in range(SCALE_COUNT):
        credit = _per_count(n, clock) / predicted if predicted > 0 else 0.0
        for weight, counted in ((NETWORK_WEIGHTS + n, content[n] * share), (STATION_WEIGHTS + n, cell[n])):
            shared[weight] = max(shared[weight] * (1 - step + step * credit * counted), _LEAST_WEIGHT)


@lean
def _add_traffic(shared: Floats, station: int, count: float) -> None:
    traffic, total = by_station(shared, TRAFFIC), by_station(shared, ALL_TRAFFIC)
    traffic[station] += count
    total[0] += count
    if total[0] > _TRAFFIC_MEMORY * len(traffic):
        total[0] /= 2
        for k in range(len(traffic)):
            traffic[k] /= 2


@lean
def _content_count(content: Floats, n: int, clock: float) -> float:
    age = clock - content[COUNTED_AT]
    most = _MOST_MISSED / (_per_count(n, clock) * (age + 1))
    return float(min(content[n] * _fade(age / SCALES[n]), most))


@lean
def _cell_count(cell: Floats, n: int, clock: float, content_count: float) -> float:
    return float(min(cell[n] * _fade((clock - cell[COUNTED_AT]) / SCALES[n]), content_count))


@lean
def _per_count(n: int, clock: float) -> float:
    """About one over the sum of all contents' counts on a scale, which turns a count into a rate."""
    return max(1 / SCALES[n], 0.5 / SCALES[n] + 1 / clock)


@lean
def _fade(age: float) -> float:
    """About exp(−age). It is faster, and gives the same bits on every machine."""
    fourth_root = 1 / (1 + age * (1 / 4 + age * (1 / 32)))
    root = fourth_root * fourth_root
    return root * root
