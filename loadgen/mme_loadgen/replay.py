"""A trace against a controller over HTTP."""

import secrets
import time
from dataclasses import dataclass
from typing import Any, Final

from mme.errors import ConflictError, InvalidInputError
from mme.formats import Trace
from mme.formats.notes import Note, ignore
from mme.model import Content, CostMatrix, Network, Terms
from mme.offline import SolveOptions
from mme_client import Client
from mme_loadgen.hindsight import Hindsight
from mme_loadgen.load import Load, Pace, summary
from mme_loadgen.over_http import OverHttp
from mme_loadgen.results import Result
from mme_loadgen.runs import EXACTLY, run, warm_up_rows
from mme_loadgen.stages import Progress, quiet
from mme_loadgen.target import Target
from mme_loadgen.workloads import with_period

__all__ = ["Pace", "Replay", "Target", "replay"]


_IN_ORDER: Final = Pace()


@dataclass(frozen=True)
class Replay(Result):
    """The bill and the comparison cover the network's open period, and the rest covers this run.

    With a warm-up, or on a network that renews, everything covers this run.
    """

    network: str
    load: Load

    def as_json(self) -> dict[str, Any]:
        """A run with no comparison has only the fields that `simulate` gives, unless it is a load test."""
        if self.comparison or self.load["rate"] or self.load["connections"] > 1:
            return super().as_json() | {"network": self.network, "load": self.load}
        return super().as_json()


def replay(
    target: Target,
    network: Network,
    trace: Trace,
    *,
    name: str | None = None,
    pace: Pace = _IN_ORDER,
    compare: SolveOptions | None = EXACTLY,
    warm_up: float = 0,
    progress: Progress = quiet,
    note: Note = ignore,
) -> Replay:
    """Create the network, by default under a fresh name, and send it the trace.

    If it exists it is continued: it must equal `network`, and its contents keep their terms. `compare` and
    `warm_up` are as in `simulate`. Raises `ConflictError` if the network differs, `InvalidInputError` if an
    argument is wrong, and the SDK's errors.
    """
    left_out = warm_up_rows(warm_up, trace)
    if network.renew and compare is not None and pace.connections > 1:
        raise InvalidInputError(
            "calls on several connections overtake each other, so it is not known which requests a period "
            "has; use one connection, or leave out the comparison"
        )
    # The controller compares whole periods, and keeps only the latest, so the others are solved here.
    solved_here = bool(left_out or network.renew)
    existing = target.find(name)
    name = name or f"replay-{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{secrets.token_hex(3)}"
    with target.client() as client:
        if existing is None:
            client.put_network(name, with_period(network, trace).model_dump(exclude_defaults=True))
        else:
            check_same(name, existing, network)
        note(f"{'Continuing' if existing else 'Created'} network {name!r} at {client.url}")
        terms_matter = solved_here or (trace.size != 1).any()
        known = _known_terms(client, name, trace, progress, note) if existing and terms_matter else {}
        controller = OverHttp(target, client, name, network, trace, pace, known)
        if solved_here:
            result, bills = run(controller, trace, pace.batch, progress, left_out)
            if compare is not None:
                optima = Hindsight(CostMatrix(network), trace, known=known).solve(bills, compare, progress)
                result = result.beside(bills, optima, guarantee=None)
        else:
            result = controller.run_open_period(compare, progress)
    load = summary(controller.timings, len(trace), result.seconds, pace.connections, pace.rate)
    return Replay(**vars(result), network=name, load=load)


def _known_terms(client: Client, name: str, trace: Trace, progress: Progress, note: Note) -> dict[str, Terms]:
    """The terms of the contents that the network has already."""
    known: dict[str, Terms] = {}
    for row in client.contents(name):
        progress("Reading the network's contents", len(known), 0)
        fields = {key: value for key, value in row.items() if key in Content.model_fields}
        known[row["id"]] = Content.model_validate(fields).terms
    sizes = zip(trace.contents, trace.size.tolist(), strict=True)
    if kept := sum(content in known and float(known[content].size) != size for content, size in sizes):
        note(f"The network has other sizes than the trace for {kept:,} of the contents, and keeps them")
    return known


def check_same(name: str, existing: Network, wanted: Network) -> None:
    """Raise `ConflictError` if the two differ. A `wanted` network without a period takes any."""
    if wanted.period_seconds is None:
        wanted = wanted.model_copy(update={"period_seconds": existing.period_seconds})
    for part in Network.model_fields:
        if getattr(existing, part) != getattr(wanted, part):
            raise ConflictError(f"network {name!r} exists and differs in its {part}; it is never replaced")
