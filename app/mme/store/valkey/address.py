"""A store's URL, as the means to connect. No error here quotes it, because it may hold a password."""

import re
from collections.abc import Callable
from typing import Any, Final
from urllib.parse import unquote, urlsplit

from valkey.asyncio.connection import Connection, SSLConnection, ValkeySSLContext

from mme.errors import StoreError
from mme.store.options import StoreOptions

#: A host and a port.
Endpoint = tuple[str, int]
Dial = Callable[[Endpoint], Connection]

_PORT: Final = 6379
_TLS_SCHEMES: Final = ("valkeys", "rediss")
_BAD_URL: Final = (
    "the store's URL must be valkey://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE], with no query; "
    "percent-encode the password, or set MME_STORE_PASSWORD"
)


def read_url(url: str, options: StoreOptions) -> tuple[Endpoint, Dial]:
    """Return the server that the URL names, and a way to connect to it or to any other of its cluster.

    Raises `StoreError` if the URL is malformed, or if a certificate cannot be read.
    """
    try:
        parts = urlsplit(url)
        host = parts.hostname
        port = _PORT if parts.port is None else parts.port
    except ValueError:
        raise StoreError(_BAD_URL) from None
    if not host or parts.query or parts.fragment or not re.fullmatch(r"/?[0-9]{0,9}", parts.path):
        raise StoreError(_BAD_URL)
    if parts.scheme not in _TLS_SCHEMES and (options.ca or options.cert):
        raise StoreError("--store-ca and --store-cert need TLS: start the store's URL with valkeys://")
    tls = _tls(options) if parts.scheme in _TLS_SCHEMES else None
    common: dict[str, Any] = {
        "username": unquote(parts.username or "") or None,
        "password": options.password or unquote(parts.password or ""),
        "db": int(parts.path.strip("/") or 0),
        "socket_timeout": None,  # Each call has one deadline for all of its steps.
        "socket_keepalive": True,
        "lib_name": None,
        "lib_version": None,
    }

    def dial(endpoint: Endpoint) -> Connection:
        if tls is None:
            return Connection(host=endpoint[0], port=endpoint[1], **common)
        connection = SSLConnection(host=endpoint[0], port=endpoint[1], **common)
        connection.ssl_context = tls  # Otherwise each connection loads the system's authorities again.
        return connection

    return (host, port), dial


def _tls(options: StoreOptions) -> ValkeySSLContext:
    tls = ValkeySSLContext(cert_reqs="required", check_hostname=True)
    context = tls.get()
    for flag, path, load in (
        ("--store-ca", options.ca, context.load_verify_locations),
        # With no password given, OpenSSL would ask for one at the terminal.
        ("--store-cert", options.cert, lambda path: context.load_cert_chain(path, password="")),
    ):
        try:
            if path:
                load(path)
        except OSError as error:
            raise StoreError(f"{flag} {path}: cannot be read as PEM: {error.strerror}") from None
    return tls
