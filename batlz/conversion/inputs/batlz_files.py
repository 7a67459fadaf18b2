"""A batlz file as an archive: its members, and the text that lies outside them."""

from __future__ import annotations

import heapq
from collections import deque
from collections.abc import Callable, Iterator
from typing import IO, Any, Final

from batlz.conversion.inputs.exclusion import Exclusion
from batlz.conversion.inputs.item import Item, warn, with_head
from batlz.format.tables.member_rows import checked_kind
from batlz.format.tables.metadata import read_metadata
from batlz.format.tables.table import Row
from batlz.reading.open_file import Access, open_file
from batlz.resolve.text import Scanner
from batlz.support.binary import READ_SIZE
from batlz.writing.entries import Entry

_CACHE_SIZE: Final = 128 << 20  # In bytes: half of a reader's, since a writer runs beside it.

Span = tuple[int, int]  # A start and a size in the text.


class StoredFile:
    def __init__(self, file: IO[bytes]) -> None:
        self._stored = open_file(file, Access(_CACHE_SIZE))
        self._scanner = Scanner(self._stored.text)
        self._advance: Callable[[int], None] = lambda _: None
        self._counted = 0  # The part of the file's size that `_advance` has been told of.

    def metadata(self) -> dict[str, Any]:
        return read_metadata(self._stored.section("metadata"))

    def items(self, shown: str, exclusion: Exclusion, advance: Callable[[int], None]) -> Iterator[Item]:
        """Members that share their bytes go on sharing them, also if the first of them is excluded."""
        self._advance = advance
        gaps, shared = self._survey()
        if exclusion and gaps:
            size = sum(size for _, size in gaps)
            warn(f"{shown} has {size:,} bytes of text without a name, which no pattern can exclude")
        first_names: dict[Span, bytes] = {}
        for row in self._rows():
            checked_kind(row)
            start, size, mode, seconds, nanoseconds = row.numbers
            while gaps and gaps[0][0] < start:
                yield self._item(None, *gaps.popleft())
            if exclusion.matches(row.name):
                continue
            entry = Entry(
                row.name, mode, None if nanoseconds < 0 else seconds * 10**9 + nanoseconds, row.link
            )
            if (start, size) in shared and first_names.setdefault((start, size), row.name) != row.name:
                item = Item(entry)
                item.same_as = first_names[start, size]
                yield item
            else:
                yield self._item(entry, start, size) if size else Item(entry)
        for gap in gaps:
            yield self._item(None, *gap)
        advance(self._stored.storage.size - self._counted)

    def close(self) -> None:
        self._stored.close()

    def _rows(self) -> Iterator[Row]:
        tables = self._stored.extras, self._stored.members
        return heapq.merge(*(table.rows(0, table.count) for table in tables), key=lambda row: row.numbers[0])

    def _survey(self) -> tuple[deque[Span], set[Span]]:
        """Return the stretches that are in no member, in order, and those that are several members."""
        members = self._stored.members
        spans = sorted((row.numbers[0], row.numbers[1]) for row in members.rows(0, members.count))
        gaps: deque[Span] = deque()
        shared = set()
        end, before = 0, (0, 0)
        for span in [*spans, (self._stored.text.length, 0)]:
            if span[0] > end:
                gaps.append((end, span[0] - end))
            if span == before and span[1]:
                shared.add(span)
            end, before = max(end, span[0] + span[1]), span
        return gaps, shared

    def _item(self, entry: Entry | None, start: int, size: int) -> Item:
        if size <= READ_SIZE:
            data = self._read(start, start + size)
            return Item(entry, (data,), data)
        end = start + size
        head, chunks = with_head(
            self._read(at, min(end, at + READ_SIZE)) for at in range(start, end, READ_SIZE)
        )
        return Item(entry, chunks, head)

    def _read(self, start: int, end: int) -> bytes:
        reached = self._stored.storage.size * end // self._stored.text.length
        if reached > self._counted:
            self._advance(reached - self._counted)
            self._counted = reached
        return self._scanner.read(start, end)
