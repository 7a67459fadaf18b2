"""The records in a range of the text: from the stored table, or from one scan where there is none."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Final

from batlz.errors import BatlzError, CorruptFileError
from batlz.fasta.unwrap import SAMPLE_SIZE, SPACES, Unwrapper, starts_with_header
from batlz.format.layout import Layout, LayoutBuilder, LayoutPage
from batlz.format.name_index import NamePage
from batlz.format.packing import Packer
from batlz.format.table import RECORDS, Row, Table, TableBuilder, TablePage
from batlz.reading.open_file import OpenFile
from batlz.resolve.scratch import Scratch

_CAUSES: Final = {
    (
        b"\xff\xfe",
        b"\xfe\xff",
        b"\0\0\xfe\xff",
        b"\0>",
        b"\0\0\0>",
        b">\0",
    ): "it is UTF-16 or UTF-32, and FASTA is ASCII or UTF-8",
    (b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ", b"BZh"): "it was stored still compressed",
    (b"@",): "it starts with '@', as FASTQ does, not with '>'",
}


class RecordIndex:
    """A record's sequence is a range of the parsed bytes, so reading it needs no layout."""

    def __init__(self, stored: OpenFile, table: Table, first: int, end: int) -> None:
        self.count = end - first
        self._stored = stored
        self._table = table
        self._first = first
        self._end = end

    def rows(self) -> Iterator[Row]:
        return self._table.rows(self._first, self._end)

    def find(self, name: bytes) -> list[Row]:
        return self._table.find(name, self._first, self._end)

    def read(self, start: int, end: int) -> bytes:
        return self._stored.text.read_parsed(start, end)


class _ScannedIndex(RecordIndex):
    """For text whose breaks were left in the parse. Its table counts the bytes that unwrapping would keep."""

    def __init__(self, stored: OpenFile, start: int, end: int, edges: list[int]) -> None:
        scratch, packer = Scratch(stored.cache), Packer(1)
        layout_tree, row_tree, name_tree = scratch.builder(), scratch.builder(), scratch.builder()
        layout = LayoutBuilder(layout_tree, packer)
        records = TableBuilder(RECORDS, row_tree, name_tree, packer)
        layout.add_plain(start)
        kept = start
        for first, last in pairwise(edges):
            sample = stored.text.read(first, min(last, first + SAMPLE_SIZE))
            if not starts_with_header(sample) or sample.startswith(b">\0"):
                layout.add_plain(last - first)
                kept += last - first
                continue
            unwrapper = Unwrapper(layout, records, first, kept)
            kept += sum(len(unwrapper.feed(chunk)) for chunk in stored.text.chunks(first, last))
            kept += len(unwrapper.finish())
        layout.flush()
        records.finish()
        rows = scratch.open(row_tree, partial(TablePage, RECORDS, (end, kept)))
        super().__init__(stored, Table(rows, scratch.open(name_tree, NamePage)), 0, records.count)
        self._layout = Layout(scratch.open(layout_tree, LayoutPage))

    def read(self, start: int, end: int) -> bytes:
        if span := self._layout.tree.span:
            positions, kept_before = range(span + 1), self._layout.parsed_before
            start, end = (bisect_left(positions, kept, key=kept_before) for kept in (start, end))
        return self._stored.text.read(start, end).translate(None, SPACES)


def open_index(stored: OpenFile, start: int, end: int) -> RecordIndex:
    table = stored.records
    first, last = 0, table.count
    if end - start < stored.text.length:
        numbers = range(table.count)
        first, last = (
            bisect_left(numbers, at, key=lambda row: table.row(row).numbers[0]) for at in (start, end)
        )
        if first > last:
            raise CorruptFileError("the FASTA records are not in the order of the text")
    if first < last or start == end:
        return RecordIndex(stored, table, first, last)

    whole = end - start == stored.text.length
    scanned = _ScannedIndex(stored, start, end, member_edges(stored) if whole else [start, end])
    if not scanned.count:
        head = stored.text.read(start, min(end, start + 8))
        causes = (cause for marks, cause in _CAUSES.items() if head.startswith(marks))
        raise BatlzError(f"the text is not FASTA: {next(causes, 'it does not start with a > header line')}")
    return scanned


def member_edges(stored: OpenFile) -> list[int]:
    """Return the positions that divide the text into members and the stretches between them."""
    edges = {0, stored.text.length}
    for row in stored.members.rows(0, stored.members.count):
        edges.update((row.numbers[0], row.numbers[0] + row.numbers[1]))
    return sorted(edges)


def document_of(edges: list[int], record: Row) -> int:
    return bisect_right(edges, record.numbers[0])
