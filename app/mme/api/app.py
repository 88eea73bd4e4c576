"""The application: its routers, and how their errors reach the front."""

from functools import partial
from importlib.metadata import version
from typing import Any, Final, NoReturn

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match
from starlette.types import ASGIApp, Receive, Scope, Send

from mme.api.access import Access
from mme.api.front import Front
from mme.api.openapi import complete
from mme.api.routes import (
    bills,
    contents,
    copies,
    dashboard,
    decisions,
    jobs,
    networks,
    policies,
    probes,
    proxy,
    stations,
    tokens,
)
from mme.service.controller import Controller

_ROUTERS: Final = [
    module.router
    for module in (
        networks,
        policies,
        decisions,
        proxy,
        contents,
        copies,
        bills,
        stations,
        jobs,
        probes,
        tokens,
        dashboard,
    )
]


def create_app(controller: Controller, access: Access) -> ASGIApp:
    """Return the controller's whole HTTP interface, guarded by `access`."""
    app = _Api(
        title="mme-cache",
        summary="The controller for collaborative caching at base stations.",
        version=version("mme-cache"),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        strict_content_type=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={HTTPException: _pass_on, RequestValidationError: _pass_on},
    )
    app.state.controller = controller
    app.state.access = access
    for router in _ROUTERS:
        app.include_router(router)
    app.add_middleware(lambda inner: partial(_hold_error, inner))
    return Front(partial(_raise_held_error, app), controller, access)


async def _hold_error(app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
    """Hide an error from FastAPI's outermost layer, which would answer it with plain text."""
    try:
        await app(scope, receive, send)
    except Exception as error:
        scope["mme.errors"].append(error)


async def _raise_held_error(app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
    scope["mme.errors"] = []
    await app(scope, receive, send)
    if scope["mme.errors"]:
        raise scope["mme.errors"].pop()


async def _pass_on(request: Request, error: Exception) -> NoReturn:
    """Leave every error to the front. The router's 404 and 405 say too little, so reword them first."""
    if isinstance(error, HTTPException) and error.status_code == 404:
        raise HTTPException(404, "no such route; in a path, an id is percent-encoded as one segment")
    if isinstance(error, HTTPException) and error.status_code == 405:
        routes: list[Any] = [route for router in _ROUTERS for route in router.routes]
        fitting = [route for route in routes if route.matches(request.scope)[0] is not Match.NONE]
        allowed = ", ".join(sorted({method for route in fitting for method in route.methods})) or "GET"
        raise HTTPException(405, f"this route takes {allowed}", {"Allow": allowed})
    raise error


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        return self.openapi_schema or complete(super().openapi())
