"""One thing to store, and the plumbing that all kinds of input share."""

# compiled: members

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import Final, NamedTuple

from batlz.writing.entries import Entry

HEAD_SIZE: Final = 512  # Enough to recognise any format.


class Origin(NamedTuple):
    """One of the inputs that the user named."""

    shown: str
    prefix: bytes = b""  # Empty, or a folder and a slash.
    is_archive: bool = False
    follows_links: bool = True  # Whether a name in the archive goes where a link above it leads.


NOWHERE: Final = Origin("")


class Item:
    """Its chunks must be read before the next item is asked for. A tuple of them is in memory already.

    Without an entry, the bytes are plain text and no member. A folder without a name is its input's top.
    """

    __slots__ = ("chunks", "entry", "head", "origin", "path", "same_as", "size", "unpacked_name")

    def __init__(self, entry: Entry | None, chunks: Iterable[bytes] = (), head: bytes = b"") -> None:
        self.entry = entry
        self.chunks = chunks
        self.head = head  # The first bytes, which the chunks have too.
        self.origin = NOWHERE
        self.path: str | None = None  # A file that holds just these bytes, so that a worker can read them.
        self.size = 0  # Of that file.
        self.same_as: bytes | None = None  # The earlier member that this is a hard link to.
        self.unpacked_name: bytes | None = None  # Of a member of an archive that was compressed by itself.


def with_head(chunks: Iterable[bytes], size: int = HEAD_SIZE) -> tuple[bytes, Iterator[bytes]]:
    """Return at least the first `size` bytes, if there are so many, and all the chunks again."""
    taken: list[bytes] = []
    rest = iter(chunks)
    while size > 0 and (chunk := next(rest, None)) is not None:
        taken.append(chunk)
        size -= len(chunk)
    head = b"".join(taken)
    return head, itertools.chain([head] if head else [], rest)


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)
