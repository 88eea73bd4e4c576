"""The `mme` command. Each subcommand imports its work when it runs, so that `--help` stays quick."""

from mme.cli.terminal import make_app, run

__all__ = ["main"]

_app = make_app("The controller for collaborative caching at base stations.")


def main() -> None:
    run(_app, "mme")
