"""The policies that a network can name. This is the only list of them."""

from typing import Final

from mme.errors import InvalidInputError
from mme.model import Network
from mme.online.policies import algorithm1, baselines
from mme.online.policies.forecast import rule as forecast
from mme.online.policies.kernel import Kernel
from mme.online.policies.value import rule as value

KERNELS: Final = {
    "potential": algorithm1.KERNEL,
    "forecast": forecast.KERNEL,
    "origin": baselines.ORIGIN,
    "everywhere": baselines.EVERYWHERE,
    "local": baselines.LOCAL,
    "meyerson": baselines.MEYERSON,
    "lru": baselines.LRU,
    "lru-nearest": baselines.LRU_NEAREST,
    "lru-hash": baselines.LRU_HASH,
    "value": value.KERNEL,
}


def kernel_of(network: Network) -> Kernel:
    """The kernel of the network's policy. Raises InvalidInputError if it is unknown or lacks its period."""
    kernel = KERNELS.get(network.policy)
    if kernel is None:
        raise InvalidInputError(
            f"policy: unknown policy {network.policy!r}; choose from {', '.join(KERNELS)}"
        )
    if kernel.needs_period and network.period_seconds is None:
        raise InvalidInputError(f"period_seconds: the policy {network.policy!r} needs it")
    return kernel.renewing if network.renew and kernel.renewing else kernel


def needs_one_shard(network: Network) -> bool:
    """Whether the network's contents share a clock, a disk or what a policy learns, so cannot be split."""
    kernel = kernel_of(network)
    return bool(not kernel.separable or kernel.shared or network.renew or network.has_capacities)
