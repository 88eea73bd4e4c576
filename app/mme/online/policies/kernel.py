"""What a built-in policy consists of."""

from collections.abc import Callable
from dataclasses import dataclass

from mme.model.values import Floats, Ints
from mme.online.policies.renewal import CarryOver, keep_what_paid
from mme.online.tables.needs import Needs
from mme.online.tables.state import Decisions, Numbers, State


@dataclass(frozen=True)
class Kernel(Needs):
    """A policy, joined to the decision loop. Its decisions must depend on durable state alone."""

    run: Callable[[State, Decisions], None]
    """Decides a batch."""
    summary: str = ""
    """What it does, in a sentence for people who choose a policy."""
    guarantee: Callable[[int], float] | None = None
    """The worst ratio to the optimum for a content with this many requests."""
    needs_period: bool = False
    separable: bool = False
    """Whether its answers for a content depend on neither other contents nor the clock."""

    on_hits: Callable[[State, Numbers, Numbers, Ints, Floats], None] | None = None
    """Hears of reported hits once they are counted: their stations, contents, counts and times."""
    carry_over: CarryOver = keep_what_paid
    """Says what outlives a period that renews."""
    renewing: "Kernel | None" = None
    """The kernel to use in its place on a network that renews."""
