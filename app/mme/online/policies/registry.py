"""The policies that a network can name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

from mme.errors import InvalidInputError
from mme.model import Network
from mme.online.policies import algorithm1, baselines
from mme.online.policies.forecast import guard
from mme.online.policies.forecast import rule as forecast
from mme.online.tables.state import Decisions, State


@dataclass(frozen=True)
class Kernel:
    """A policy, joined to the decision loop."""

    run: Callable[[State, Decisions], None]
    guarantee: Callable[[int], float] | None = None
    """The worst ratio to the optimum for a content with this many requests."""
    notes: int = 0
    """How many numbers it keeps for each content."""
    shared: int = 0
    """How many numbers it keeps across contents."""
    needs_period: bool = False
    variant: int = 0
    """Tells apart policies that share `run`."""
    collaborative: bool = True
    """Whether a station may fetch from another."""
    separable: bool = False
    """Whether its answers for a content depend on neither other contents nor the clock."""


KERNELS: Final = {
    "potential": Kernel(algorithm1.run_potential, algorithm1.guarantee, separable=True),
    "forecast": Kernel(
        forecast.run_forecast, guard.guarantee, forecast.NOTES, forecast.SHARED, needs_period=True
    ),
    "origin": Kernel(baselines.run_baseline, variant=baselines.ORIGIN, separable=True),
    "everywhere": Kernel(baselines.run_baseline, variant=baselines.EVERYWHERE, separable=True),
    "local": Kernel(algorithm1.run_potential, collaborative=False, separable=True),
    "meyerson": Kernel(baselines.run_baseline, variant=baselines.MEYERSON, separable=True),
}


def kernel_of(network: Network) -> Kernel:
    kernel = KERNELS.get(network.policy)
    if kernel is None:
        raise InvalidInputError(
            f"policy: unknown policy {network.policy!r}; choose from {', '.join(KERNELS)}"
        )
    if kernel.needs_period and network.period_seconds is None:
        raise InvalidInputError(f"period_seconds: the policy {network.policy!r} needs it")
    return kernel


def needs_one_shard(network: Network) -> bool:
    """Whether the network's contents share a clock, a disk or what a policy learns, so cannot be split."""
    kernel = kernel_of(network)
    return bool(kernel.shared or kernel.needs_period or network.renew or network.has_capacities)
