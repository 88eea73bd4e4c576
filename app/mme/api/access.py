"""Who may make a call: bearer tokens or, without them, anything but a web page of another site."""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Mapping
from typing import Final
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException

from mme.errors import InvalidInputError

_OPEN: Final = re.compile(r"(GET|HEAD) (/|/static/.+|/docs|/openapi\.json|/healthz|/readyz)")
_STATIONS: Final = re.compile(
    r"POST /v1/networks/[^/]+/(requests|requests/batch|hits|stations/[^/]+/heartbeat)"
    r"|PUT /v1/networks/[^/]+/stations/[^/]+/status"
    r"|GET /v1/networks/[^/]+/stations(/[^/]+(/orders)?)?"
)


def is_open(method: str, path: str) -> bool:
    return bool(_OPEN.fullmatch(f"{method} {path}"))


class Access:
    def __init__(self, token: str | None = None, station_token: str | None = None) -> None:
        if station_token and station_token == (token or station_token):
            raise InvalidInputError("MME_STATION_TOKEN needs an MME_TOKEN that differs from it")
        if not re.fullmatch(r"[!-~]*", (token or "") + (station_token or "")):
            raise InvalidInputError("a token must be printable ASCII without spaces, to fit in a header")
        self._operator = _digest(token.encode()) if token else None
        self._station = _digest(station_token.encode()) if station_token else b""

    @property
    def has_token(self) -> bool:
        return self._operator is not None

    def check(self, method: str, path: str, headers: Mapping[bytes, bytes]) -> None:
        if self._operator is None:
            if method not in ("GET", "HEAD") and _from_another_site(headers):
                raise HTTPException(
                    403,
                    "without MME_TOKEN, only a page of this controller, at localhost or an IP address, "
                    "may change its state",
                )
        elif not is_open(method, path):
            scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
            offered = _digest(token.strip() if scheme.lower() == b"bearer" else b"")
            if hmac.compare_digest(offered, self._operator):
                return
            if not hmac.compare_digest(offered, self._station):
                raise HTTPException(
                    401, "Authorization: a valid bearer token is needed", {"WWW-Authenticate": "Bearer"}
                )
            if not _STATIONS.fullmatch(f"{method} {path}"):
                raise HTTPException(403, "Authorization: the station token may do only what a station does")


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
