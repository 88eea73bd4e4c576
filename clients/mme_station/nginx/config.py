"""Fills in `nginx.conf`. Whatever comes from an id or an option is escaped or checked here."""

import grp
import os
import pwd
import re
import resource
from collections.abc import Sequence
from http import HTTPStatus
from importlib.resources import files
from typing import Final

from yarl import URL

from mme_client.errors import ArgumentError
from mme_client.wire import segment
from mme_station.http import server
from mme_station.nginx.access_log import REPLY_FORMAT
from mme_station.nginx.run_folder import RunFolder, zone_name
from mme_station.options import Options
from mme_station.sources import FROM_A_COPY

#: The stations of a process share this much for their keys. A megabyte holds about 8,000.
_ZONE_MEGABYTES: Final = 128
_MOST_FILES: Final = 2**15
_LONGEST_MILLISECONDS: Final = 10**9


def write_config(options: Options, stations: Sequence[str], listen: tuple[str, int], run: RunFolder) -> str:
    """Return the whole configuration. Raises `ArgumentError` if an option cannot stand in it."""
    origin = URL(options.origin, encoded=True)
    origin_host = _host("--origin", origin.raw_host or "")
    files_allowed = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    most_files = files_allowed if 0 < files_allowed < _MOST_FILES else _MOST_FILES
    values = {
        "user": _user(),
        "files": most_files,
        "connections": most_files // 2,
        "grace": _time(server.GRACE_SECONDS),
        "run": run.path,
        "agent_socket": run.agent_socket,
        "store_socket": run.store_socket,
        "listen": server.authority(_host("--host", listen[0]), listen[1]),
        "backlog": server.BACKLOG,
        "line_bytes": server.LINE_BYTES,
        "zones": "\n".join(_zone(station, len(stations), run) for station in stations),
        "stations": "\n".join(_zone_choice(station) for station in stations if "/" not in station),
        "reply_format": REPLY_FORMAT,
        "refusals": " ".join(str(s.value) for s in HTTPStatus if s >= 300 and s not in FROM_A_COPY),
        "timeout": _time(options.timeout),
        "user_timeout": _time(options.user_timeout),
        "origin_timeout": _time(options.origin_timeout),
        # The agent has time-outs of its own, for each of several steps.
        "agent_timeout": _time(4 * (options.timeout + options.origin_timeout)),
        "origin_scheme": origin.scheme,
        "origin_server": server.authority(origin_host, origin.port or 80),
        "origin_host": origin.raw_authority,
        "origin_prefix": _origin_prefix(origin),
        "origin_tls": _tls(origin_host, run) if origin.scheme == "https" else "",
    }
    template = files(__package__).joinpath("nginx.conf").read_text()
    return re.sub(r"\{\{(\w+)\}\}", lambda found: str(values[found[1]]), template)


def _user() -> str:
    """The agent reads and deletes nginx's files, so the workers must not change to another user."""
    return "" if os.geteuid() else f"user {pwd.getpwuid(0).pw_name} {grp.getgrgid(os.getegid()).gr_name};"


def _host(option: str, host: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.:-]+", host):
        raise ArgumentError(f"{option}: nginx cannot use the host {host!r}")
    return host


def _time(seconds: float) -> str:
    return f"{min(max(round(seconds * 1000), 1), _LONGEST_MILLISECONDS)}ms"


def _literal(text: str) -> str:
    """Return a regular expression for just this text, with no character that means anything to nginx."""
    return re.sub(rb"[^A-Za-z0-9/_-]", lambda found: b"\\x%02x" % found[0][0], text.encode()).decode()


def _zone(station: str, count: int, run: RunFolder) -> str:
    zone = zone_name(station)
    keys = f"keys_zone={zone}:{max(_ZONE_MEGABYTES // count, 1)}m"
    return f'    proxy_cache_path "{run.zones}/{zone}" {keys} inactive=10y use_temp_path=off;'


def _zone_choice(station: str) -> str:
    name = _literal(segment("--station", station))
    return f'        "~^/stations/{name}/(contents|copies)/" {zone_name(station)};'


def _origin_prefix(origin: URL) -> str:
    """Return a regular expression for the origin's URL as a redirect may write it, with or without a host."""
    host = f"(?:{origin.scheme}:)?//{_literal(origin.raw_authority)}"
    return f"(?:{host}|(?!//)){_literal(origin.raw_path.rstrip('/'))}"


def _tls(host: str, run: RunFolder) -> str:
    lines = (
        "proxy_ssl_server_name on;",
        f"proxy_ssl_name {host};",
        "proxy_ssl_protocols TLSv1.2 TLSv1.3;",
        "proxy_ssl_verify on;",
        "proxy_ssl_verify_depth 10;",
        f'proxy_ssl_trusted_certificate "{run.trust}";',
    )
    return "\n".join(" " * 12 + line for line in lines)
