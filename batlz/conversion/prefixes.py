"""`--prefix`: a folder for the members of each input."""

from __future__ import annotations

import os
import re
from typing import Final

from batlz.support.locations import is_url
from batlz.support.names import PathName, decode_name, encode_name, parts_of

_INPUT: Final = b"{input}"
_SUFFIXES: Final = re.compile(
    rb"(?<=.)(\.(batlz|tar|zip|t?(gz|xz|zstd?|bz2?|lz|lz4)|tb2|taz|bgzf?|lzma|lzo|z|br|7z|rar))+\Z",
    re.IGNORECASE | re.DOTALL,
)


def prefix_for(template: PathName | None, source: object) -> bytes:
    """Return what goes before the names from one input: nothing, or a folder and a slash."""
    if template is None:
        return b""
    prefix = encode_name(template).replace(os.sep.encode(), b"/")
    if _INPUT in prefix:
        prefix = prefix.replace(_INPUT, _stem(source))
    parts = parts_of(prefix)
    if b".." in parts or b"\0" in prefix:
        raise ValueError(f"a prefix cannot hold `..` or a NUL: {decode_name(prefix)!r}")
    return b"".join(part + b"/" for part in parts)


def _stem(source: object) -> bytes:
    """Return the last part of an input's path, without the suffixes of archives and compression."""
    if not isinstance(source, str | bytes | os.PathLike):
        source = getattr(source, "name", None)
        if not isinstance(source, str | bytes | os.PathLike) or source in ("", "<stdin>"):
            raise ValueError(
                "the prefix has {input}, but a stream has no name: give the folder's name itself"
            )
    path = os.fsdecode(source)
    if is_url(path):
        from urllib.parse import unquote, urlsplit

        path = unquote(urlsplit(path).path)
    name = os.fsencode(os.path.basename(os.path.abspath(path)))
    return name if os.path.isdir(path) else _SUFFIXES.sub(b"", name)
