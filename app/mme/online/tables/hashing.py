"""Randomness for policies. A hash, unlike a generator, has no state to commit or roll back."""

import numpy as np

from mme._jit import lean


@lean
def mix(state: np.uint64, value: int) -> np.uint64:
    """One step of SplitMix64: 64 bits that depend on every bit of both arguments."""
    z = state + np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))
