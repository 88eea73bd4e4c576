"""Every call comes in here: the guards, then the endpoint.

The two endpoints that stand in the path of every miss are called directly, because FastAPI's routing and
dependencies cost several times what a decision does. They are ordinary routes all the same, with the same
models, errors and OpenAPI entries.
"""

import re
from collections.abc import Coroutine, Mapping
from typing import Any, Final, TypeVar

from fastapi import Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from mme.api.access import Access
from mme.api.bodies import parse_json, read_body
from mme.api.parameters import decode_segment
from mme.api.plain_batches import read_plain_batch
from mme.api.protocol import send_at_once
from mme.api.replies import problem
from mme.api.routes import decisions
from mme.service.controller import Controller

_M = TypeVar("_M", bound=BaseModel)
_DIRECT: Final = re.compile(r"/v1/networks/([^/]+)/requests(/batch)?")


class Front:
    """The ASGI application. It answers every error of `app`, too, as a problem document."""

    def __init__(self, app: ASGIApp, controller: Controller, access: Access) -> None:
        self._app = app
        self._controller = controller
        self._context = controller.context
        self._access = access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Serve one HTTP call."""
        method = scope["method"]
        # Routes see the path as it was sent, so that %2F stays inside its id.
        path = scope["raw_path"].decode("latin-1")
        headers = dict(scope["headers"])
        try:
            self._access.check(method, path, headers)
            body = await read_body(receive, headers, self._context) if method in ("POST", "PUT") else b""
            if method == "POST" and (direct := _DIRECT.fullmatch(path)):
                reply = await self._decide(decode_segment(direct[1]), bool(direct[2]), body, headers)
                if send_at_once(reply, send):
                    return None
            else:
                scope = {**scope, "path": path, "mme.body": parse_json(body, self._context)}
                return await self._app(scope, receive, send)
        except ClientDisconnect:
            return None
        except Exception as error:
            reply = problem(error)
            self._context.metrics.refusals.labels(reply.status_code).inc()
        return await reply(scope, receive, send)

    def _decide(
        self, name: str, batch: bool, body: bytes, headers: Mapping[bytes, bytes]
    ) -> Coroutine[Any, Any, Response]:
        sent = headers.get(b"idempotency-key")
        key = None if sent is None else sent.decode("latin-1")
        if batch and (call := read_plain_batch(body, key, self._context.settings)):
            return decisions.answer_batch(self._controller, name, call)
        document = parse_json(body, self._context)
        if batch:
            return decisions.decide_batch(self._controller, name, _valid(decisions.BatchBody, document), key)
        return decisions.decide(self._controller, name, _valid(decisions.RequestBody, document), key)


def _valid(model: type[_M], body: object) -> _M:
    try:
        valid: _M = model.__pydantic_validator__.validate_python(body)
    except ValidationError as error:
        raise RequestValidationError([{**f, "loc": ("body", *f["loc"])} for f in error.errors()]) from None
    return valid
