"""The `mme` command, and the runner that `mme-loadgen` and `mme-station` share with it."""


def main() -> None:
    """Run `mme` with the arguments of this process, and exit with its status.

    The subcommands are imported here, so that the other two programs do not load them. Each of them imports
    its own work only when it runs, so that `--help` stays quick.
    """
    from mme.cli.backup import export, import_
    from mme.cli.serve import serve
    from mme.cli.solve import solve
    from mme.cli.terminal import make_app, run
    from mme.cli.topology import topology

    app = make_app("The controller for collaborative caching at base stations.")
    app.command()(serve)
    app.command()(topology)
    app.command()(solve)
    app.command()(export)
    app.command("import")(import_)
    run(app, "mme")
