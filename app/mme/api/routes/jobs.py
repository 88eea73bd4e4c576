"""Jobs: the comparison with the optimum, and solving a demand that is given whole."""

import asyncio
import functools
from typing import Annotated, Any, Final

from fastapi import Body, Request, Response
from pydantic import Field, StrictBool
from typing_extensions import TypedDict

from mme.api.parameters import TheController, TheNetwork, Wait, make_router, while_connected
from mme.api.replies import Json
from mme.api.routes.bills import PeriodOptimum
from mme.api.routes.networks import EXAMPLE
from mme.errors import BusyError
from mme.model import Charges, Demand
from mme.offline import ComparisonDocument, SolveBody, SolveDocument, SolveOptions, solve_document
from mme.offline.comparison import comparison_document
from mme.service import reports
from mme.service.controller import Controller
from mme.service.jobs import UNFINISHED, JobDocument, Status, Work
from mme.service.topology import matrix_bytes

router = make_router("Jobs", "/v1")


class CompareBody(SolveOptions):
    """Which period to compare, and the options of the solver."""

    plans: StrictBool = True
    """Whether the result lists each content's holders and sources."""
    period: Annotated[int, Field(strict=True, ge=1)] | None = None
    """The number of the period. By default the open one."""


class PeriodComparison(ComparisonDocument):
    """`left_out` counts the requests for contents that were forgotten. They are missing on both sides."""

    period: int
    left_out: int


class Job(TypedDict):
    """`progress` runs from 0 to 1. `result` is there once the job is `done`, and `error` if it `failed`.

    `optimum_bounds` is the range in which the search has narrowed the optimum down so far.
    """

    id: str
    status: Status
    progress: float
    optimum_bounds: list[float] | None
    result: PeriodComparison | SolveDocument | None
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
    """What a period's answers cost, beside the optimum for the same demand."""
    options = body or CompareBody()
    statement = await reports.statement(network, options.period)

    def period() -> tuple[Demand, Charges, float | None]:
        demand = statement.demand()
        return demand, statement.total() - statement.forgotten, statement.guarantee(demand)

    def compare(**hooks: Any) -> PeriodComparison:
        costs = statement.topology.costs
        document = comparison_document(costs, period, plans=options.plans, **options.arguments(), **hooks)
        return PeriodComparison(**document, period=statement.period, left_out=statement.forgotten.requests)

    async def prepare() -> Work:
        return compare

    async def keep_with_bill(result: PeriodComparison) -> None:
        offline = result["offline"]
        optimum = PeriodOptimum(
            total=offline["total"],
            lower_bound=offline["lower_bound"],
            status=offline["status"],
            online=result["online"]["total"],
        )
        await controller.note_optimum(network, statement.period, dict(optimum))

    job = await controller.jobs.submit(
        prepare,
        statement.nbytes,
        alone_always_fits=True,
        on_result=None if statement.closed_at is None else keep_with_bill,
    )
    return await _started(request, controller, job, wait)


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
        return functools.partial(solve_document, *await asyncio.to_thread(body.build), **body.arguments())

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


@router.post("/jobs/{job}/stop", **_REPLIES)
async def stop_job(controller: TheController, job: str) -> Response:
    """End a job's search now, with the best result so far. One that has finished stays as it is."""
    return _reply(await controller.jobs.finish_now(job))


async def _started(request: Request, controller: Controller, job: str, wait: float) -> Response:
    try:
        return _reply(await while_connected(request, controller.jobs.read(job, wait)))
    except BusyError:  # no room to wait, but the job has been accepted
        return _reply(await controller.jobs.read(job))


def _reply(job: JobDocument) -> Response:
    if job["status"] in UNFINISHED:
        return Json(job, 202, {"Location": f"/v1/jobs/{job['id']}"})
    return Json(job)
