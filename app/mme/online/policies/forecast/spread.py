"""Where a content's next misses will be: where its own were, shrunk toward where the network's are.

The network's spread counts for a number of imaginary misses, the shrinkage. It is small where each content
keeps to a few stations and large where all spread alike, and is learned by maximum likelihood.
"""

import math
from typing import Final

from mme._jit import lean
from mme.model.values import Floats
from mme.online.tables.state import NONE, State

# The log-likelihood of each shrinkage, then how many contents each station has asked for.
_SHRINKAGES: Final = 11  # _LEAST, doubled again and again
_LEAST: Final = 0.25
_USUAL: Final = 6  # the one that is taken without evidence
_BINS: Final = 2048  # more stations than this share them
MEMORY: Final = _SHRINKAGES + _BINS

_TELLING: Final = 64  # a content's later misses say little about the shrinkage
_SAMPLE: Final = 128  # stations that stand for the network in a large one


@lean
def learn(s: State, memory: Floats, row: int, i: int) -> tuple[float, float, float]:
    """Learn from a miss at i, already counted.

    Returns the content's misses, the imaginary ones, and how many of those go to each unit of `activity`.
    Holders are left out, as they miss no more.
    """
    stations, misses, everywhere, missing = len(s.up), 0.0, 0.0, 0.0
    for k in range(stations):
        place, active = s.places[row, k], activity(memory, stations, k)
        everywhere += active
        if place.source != k:
            missing += active
            if place.cell != NONE:
                misses += s.cells[place.cell].misses

    own, here = s.cells[s.places[row, i].cell].misses, activity(memory, stations, i)
    best, unit, trial = -math.inf, 0.0, _LEAST / everywhere
    for n in range(_SHRINKAGES):
        if 1 < misses <= _TELLING:
            memory[n] += math.log((own - 1 + trial * here) / (misses - 1 + trial * missing))
        score = memory[n] - 0.1 * (n - _USUAL) * (n - _USUAL)
        if score > best:
            best, unit = score, trial
        trial *= 2
    if own == 1:
        memory[_bin(stations, i)] += 1
    return misses, unit * (missing + (own == 1)), unit


@lean
def imagine_potentials(s: State, memory: Floats, row: int, i: int) -> None:
    """Set `s.scratch` to the potentials of one miss for each unit of activity, at stations that help i."""
    stations, potentials, everywhere = len(s.up), s.scratch, 0.0
    for k in range(stations):
        potentials[k] = 0.0
        everywhere += activity(memory, stations, k)
    radius, weight = s.distance[i, s.places[row, i].source], 0.0
    for j in range(stations):
        weight += activity(memory, stations, j)
        if weight * _SAMPLE >= everywhere or j == stations - 1:  # j stands for those skipped before it
            distance = s.distance[j]
            present = distance[s.places[row, j].source]
            if present > 0 and s.distance[i, j] < radius + present:  # else no copy helps both
                for k in range(stations):
                    potentials[k] += weight * max(present - distance[k], 0)
            weight = 0.0


@lean
def activity(memory: Floats, stations: int, k: int) -> float:
    count: float = memory[_bin(stations, k)]
    return count + 1


@lean
def _bin(stations: int, k: int) -> int:
    return _SHRINKAGES + (k if stations <= _BINS else k * _BINS // stations)
