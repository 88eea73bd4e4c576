"""The dashboard, the OpenAPI page and their files. They are open to all, and hold no data."""

import hashlib
from importlib.resources import files
from pathlib import Path, PurePath
from typing import Final

from fastapi import APIRouter, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html

from mme.errors import NotFoundError

router = APIRouter(include_in_schema=False)

# Browsers run a module only under the right type, and `mimetypes` depends on the machine's settings.
_TYPES: Final = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS: Final = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",  # so that an upgrade never mixes old modules with new ones
}
_FOLDER: Final = Path(__file__).parent.with_name("static")
_FILES: Final = {
    file.relative_to(_FOLDER).as_posix(): file.read_bytes()
    for file in _FOLDER.rglob("*")
    if file.suffix in _TYPES
} | {
    # FastAPI would load these from another host, into a page where operators enter their token.
    name: (files("fastapi_offline") / "static" / name).read_bytes()
    for name in ("swagger-ui-bundle.js", "swagger-ui.css")
}


@router.api_route("/", methods=["GET", "HEAD"])
async def page(request: Request) -> Response:
    """The dashboard's page."""
    return await static_file(request, "index.html")


@router.get("/docs")
async def api_page() -> Response:
    """A page on which the API can be read and tried."""
    return get_swagger_ui_html(
        title="mme-cache API",
        openapi_url="openapi.json",
        swagger_js_url="static/swagger-ui-bundle.js",
        swagger_css_url="static/swagger-ui.css",
        swagger_favicon_url="static/icon.svg",
        swagger_ui_parameters={"validatorUrl": None},
    )


@router.api_route("/static/{name:path}", methods=["GET", "HEAD"])
async def static_file(request: Request, name: str) -> Response:
    """A file of either page, or a 304 if the browser has it. Raises `NotFoundError` for any other name."""
    if name not in _FILES:
        raise NotFoundError(f"the dashboard has no file {name!r}")
    etag = f'"{hashlib.sha256(_FILES[name]).hexdigest()[:32]}"'
    headers = _HEADERS | {"ETag": etag}
    if etag in request.headers.get("If-None-Match", ""):
        return Response(status_code=304, headers=headers)
    return Response(_FILES[name], headers=headers, media_type=_TYPES[PurePath(name).suffix])
