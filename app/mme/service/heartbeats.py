"""A station that has ever sent a heartbeat is down once they stop, and up when they resume."""

import logging
import time
from collections.abc import Iterable

from mme.service.context import Context
from mme.service.network import LiveNetwork
from mme.store import Memos

_log = logging.getLogger(__name__)


class Heartbeats:
    def __init__(self, context: Context) -> None:
        self._leases, self._timeout = context.leases, context.settings.heartbeat_timeout
        self._listening_since = self._last_round = time.monotonic()

    async def beat(self, network: LiveNetwork, station: str, address: str | None, wiped: bool) -> None:
        await network.config.set_address(station, address)
        await self.renew(network, station)
        if wiped or network.config.now.down.get(station) == "heartbeat":
            await network.set_status([station], up=True, reason="heartbeat", wiped=wiped)

    async def renew(self, network: LiveNetwork, station: str) -> None:
        await self._leases.put_memos(_log_of(network), Memos({station: b""}, self._timeout))

    async def find_silent(self, networks: Iterable[LiveNetwork]) -> None:
        """Called several times in a time-out, for as long as the store answers."""
        now = time.monotonic()
        # After a start, a stall or an outage of the store, it is the controller that was not listening.
        if now - self._last_round > self._timeout / 2:
            self._listening_since = now
        self._last_round = now
        if now - self._listening_since < self._timeout:
            return
        for network in networks:
            down = network.config.now.down
            watched = [station for station in network.config.addresses() if station not in down]
            alive = await self._leases.get_memos(_log_of(network), watched) if watched else {}
            if silent := [station for station in watched if station not in alive]:
                await network.set_status(silent, up=False, reason="heartbeat")
                _log.warning("stations missed their heartbeats", extra={"stations": silent})


def _log_of(network: LiveNetwork) -> str:
    return f"{network.config.uid}/heartbeats"
