"""Writing a long text to standard output or another file, while the next of it is being made."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import IO, Final

from batlz.support.binary import flush_all, wait_for, write_all
from batlz.support.helper import HELPER, Job

_PIPE_SIZE: Final = 1 << 20  # Linux lets any user ask for this much. The usual 64 KiB means a wait for each.
_BATCH_SIZE: Final = 4 << 20  # Bytes for one call on the other thread, so that handing over costs little.
_LEAST_HANDED_OVER: Final = 256 << 10  # Fewer bytes are written before another thread has woken.
_BATCH_CHUNKS: Final = 16  # Every POSIX system takes so many in one call.


def write_chunks(file: IO[bytes], chunks: Iterable[bytes]) -> None:
    """Write them all, in order. If making one raises, those before it are written first."""
    descriptor = _descriptor(file)
    if descriptor is None:
        for chunk in chunks:
            write_all(file, chunk)
        return
    flush_all(file)
    _enlarge_pipe(descriptor)
    output = _Output(file, descriptor)
    try:
        for chunk in chunks:
            output.add(chunk)
    except Exception:
        output.finish()
        raise
    output.finish()


class _Output:
    def __init__(self, file: IO[bytes], descriptor: int) -> None:
        self._write = partial(_write_batch, file, descriptor)
        self._job: Job[None] | None = None
        self._batch: list[bytes] = []
        self._size = 0
        self._written = 0

    def add(self, chunk: bytes) -> None:
        self._batch.append(chunk)
        self._size += len(chunk)
        # The first batches are short, so that a pager has something to show at once.
        if self._size < min(_BATCH_SIZE, self._written) and len(self._batch) < _BATCH_CHUNKS:
            return
        if self._size < _LEAST_HANDED_OVER:
            self.finish()
        else:
            self._job = HELPER.start_now(partial(self._write, self._next_batch()))

    def finish(self) -> None:
        self._write(self._next_batch())

    def _next_batch(self) -> list[bytes]:
        """Return the batch, once the one before it is written."""
        if self._job is not None:
            self._job.result()
        batch, self._batch = self._batch, []
        self._written, self._size = self._written + self._size, 0
        return batch


def _write_batch(file: IO[bytes], descriptor: int, batch: list[bytes]) -> None:
    """One call for all of them needs the GIL only before and after."""
    if sys.platform == "win32":
        write_all(file, b"".join(batch))
    else:
        left = [memoryview(chunk) for chunk in batch if chunk]
        while left:
            try:
                _drop_written(left, os.writev(descriptor, left))
            except BlockingIOError:
                wait_for(file, writing=True)


def _drop_written(left: list[memoryview], size: int) -> None:
    while left and size >= len(left[0]):
        size -= len(left.pop(0))
    if size:
        left[0] = left[0][size:]


def _descriptor(file: IO[bytes]) -> int | None:
    """Return None for a file that must be written through its object, such as a terminal."""
    try:
        return None if file.isatty() else file.fileno()
    except (OSError, AttributeError):
        return None


def _enlarge_pipe(descriptor: int) -> None:
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):  # It is no pipe, or the user's pipes hold too much already.
            if fcntl.fcntl(descriptor, fcntl.F_GETPIPE_SZ) < _PIPE_SIZE:
                fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_SIZE)
