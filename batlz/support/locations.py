"""Paths and URLs as messages show them. A URL can hold a password or a signature, which no message may."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from batlz.errors import BatlzError

_HIDDEN: Final = "***"
# In the first form a password has a "/", "?" or "#" that was not escaped, so what follows ":" is no port.
_USER: Final = r"(?s)(?<=://)(?:[^/?#:\[]*:(?!:|\d+[/?#])[^/?#@]*[/?#].*|[^/?#]*)(?=@)"
_QUERY: Final = r"(?s)(?<=\?).+"
_URL_IN_TEXT: Final = r"""://\S*[^\s:;,.'")>]"""


def is_url(name: str) -> bool:
    scheme, found, _ = name.partition("://")
    return bool(found) and len(scheme) > 1 and "/" not in scheme


def shown(name: str) -> str:
    """Return a path as it is, and a URL without its user, password and query. The user may be a token."""
    return _hide(name) if is_url(name) else name


def without_secrets(text: str, url: str = "") -> str:
    """Treat each URL in another program's message as `shown` does, and hide `url`'s secrets anywhere."""
    if is_url(url):
        from urllib.parse import unquote

        text = text.replace(url, shown(url))
        passwords = [user.split(":", 1)[-1] for user in re.findall(_USER, url)]
        # A library that splits the URL at an unescaped "/" quotes a password in pieces.
        passwords += [piece for password in passwords for piece in re.split("[/?#@]", password)]
        values = [pair.split("=", 1)[-1] for query in re.findall(_QUERY, url) for pair in query.split("&")]
        # Hiding a value such as the 1 of "dl=1" would garble the message.
        for secret in [word for word in passwords if len(word) > 3] + [v for v in values if len(v) > 7]:
            text = text.replace(secret, _HIDDEN).replace(unquote(secret), _HIDDEN)
    return re.sub(_URL_IN_TEXT, lambda match: _hide(match[0]), text)


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say which file an error is about."""
    try:
        yield
    except BatlzError as error:
        prefix = f"{shown(name)}: "
        if not str(error).startswith(prefix):
            error.args = (f"{prefix}{error}",)
        raise
    except OSError as error:
        if error.filename == name:
            error.filename = shown(name)
        raise


def _hide(url: str) -> str:
    return re.sub(_QUERY, _HIDDEN, re.sub(_USER, _HIDDEN, url))
