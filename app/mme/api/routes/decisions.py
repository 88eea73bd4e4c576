"""Requests and hits: the calls that count demand."""

from typing import Annotated, NotRequired, Self

from fastapi import Body, Response
from pydantic import Field, model_validator
from typing_extensions import TypedDict

from mme.api.parameters import Key, Name, TheController, make_router
from mme.api.replies import Json
from mme.model import DemandRows
from mme.model.values import Id, Ids, Model, Time, check_lengths
from mme.online import Answers
from mme.service.commit.idempotency import Call
from mme.service.controller import Controller

router = make_router("Decisions")

Times = Annotated[list[Time], Field(fail_fast=True)]


class RequestBody(Model):
    """A station lacks a content."""

    station: Id
    content: Id
    time: Time | None = None
    """In seconds. By default the server's clock."""


class BatchBody(Model):
    """Requests as columns of equal length."""

    station: Ids
    content: Ids
    time: Times | None = None

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        check_lengths(station=self.station, content=self.content, time=self.time)
        return self


class HitsBody(DemandRows):
    """Hits as columns of equal length."""

    time: Times | None = None
    """When the last of each row's hits happened."""

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        check_lengths(count=self.count, time=self.time)
        return self


class Answer(TypedDict):
    """Where to fetch from and, if a copy was ordered, who caches it and where that station fills from."""

    fetch_from: str
    cache_at: str | None
    fill_from: str | None
    hit: bool
    caching_cost: float
    attrition_cost: float
    evict: NotRequired[list[str]]


class HitsCounted(TypedDict):
    """How many requests the hits add up to."""

    requests: int


@router.post("/requests", response_model=Answer)
async def decide(
    controller: TheController,
    name: Name,
    body: Annotated[RequestBody, Body(examples=[{"station": "a", "content": "video"}])],
    key: Key = None,
) -> Response:
    """Where should this station fetch the content, and should someone cache it?"""
    times = None if body.time is None else [body.time]
    answers = await controller.count(name, Call([body.station], [body.content], times, key=key))
    return Json({field: column[0] for field, column in answers.items()})  # type: ignore[index]


@router.post("/requests/batch", response_model=Answers)
async def decide_batch(
    controller: TheController,
    name: Name,
    body: Annotated[BatchBody, Body(examples=[{"station": ["a", "c", "a"], "content": ["video"] * 3}])],
    key: Key = None,
) -> Response:
    """The same answers as if the rows were sent one by one, in order. One bad row refuses them all."""
    return await answer_batch(
        controller, name, Call(body.station, body.content, body.time, key=key, batch=True)
    )


async def answer_batch(controller: Controller, name: str, call: Call) -> Response:
    """Return the reply to a batch whose body has been checked. Raises as `Controller.count` does."""
    return Json(await controller.count(name, call))


@router.post("/hits", response_model=HitsCounted)
async def report_hits(
    controller: TheController,
    name: Name,
    body: Annotated[HitsBody, Body(examples=[{"station": ["b"], "content": ["video"], "count": [12]}])],
    key: Key = None,
) -> Response:
    """Count requests that stations served from their own copies. They change no potential."""
    await controller.count(name, Call(body.station, body.content, body.time, body.count, key=key))
    return Json(HitsCounted(requests=sum(body.count)))
