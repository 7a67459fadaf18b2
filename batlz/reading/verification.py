"""Checking a whole file, in bounded memory."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from hashlib import blake2b
from typing import Final, cast

from zlib_ng.zlib_ng import crc32

from batlz.errors import CorruptFileError
from batlz.fasta.unwrap import BOM, NAMING_BYTES, SPACES, record_name
from batlz.format.container import read_directory
from batlz.format.pages import Ref
from batlz.format.phrases.elias_fano_pages import EliasFanoPage
from batlz.format.phrases.phrase_pages import listed
from batlz.format.tables.member_rows import checked_kind
from batlz.format.tables.newlines import NewlinePage, count_newlines
from batlz.format.tables.table import Row, Table
from batlz.format.tree import HEADER_SIZE
from batlz.reading.open_file import OpenFile
from batlz.resolve.chain_bounds import ChainBounds
from batlz.resolve.chain_lengths import chain_chunks
from batlz.resolve.resolver import Resolver
from batlz.resolve.text import CHUNK, Scanner, Text
from batlz.support.memory import release_freed_memory
from batlz.support.progress import Progress, Tally

_MOST_NAMED: Final = 20
_PROVEN_AT_ONCE: Final = 4 * CHUNK  # Bytes. Ctrl-C is seen between two such steps.


def verify(stored: OpenFile, progress: Progress | None) -> None:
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
    release_freed_memory()
    if _chains_are_proven(text.resolver):
        tally.advance(text.resolver.length)
        return
    release_freed_memory()
    for chains in chain_chunks(text.resolver, 0, text.resolver.length):
        tally.advance(len(chains))


def _chains_are_proven(resolver: Resolver) -> bool:
    bounds, length = ChainBounds(resolver), resolver.length
    steps = range(0, length, _PROVEN_AT_ONCE)
    return all(bounds.hold_in(start, min(length, start + _PROVEN_AT_ONCE)) for start in steps)


def _check_pages(stored: OpenFile) -> None:
    """Check every page anew, and check that the pages fill the file."""
    damage = _Damage()
    tiling = _Tiling(stored.directory.offset)
    phrases = 0
    kinds: set[bool] = set()
    for name in stored.directory.sections:
        tree = stored.section(name)
        unnoted: list[str] = []
        for ref, height in tree.walk(unnoted):
            tiling.add(ref)
            try:
                if name == "explicit" and not height:
                    tree.stored(ref)  # The scan of the text unpacks it.
                    continue
                page = None if height else tree.load(ref, 0)
                if page and name == stored.directory.phrases:
                    phrases += listed(page).count
                    kinds.add(isinstance(page, EliasFanoPage))
            except CorruptFileError as error:
                unnoted.append(str(error))
            damage.take(unnoted)
        damage.take(unnoted)
    damage.report()
    if not tiling.complete():
        raise CorruptFileError(
            "the file is impossible: its pages overlap, or leave bytes that nothing checks"
        )
    if phrases != stored.summary.phrases:
        raise CorruptFileError(
            f"the directory counts {stored.summary.phrases} phrases, and there are {phrases}"
        )
    summary = stored.summary
    if "phrases.2" in stored.directory.sections and (summary.has_elias_fano, summary.has_entropy_coded) != (
        True in kinds,
        False in kinds,
    ):
        raise CorruptFileError("the directory does not name the kinds of phrase page that there are")


class _Damage:
    """Names the first faults, and counts the rest."""

    def __init__(self) -> None:
        self._named: list[str] = []
        self._others = 0

    def take(self, faults: list[str]) -> None:
        for fault in faults:
            # A damaged dictionary is met for each page that needs it, and once for itself.
            if fault in self._named:
                continue
            if len(self._named) < _MOST_NAMED:
                self._named.append(fault)
            else:
                self._others += 1
        faults.clear()

    def report(self) -> None:
        if self._named:
            raise CorruptFileError(
                "; ".join(self._named) + (f"; and {self._others} more" if self._others else "")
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


def _check_tables(stored: OpenFile) -> None:
    members, extras = stored.members, stored.extras
    for table in (members, extras):
        for row in _indexed_rows(table):
            if (checked_kind(row) == "file") != (table is members):
                raise CorruptFileError(f"the file is impossible: {row.name!r} is in the wrong table")
            if len(members.find(row.name, 0, members.count) + extras.find(row.name, 0, extras.count)) > 1:
                raise CorruptFileError(f"the file is impossible: two members are named {row.name!r}")
    end = 0
    for row in _indexed_rows(stored.records):
        if row.numbers[0] < end:
            raise CorruptFileError(f"the FASTA record {row.name!r} starts before the one before it ends")
        _check_record(stored.text, row)
        end = row.numbers[0] + row.numbers[1]


def _check_record(text: Text, row: Row) -> None:
    start, size, sequence, length = row.numbers
    header, header_end = b"", start
    for piece in _growing_pieces(text.read, start, start + size):
        part = piece.partition(b"\n")[0].partition(b"\r")[0]
        header, header_end = (header + part)[:NAMING_BYTES], header_end + len(part)
        if len(part) < len(piece):
            break
    if not header.removeprefix(BOM).startswith(b">") or record_name(header) != row.name or row.link:
        raise CorruptFileError(f"the FASTA record {row.name!r} does not start at a header of that name")
    after_header = text.parsed_before(header_end)
    if not after_header <= sequence == text.parsed_before(start + size) - length or any(
        piece.strip(SPACES) for piece in _growing_pieces(text.read_parsed, after_header, sequence)
    ):
        raise CorruptFileError(f"the sequence of the FASTA record {row.name!r} is not where the text has it")


def _growing_pieces(read: Callable[[int, int], bytes], start: int, end: int) -> Iterator[bytes]:
    """A header is nearly always short, but may be of any length."""
    size = 256
    while start < end:
        yield read(start, min(end, start + size))
        start, size = start + size, min(CHUNK, 2 * size)


def _indexed_rows(table: Table) -> Iterator[Row]:
    for number, row in enumerate(table.rows(0, table.count)):
        if not table.indexes(row.name, number):
            raise CorruptFileError(f"the file is impossible: its name index lacks {row.name!r}")
        yield row


def _chunks_with_lines_checked(stored: OpenFile) -> Iterator[bytes]:
    scanner = Scanner(stored.text)
    scanner.expect(0, stored.text.resolver.length)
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
