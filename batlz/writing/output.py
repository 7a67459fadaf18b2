"""Where a file being written goes: a file object, a pipe or a device. For a path see `path_output`."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import partial
from typing import IO

from batlz.support.binary import check_binary, flush_all, write_all
from batlz.support.files import identity
from batlz.support.names import PathName


class Output:
    """A file object of the caller's. After an abort it lacks a trailer, so no reader accepts it.

    `commit` and `abort` let go of it, whatever still refers to this object. `fs.open(compression=...)` of
    fsspec keeps no reference to its file, which is closed, and so uploaded, only when the last one goes.
    """

    def __init__(self, file: IO[bytes]) -> None:
        check_binary(file)
        self._file = file

    def write(self, data: bytes) -> None:
        write_all(self._file, data)

    def commit(self, guard: AbstractContextManager[None] | None = None) -> None:
        """`guard` is entered for the moment in which a path gets its new content."""
        if hasattr(self._file, "flush"):
            flush_all(self._file)
        self._let_go()

    def abort(self) -> None:
        self._let_go()

    def fetcher(self) -> Callable[[int, int], bytes] | None:
        """Return a function of offset and size that reads what is written from now on, if there is one."""
        return partial(self._fetch, self._file.tell()) if type(self._file) is io.BytesIO else None

    def _fetch(self, start: int, offset: int, size: int) -> bytes:
        end = self._file.tell()
        try:
            self._file.seek(start + offset)
            return self._file.read(size)
        finally:
            self._file.seek(end)

    def _let_go(self) -> None:
        self._file = io.BytesIO()
        self._file.close()  # So that a late write fails.

    def identities(self) -> set[tuple[int, int]]:
        """Return the device and inode of each file involved, so that none is taken as an input."""
        with suppress(OSError, AttributeError):
            return {identity(os.fstat(self._file.fileno()))}
        return set()


class DeviceOutput(Output):
    """A pipe or a device, which cannot be replaced."""

    def __init__(self, path: str) -> None:
        super().__init__(open(path, "wb", buffering=0))  # noqa: SIM115 (closed by commit or abort)

    def commit(self, guard: AbstractContextManager[None] | None = None) -> None:
        self._file.close()

    def abort(self) -> None:
        with suppress(OSError):
            self._file.close()


def standard_output(output: PathName | IO[bytes]) -> PathName | IO[bytes]:
    return sys.stdout.buffer if output in ("-", "/dev/stdout") else output
