"""Batlz files as inputs: a path, a URL, a file object, or "-" for standard input."""

from __future__ import annotations

import os
import sys
from typing import IO, Any

from batlz.reading.open_file import Access, OpenFile, open_file
from batlz.storage.local import spool
from batlz.support.binary import check_binary
from batlz.support.names import PathName


def open_input(file: PathName | IO[bytes], access: Access) -> OpenFile:
    """A pipe is copied to a temporary file, and cannot be opened again. It has no `storage.location`."""
    source: Any = sys.stdin.buffer if file == "-" else file
    if file == "-" or (hasattr(source, "seekable") and not source.seekable()):
        check_binary(source)
        return OpenFile(spool(source), access)
    return open_file(file, access)


def input_name(file: PathName | IO[bytes]) -> str:
    if file == "-":
        return "standard input"
    return os.fsdecode(file) if isinstance(file, str | bytes | os.PathLike) else "a file object"
