"""A range of the text as an ordinary binary file object."""

from __future__ import annotations

import io
import operator
import os
from collections.abc import Callable
from typing import Any, Final

from batlz.errors import CorruptFileError
from batlz.resolve.text import CHUNK, Scanner, Text

_FIRST_READ_AHEAD: Final = 512


class Stream(io.BufferedIOBase):
    """Has its own cursor, and is for one thread. It reads further ahead the longer it goes in order."""

    mode = "rb"

    def __init__(
        self, text: Text, start: int, length: int, on_close: Callable[[], None] | None = None
    ) -> None:
        self._text = text
        self._start = start
        self._length = length
        self._on_close = on_close
        self._scanner = Scanner(text)
        self._position = 0
        self._buffer = b""
        self._buffer_start = 0

    @property
    def size(self) -> int:
        """The length in bytes, under the name that fsspec expects."""
        return self._length

    def readable(self) -> bool:
        self._check_open()
        return True

    seekable = readable

    def tell(self) -> int:
        self._check_open()
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self.tell(), os.SEEK_END: self._length}
        if whence not in origins:
            raise ValueError(f"whence must be 0, 1 or 2, not {whence!r}")
        position = origins[whence] + operator.index(offset)
        if position < 0 and whence == os.SEEK_SET:
            raise ValueError(f"negative seek position {position}")
        self._position = max(0, position)
        return self._position

    def read(self, size: int | None = -1) -> bytes:
        size = self._available(size)
        offset = self._buffered(size) if size else 0
        data = self._buffer[offset : offset + size]
        self._position += size
        if size > CHUNK:
            self._buffer, self._buffer_start = b"", self._position
        return data

    def read1(self, size: int | None = -1) -> bytes:
        return self.read(min(self._available(size), CHUNK))

    def readinto(self, buffer: Any) -> int:
        with memoryview(buffer) as view:
            if view.readonly or not view.c_contiguous:
                raise TypeError("readinto needs a writable, contiguous buffer")
            data = self.read(view.nbytes)
            if data:
                view.cast("B")[: len(data)] = data
        return len(data)

    def peek(self, size: int = 0) -> bytes:
        if not self._available(1):
            return b""
        offset = self._buffered(1)
        return self._buffer[offset : offset + max(size, _FIRST_READ_AHEAD)]

    def readline(self, size: int | None = -1) -> bytes:
        left = self._available(size)
        parts = []
        while left:
            offset = self._buffered(1)
            end = self._buffer.find(b"\n", offset, offset + left) + 1
            parts.append(self._buffer[offset : end or offset + left])
            self._position += len(parts[-1])
            left = 0 if end else left - len(parts[-1])
        return b"".join(parts)

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._scanner, self._buffer = Scanner(self._text), b""
            if self._on_close:
                self._on_close()

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on a closed stream")
        self._text.check_open()

    def _available(self, size: int | None) -> int:
        left = max(0, self._length - self.tell())
        size = -1 if size is None else operator.index(size)
        return left if size < 0 else min(size, left)

    def _buffered(self, size: int) -> int:
        """Have `size` bytes from the cursor in the buffer, and return where they start there."""
        offset = self._position - self._buffer_start
        if 0 <= offset <= len(self._buffer) - size:
            return offset
        in_order = 0 <= offset <= 2 * len(self._buffer)
        ahead = min(CHUNK, max(_FIRST_READ_AHEAD, 2 * len(self._buffer) if in_order else 0))
        start = self._start + self._position
        try:
            self._buffer = self._scanner.read(start, start + self._available(max(size, ahead)))
        except CorruptFileError:
            # The damage may lie only in what was read ahead.
            self._buffer = self._scanner.read(start, start + size)
        self._buffer_start = self._position
        return 0
