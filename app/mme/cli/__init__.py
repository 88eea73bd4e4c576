"""The `mme` command. Each subcommand imports its work when it runs, so that `--help` stays quick."""

from mme.cli.terminal import make_app, run
from mme.cli.topology import topology

__all__ = ["main"]

_app = make_app("The controller for collaborative caching at base stations.")
_app.command()(topology)


def main() -> None:
    run(_app, "mme")
