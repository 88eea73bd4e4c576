"""What the caller's token is for, so that a page can leave out what would be refused."""

from fastapi import Request, Response
from typing_extensions import TypedDict

from mme.api.access import Role
from mme.api.parameters import make_router
from mme.api.replies import Json

router = make_router("Operations", "/v1")


class AccessDocument(TypedDict):
    """On a controller without tokens, every caller is an `operator`."""

    role: Role


@router.get("/access", response_model=AccessDocument)
async def get_access(request: Request) -> Response:
    """The role of the token that this call carries."""
    return Json(AccessDocument(role=request.app.state.access.role(dict(request.headers.raw))))
