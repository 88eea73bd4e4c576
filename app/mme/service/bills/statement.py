"""One period's accounts, open or closed, of one shard or of a whole network."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Final, Self

import zstandard

from mme.model import Charges, Demand
from mme.online import Engine
from mme.online.periods.open_period import ClosedPeriod
from mme.online.periods.summing_bills import Accounts, Bill, By, add_up
from mme.online.policies.registry import kernel_of
from mme.service.storage.codec import Record, decode, encode_in_steps
from mme.service.topology import Topology

#: A closed period keeps these rows for good. Those by content would grow without bound.
PAST_GROUPINGS: Final[tuple[By, ...]] = ("provider", "station")

_CONTENT_BYTES: Final = 70  # for the id that goes with a cell


@dataclass(frozen=True)
class Statement:
    """A copy that later requests do not change. Its methods take time, and can run on another thread."""

    period: int
    topology: Topology
    accounts: Sequence[Accounts]
    """One for each shard."""
    start: float | None
    end: float | None
    served: dict[str, int]
    guaranteed: bool
    """Whether the policy has a proven bound, and nothing has happened that voids it."""
    closed_at: float | None = None
    """By the controller's clock. It is None while the period is open, and in format 1."""
    detailed: bool = True
    """Whether it has the demand and the bill by content. A period that was closed in format 1 does not."""

    @classmethod
    def of_open(cls, engine: Engine, topology: Topology) -> Self:
        """The statement of an engine's open period."""
        start, end = engine.period_bounds
        guaranteed = engine.guarantee(1) is not None
        return cls(engine.period, topology, [engine.accounts()], start, end, engine.served(), guaranteed)

    @classmethod
    def of_closed(cls, closed: ClosedPeriod, topology: Topology, closed_at: float) -> Self:
        """The statement of a period that an engine has closed."""
        guaranteed = closed.guarantee(1) is not None
        bounds = closed.start, closed.end
        return cls(closed.period, topology, [closed.accounts], *bounds, closed.served, guaranteed, closed_at)

    @classmethod
    def join(cls, parts: Sequence["Statement"]) -> Self:
        """A network's statement from those of its shards, which are of one period."""
        first = parts[0]
        # A shard that had no request knows nothing of the network's clock.
        clocked = [part for part in parts if part.start is not None] or parts
        return cls(
            first.period,
            first.topology,
            [accounts for part in parts for accounts in part.accounts],
            min((part.start for part in clocked if part.start is not None), default=None),
            max((part.end for part in clocked if part.end is not None), default=None),
            {source: sum(part.served.get(source, 0) for part in parts) for source in first.served},
            all(part.guaranteed for part in parts),
            first.closed_at,
            first.detailed,
        )

    @classmethod
    def from_record(cls, record: Record, present: Topology) -> Self:
        """The statement that `to_record` stored. It shares the `present` topology if that is its own."""
        topology = present if record["topology"] == present.text else Topology.parse(record["topology"])
        accounts = [Accounts.from_image(image, topology.costs) for image in record["accounts"]]
        fields: Record = record | {"topology": topology, "accounts": accounts}
        return cls(**fields)

    @classmethod
    def from_bytes(cls, data: bytes, present: Topology) -> Self:
        """The same as `from_record`, for what `to_bytes` returned."""
        return cls.from_record(decode(zstandard.decompress(data)), present)

    def to_bytes(self) -> bytes:
        """Its record, compressed."""
        return zstandard.compress(encode_in_steps(self.to_record()), 1)

    def to_record(self) -> Record:
        """The statement as it is stored."""
        fields = {name: getattr(self, name) for name in self.__match_args__}
        return fields | {"topology": self.topology.text, "accounts": [each.image() for each in self.accounts]}

    @property
    def nbytes(self) -> int:
        """An estimate of its memory."""
        return sum(each.cells.nbytes + _CONTENT_BYTES * len(each.contents) for each in self.accounts)

    @property
    def forgotten(self) -> Charges:
        """The part of the bill that is of contents that were forgotten to make room in memory."""
        return sum((accounts.forgotten for accounts in self.accounts), Charges())

    @functools.cached_property
    def lasting_bills(self) -> dict[By, Bill]:
        """The bills by provider and by station."""
        return {by: self.bill(by) for by in PAST_GROUPINGS}

    def total(self) -> Charges:
        """The whole bill."""
        return sum((accounts.total() for accounts in self.accounts), Charges())

    def bill(self, by: By) -> Bill:
        """The bill's rows, by provider, station or content."""
        return join_bills(accounts.bill(by) for accounts in self.accounts)

    def demand(self) -> Demand:
        """The period's requests, counted by content and station, without those for forgotten contents."""
        return Demand.join([accounts.demand() for accounts in self.accounts])

    def guarantee(self, demand: Demand) -> float | None:
        """The proven bound on the ratio to the optimum for that demand, if one holds."""
        bound = kernel_of(self.topology.network).guarantee
        return bound(demand.busiest) if bound and self.guaranteed else None


def join_bills(bills: Iterable[Bill]) -> Bill:
    """The sum of several bills, row by row."""
    return add_up(row for bill in bills for row in bill.items())
