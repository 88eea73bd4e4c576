"""Ragged tables: group `j` owns the rows from `start[j]` to `start[j + 1]`."""

import numpy as np

from mme.model.values import Ints


def owners(start: Ints) -> Ints:
    """The group of each row."""
    return np.repeat(np.arange(len(start) - 1), np.diff(start))


def starts(owner: Ints, groups: int) -> Ints:
    """The inverse of `owners`."""
    return np.append(0, np.cumsum(np.bincount(owner, minlength=groups)))


def select(start: Ints, groups: Ints) -> tuple[Ints, Ints]:
    """The `start` of a table of just these groups, and the rows that make it up."""
    lengths = start[groups + 1] - start[groups]
    new = np.append(0, np.cumsum(lengths))
    return new, np.arange(new[-1]) + np.repeat(start[groups] - new[:-1], lengths)
