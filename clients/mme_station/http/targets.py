"""From a URL to a content's id, and from an id back to a URL at the origin."""

import re
from typing import Final, NamedTuple, Self
from urllib.parse import quote, unquote, unquote_to_bytes

from mme_client.errors import ArgumentError
from mme_client.wire import segment

#: A query that can stand in a URL as it is: printable ASCII without a space or a '#'.
_QUERY: Final = re.compile('[!"$-~]+')
_QUERY_CHARACTERS: Final = "".join(filter(_QUERY.fullmatch, map(chr, range(128))))
#: What RFC 3986 allows in a path, but for '+', which object stores read as a space.
_PATH_CHARACTERS: Final = "/:@!$&'()*,;="
#: A dot segment as some server would read it: after a backslash, padded with spaces, or with parameters.
_CLIMBS: Final = re.compile(r"(^|[/\\])\s*\.\.[\s.]*($|[/\\;?#\x00])")
_MOST_DECODINGS: Final = 4


class Target(NamedTuple):
    """A place below the origin. Its path is percent-decoded, and its query is as the user sent it."""

    path: str
    query: str = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read what follows the route in a request's URL. Raises `ArgumentError` if that is no content."""
        path, _, query = text.partition("?")
        if query and not _QUERY.fullmatch(query):
            query = quote(query, _QUERY_CHARACTERS, errors="surrogateescape")
        return cls(decode_id(path) if path or not query else "", query)._checked()

    @classmethod
    def of(cls, content: str) -> Self:
        """Return the place that an id stands for. Raises `ArgumentError` if it could be outside the origin.

        The first '?' starts a query, unless what follows it could not be one.
        """
        path, _, query = content.partition("?")
        return (cls(path, query) if _QUERY.fullmatch(query) else cls(content))._checked()

    @property
    def content(self) -> str:
        """The id under which the controller knows it."""
        return self._with_query(self.path)

    @property
    def at_origin(self) -> str:
        """The URL, relative to the origin's."""
        return self._with_query(quote(self.path, "/" if "?" in self.path else _PATH_CHARACTERS))

    @property
    def at_station(self) -> str:
        """The URL, relative to a station's `contents/` or `copies/`. The path is one segment of it."""
        return self._with_query(quote(self.path, ""))

    def _with_query(self, path: str) -> str:
        return f"{path}?{self.query}" if self.query else path

    def _checked(self) -> Self:
        # Encoding is no protection: servers decode before they resolve, and each proxy may decode again.
        path = self.path
        if ".." in path or "%" in path:
            for _ in range(_MOST_DECODINGS):
                path = unquote(path)
            if _CLIMBS.search(path) or unquote(path) != path:
                raise ArgumentError(f"{self.path!r} has a '..' segment, which could lead outside the origin")
        return self


def decode_id(text: str) -> str:
    """Percent-decode an id. Raises `ArgumentError` if it is not UTF-8, or is empty, '.' or '..'."""
    if "%" in text or not text.isascii():
        try:
            text = unquote_to_bytes(text.encode(errors="surrogateescape")).decode()
        except UnicodeError:
            raise ArgumentError("an id is percent-encoded UTF-8") from None
    if not text.strip("."):
        segment("id", text)
    return text
