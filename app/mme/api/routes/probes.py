"""Probes and metrics."""

from fastapi import Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from typing_extensions import TypedDict

from mme.api.parameters import TheController, make_router
from mme.api.replies import Json

router = make_router("Operations", "")


class Health(TypedDict):
    """The `status` is `ok`. A probe that fails gets an error instead."""

    status: str


@router.get("/healthz", response_model=Health)
async def health() -> Response:
    """The process is alive."""
    return Json(Health(status="ok"))


@router.get("/readyz", response_model=Health)
async def readiness(controller: TheController) -> Response:
    """Kernels are compiled, networks are loaded, and the store takes a write. Otherwise 503."""
    await controller.check_store()
    return Json(Health(status="ok"))


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(controller: TheController) -> Response:
    """This process's metrics, for Prometheus."""
    await controller.update_gauges()
    return Response(generate_latest(controller.context.metrics.registry), media_type=CONTENT_TYPE_LATEST)
