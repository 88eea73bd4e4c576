"""Changes to who holds what that no request causes: preheats, releases, and the sizes that stations saw."""

from typing import Annotated, Self

from fastapi import Body, Response
from pydantic import Field, model_validator
from typing_extensions import TypedDict

from mme.api.parameters import Key, Name, TheController, make_router
from mme.api.replies import Json
from mme.model.values import Cost, Ids, Model, check_lengths
from mme.service.commit.commands import count_changed
from mme.service.commit.idempotency import Call

router = make_router("Copies")


class CopiesBody(Model):
    """Copies as columns of equal length."""

    station: Ids
    content: Ids

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        check_lengths(station=self.station, content=self.content)
        return self


class SizesBody(Model):
    """Contents and their sizes, as columns of equal length."""

    content: Ids
    size: Annotated[list[Cost | None], Field(fail_fast=True)]
    """In bytes. Null says that the content must not be cached."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        check_lengths(content=self.content, size=self.size)
        return self


class Preheated(TypedDict):
    """How many copies were ordered. Those that were there already are not counted."""

    ordered: int


class Released(TypedDict):
    """How many of the copies were held."""

    released: int


class SizesReported(TypedDict):
    """How many rows were taken."""

    reported: int


Copies = Annotated[CopiesBody, Body(examples=[{"station": ["b"], "content": ["video"]}])]


@router.post("/preheat", response_model=Preheated)
async def preheat(controller: TheController, name: Name, body: Copies, key: Key = None) -> Response:
    """Order these copies now, and bill them as `planned`. One row that cannot be held refuses them all."""
    answers = await controller.count(name, Call(body.station, body.content, key=key, command="preheat"))
    return Json(Preheated(ordered=count_changed(answers)))


@router.post("/releases", response_model=Released)
async def release(controller: TheController, name: Name, body: Copies, key: Key = None) -> Response:
    """These stations cannot hold these copies, and are not chosen for them again in this period."""
    answers = await controller.count(name, Call(body.station, body.content, key=key, command="release"))
    return Json(Released(released=count_changed(answers)))


@router.post("/sizes", response_model=SizesReported)
async def report_sizes(
    controller: TheController,
    name: Name,
    body: Annotated[SizesBody, Body(examples=[{"content": ["video"], "size": [700]}])],
    key: Key = None,
) -> Response:
    """What stations saw of some contents. A number sets a size only on a `measured` network."""
    await controller.count(name, Call([], body.content, key=key, command="sizes", sizes=body.size))
    return Json(SizesReported(reported=len(body.content)))
