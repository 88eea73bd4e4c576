"""`mme-loadgen demo`: a controller of its own, the paper's scenario, and the comparison."""

import contextlib
import signal
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Final

import typer

from mme.errors import UnavailableError
from mme_loadgen.cli.progress import say, show_progress

_STOPS: Final = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def demo(
    stay: Annotated[bool, typer.Option("--stay", help="Keep the controller running afterwards.")] = False,
) -> None:
    """Start a controller on a free port, replay the paper's scenario over HTTP, and print the comparison."""
    from mme_loadgen.processes import start_controller

    with _interruptible(), tempfile.TemporaryDirectory(prefix="mme-demo-") as folder:
        say("Starting a controller. The first start compiles its kernels, and takes longer.")
        with start_controller("--store", str(Path(folder, "mme.db"))) as controller:
            _show(controller.url)
            if stay:
                with contextlib.suppress(KeyboardInterrupt):
                    say(f"\nThe controller is at {controller.url}, and its API at /docs. Ctrl-C stops it.")
                    raise UnavailableError(f"the controller ended with status {controller.process.wait()}")


def _show(url: str) -> None:
    from mme_loadgen.cli.tables import load_facts, print_result
    from mme_loadgen.replay import Pace, Target, replay
    from mme_loadgen.workloads import random_network, zipf_trace

    network, target = random_network(), Target(url, token="")
    with show_progress() as progress:
        result = replay(
            target, network, zipf_trace(), name="demo", pace=Pace(batch=1), progress=progress, note=say
        )
    say("")
    print_result(network, result, *load_facts(result))


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Any signal to stop acts as Ctrl-C does, so that the servers and their files go too."""

    def interrupt(*_: object) -> None:
        for number in _STOPS[1:]:
            signal.signal(number, signal.SIG_IGN)
        signal.raise_signal(signal.SIGINT)

    # asyncio turns SIGINT into a clean cancellation only if it finds the default handler.
    before = [signal.signal(signal.SIGINT, signal.default_int_handler)]
    before += [signal.signal(number, interrupt) for number in _STOPS[1:]]
    try:
        yield
    finally:
        for number, handler in zip(_STOPS, before, strict=True):
            signal.signal(number, handler)
