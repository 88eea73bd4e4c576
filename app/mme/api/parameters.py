"""What the routes take from a call, declared once."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from typing import Annotated, Any, TypeVar
from urllib.parse import unquote_to_bytes

from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response
from fastapi.routing import APIRoute
from pydantic import AfterValidator
from starlette.requests import ClientDisconnect

from mme.errors import InvalidInputError
from mme.model.values import check_id
from mme.service.controller import Controller
from mme.service.live_network import LiveNetwork

_T = TypeVar("_T")


class _ReadRequest(Request):
    """A request whose body the front has already read and parsed."""

    async def body(self) -> bytes:
        return b"" if self.scope["mme.body"] is None else b"read"

    async def json(self) -> Any:
        return self.scope["mme.body"]


class _Route(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_read(request: Request) -> Response:
            return await handle(_ReadRequest(request.scope, request.receive))

        return handle_read


def make_router(tag: str, prefix: str = "/v1/networks/{name}") -> APIRouter:
    """A router whose routes take the body that the front has parsed. `tag` groups them in OpenAPI."""
    return APIRouter(prefix=prefix, tags=[tag], route_class=_Route)


def decode_segment(segment: str) -> str:
    """The id in a percent-encoded path segment. Raises `InvalidInputError` if there is none."""
    try:
        return check_id(unquote_to_bytes(segment.encode("latin-1")).decode())
    except UnicodeDecodeError:
        raise InvalidInputError(f"the path segment {segment!r} is not percent-encoded UTF-8") from None


def _segment(summary: str, example: str) -> Any:
    return Path(description=f"{summary}, percent-encoded as one segment.", examples=[example])


Name = Annotated[str, _segment("The network's name", "example"), AfterValidator(decode_segment)]
StationId = Annotated[str, _segment("The station's id", "b"), AfterValidator(decode_segment)]
ContentId = Annotated[str, _segment("The content's id", "video"), AfterValidator(decode_segment)]
After = Annotated[str | None, Query(description="The `cursor` of an earlier reply.")]
Limit = Annotated[int, Query(ge=1, le=10**9, description="A page may be shorter, and still not the last.")]
Key = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        description="A repeat under this key gets the first answer, and counts nothing.",
    ),
]


async def _controller(request: Request) -> Controller:
    controller: Controller = request.app.state.controller
    return controller


TheController = Annotated[Controller, Depends(_controller)]


async def _network(controller: TheController, name: Name) -> LiveNetwork:
    return await controller.network(name)


TheNetwork = Annotated[LiveNetwork, Depends(_network)]


async def _wait(
    controller: TheController,
    wait: Annotated[float, Query(ge=0, allow_inf_nan=False, description="Seconds to wait for news.")] = 0,
) -> float:
    if wait > controller.context.settings.max_wait:
        raise InvalidInputError(
            f"wait: {wait:g} s is above {controller.context.settings.describe('max_wait')}"
        )
    return wait


Wait = Annotated[float, Depends(_wait)]


async def while_connected(request: Request, waiting: Awaitable[_T]) -> _T:
    """Give up a long poll, and its place under the limit, when its client has gone."""

    async def disconnect() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass

    result, gone = asyncio.ensure_future(waiting), asyncio.ensure_future(disconnect())
    try:
        await asyncio.wait([result, gone], return_when=asyncio.FIRST_COMPLETED)
        if not result.done():
            raise ClientDisconnect
        return result.result()
    finally:
        result.cancel()
        gone.cancel()
