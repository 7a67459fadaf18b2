"""Checking a whole file, in bounded memory."""

from __future__ import annotations

import os
from collections.abc import Iterator
from hashlib import blake2b
from typing import Final, cast
from zlib import crc32

from batlz.errors import CorruptFileError
from batlz.fasta.unwrap import BOM
from batlz.format.chains import chain_chunks
from batlz.format.container import read_directory
from batlz.format.newlines import NewlinePage, count_newlines
from batlz.format.pages import Ref
from batlz.format.phrases import PhrasePage
from batlz.format.table import Row, Table
from batlz.format.text import CHUNK, Scanner
from batlz.format.tree import HEADER_SIZE
from batlz.members import Member
from batlz.progress import Progress, Tally
from batlz.stored import Stored

_MOST_NAMED: Final = 20


def verify(stored: Stored, progress: Progress | None) -> None:
    stored.text.check_open()
    if read_directory(stored.storage.fetch, stored.storage.size) != stored.directory:
        raise CorruptFileError("the file was changed while open")
    _check_pages(stored)
    _check_tables(stored)
    text = stored.text
    tally = Tally(progress, text.length + text.resolver.length)
    checksum = 0
    for chunk in _chunks_with_lines_checked(stored) if stored.newlines.span else text.chunks(0, text.length):
        checksum = crc32(chunk, checksum)
        tally.advance(len(chunk))
    if checksum != stored.summary.checksum:
        raise CorruptFileError("the text fails its checksum, although every page passes its own")
    for chains in chain_chunks(text.resolver, 0, text.resolver.length):
        tally.advance(len(chains))


def _check_pages(stored: Stored) -> None:
    """Decode every page anew, and check that the pages fill the file."""
    damage: list[str] = []
    tiling = _Tiling(stored.directory.offset)
    phrases = 0
    for name in stored.directory.sections:
        tree = stored.section(name)
        for ref, height in tree.walk(damage):
            tiling.add(ref)
            if height:
                continue
            try:
                page = tree.load(ref, 0)
            except CorruptFileError as error:
                # A damaged dictionary is reported for each page that needs it, and once for itself.
                if str(error) not in damage[-_MOST_NAMED:]:
                    damage.append(str(error))
            else:
                phrases += page.count if isinstance(page, PhrasePage) else 0
    if damage:
        more = f"; and {len(damage) - _MOST_NAMED} more" if len(damage) > _MOST_NAMED else ""
        raise CorruptFileError("; ".join(damage[:_MOST_NAMED]) + more)
    if not tiling.complete():
        raise CorruptFileError(
            "the file is impossible: its pages overlap, or leave bytes that nothing checks"
        )
    if phrases != stored.summary.phrases:
        raise CorruptFileError(
            f"the directory counts {stored.summary.phrases} phrases, and there are {phrases}"
        )


class _Tiling:
    """Pages fill the file exactly if each one's end is another's start. Sums of keyed hashes test that."""

    def __init__(self, end: int) -> None:
        self._key = os.urandom(16)
        self._room = end - HEADER_SIZE
        self._balance = self._hash(end) - self._hash(HEADER_SIZE)

    def add(self, ref: Ref) -> None:
        self._room -= ref.size
        if self._room < 0:
            raise CorruptFileError("the file is impossible: its pages overlap")
        self._balance += self._hash(ref.offset) - self._hash(ref.offset + ref.size)

    def complete(self) -> bool:
        return self._balance == 0

    def _hash(self, offset: int) -> int:
        return int.from_bytes(
            blake2b(offset.to_bytes(8, "little"), digest_size=16, key=self._key).digest(), "little"
        )


def _check_tables(stored: Stored) -> None:
    members, extras = stored.members, stored.extras
    for table in (members, extras):
        for row in _indexed_rows(table):
            if (Member(stored, row).kind == "file") != (table is members):
                raise CorruptFileError(f"the file is impossible: {row.name!r} is in the wrong table")
            if len(members.find(row.name, 0, members.count) + extras.find(row.name, 0, extras.count)) > 1:
                raise CorruptFileError(f"the file is impossible: two members are named {row.name!r}")
    text = stored.text
    end = 0
    for row in _indexed_rows(stored.records):
        start, size, sequence, length = row.numbers
        header = text.read(start, start + min(size, len(BOM) + 1))
        if start < end or not header.removeprefix(BOM).startswith(b">"):
            raise CorruptFileError(f"the FASTA record {row.name!r} is out of order, or not at a header")
        end = start + size
        if sequence <= text.parsed_before(start) or sequence + length != text.parsed_before(end):
            raise CorruptFileError(f"the sequence of the FASTA record {row.name!r} does not end with it")


def _indexed_rows(table: Table) -> Iterator[Row]:
    for number, row in enumerate(table.rows(0, table.count)):
        if not table.indexes(row.name, number):
            raise CorruptFileError(f"the file is impossible: its name index lacks {row.name!r}")
        yield row


def _chunks_with_lines_checked(stored: Stored) -> Iterator[bytes]:
    scanner = Scanner(stored.text)
    position = 0
    while position < stored.text.length:
        page = cast(NewlinePage, stored.newlines.page(position))
        block, before = page.block, page.before
        first = (position - page.start) // block
        chunk = scanner.read(position, min(page.end, position + block * max(1, CHUNK // block)))
        for index, start in enumerate(range(0, len(chunk), block), first):
            if (
                count_newlines(chunk, start, min(len(chunk), start + block))
                != before[index + 1] - before[index]
            ):
                raise CorruptFileError(f"the line index does not agree with the text at {position + start}")
        position += len(chunk)
        yield chunk
