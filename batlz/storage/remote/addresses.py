"""HTTP URLs as curl reads them. A signature covers a URL's spelling, so no escape may be added or undone."""

from __future__ import annotations

import re
from base64 import b64encode
from typing import Final, NamedTuple
from urllib.parse import quote, unquote_to_bytes

from yarl import URL

# The scheme, authority, path and query of RFC 3986, each with its marks. A fragment is never sent.
_PARTS: Final = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]*:)?(//[^/?#]*)?([^?#]*)(\?[^#]*)?")
_VISIBLE: Final = "".join(map(chr, range(0x21, 0x7F)))


class Address(NamedTuple):
    origin: URL  # The scheme, host and port.
    user: str  # With its password, as typed.
    path: str
    query: str  # With its "?".

    @property
    def url(self) -> URL:
        origin = self.origin
        # yarl would drop a "?" that nothing follows.
        path = self.path + "?" * (self.query == "?")
        return URL.build(
            scheme=origin.scheme,
            authority=str(origin).partition("//")[2],
            path=path,
            query_string=self.query[1:],
            encoded=True,
        )

    @property
    def authorization(self) -> str:
        user, _, password = self.user.encode("utf-8", "surrogateescape").partition(b":")
        return "Basic " + b64encode(unquote_to_bytes(user + b":" + password)).decode()


def parse_address(text: str, base: Address | None = None) -> Address:
    """Read a URL, or a redirect's from `base`. The ValueError for a wrong one does not quote it."""
    match = _PARTS.match(text.strip())
    assert match is not None
    scheme, authority, path, query = match.groups("")
    scheme = scheme.lower() or (f"{base.origin.scheme}:" if base else "")
    if scheme not in ("http:", "https:"):
        raise ValueError("not an HTTP URL")
    if authority or base is None:
        user, _, host = authority[2:].rpartition("@")
        origin = _origin(scheme, host)
    else:
        user, origin = base.user, base.origin
        if not path:
            path, query = base.path, query or base.query
        elif not path.startswith("/"):
            path = base.path[: base.path.rindex("/") + 1] + path
    return Address(origin, user, _escaped(_without_dots(path)), _escaped(query.replace(" ", "+")))


def _origin(scheme: str, host: str) -> URL:
    try:
        origin = URL(f"{scheme}//{host}")
        if origin.host and origin.port and " " not in host:
            return origin
    except ValueError:
        pass
    raise ValueError("not a valid URL")


def _without_dots(path: str) -> str:
    kept: list[str] = []
    parts = path.split("/")[1:]
    for part in parts:
        if part == "..":
            del kept[-1:]
        elif part != ".":
            kept.append(part)
    if parts and parts[-1] in (".", ".."):
        kept.append("")
    return "/" + "/".join(kept)


def _escaped(text: str) -> str:
    """Escape only what a request line cannot carry."""
    return quote(text, safe=_VISIBLE, errors="surrogateescape")
