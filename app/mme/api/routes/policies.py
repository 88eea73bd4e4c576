"""The policies that a network can name."""

from fastapi import Response
from typing_extensions import TypedDict

from mme.api.parameters import make_router
from mme.api.replies import Json
from mme.online.policies.registry import KERNELS

router = make_router("Networks", "/v1")


class PolicyDocument(TypedDict):
    """A policy. The flags say whether it needs `period_seconds`, has a proven bound, and keeps potentials."""

    name: str
    summary: str
    needs_period: bool
    guarantee: bool
    potentials: bool


class PolicyList(TypedDict):
    """Every policy."""

    policies: list[PolicyDocument]


@router.get("/policies", response_model=PolicyList)
async def list_policies() -> Response:
    """Every policy, the default first."""
    policies = [
        PolicyDocument(
            name=name,
            summary=kernel.summary,
            needs_period=kernel.needs_period,
            guarantee=kernel.guarantee is not None,
            potentials=kernel.potentials,
        )
        for name, kernel in KERNELS.items()
    ]
    return Json(PolicyList(policies=policies))
