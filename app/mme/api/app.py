"""The application: its routers, and its OpenAPI document."""

from importlib.metadata import version
from typing import Any, Final, NoReturn

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from pydantic import TypeAdapter
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from mme.api.access import Access, is_open
from mme.api.front import Front
from mme.api.replies import PROBLEM_TYPE, Problem
from mme.api.routes import contents, costs, dashboard, decisions, jobs, networks, operations, stations
from mme.service.controller import Controller

_ROUTERS: Final = [
    module.router for module in (networks, decisions, contents, costs, stations, jobs, operations, dashboard)
]


def create_app(controller: Controller, access: Access) -> ASGIApp:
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
    for router in _ROUTERS:
        app.include_router(router)
    return Front(app, controller, access)


async def _pass_on(request: Request, error: Exception) -> NoReturn:
    """The front answers every error. The router's own two say too little, so they are reworded."""
    if isinstance(error, HTTPException) and error.status_code == 404:
        raise HTTPException(404, "no such route; in a path, an id is percent-encoded as one segment")
    if isinstance(error, HTTPException) and error.status_code == 405:
        routes: list[Any] = [route for router in _ROUTERS for route in router.routes]
        fitting = [route for route in routes if route.path_regex.match(request.scope["path"])]
        allowed = ", ".join(sorted({method for route in fitting for method in route.methods})) or "GET"
        raise HTTPException(405, f"this route takes {allowed}", {"Allow": allowed})
    raise error


class _Api(FastAPI):
    def build_middleware_stack(self) -> ASGIApp:
        stack: Any = super().build_middleware_stack()
        inner: ASGIApp = stack.app  # without the outermost layer, which would answer errors with plain text
        return inner

    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema:
            return self.openapi_schema
        document = super().openapi()
        problem = TypeAdapter(Problem).json_schema(ref_template="#/components/schemas/{model}")
        schemas = document["components"]["schemas"]
        del schemas["HTTPValidationError"], schemas["ValidationError"]
        schemas |= problem.pop("$defs") | {"Problem": problem}
        document["components"]["securitySchemes"] = {"bearer": {"type": "http", "scheme": "bearer"}}
        content = {PROBLEM_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
        for path, operations_by_method in document["paths"].items():
            for method, operation in operations_by_method.items():
                operation["responses"].pop("422", None)
                operation["responses"]["4XX"] = {
                    "description": "Refused. Nothing changed.",
                    "content": content,
                }
                operation["responses"]["503"] = {
                    "description": "Overloaded, or the store is away.",
                    "content": content,
                }
                if not is_open(method.upper(), path):
                    operation["security"] = [{"bearer": []}, {}]
        return document
