"""Reading a stream of chunks by counts of bytes, with few copies."""

# compiled: members

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Final

from batlz.support.binary import READ_SIZE

_ZEROS: Final = re.compile(rb"\0*")


class Feed:
    """Each method gives or passes fewer bytes than were asked for only where it says so, or at the end."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._data = b""
        self._base = 0  # The position of those bytes in the stream.
        self.position = 0

    def take(self, size: int) -> bytes:
        at = self.position - self._base
        if at + size <= len(self._data):
            self.position += size
            return self._data[at : at + size]
        return b"".join(self.pieces(size))

    def pieces(self, size: int) -> Iterator[bytes]:
        while size and (piece := self.some(min(size, READ_SIZE))):
            size -= len(piece)
            yield piece

    def some(self, size: int) -> bytes:
        """Take up to `size` bytes, all from one chunk."""
        if not self._has_more():
            return b""
        at = self.position - self._base
        piece = self._data[at : at + size]
        self.position += len(piece)
        return piece

    def put_back(self, size: int) -> None:
        """Give up the end of what `some` took last."""
        self.position -= size

    def peek(self, size: int) -> bytes:
        at = self.position - self._base
        while at + size > len(self._data) and (chunk := next(self._chunks, b"")):
            self._data, self._base, at = self._data[at:] + chunk, self.position, 0
        return self._data[at : at + size]

    def skip_to(self, position: int) -> bool:
        """Go forward, and tell whether the stream is so long."""
        while position > self._base + len(self._data):
            self.position = self._base + len(self._data)
            if not self._has_more():
                return False
        self.position = position
        return True

    def skip_zeros(self) -> bool:
        """Go to the next byte that is not zero, and tell whether there is one."""
        while self._has_more():
            zeros = _ZEROS.match(self._data, self.position - self._base)
            self.position = self._base + (zeros.end() if zeros else 0)
            if self.position < self._base + len(self._data):
                return True
        return False

    def _has_more(self) -> bool:
        if self.position == self._base + len(self._data):
            self._data, self._base = next(self._chunks, b""), self.position
        return bool(self._data)
