"""Bytes as callers give them: any bytes-like object, or a binary file object.

A file object may be non-blocking, as a pipe is that a parent process left so. These functions wait for it.
"""

from __future__ import annotations

import errno
import io
import sys
import time
from collections.abc import Iterator
from typing import IO, Any, Final

READ_SIZE: Final = 1 << 19
_POLL_SECONDS: Final = 0.005  # Windows cannot wait for a pipe to be ready.


def as_bytes(data: Any) -> memoryview:
    """Return any bytes-like object as a flat view of bytes."""
    try:
        view = memoryview(data)
    except TypeError:
        raise TypeError(f"a bytes-like object is required, not {type(data).__name__}") from None
    try:
        return view.cast("B")
    except TypeError:  # It is not contiguous, or has a shape or format that cannot be cast.
        return memoryview(view.tobytes())


def check_binary(file: object) -> None:
    if isinstance(file, io.TextIOBase):
        raise TypeError("batlz needs a binary file object, and this one is open in text mode")


def chunks_of(file: IO[bytes] | io.BufferedIOBase) -> Iterator[bytes]:
    """Read to the end. A chunk may be of any size but 0."""
    while True:
        try:
            chunk: object = file.read(READ_SIZE)
        except BlockingIOError:
            chunk = None
        if chunk is None and wait_for(file, writing=False):
            continue
        if not isinstance(chunk, bytes | bytearray | memoryview):
            raise TypeError(f"an input must be binary and blocking, and this one gave {type(chunk).__name__}")
        if not chunk:
            return
        yield bytes(chunk)


def read_all(file: IO[bytes]) -> bytes:
    """A plain `read()` takes a pause of a non-blocking file for its end."""
    return b"".join(chunks_of(file))


def write_all(file: IO[bytes], data: bytes | memoryview) -> None:
    """A raw file may take only a part, and so may a buffered one that is non-blocking."""
    while True:
        try:
            written = file.write(data)
            if not isinstance(file, io.RawIOBase):
                return  # Not every file object returns a count.
            is_full = not written
        except BlockingIOError as error:
            written, is_full = getattr(error, "characters_written", 0), True
        data = memoryview(data)[written or 0 :]
        if not data:
            return
        if is_full and not wait_for(file, writing=True):
            raise BlockingIOError(errno.EAGAIN, "the output takes no more bytes")


def flush_all(file: IO[Any]) -> None:
    while True:
        try:
            return file.flush()
        except BlockingIOError:
            if not wait_for(file, writing=True):
                raise


def wait_for(file: Any, writing: bool) -> bool:
    """Wait until a non-blocking file is ready. Return False if it has no descriptor to wait for."""
    try:
        descriptor = file.fileno()
    except (OSError, AttributeError):
        return False
    if sys.platform == "win32":
        time.sleep(_POLL_SECONDS)
    else:
        import selectors

        with selectors.DefaultSelector() as selector:
            selector.register(descriptor, selectors.EVENT_WRITE if writing else selectors.EVENT_READ)
            selector.select()
    return True
