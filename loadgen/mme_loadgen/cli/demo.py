"""`mme-loadgen demo`: the whole system on free ports, the paper's scenario, and the comparison."""

import contextlib
import shlex
import signal
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Final

import typer

from mme.cli.progress import say, show_progress

_NAME: Final = "demo"
_LIVE: Final = "live"
_STOPS: Final = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def demo(
    stay: Annotated[
        bool,
        typer.Option(
            "--stay",
            help="Afterwards, run a network with finite disks and renewing periods, under steady traffic.",
        ),
    ] = False,
) -> None:
    """Start a controller, an origin and ten stations, play the paper's users, and print the comparison.

    Example: `mme-loadgen demo --stay`
    """
    from mme_loadgen.cli.users import exit_on_fault, print_visits
    from mme_loadgen.processes import start_controller
    from mme_loadgen.stations import start_origin, start_stations
    from mme_loadgen.target import Target
    from mme_loadgen.users import play_users
    from mme_loadgen.workloads import random_network, zipf_trace

    network = random_network()
    trace = zipf_trace()
    with _interruptible(), contextlib.ExitStack() as started:
        folder = Path(started.enter_context(tempfile.TemporaryDirectory(prefix="mme-demo-")))
        say("Starting a controller. The first start compiles its kernels, and takes longer.")
        controller = started.enter_context(start_controller("--store", str(folder / "mme.db")))
        target = Target(controller.url, token="")
        with target.client() as client:
            client.put_network(_NAME, network.model_dump(exclude_defaults=True))
        say(f"Created network {_NAME!r} at {controller.url}")
        origin = started.enter_context(start_origin()).url
        stations = started.enter_context(start_stations(controller.url, _NAME, origin, folder / "stations"))
        say(f"Started an origin at {origin} and {len(network.stations)} stations at {stations.url}")
        with show_progress() as progress:
            visits = play_users(target, _NAME, trace, origin=origin, progress=progress)
        say("")
        print_visits(network, visits)
        exit_on_fault(visits)
        if stay:
            with contextlib.suppress(KeyboardInterrupt):
                _stay(controller.url, origin, folder / "stations")
        else:
            program = sys.argv[0] if Path(sys.argv[0]).name == "mme-loadgen" else "mme-loadgen"
            print(f"\nNext, watch a running network on the dashboard: {shlex.quote(program)} demo --stay")


def _stay(url: str, origin: str, cache: Path) -> None:
    """Run a second network as an operator would, under steady traffic, until interrupted."""
    import asyncio

    from mme_client import Client
    from mme_loadgen.live_demo import PERIOD_SECONDS, RATE, keep_busy, live_workload
    from mme_loadgen.stations import start_stations

    network, trace = live_workload()
    with Client(url, token="") as client:
        client.put_network(_LIVE, network.model_dump(exclude_defaults=True))
    with start_stations(url, _LIVE, origin, cache) as stations:
        example = f"{stations.url}/stations/{network.stations[0].id}/contents/{trace.contents[0]}"
        say(f"\nNetwork {_LIVE!r} now serves {RATE} requests a second, with measured sizes and finite disks.")
        say(f"Its periods renew every {PERIOD_SECONDS} seconds.")
        say(f"Fetch a content:  curl -sS -D - -o /dev/null {example}")
        say(f"Read its bill:    mme bill --url {url} --network {_LIVE}")
        say(f"The dashboard is at {url}/#network={_LIVE}, and the API at /docs. Ctrl-C stops it all.")
        asyncio.run(keep_busy(url, _LIVE, stations.url))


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
