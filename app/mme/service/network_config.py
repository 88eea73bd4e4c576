"""What holds for a whole network: its topology, the period, and which stations are down.

A change is written here first, under a new revision. Then every shard adopts it, and only then is the call
answered. A replica that decides on older knowledge fails the shard's version check.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final, Literal

import zstandard

from mme.errors import AwayError, ConflictError, InvalidInputError, NotFoundError, PreconditionError
from mme.service.context import Context
from mme.service.storage.codec import Record
from mme.service.storage.journal import Document
from mme.service.storage.log_names import config_log
from mme.service.topology import Topology, fingerprint_of, matrix_bytes

#: What took a station down: its status call, missed heartbeats, or the operator.
Reason = Literal["status", "heartbeat", "drain"]

FINGERPRINT_BYTES: Final = 5

_ADDRESS: Final = "address:"
# Receipts refer to the topology that they were written under, so one that is replaced is kept under this
# prefix for as long as they are, and this many seconds more.
_FORMER: Final = "former:"
_FORMER_MARGIN_SECONDS: Final = 3600

_log = logging.getLogger(__name__)


class GoneError(NotFoundError):
    """The network was deleted while a call was using it."""

    def __init__(self) -> None:
        super().__init__("the network has been deleted")


@dataclass(frozen=True)
class Revision:
    """The configuration at one moment. Each number is the revision in which something last happened."""

    number: int
    topology: int
    network: str
    added: Mapping[str, int]
    """Every station, in order."""
    wiped: Mapping[str, int]
    down: Mapping[str, Reason]
    """The stations that are down for a reason of their own. See also `down_by`."""
    closed: list[tuple[float, str | None]]
    """When each close was asked for, and under which idempotency key. Renewals are not listed."""
    drained: Sequence[str] = ()

    @property
    def down_by(self) -> Mapping[str, Reason]:
        """Every station that is down, with the reason. A drain outranks the others."""
        return {**self.down, **dict.fromkeys(self.drained, "drain")}

    def check_station(self, station: str) -> None:
        """Raise `NotFoundError` unless the network has that station."""
        if station not in self.added:
            raise NotFoundError(f"unknown station {station!r}")


_REQUIRED_FIELDS: Final = frozenset(Revision.__match_args__) - {"drained"}  # format 1 has no drains


class NetworkConfig:
    """One network's configuration, as this process last read or wrote it."""

    def __init__(self, context: Context, uid: str, name: str) -> None:
        self.name: Final = name
        self.uid: Final = uid
        self._context = context
        self._document = Document(context.store, config_log(uid))
        self._topology: Topology | None = None
        self._building = asyncio.Lock()
        self._gone = False
        self._parsed: tuple[Mapping[str, Any], Revision] | None = None
        self._memory_users: set[object] = set()

    @property
    def now(self) -> Revision:
        """The configuration as of the last `sync` or change. Raises `GoneError` or `AwayError`."""
        if self._gone:
            raise GoneError
        if self.away:
            raise AwayError(f"the log {config_log(self.uid)} is missing or damaged")
        values = self._document.values
        if self._parsed is None or self._parsed[0] is not values:
            fields = {name: values[name] for name in Revision.__match_args__ if name in values}
            self._parsed = values, Revision(**fields)
        return self._parsed[1]

    @property
    def away(self) -> bool:
        """Whether the configuration has not been read yet, or was missing or damaged at the last look."""
        return self._document.away or not self._document.values.keys() >= _REQUIRED_FIELDS

    @property
    def values(self) -> Mapping[str, Any]:
        """All that is stored."""
        return self._document.values

    @property
    def etag(self) -> str:
        """The HTTP entity tag of the topology."""
        return f'"{self.uid}-{self.now.topology}"'

    def check_etag(self, etags: Collection[str]) -> None:
        """Raise `PreconditionError` unless one of `etags` is the present one, or `*`."""
        if "*" not in etags and self.etag not in etags:
            raise PreconditionError(f"If-Match: the network's ETag is now {self.etag}")

    async def sync(self) -> Revision:
        """Read what other replicas have written, and return `now`."""
        await self._document.sync()
        return self.now

    async def topology(self, text: str | None = None) -> Topology:
        """The present topology, or the one with that text. All shards share one matrix."""
        text = text or self.now.network
        async with self._building:
            topology = self._topology
            if topology is None or topology.text != text:
                topology = await asyncio.to_thread(Topology.parse, text)
                self._remember(topology)
            return topology

    async def former_topology(self, fingerprint: bytes) -> Topology:
        """The topology that a receipt refers to. Raises `ConflictError` if the store has lost it."""
        if fingerprint_of((await self.sync()).network) == fingerprint:
            return await self.topology()
        if not (former := self.values.get(_FORMER + fingerprint.hex())):
            raise ConflictError(
                "Idempotency-Key: this key was used under a topology that is no longer known, "
                "so its answer cannot be repeated; nothing is counted again"
            )
        return await asyncio.to_thread(Topology.parse, zstandard.decompress(former["text"]).decode())

    def addresses(self) -> dict[str, str]:
        """The address of every station that has sent a heartbeat. It is empty if the station gave none."""
        values = self._document.values
        return {key.removeprefix(_ADDRESS): values[key] for key in values if key.startswith(_ADDRESS)}

    def address(self, station: str) -> str | None:
        """A station's entry in `addresses`, or None."""
        return self._document.values.get(_ADDRESS + station)

    async def create(self, topology: Topology) -> None:
        """Write the first revision."""
        first = Revision(1, 1, topology.text, dict.fromkeys(topology.costs.stations, 1), {}, {}, [])
        await self._document.create(vars(first))
        self._remember(topology)

    async def set_topology(self, topology: Topology, etags: Collection[str]) -> None:
        """Write a new topology. Raises as `check_etag` does."""

        def change(now: Revision) -> Record:
            self.check_etag(etags)
            if topology.text == now.network:
                return {}
            stations = topology.costs.index
            return (
                self._retired(now.network)
                | {
                    "topology": now.number + 1,
                    "network": topology.text,
                    "added": {station: now.added.get(station, now.number + 1) for station in stations},
                    "wiped": _only(now.wiped, stations),
                    "down": _only(now.down, stations),
                    "drained": [station for station in now.drained if station in stations],
                }
                | {_ADDRESS + station: None for station in now.added if station not in stations}
            )

        await self._revise(change)
        self._remember(topology)

    async def set_status(
        self, stations: Collection[str], *, up: bool, reason: Reason, wiped: bool = False
    ) -> bool:
        """Write the stations' status, and return whether it changed.

        Heartbeats never override a status call that took a station down.
        """

        def change(now: Revision) -> Record:
            down = dict(now.down)
            for station in stations:
                now.check_station(station)
                if reason == "status" or down.get(station) != "status":
                    down.pop(station, None)
                    down |= {} if up else {station: reason}
            lost = dict.fromkeys(stations if wiped else (), now.number + 1)
            return {"down": down, "wiped": {**now.wiped, **lost}} if lost or down != now.down else {}

        return await self._revise(change)

    async def set_drained(self, station: str, drained: bool, key: str | None) -> None:
        """Start or end a station's drain, unless that key has done so.

        Raises `NotFoundError` for an unknown station, and `InvalidInputError` if the key had another use.
        """

        def change(now: Revision) -> Record:
            now.check_station(station)
            earlier = self.values.get("drain_keys", {})  # for each: the time, the station, and `drained`
            keys = {old: use for old, use in earlier.items() if self._is_recent(use[0])}
            if key in keys:
                if keys[key][1:] != [station, drained]:
                    raise InvalidInputError("Idempotency-Key: this key has been used with another call")
                return {}
            if key is not None:
                keys[key] = [time.time(), station, drained]
            others = [other for other in now.drained if other != station]
            return {"drained": [*others, station] if drained else others, "drain_keys": keys}

        await self._revise(change)

    async def set_address(self, station: str, address: str | None) -> None:
        """Note that a station sends heartbeats. Without an address, it keeps the one that it had."""

        def change() -> Record:
            self.now.check_station(station)
            return {_ADDRESS + station: address or self.address(station) or ""}

        await self._document.update(change)

    async def close_period(self, key: str | None) -> int:
        """Ask for a close, unless that key just has. Returns the place of its entry in `closed`."""

        def change(now: Revision) -> Record:
            repeated = key is not None and any(key == used and self._is_recent(at) for at, used in now.closed)
            return {} if repeated else {"closed": [*now.closed, (time.time(), key)]}

        await self._revise(change)
        return max(number for number, (_, used) in enumerate(self.now.closed) if used == key)

    async def recover(self, number: int, periods: int, topologies: Collection[str]) -> bool:
        """Write a revision above `number`, the newest that a shard has adopted, unless there is one.

        A failover of the store can lose a revision that shards have already adopted. They would then take the
        next one for old, and skip it. The `periods` that they closed stay closed. In all else, including
        their `topologies`, they return to what is written here.
        """

        def change() -> Record:
            now = self.now
            if now.number >= number and len(now.closed) >= periods:
                return {}
            return {
                "number": (following := max(number, now.number) + 1),
                "topology": now.topology if set(topologies) == {now.network} else following,
                "closed": now.closed + [(time.time(), None)] * (periods - len(now.closed)),
            }

        return await self._document.update(change)

    def log(self, event: str, **fields: object) -> None:
        """Log something that happened to this network."""
        _log.info(event, extra={"network": self.name, **fields})

    def count_memory(self, user: object, size: int) -> None:
        """Say how many bytes a part of this network takes. A commit that outlives the network counts none."""
        if not self._gone:
            self._memory_users.add(user)
            self._context.count_memory(user, size)

    def forget(self) -> None:
        """Note that the network has been deleted: `now` raises `GoneError`, and its memory counts no more."""
        self._gone = True
        while self._memory_users:
            self._context.count_memory(self._memory_users.pop(), 0)

    async def _revise(self, change: Callable[[Revision], Record]) -> bool:
        def numbered() -> Record:
            changes = change(self.now)
            return changes and changes | {"number": self.now.number + 1}

        return await self._document.update(numbered)

    def _retired(self, text: str) -> Record:
        """The changes that keep this topology for the receipts, and drop those that none needs any more."""
        now = time.time()
        expired = [key for key in self.values if key.startswith(_FORMER) and self.values[key]["until"] < now]
        until = now + self._context.settings.idempotency_ttl + _FORMER_MARGIN_SECONDS
        former = {"text": zstandard.compress(text.encode()), "until": until}
        return dict.fromkeys(expired) | {_FORMER + fingerprint_of(text).hex(): former}

    def _is_recent(self, moment: float) -> bool:
        """Whether an idempotency key that was used then still counts."""
        return time.time() - moment < self._context.settings.idempotency_ttl

    def _remember(self, topology: Topology) -> None:
        self._topology = topology
        self.count_memory(self, matrix_bytes(topology.network))


def _only(values: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key in keys}
