"""The `mme-loadgen` command. Each subcommand imports its work when it runs, so that `--help` stays quick."""

from mme.cli.terminal import make_app, run
from mme_client import ClientError
from mme_loadgen.cli.demo import demo
from mme_loadgen.cli.paper import paper
from mme_loadgen.cli.policies import policies
from mme_loadgen.cli.replay import replay
from mme_loadgen.cli.simulate import simulate
from mme_loadgen.cli.users import users

_app = make_app(
    "Run workloads against the controller, and set their cost beside the optimum.\n\n"
    "Example: `mme-loadgen simulate`"
)
_app.command()(demo)
_app.command()(simulate)
_app.command()(replay)
_app.command()(users)
_app.command()(policies)
_app.command()(paper)


def main() -> None:
    """Run the command, and turn an error into one line and an exit status."""
    run(_app, "mme-loadgen", (ClientError,))
