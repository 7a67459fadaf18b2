"""Files on this machine: a memory map, bytes, a descriptor or a file object."""

from __future__ import annotations

import mmap
import os
import stat
import threading
from typing import IO

from batlz.storage.source import Storage
from batlz.support.binary import check_binary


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
            return Buffer(mapped, location)
    return OwnFile(file, location)


def spool(source: IO[bytes]) -> Storage:
    """Copy a pipe to a temporary file, since a batlz file is read from its end."""
    import shutil
    import tempfile

    from batlz.format.container import MAGIC

    file = tempfile.TemporaryFile()  # noqa: SIM115 (the storage owns it)
    head = source.read(len(MAGIC))
    file.write(head)
    if MAGIC.startswith(head):  # Otherwise opening fails anyway, and the source may never end.
        shutil.copyfileobj(source, file)
    file.flush()
    return OwnFile(file, None)
