"""The content of a folder, in an order that keeps versions in sequence."""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Iterator
from typing import Any, Final

from batlz.support.names import parts_of

_EXTENSION: Final = re.compile(rb"(?<=.)(?:\.[A-Za-z][A-Za-z0-9]*)+\Z", re.DOTALL)
_DIGITS: Final = re.compile(rb"(\d+)")


def walk(path: bytes, name: bytes) -> Iterator[tuple[bytes, bytes, os.stat_result]]:
    """Yield the path, member name and status of a folder and all in it. Links inside are not followed."""
    pending = [(path, name, os.stat(path))]
    while pending:
        path, name, status = pending.pop()
        if name:
            yield path, name, status
        if stat.S_ISDIR(status.st_mode):
            prefix = name + b"/" if name else b""
            for child in sorted(os.listdir(path), key=version_order, reverse=True):
                child_path = os.path.join(path, child)
                pending.append((child_path, prefix + child, os.lstat(child_path)))


def version_order(name: bytes) -> tuple[list[Any], bytes]:
    """Numbers compare by value, and extensions last: 4.0.txt, 4.0.2.txt, 4.0.10.txt."""
    parts: list[Any] = _DIGITS.split(_EXTENSION.sub(b"", name))
    parts[1::2] = map(int, parts[1::2])
    return parts, name


def member_name(path: bytes) -> bytes:
    """Name a path as tar does: without a leading slash, and without anything up to its last `..`."""
    parts = parts_of(os.path.splitdrive(path)[1].replace(os.sep.encode(), b"/"))
    return b"/".join(parts[len(parts) - parts[::-1].index(b"..") :] if b".." in parts else parts)
