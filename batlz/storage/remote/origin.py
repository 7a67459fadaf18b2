"""The far end of a remote file: whatever answers requests for its ranges."""

from __future__ import annotations

import errno
import os
import threading
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

from batlz.resolve.text import Ranges
from batlz.storage.local import spool
from batlz.storage.remote.failures import FileChangedError, RangesIgnored, as_os_errors
from batlz.storage.source import Storage
from batlz.support.locations import shown


class Reply(NamedTuple):
    data: bytes
    # If two replies differ in this, the file may have changed between them.
    stamp: object


class Opening(NamedTuple):
    size: int
    head: Reply


class Origin(ABC):
    """Any number of threads may use one, and so may a forked child, which gets its own connections."""

    def __init__(self, file_system: Any, path: str, url: str) -> None:
        self._url = url
        self._path = path
        # A child keeps its parent's entry, since dropping that could close connections they share.
        self._by_process = {os.getpid(): (file_system, threading.RLock())}
        self._first = file_system

    @abstractmethod
    def begin(self, head_size: int) -> Opening | Storage:
        """Return the file's size and perhaps its first bytes, or a copy of it all if it has no ranges."""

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


class FileSystemOrigin(Origin):
    """Any fsspec file system. It gives bytes only, so its replies have no stamp."""

    def begin(self, head_size: int) -> Opening | Storage:
        with as_os_errors(self._url):
            size = self._size()
        return self.download() if size is None else Opening(size, Reply(b"", None))

    def read(self, ranges: Ranges, size: int) -> list[Reply]:
        with as_os_errors(self._url):
            results = self._request(ranges)
            for (start, end), result in zip(ranges, results, strict=True):
                if isinstance(result, Exception) or len(result) != end - start:
                    raise self._explain(result, end - start, size)
        return [Reply(bytes(result), None) for result in results]

    def download(self) -> Storage:
        with as_os_errors(self._url), self._turn(), self._file_system.open(self._path, "rb") as file:
            return spool(file)

    def _explain(self, result: Any, wanted: int, size: int) -> Exception:
        if self._size() != size:
            return self.changed()
        if isinstance(result, Exception):
            return result
        if len(result) > wanted:
            return RangesIgnored()
        return OSError(f"the reply was cut short: {len(result):,} bytes came in place of {wanted:,}")

    def _request(self, ranges: Ranges) -> list[Any]:
        """Return the bytes of each range, or an exception in their place."""
        starts, ends = [start for start, _ in ranges], [end for _, end in ranges]
        with self._turn():
            return list(self._file_system.cat_ranges([self._path] * len(ranges), starts, ends))

    def _size(self) -> int | None:
        with self._turn():
            self._file_system.invalidate_cache(self._path)
            info = self._file_system.info(self._path)
        if info["type"] == "directory":
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        return None if info.get("size") is None else int(info["size"])

    def _turn(self) -> AbstractContextManager[object]:
        """File systems that are not asynchronous, such as FTP, may have one connection or one cursor."""
        return nullcontext() if self._file_system.async_impl else self.lock


class OpenFileOrigin(FileSystemOrigin):
    """A file that fsspec has opened, perhaps at a certain version or with options that only it knows."""

    def __init__(self, file: Any, url: str | None = None) -> None:
        super().__init__(file.fs, file.path, url or file.path)
        self._file = file

    def download(self) -> Storage:
        with as_os_errors(self._url), self.lock:
            self._file.seek(0)
            return spool(self._file)

    def _request(self, ranges: Ranges) -> list[Any]:
        with self.lock:
            # This is the method that fsspec tells each of its file classes to supply.
            return [self._file._fetch_range(start, end) for start, end in ranges]

    def _size(self) -> int | None:
        size: int | None = self._file.size
        return size
