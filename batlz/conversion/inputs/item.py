"""One thing to store, and the plumbing that all kinds of input share."""

from __future__ import annotations

import io
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

from batlz.writing.entries import Entry


class Item(NamedTuple):
    """Its chunks must be read before the next item is asked for."""

    entry: Entry | None  # Without one, the bytes are plain text and no member.
    chunks: Iterator[bytes]
    path: str | None = None  # A file that holds just these bytes, so that a worker can read them itself.
    same_as: bytes | None = None  # The earlier member that this is a hard link to.


def with_head(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return at least the first `size` bytes, if there are so many, and all the chunks again."""
    head = b""
    while len(head) < size and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, itertools.chain([head] if head else [], chunks)


class ChunkFile(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size
