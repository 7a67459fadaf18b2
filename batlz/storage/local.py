"""Files on this machine: a memory map, bytes, a descriptor or a file object."""

from __future__ import annotations

import mmap
import os
import stat
import threading
from contextlib import suppress
from typing import IO, Final

from batlz.storage.source import Storage
from batlz.support.binary import check_binary, chunks_of

# A fetch this long spans several of the system's pages, which are better read from the disk in one request.
_LONG_FETCH: Final = 16 << 10
_LEAST_WALK: Final = 64 << 10  # Short reads seldom fetch this much in order, and a walk soon has.
_MOST_AHEAD: Final = 4 << 20  # Enough to keep a disk busy.
_ADVICE: Final = 128 << 10  # Linux may read no more than this for one piece of advice.
_MOST_WALKS: Final = (
    4096  # Each random fetch looks like the start of one, so they are forgotten now and then.
)


class Buffer(Storage):
    """Bytes in memory, or a memory map."""

    def __init__(self, data: bytes | mmap.mmap, location: str | None = None) -> None:
        self.size = len(data)
        self.location = location
        self._data = data

    def fetch(self, offset: int, size: int) -> bytes:
        return self._data[offset : offset + size]

    def close(self) -> None:
        if isinstance(self._data, mmap.mmap):
            self._data.close()


class AdvisedMap(Buffer):
    """A map of which the system reads only the pages that are touched, and more ahead of a walk in order.

    Left alone, it would read hundreds of kilobytes around each page that is not in its cache. Any number of
    walks may take turns. Threads need no lock, since a race spoils only advice.
    """

    def __init__(self, data: mmap.mmap, location: str) -> None:
        super().__init__(data, location)
        self._map = data
        self._walks: dict[int, int] = {}  # Where each started, by the offset that it has reached.
        self._advised: dict[int, int] = {}  # How far each was read ahead, by where it started.
        self._advise(mmap.MADV_RANDOM, 0, self.size)

    def fetch(self, offset: int, size: int) -> bytes:
        walks, end = self._walks, offset + size
        start = walks[end] = walks.pop(offset, offset)
        if end - start >= _LONG_FETCH:
            self._read_ahead(start, offset, end)
        if len(walks) > _MOST_WALKS:
            self._walks, self._advised = {}, {}
        return self._map[offset:end]

    def _read_ahead(self, start: int, offset: int, end: int) -> None:
        """A walk is read ahead by as much as it has covered, in steps of half that."""
        walked = offset - start
        if walked < _LEAST_WALK:
            self._advised.pop(start, None)
        else:
            ahead, advised = min(walked, _MOST_AHEAD), self._advised.get(start, offset)
            if advised >= end + ahead // 2:
                return
            offset, end = max(offset, advised), end + ahead
            self._advised[start] = end
        for at in range(offset - offset % mmap.PAGESIZE, min(end, self.size), _ADVICE):
            self._advise(mmap.MADV_WILLNEED, at, min(_ADVICE, end - at))

    def _advise(self, advice: int, start: int, size: int) -> None:
        with suppress(OSError):  # Some sandboxes and file systems take none.
            self._map.madvise(advice, start, size)


class FileObject(Storage):
    """A seekable binary file. One that a caller gave stays open."""

    def __init__(self, file: IO[bytes]) -> None:
        check_binary(file)
        if hasattr(file, "seekable") and not file.seekable():
            raise ValueError("batlz can read only from a file object that is seekable")
        file.seek(0, os.SEEK_END)
        self.size = file.tell()
        self._file = file
        self._lock = threading.Lock()

    def fetch(self, offset: int, size: int) -> bytes:
        data = b""
        while len(data) < size and (more := self._read(offset + len(data), size - len(data))):
            data += more
        return data

    def _read(self, offset: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)

    def close(self) -> None:
        pass


class OwnFile(FileObject):
    """A file that we opened, read without a map. With pread there is no cursor for a fork to share."""

    def __init__(self, file: IO[bytes], location: str | None) -> None:
        super().__init__(file)
        self.location = location

    def _read(self, offset: int, size: int) -> bytes:
        if not hasattr(os, "pread"):
            return super()._read(offset, size)
        try:
            return os.pread(self._file.fileno(), size, offset)
        finally:
            # If another thread closed it meanwhile, the descriptor may have been another file's by then.
            if self._file.closed:
                raise ValueError("I/O operation on a closed batlz file")

    def close(self) -> None:
        self._file.close()

    __del__ = close


def open_path(path: str, use_map: bool) -> Storage:
    file = open(path, "rb", buffering=0)  # noqa: SIM115 (the storage owns it)
    status = os.fstat(file.fileno())
    if not stat.S_ISREG(status.st_mode):
        with file:
            return spool(file)
    location = os.path.realpath(path)
    if use_map:
        try:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except (OSError, ValueError):
            pass  # It is empty, or its file system has no maps.
        else:
            file.close()
            return (AdvisedMap if hasattr(mmap, "MADV_RANDOM") else Buffer)(mapped, location)
    return OwnFile(file, location)


def spool(source: IO[bytes]) -> Storage:
    """Copy a pipe to a temporary file, since a batlz file is read from its end."""
    import tempfile

    from batlz.format.container import MAGIC

    file = tempfile.TemporaryFile()  # noqa: SIM115 (the storage owns it)
    head = b""
    for chunk in chunks_of(source):
        file.write(chunk)
        head += chunk[: len(MAGIC) - len(head)]
        if not MAGIC.startswith(head):  # Opening fails anyway, and the source may never end.
            break
    file.flush()
    return OwnFile(file, None)
