"""The `mme` command. Each subcommand imports its work when it runs, so that `--help` stays quick."""

from mme.cli.backup import export, import_
from mme.cli.serve import serve
from mme.cli.solve import solve
from mme.cli.terminal import make_app, run
from mme.cli.topology import topology

_app = make_app("The controller for collaborative caching at base stations.")
_app.command()(serve)
_app.command()(topology)
_app.command()(solve)
_app.command()(export)
_app.command("import")(import_)


def main() -> None:
    run(_app, "mme")
