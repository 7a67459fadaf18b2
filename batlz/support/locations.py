"""Paths and URLs as messages show them. A URL can hold a password or a signature, which no message may."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from batlz.errors import BatlzError

_HIDDEN: Final = "***"


def is_url(name: str) -> bool:
    scheme, found, _ = name.partition("://")
    return bool(found) and len(scheme) > 1 and "/" not in scheme


def shown(name: str) -> str:
    """Return a path as it is, and a URL without its user, password and query."""
    if not is_url(name):
        return name
    return re.sub(r"\?.*", f"?{_HIDDEN}", re.sub(r"://[^/]*@", f"://{_HIDDEN}@", name))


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
