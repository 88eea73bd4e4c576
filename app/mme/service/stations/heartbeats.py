"""A station that has ever sent a heartbeat is down once they stop, and up when they resume."""

import contextlib
import logging
import time
from collections.abc import Iterable

from mme.errors import UnavailableError
from mme.service.context import Context
from mme.service.live_network import LiveNetwork
from mme.service.network_config import GoneError
from mme.service.storage.log_names import heartbeats_log
from mme.store import Memos

_log = logging.getLogger(__name__)


class Heartbeats:
    """Records heartbeats as memos that expire, and takes down the stations whose memo is gone."""

    def __init__(self, context: Context) -> None:
        self._leases = context.leases
        self._timeout = context.settings.heartbeat_timeout
        # For each network, the start and the end of the latest stretch of time in which the store was taking
        # heartbeats. Only in such a stretch does silence say anything about a station.
        self._listening: dict[LiveNetwork, tuple[float, float]] = {}

    async def beat(self, network: LiveNetwork, station: str, address: str | None, wiped: bool) -> None:
        """Take a station's heartbeat. Raises `NotFoundError` for an unknown station."""
        network.config.now.check_station(station)
        await self.renew(network, station)  # first, or the station would be watched and silent for a moment
        await network.config.set_address(station, address)
        if wiped or network.config.now.down.get(station) == "heartbeat":
            await network.set_status([station], up=True, reason="heartbeat", wiped=wiped)

    async def renew(self, network: LiveNetwork, station: str) -> None:
        """Count the station as alive for one more time-out."""
        await self._leases.put_memos(heartbeats_log(network.config.uid), Memos({station: b""}, self._timeout))

    async def find_silent(self, networks: Iterable[LiveNetwork]) -> None:
        """Take down the stations that are silent. Call this several times in each time-out."""
        earlier, self._listening = self._listening, {}
        for network in networks:
            with contextlib.suppress(UnavailableError, GoneError):  # the others may be on other servers
                self._listening[network] = await self._listen(network, earlier.get(network))

    async def _listen(self, network: LiveNetwork, earlier: tuple[float, float] | None) -> tuple[float, float]:
        down = network.config.now.down
        watched = [station for station in network.config.addresses() if station not in down]
        if watched:
            await self.renew(network, "")  # this raises if the store is full and takes no heartbeats
        alive = await self._leases.get_memos(heartbeats_log(network.config.uid), watched) if watched else {}
        now = time.monotonic()
        # After a start, a stall or an outage of the store, it is the controller that was not listening.
        since = earlier[0] if earlier and now - earlier[1] <= self._timeout / 2 else now
        silent = [station for station in watched if station not in alive]
        if silent and now - since >= self._timeout:
            await network.set_status(silent, up=False, reason="heartbeat")
            _log.warning("stations missed their heartbeats", extra={"stations": silent})
        return since, now
