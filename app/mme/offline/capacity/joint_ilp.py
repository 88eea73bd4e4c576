"""The paper's integer linear program for all contents at once, with one more constraint for each station."""

from typing import Final

import numpy as np
from scipy.sparse import csr_array

from mme.model.values import Ints
from mme.offline.capacity.kernels.stations import Instance
from mme.offline.capacity.problem import UNLIMITED, Space
from mme.offline.ragged import owners, starts
from mme.offline.search.ilp import Ilp

# HiGHS counts a station's room in at most this many units, which its tolerances can tell apart.
_MOST_ROOM: Final = 2**22


class JointIlp:
    """The model whose facilities are the `copies` that could pay, each the number content × K + station.

    Sizes are rounded down where they have too many digits for HiGHS. That keeps its bound valid, but a plan
    of its may be slightly too large. `exclude` rules such a plan out.
    """

    def __init__(self, instance: Instance, space: Space, most_arcs: float) -> None:
        """Raises `MemoryError`, before it takes much, if the model would have more than `most_arcs` arcs."""
        self._space: Final = space
        stations = len(space.room)
        content = owners(instance.start)
        rows_by_station, arcs = [], 0
        for k in range(stations):
            saving = np.maximum(0, instance.origin - instance.rate * instance.distance_to[k, instance.client])
            pays = np.add.reduceat(saving, instance.start[:-1]) > instance.prices[instance.price_list, k]
            pays &= space.allows(np.arange(len(pays)), np.array([k]))
            rows_by_station.append(np.flatnonzero(pays[content] & (saving > 0)))
            arcs += len(rows_by_station[k])
            if arcs > most_arcs:
                raise MemoryError
        row = np.concatenate(rows_by_station)
        station = np.repeat(np.arange(stations), list(map(len, rows_by_station)))
        self.copies, facility = np.unique(content[row] * stations + station, return_inverse=True)
        self._content, self._holder = np.divmod(self.copies, stations)
        size = instance.size
        self._unlimited: Final = Ilp(
            opening=instance.prices[instance.price_list[self._content], self._holder] * size[self._content],
            client=row,
            facility=facility,
            cost=instance.rate[row]
            * instance.distance_to[station, instance.client[row]]
            * size[content[row]],
            origin=instance.origin * size[content],
        )
        #: Each limit is some facilities, their coefficients, and the most that the open ones may add up to.
        self._limits: Final[list[tuple[Ints, Ints, int]]] = []
        for k, room in enumerate(space.room):
            if room != UNLIMITED:
                here = np.flatnonzero(self._holder == k)
                unit = room // _MOST_ROOM + 1
                weight = (space.weight[self._content[here]] // unit).astype(np.int64)
                self._limits.append((here, weight, room // unit))

    def model(self) -> Ilp:
        """The model as it stands, with all that has been excluded."""
        facilities, coefficients, most = zip(*self._limits, strict=True)
        limit = np.repeat(np.arange(len(most)), list(map(len, facilities)))
        parts = (
            np.concatenate(coefficients).astype(float),
            np.concatenate(facilities),
            starts(limit, len(most)),
        )
        matrix = csr_array(parts, shape=(len(most), len(self.copies)))
        return self._unlimited._replace(limits=(matrix, np.array(most, float)))

    def exclude(self, opened: Ints) -> bool:
        """Rule out these facilities' set at each station where it does not fit. Say if there was one."""
        overfull = self._space.overfull(self.copies[opened])
        for k in overfull:
            here = opened[self._holder[opened] == k]
            self._limits.append((here, np.ones(len(here), np.int64), len(here) - 1))
        return bool(overfull)
