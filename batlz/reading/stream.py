"""A range of the text as an ordinary binary file object."""

from __future__ import annotations

import io
import operator
import os
from collections.abc import Callable
from typing import Any, Final

from batlz.errors import CorruptFileError
from batlz.resolve.text import CHUNK, Scanner, Text, out_of_memory

_FIRST_READ_AHEAD: Final = 512  # Bytes. After a seek, a few lines cost about as much to read as one.
_NEWLINE: Final = ord("\n")


class Stream(io.BufferedIOBase):
    """Has its own cursor, and is for one thread. It reads further ahead the longer it goes in order.

    The cursor is that of a BytesIO which holds the bytes from `_buffer_start` on, so a line or a short read
    that lies in it is one call into C. A read that fails leaves the cursor where it was.
    """

    mode = "rb"
    closed = False  # A text file asks at every line, and the base class is slow to answer.

    def __init__(
        self,
        text: Text,
        start: int,
        length: int,
        name: str | bytes = "",
        on_close: Callable[[], None] | None = None,
    ) -> None:
        self.name = name
        self._text = text
        self._start = start
        self._length = length
        self._on_close = on_close
        self._scanner: Scanner | None = None
        self._hold(b"", 0)

    @property
    def size(self) -> int:
        """The length in bytes, under the name that fsspec expects."""
        return self._length

    def readable(self) -> bool:
        self._check_open()
        return True

    seekable = readable

    def writable(self) -> bool:
        self._check_open()
        return False

    def tell(self) -> int:
        self._check_open()
        return self._buffer_start + self._buffer.tell()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self.tell(), os.SEEK_END: self._length}
        if whence not in origins:
            raise ValueError(f"whence must be 0, 1 or 2, not {whence!r}")
        position = origins[whence] + operator.index(offset)
        if position < 0 and whence == os.SEEK_SET:
            raise ValueError(f"negative seek position {position}")
        position = max(0, position)
        self._move(position)
        return position

    def read(self, size: int | None = -1) -> bytes:
        if type(size) is int and 0 < size <= CHUNK and not self._text.closed:
            data = self._buffer.read(size)
            if len(data) == size:
                return data
            self._buffer.seek(-len(data), os.SEEK_CUR)
        position, size = self.tell(), self._available(size)
        if size > CHUNK:
            data = self._fetch(position, position + size)
            self._hold(b"", position + size)
            return data
        head = self._buffer.read(size)
        if len(head) == size:
            return head
        try:
            self._refill(size - len(head))
            return head + self._buffer.read(size - len(head))
        except BaseException:
            self._move(position)
            raise

    def read1(self, size: int | None = -1) -> bytes:
        return self.read(size if type(size) is int and 0 <= size <= CHUNK else self._available(size, CHUNK))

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
        if self.tell() == self._buffer_end:
            self._refill(1)
        offset = self._buffer.tell()
        return self._buffer.getvalue()[offset : offset + max(size, _FIRST_READ_AHEAD)]

    def readline(self, size: int | None = -1) -> bytes:
        if size is not None and size != -1:
            left = self._available(size)
            return self._whole_line(self._buffer.readline(left), left)
        line = self._buffer.readline()
        if line and line[-1] == _NEWLINE and not self._text.closed:
            return line
        return self._whole_line(line, self._length)

    def __next__(self) -> bytes:
        line = self._buffer.readline()
        if line and line[-1] == _NEWLINE and not self._text.closed:
            return line
        if line := self._whole_line(line, self._length):
            return line
        raise StopIteration

    def close(self) -> None:
        if not self.closed:
            super().close()
            self.closed = True
            self._scanner = None
            self._buffer.close()
            if self._on_close:
                self._on_close()

    def __repr__(self) -> str:
        return f"<batlz stream {self.name!r}>"

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on a closed stream")
        self._text.check_open()

    def _available(self, size: int | None, most: int | None = None) -> int:
        left = max(0, self._length - self.tell())
        size = -1 if size is None else operator.index(size)
        return min(left, left if size < 0 else size, left if most is None else most)

    def _whole_line(self, head: bytes, most: int) -> bytes:
        """Go on with a line whose first bytes were just taken from the buffer, up to `most` bytes in all."""
        position = self.tell() - len(head)
        parts, left = [head], min(most, self._length - position) - len(head)
        try:
            while left > 0 and not parts[-1].endswith(b"\n"):
                self._refill(1)
                parts.append(self._buffer.readline(left))
                left -= len(parts[-1])
            return b"".join(parts)
        except BaseException:
            self._move(position)
            raise

    def _move(self, position: int) -> None:
        if self._buffer_start <= position <= self._buffer_end:
            self._buffer.seek(position - self._buffer_start)
        else:
            # A short jump forward, as tarfile makes over a member, still counts as going in order.
            is_near = 0 < position - self._buffer_end <= self._in_order
            self._hold(b"", position, self._in_order if is_near else 0)

    def _hold(self, data: bytes, start: int, in_order: int = 0) -> None:
        """`in_order` is the size of the last read that led up to here, which the next one doubles."""
        self._buffer = io.BytesIO(data)
        self._buffer_start: int = start
        self._buffer_end: int = start + len(data)
        self._in_order: int = in_order

    def _refill(self, size: int) -> None:
        """Replace a buffer that is used up by one with at least the next `size` bytes."""
        start = self._buffer_end
        ahead = min(CHUNK, self._length - start, max(_FIRST_READ_AHEAD, 2 * self._in_order))
        try:
            data = self._fetch(start, start + max(size, ahead))
        except (CorruptFileError, MemoryError):
            if size >= ahead:
                raise
            data = self._fetch(start, start + size)  # The trouble may lie only in what was read ahead.
        self._hold(data, start, len(data))

    def _fetch(self, start: int, end: int) -> bytes:
        if self._scanner is None:
            self._scanner = Scanner(self._text, self._start + self._length)
        try:
            return self._scanner.read(self._start + start, self._start + end)
        except MemoryError:
            self._scanner = None  # Give back what it kept, which is most of the memory that a stream has.
            raise out_of_memory(end - start) from None
