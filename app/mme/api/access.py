"""Who may make a call: bearer tokens or, without them, anything but a web page of another site."""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Mapping
from typing import Final, Literal
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException

from mme.errors import InvalidInputError

Role = Literal["operator", "reader", "station"]

_VARIABLES: Final[dict[Role, str]] = {
    "operator": "MME_TOKEN",
    "reader": "MME_READ_TOKEN",
    "station": "MME_STATION_TOKEN",
}
_OPEN: Final = re.compile(r"(GET|HEAD) (/|/static/.+|/docs|/openapi\.json|/healthz|/readyz)")
_STATION_CALLS: Final = re.compile(
    r"POST /v1/networks/[^/]+/(requests|requests/batch|hits|releases|sizes|stations/[^/]+/heartbeat)"
    r"|PUT /v1/networks/[^/]+/stations/[^/]+/status"
    r"|GET /v1/networks/[^/]+/stations(/[^/]+(/orders)?)?"
    r"|(GET|HEAD) /v1/networks/[^/]+/route"
    r"|GET /v1/access"
)
#: A proxy asks this route with a GET, but the call counts a request.
_COUNTING_ROUTE: Final = re.compile(r"/v1/networks/[^/]+/route")
#: The defaults of docker-compose.yml, which anyone can read.
_DEMO_TOKEN: Final = "demo-operator-token"
_DEMO_STATION_TOKEN: Final = "demo-station-token"


def is_open(method: str, path: str) -> bool:
    """Return whether a call needs no token. Only the probes and the static pages do not."""
    return bool(_OPEN.fullmatch(f"{method} {path}"))


class Access:
    """The controller's tokens, and the calls that each may make."""

    def __init__(
        self, token: str | None = None, station_token: str | None = None, read_token: str | None = None
    ) -> None:
        """Raises `InvalidInputError` for tokens that cannot be sent, or do not keep the roles apart."""
        given: dict[Role, str | None] = {"operator": token, "station": station_token, "reader": read_token}
        self._digests: dict[Role, bytes] = {}
        for role, text in given.items():
            if not text:
                continue
            if not re.fullmatch(r"[!-~]+", text):
                raise InvalidInputError(
                    f"{_VARIABLES[role]} must be printable ASCII without spaces, to fit in a header"
                )
            if role != "operator" and token in (None, "", text):
                raise InvalidInputError(f"{_VARIABLES[role]} needs an MME_TOKEN that differs from it")
            self._digests[role] = _digest(text.encode())
        if read_token and read_token == station_token:
            raise InvalidInputError("MME_READ_TOKEN must differ from MME_STATION_TOKEN")
        if station_token == _DEMO_STATION_TOKEN and token != _DEMO_TOKEN:
            raise InvalidInputError(
                "MME_TOKEN is your own, but MME_STATION_TOKEN is still the demo's, which anyone can read; "
                "set that too"
            )

    @property
    def has_token(self) -> bool:
        """Whether calls need a token."""
        return bool(self._digests)

    def role(self, headers: Mapping[bytes, bytes]) -> Role | None:
        """Return the role of a call's token, or None for a wrong one. Without tokens, all are operators."""
        if not self._digests:
            return "operator"
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        offered = _digest(token.strip() if scheme.lower() == b"bearer" else b"")
        for role, digest in self._digests.items():
            if hmac.compare_digest(offered, digest):
                return role
        return None

    def check(self, method: str, path: str, headers: Mapping[bytes, bytes]) -> None:
        """Raise an `HTTPException`, 401 or 403, unless the call is allowed. `path` is as it was sent."""
        if not self._digests:
            if _from_another_site(headers) and not _may("reader", method, path):
                raise HTTPException(
                    403,
                    "without MME_TOKEN, only a page of this controller, at localhost or an IP address, "
                    "may change its state",
                )
            return
        role = self.role(headers)
        if (role and _may(role, method, path)) or is_open(method, path):
            return
        needed = " or ".join(name for other, name in _VARIABLES.items() if _may(other, method, path))
        if role:
            raise HTTPException(403, f"Authorization: this call needs {needed}, not {_VARIABLES[role]}")
        found = "the token is wrong" if b"authorization" in headers else "no bearer token was sent"
        raise HTTPException(
            401, f"Authorization: {found}; this call needs {needed}", {"WWW-Authenticate": "Bearer"}
        )


def _may(role: Role, method: str, path: str) -> bool:
    if role == "reader":
        return method in ("GET", "HEAD") and not _COUNTING_ROUTE.fullmatch(path)
    return role == "operator" or bool(_STATION_CALLS.fullmatch(f"{method} {path}"))


def _digest(token: bytes) -> bytes:
    """Digests have one length, so that comparing them does not even show the token's."""
    return hashlib.sha256(token).digest()


def _from_another_site(headers: Mapping[bytes, bytes]) -> bool:
    """Browsers send `Origin` with every call that can change state (Fetch Standard, section 3.2)."""
    if headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
        return True
    if b"origin" not in headers:
        return False
    try:
        origin = urlsplit(headers[b"origin"].decode())
        # Any site can point a name of its own at this address and so be "the same origin" (DNS rebinding).
        if origin.hostname != "localhost":
            ipaddress.ip_address(origin.hostname or "")
    except ValueError:
        return True
    return origin.netloc.encode() != headers.get(b"host")
