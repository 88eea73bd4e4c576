"""A controller for collaborative caching at base stations. `Engine` and `solve` also work with no server.

The public API is what `__all__` lists, here and in `mme.model`, `mme.online`, `mme.offline` and
`mme.formats`, and the errors in `mme.errors`. Names are imported on first use, so that `mme --help` loads no
kernel.
"""

import importlib
from typing import TYPE_CHECKING, Final

from mme.errors import MmeError

if TYPE_CHECKING:
    from mme.formats import read_topology, read_trace
    from mme.model import Content, Link, Network, Station
    from mme.offline import compare, solve
    from mme.online import Engine

__all__ = [
    "Content",
    "Engine",
    "Link",
    "MmeError",
    "Network",
    "Station",
    "compare",
    "read_topology",
    "read_trace",
    "solve",
]

_PACKAGES: Final = ("mme.model", "mme.formats", "mme.online", "mme.offline")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for package in map(importlib.import_module, _PACKAGES) if name in __all__ else ():
            if name in package.__all__:
                return getattr(package, name)
        raise AttributeError(f"module 'mme' has no attribute {name!r}")
