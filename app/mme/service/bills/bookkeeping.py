"""What a network needs though nobody calls it: the close of a period that is over, and its bill filed."""

import logging
import time
import weakref
from typing import Final

from mme.errors import MmeError, NotFoundError
from mme.service.live_network import LiveNetwork
from mme.service.storage.catalog import Catalog

# After a failure, a network is left alone for this many times as long as the try took.
_PAUSE_FACTOR: Final = 10

_log = logging.getLogger(__name__)


class Bookkeeping:
    """Every replica does this for every network. The version check on a shard's log lets only one close."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._next_try: weakref.WeakKeyDictionary[LiveNetwork, float] = weakref.WeakKeyDictionary()

    async def attend(self, network: LiveNetwork) -> None:
        """Do what is due. A failure is logged, so that it does not hold up other networks."""
        started = time.monotonic()
        if started < self._next_try.get(network, 0):
            return
        try:
            if network.has_unfiled_periods or (await network.config.topology()).network.renew:
                await network.sync()
                await network.close_if_due()
                await network.closed_bills.file(self._catalog.check_whole)
        except NotFoundError:
            pass  # it has just been deleted
        except Exception as error:
            if network not in self._next_try:
                fields = {"network": network.config.name, "cause": str(error)}
                _log.warning(
                    "a period cannot be closed or filed yet",
                    extra=fields,
                    exc_info=not isinstance(error, MmeError),
                )
            self._next_try[network] = started + _PAUSE_FACTOR * (time.monotonic() - started)
        else:
            self._next_try.pop(network, None)
