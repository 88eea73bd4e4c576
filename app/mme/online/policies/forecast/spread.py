"""Where a content's next misses will be: where its own were, shrunk toward where the network's are.

A station's *activity* is how many contents it has asked for. To a content's own misses a number of
*imaginary* ones is added, dealt to the stations by their activity. That number is the *shrinkage*. It is
small where each content keeps to a few stations and large where all spread alike, and is learned by maximum
likelihood. `memory` holds the log-likelihood of each shrinkage, and then the stations' activity.
"""

import math
from typing import Final

from mme._jit import lean
from mme.model.values import Floats
from mme.online.tables.state import NONE, State

_SHRINKAGES: Final = 11  # The candidates are _LEAST, twice that, four times that, and so on.
_LEAST: Final = 0.25
_USUAL: Final = 6  # This candidate is taken until there is evidence.
_BINS: Final = 2048  # If there are more stations than this, some share a count of activity.
MEMORY: Final = _SHRINKAGES + _BINS

_TELLING: Final = 64  # After this many, a content's misses say little more about the shrinkage.
_SAMPLE: Final = 128  # In a large network, about this many stations stand for all.


@lean
def learn(s: State, memory: Floats, row: int, i: int) -> tuple[float, float, float]:
    """Learn from a miss at station i, which the content's `row` already counts.

    Returns the content's misses, its imaginary misses, and the imaginary misses for each unit of activity.
    Holders are left out, as they miss no more.
    """
    stations = len(s.up)
    misses = everywhere = missing = 0.0
    for k in range(stations):
        place = s.places[row, k]
        active = activity(memory, stations, k)
        everywhere += active
        if place.source != k:
            missing += active
            misses += 0 if place.cell == NONE else s.cells[place.cell].misses

    own = s.cells[s.places[row, i].cell].misses
    here = activity(memory, stations, i)
    best, unit = -math.inf, 0.0
    candidate = _LEAST / everywhere
    for n in range(_SHRINKAGES):
        if 1 < misses <= _TELLING:
            memory[n] += math.log((own - 1 + candidate * here) / (misses - 1 + candidate * missing))
        score = memory[n] - 0.1 * (n - _USUAL) * (n - _USUAL)
        if score > best:
            best, unit = score, candidate
        candidate *= 2
    memory[_bin(stations, i)] += own == 1
    return misses, unit * (missing + (own == 1)), unit


@lean
def imagine_potentials(s: State, memory: Floats, row: int, i: int) -> None:
    """Set `s.scratch` to the potentials that one miss for each unit of activity would make.

    They are right only for stations whose copy would serve station i. That lets it skip each station that is
    too far from i for one copy to serve both. A station of the sample stands for those skipped before it.
    """
    stations = len(s.up)
    everywhere = weight = 0.0
    for k in range(stations):
        s.scratch[k] = 0.0
        everywhere += activity(memory, stations, k)
    radius = s.distance[i, s.places[row, i].source]
    for j in range(stations):
        weight += activity(memory, stations, j)
        if weight * _SAMPLE >= everywhere or j == stations - 1:
            distance = s.distance[j]
            present = distance[s.places[row, j].source]
            if present > 0 and s.distance[i, j] < radius + present:
                for k in range(stations):
                    s.scratch[k] += weight * max(present - distance[k], 0)
            weight = 0.0


@lean
def activity(memory: Floats, stations: int, k: int) -> float:
    """Returns how many contents station k has asked for, plus one, so that no station is ruled out."""
    return float(memory[_bin(stations, k)] + 1)


@lean
def _bin(stations: int, k: int) -> int:
    return _SHRINKAGES + (k if stations <= _BINS else k * _BINS // stations)
