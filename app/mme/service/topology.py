"""A network as the controller holds it: its description, its text and its cost matrix."""

import functools
import hashlib
from dataclasses import dataclass
from typing import Final

from mme.model import CostMatrix, Network
from mme.online.policies.registry import kernel_of
from mme.online.tables.id_index import StationIndex

FINGERPRINT_BYTES: Final = 6


@dataclass(frozen=True)
class Topology:
    """A network with its cost matrix."""

    text: str
    """The network as JSON, in one spelling, so that equal networks have equal texts."""
    network: Network
    costs: CostMatrix

    @classmethod
    def build(cls, network: Network, text: str | None = None) -> "Topology":
        """Work out the cost matrix. Raises `InvalidInputError` if the network cannot be run."""
        kernel_of(network)
        return cls(text or network.model_dump_json(), network, CostMatrix(network))

    @classmethod
    def parse(cls, text: str) -> "Topology":
        """The topology with that `text`."""
        return cls.build(Network.model_validate_json(text), text)

    @functools.cached_property
    def stations(self) -> StationIndex:
        """A fast way from stations' ids to their numbers."""
        return StationIndex(self.costs)

    @functools.cached_property
    def fingerprint(self) -> bytes:
        """A short name for this topology, by which receipts refer to it."""
        return fingerprint_of(self.text)


def matrix_bytes(network: Network) -> int:
    """The memory of a topology: its matrix, and the objects that describe it."""
    return 8 * len(network.stations) ** 2 + 1000 * (len(network.stations) + len(network.links))


def fingerprint_of(text: str) -> bytes:
    """The `fingerprint` of the topology with that text."""
    return hashlib.sha256(text.encode()).digest()[:FINGERPRINT_BYTES]
