"""Bytes as callers give them: any bytes-like object, or a binary file object."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import IO, Any, Final

READ_SIZE: Final = 1 << 19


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
    while (chunk := file.read(READ_SIZE)) != b"":
        if not isinstance(chunk, bytes | bytearray | memoryview):
            raise TypeError(f"an input must be binary and blocking, and this one gave {type(chunk).__name__}")
        yield bytes(chunk)
