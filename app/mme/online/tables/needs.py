"""What a policy asks of the tables."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Needs:
    """The part of a policy's `Kernel` that says how its tables are laid out and kept up."""

    variant: int = 0
    """Tells apart policies that share `run`."""

    notes: int = 0
    """How many numbers it keeps for each content."""
    cell_notes: int = 0
    """How many it keeps for each cell."""
    shared: int = 0
    """How many it keeps across contents."""
    shared_per_station: int = 0
    """How many more it keeps there for each station."""
    scratch_per_station: int = 1

    collaborative: bool = True
    """Whether a station may fetch from another."""
    prefers_holders: bool = False
    """Whether a holder serves a request even where the origin is nearer."""
    potentials: bool = True
    """Whether it reads the potentials. Keeping them up takes time."""
    sampled: bool = False
    """Whether it evicts by itself, sampling the slots of a disk. See `tables/disks.py`."""
