"""The `mme` command, and the runner that `mme-loadgen` and `mme-station` share with it."""

from collections.abc import Callable
from typing import Final

_SUMMARY: Final = """The controller for collaborative caching at base stations.

Example: `mme serve --topology sites.csv`, and then `mme bill`
"""


def main() -> None:
    """Run `mme` with the arguments of this process, and exit with its status.

    The subcommands are imported here, so that the other two programs do not load them. Each of them imports
    its own work only when it runs, so that `--help` stays quick.
    """
    from mme.cli.backup import export, import_
    from mme.cli.operate import bills, compare, copies, networks, stations
    from mme.cli.serve import serve
    from mme.cli.solve import solve
    from mme.cli.terminal import make_app, run
    from mme.cli.topology import topology
    from mme.cli.trace import trace

    app = make_app(_SUMMARY)
    panels: dict[str, list[Callable[..., None]]] = {
        "The controller and its store": [serve, export, import_],
        "Look at a running controller": [
            networks.networks,
            stations.stations,
            bills.bill,
            bills.periods,
            compare.compare,
        ],
        "Change a running controller": [
            bills.close,
            copies.preheat,
            copies.purge,
            stations.drain,
            stations.undrain,
        ],
        "Files, with no controller": [topology, trace, solve],
    }
    for panel, commands in panels.items():
        for command in commands:
            app.command(command.__name__.removesuffix("_"), rich_help_panel=panel)(command)
    run(app, "mme")
