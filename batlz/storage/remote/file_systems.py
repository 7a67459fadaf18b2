"""Origins that go through an fsspec file system, past any read-ahead of its own."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Final

from fsspec.spec import AbstractBufferedFile, AbstractFileSystem

from batlz.resolve.prefetch import Ranges
from batlz.storage.local import FileObject, spool
from batlz.storage.remote.failures import RangesIgnored, as_os_errors
from batlz.storage.remote.origin import Opening, Origin, Reply
from batlz.storage.source import Storage

# These are not asynchronous, and yet threads may share them. Others, such as FTP, may have one connection.
_THREAD_SAFE: Final = {"hf"}


class FileSystemOrigin(Origin):
    """Any fsspec file system. It gives bytes only, so its replies have no stamp."""

    def __init__(self, file_system: Any, path: str, url: str) -> None:
        super().__init__(file_system, path, url)
        if not (file_system.async_impl or protocols(file_system) & _THREAD_SAFE):
            self.at_once = 1

    def begin(self, tail_size: int) -> Opening | Storage:
        with as_os_errors(self._url):
            size = self._size()
        return self.download() if size is None else Opening(size)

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
        with self._turn():
            if _reads_through_files(self._file_system):
                return self._each(self._read_from_file, ranges)
            starts, ends = [start for start, _ in ranges], [end for _, end in ranges]
            return list(self._file_system.cat_ranges([self._path] * len(ranges), starts, ends))

    def _read_from_file(self, start: int, end: int) -> Any:
        try:
            with self._file_system.open(self._path, "rb") as file:
                return _read_exactly(file, start, end)
        except Exception as error:
            return error

    def _each(self, read: Callable[[int, int], Any], ranges: Ranges) -> list[Any]:
        """Threads cost little beside a request, and ones that end with the call cannot trouble a fork."""
        if min(self.at_once, len(ranges)) <= 1:
            return [read(start, end) for start, end in ranges]
        with ThreadPoolExecutor(self.at_once, "batlz") as threads:
            return list(threads.map(read, *zip(*ranges, strict=True)))

    def _size(self) -> int | None:
        with self._turn():
            self._file_system.invalidate_cache(self._path)
            info = self._file_system.info(self._path)
        if info["type"] == "directory":
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        return None if info.get("size") is None else int(info["size"])

    def _turn(self) -> AbstractContextManager[object]:
        return nullcontext() if self.at_once > 1 else self.lock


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
        with self._turn():
            return self._each(self._file._fetch_range, ranges)

    def _size(self) -> int | None:
        size: int | None = self._file.size
        return size


def protocols(file_system: Any) -> set[str]:
    protocol = file_system.protocol
    return {protocol} if isinstance(protocol, str) else set(protocol)


def _reads_through_files(file_system: Any) -> bool:
    """fsspec's own `cat_file` opens a file and reads from it, which fetches a block of 5 MiB."""
    kind = type(file_system)
    inherited = (
        kind.cat_file is AbstractFileSystem.cat_file and kind.cat_ranges is AbstractFileSystem.cat_ranges
    )
    return inherited and not file_system.async_impl


def _read_exactly(file: Any, start: int, end: int) -> Any:
    if isinstance(file, AbstractBufferedFile) and type(file).read is AbstractBufferedFile.read:
        # This is the method that fsspec tells each of its file classes to supply.
        return file._fetch_range(start, end)
    return FileObject(file).fetch(start, end - start)
