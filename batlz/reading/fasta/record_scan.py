"""Lists the records of FASTA text whose breaks were left in the parse, by reading it once."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Final

from batlz.errors import BatlzError
from batlz.fasta.unwrap import SAMPLE_SIZE, SPACES, Unwrapper, starts_with_header
from batlz.format.codes.packing import Packer
from batlz.format.fasta.layout import Layout, LayoutBuilder, LayoutPage
from batlz.format.tables.name_index import NamePage
from batlz.format.tables.table import RECORDS, Table, TableBuilder, TablePage
from batlz.reading.fasta.record_members import member_edges
from batlz.reading.open_file import OpenFile
from batlz.resolve.scratch import Scratch
from batlz.resolve.text import Text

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


def scan(stored: OpenFile, start: int, end: int) -> tuple[Table, Callable[[int, int], bytes]]:
    """Return a table that counts the bytes that unwrapping would keep, and what reads a range of those."""
    edges = member_edges(stored) if end - start == stored.text.length else [start, end]
    scratch, packer = Scratch(stored.cache), Packer(1)
    layout_tree, row_tree, name_tree = scratch.builder(), scratch.builder(), scratch.builder()
    layout = LayoutBuilder(layout_tree, packer)
    records = TableBuilder(RECORDS, row_tree, name_tree, packer)
    layout.add_plain(start)
    kept = start
    for first, last in pairwise(edges):
        if not has_header(stored, first, last):
            layout.add_plain(last - first)
            kept += last - first
            continue
        unwrapper = Unwrapper(layout, records, first, kept)
        kept += sum(len(unwrapper.feed(chunk)) for chunk in stored.text.chunks(first, last))
        kept += len(unwrapper.finish())
    layout.flush()
    records.finish()
    if not records.count:
        head = stored.text.read(start, min(end, start + 8))
        causes = (cause for marks, cause in _CAUSES.items() if head.startswith(marks))
        raise BatlzError(f"the text is not FASTA: {next(causes, 'it does not start with a > header line')}")
    rows = scratch.open(row_tree, partial(TablePage, RECORDS, (end, kept)))
    read = partial(_read, stored.text, Layout(scratch.open(layout_tree, LayoutPage)))
    return Table(rows, scratch.open(name_tree, NamePage)), read


def has_header(stored: OpenFile, start: int, end: int) -> bool:
    sample = stored.text.read(start, min(end, start + SAMPLE_SIZE))
    return starts_with_header(sample) and not sample.startswith(b">\0")


def _read(text: Text, layout: Layout, start: int, end: int) -> bytes:
    if span := layout.tree.span:
        start, end = (bisect_left(range(span + 1), kept, key=layout.parsed_before) for kept in (start, end))
    return text.read(start, end).translate(None, SPACES)
