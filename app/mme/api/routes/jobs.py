"""Jobs: the comparison with the optimum, and solving a demand that is given whole."""

import asyncio
import functools
from typing import Annotated, Any, Final

from fastapi import Body, Request, Response
from pydantic import StrictBool
from typing_extensions import TypedDict

from mme.api.parameters import TheController, TheNetwork, Wait, make_router, while_connected
from mme.api.replies import Json
from mme.api.routes.networks import EXAMPLE
from mme.errors import BusyError
from mme.model import Charges, Demand
from mme.offline import ComparisonDocument, SolveBody, SolveDocument, SolveOptions, solve_document
from mme.offline.comparison import comparison_document
from mme.service import reports
from mme.service.controller import Controller
from mme.service.jobs import UNFINISHED, JobDocument, Status, Work
from mme.service.network_config import matrix_bytes

router = make_router("Jobs", "/v1")


class CompareBody(SolveOptions):
    plans: StrictBool = True
    """Whether the result lists each content's holders and sources."""


class Job(TypedDict):
    """`progress` runs from 0 to 1. `result` is there once the job is `done`, and `error` if it `failed`."""

    id: str
    status: Status
    progress: float
    result: ComparisonDocument | SolveDocument | None
    error: str | None


_REPLIES: Final[dict[str, Any]] = {
    "response_model": Job,
    "responses": {202: {"model": Job, "description": "Not finished yet; `Location` says where to ask."}},
}
_SOLVE_EXAMPLE: Final = {
    "network": EXAMPLE,
    "demand": {"station": ["a", "b", "c"], "content": ["video"] * 3, "count": [2, 1, 7]},
}


@router.post("/networks/{name}/compare", **_REPLIES)
async def compare_with_optimum(
    request: Request,
    controller: TheController,
    network: TheNetwork,
    wait: Wait,
    body: Annotated[CompareBody | None, Body(examples=[{"time_limit": 60, "gap": 0.001}])] = None,
) -> Response:
    """What the answers so far cost, beside the optimum for the same demand."""
    options = body or CompareBody()

    async def prepare() -> Work:
        statement = await reports.statement(network)

        def period() -> tuple[Demand, Charges, float | None]:
            demand = statement.demand()
            return demand, statement.total(), statement.guarantee(demand)

        return functools.partial(
            comparison_document, statement.costs, period, plans=options.plans, **_of(options)
        )

    return await _started(
        request, controller, await controller.jobs.submit(prepare, network.cell_bytes()), wait
    )


@router.post("/solve", **_REPLIES)
async def solve(
    request: Request,
    controller: TheController,
    wait: Wait,
    body: Annotated[SolveBody, Body(examples=[_SOLVE_EXAMPLE])],
) -> Response:
    """The optimum, with and without collaboration, for a network and a demand that are not stored."""
    controller.context.check_ids("network.stations", (station.id for station in body.network.stations))
    controller.context.check_ids("demand.content", body.demand.content)

    async def prepare() -> Work:
        return functools.partial(solve_document, *await asyncio.to_thread(body.build), **_of(body))

    return await _started(
        request, controller, await controller.jobs.submit(prepare, matrix_bytes(body.network)), wait
    )


@router.get("/jobs/{job}", **_REPLIES)
async def get_job(request: Request, controller: TheController, job: str, wait: Wait) -> Response:
    """A job, with its result once it is done."""
    return _reply(await while_connected(request, controller.jobs.read(job, wait)))


@router.delete("/jobs/{job}", **_REPLIES)
async def cancel_job(controller: TheController, job: str) -> Response:
    """Cancel a job. One that has finished stays as it is."""
    return _reply(await controller.jobs.cancel(job))


def _of(options: SolveOptions) -> dict[str, Any]:
    return {field: getattr(options, field) for field in SolveOptions.model_fields}


async def _started(request: Request, controller: Controller, job: str, wait: float) -> Response:
    try:
        return _reply(await while_connected(request, controller.jobs.read(job, wait)))
    except BusyError:  # no room to wait, but the job has been accepted
        return _reply(await controller.jobs.read(job))


def _reply(job: JobDocument) -> Response:
    if job["status"] in UNFINISHED:
        return Json(job, 202, {"Location": f"/v1/jobs/{job['id']}"})
    return Json(job)
