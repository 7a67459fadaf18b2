"""The far end of a remote file: whatever answers requests for its ranges."""

from __future__ import annotations

import os
import re
import threading
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import Any, Final, NamedTuple

from batlz.resolve.prefetch import Ranges
from batlz.storage.remote.failures import FileChangedError
from batlz.storage.source import Storage
from batlz.support.locations import shown

AT_ONCE: Final = 32  # Requests to one server. That brings the pages of most batches in one round trip.
MIXED: Final = object()  # The stamp of a reply that came in parts, whose stamps differed.

_CONTENT_RANGE: Final = re.compile(r"bytes[ =]*(\d{1,20})-(\d{1,20})/(\d{1,20})", re.ASCII | re.IGNORECASE)


class Reply(NamedTuple):
    data: bytes
    # If two replies differ in this, the file may have changed between them.
    stamp: object


class Opening(NamedTuple):
    """What the first round trip told of a file."""

    size: int
    header: bytes | None = None
    tail: Reply | None = None


class Origin(ABC):
    """Any number of threads may use one, and so may a forked child, which gets its own connections."""

    at_once = AT_ONCE

    def __init__(self, file_system: Any, path: str, url: str) -> None:
        self._url = url
        self._path = path
        # A child keeps its parent's entry, since dropping that could close connections they share.
        self._by_process = {os.getpid(): (file_system, threading.RLock())}
        self._first = file_system

    @abstractmethod
    def begin(self, tail_size: int) -> Opening | Storage:
        """Return the file's size, with its ends if they cost no more trips, or else a copy of it all."""

    @abstractmethod
    def read(self, ranges: Ranges, size: int) -> list[Reply]:
        """Request ranges together from a file that had this size. Each reply is complete."""

    @abstractmethod
    def download(self) -> Storage:
        """Copy the whole file to a temporary one."""

    def close(self) -> None:  # noqa: B027 (a file system that fsspec shares must stay open)
        pass

    def changed(self) -> FileChangedError:
        return FileChangedError(f"{shown(self._url)}: the file changed while it was open: open it again")

    @property
    def lock(self) -> AbstractContextManager[object]:
        """A lock of this process, so never one that a fork left held."""
        return self._here()[1]

    @property
    def _file_system(self) -> Any:
        return self._here()[0]

    def _here(self) -> tuple[Any, threading.RLock]:
        process = os.getpid()
        if process not in self._by_process:
            # fsspec's file systems are not fork-safe. This is how it unpickles them.
            first = self._first
            again = type(first)(*first.storage_args, **first.storage_options)
            self._by_process.setdefault(process, (again, threading.RLock()))
        return self._by_process[process]


def content_range(header: str) -> tuple[int, int, int] | None:
    """Return the start, the end and the file's size that a Content-Range header gives."""
    match = _CONTENT_RANGE.fullmatch(header.strip())
    return (int(match[1]), int(match[2]) + 1, int(match[3])) if match else None
