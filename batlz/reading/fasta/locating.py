"""Where sequences lie in the FASTA records. They are sought in the parsed bytes, which have no breaks."""

# compiled: search

import heapq
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, Final, NamedTuple

from batlz.reading.fasta.record_index import RecordIndex
from batlz.reading.searching import source_of
from batlz.resolve.text import Scanner
from batlz.search.needles import LONGEST, Needles
from batlz.search.occurrences import Occurrences
from batlz.search.source import Source
from batlz.search.stretches import Stretches, surroundings
from batlz.support.names import encode_name
from batlz.support.strands import reverse_complement

_AS_DNA: Final = bytes.maketrans(b"u", b"t")
_AS_RNA: Final = bytes.maketrans(b"t", b"u")

# The number of a sequence, its strand, and how that is spelled in the records, in lower case.
_Spelling = tuple[int, str, bytes]
_Hit = tuple[int, int, str, int]  # A position, the number of a sequence, its strand and its length.


class Location(NamedTuple):
    reference: str
    start: int
    end: int
    strand: str


def locate(
    index: RecordIndex, sequences: Iterable[object], both_strands: bool
) -> Iterator[tuple[int, Location]]:
    """Yield the number of a sequence and a place that has it, by record, start, number and strand."""
    # Needles have the length of the shortest, so sequences of very different lengths are sought apart.
    groups: dict[int, list[_Spelling]] = {}
    for number, sequence in enumerate(map(_checked, sequences)):
        group = groups.setdefault(min(len(sequence), 16).bit_length(), [])
        group.append((number, "+", sequence))
        if both_strands:
            group += [(number, "-", other) for other in _other_strands(sequence)]
    if index.first == index.last or not groups:
        return iter(())
    source = source_of(index.stored)
    source = source._replace(memory=source.memory // len(groups))
    searches = [_hits(index, source, group) for group in groups.values()]
    return _in_records(index, searches[0] if len(searches) == 1 else heapq.merge(*searches))


def _checked(sequence: object) -> bytes:
    if not isinstance(sequence, str | bytes):
        raise TypeError(f"a sequence must be a string or bytes, not {type(sequence).__name__}")
    letters = encode_name(sequence)
    if not re.fullmatch(rb"[A-Za-z*.-]+", letters):
        raise ValueError(f"a sequence is one or more letters, `*`, `.` or `-`, and {sequence[:60]!r} is not")
    return letters.lower()


def _other_strands(sequence: bytes) -> set[bytes]:
    """The partner of A is T in DNA and U in RNA, and a sequence without either may be of both."""
    other = reverse_complement(sequence.translate(_AS_DNA))
    if b"t" in sequence:
        return {other}
    return {other.translate(_AS_RNA)} if b"u" in sequence else {other, other.translate(_AS_RNA)}


def _hits(index: RecordIndex, source: Source, spellings: list[_Spelling]) -> Iterator[_Hit]:
    strings = [string for _, _, string in spellings]
    size, longest = min(LONGEST, *map(len, strings)), max(map(len, strings))
    by_start: dict[bytes, list[_Spelling]] = {}
    for spelling in spellings:
        by_start.setdefault(spelling[2][:size], []).append(spelling)
    starts = Needles(by_start, False)

    last = index.table.row(index.last - 1).numbers
    start, end = index.table.row(index.first).numbers[2], last[2] + last[3]
    # Records that the writer did not list have their line breaks in the phrases, and need a scan.
    is_listed = index.table is index.stored.records
    occurrences = Occurrences(source, strings if is_listed else [], True, start, end, parsed=True)
    stretches = Stretches(occurrences, source.text.prefetch if is_listed else None)
    read = Scanner(source.text).read_resolved if is_listed else partial(_read_sequences, index)
    for first, data, count in surroundings(stretches, read, longest, start, end):
        data, stop = data.lower(), min(len(data), count + size - 1)
        offset = starts.find(data, 0, stop)
        while offset >= 0:
            for number, strand, string in by_start[data[offset : offset + size]]:
                if data.startswith(string, offset):
                    yield first + offset, number, strand, len(string)
            offset = starts.find(data, offset + 1, stop)


def _read_sequences(index: RecordIndex, start: int, end: int) -> bytes:
    """For records that are not listed, whose `read` is only for sequences. Zeros stand for the headers."""
    data = bytearray(end - start)
    for row in index.table.rows(_first_after(index, index.first, start) - 1, index.last):
        first, last = max(start, row.numbers[2]), min(end, row.numbers[2] + row.numbers[3])
        if first >= end:
            break
        if first < last:
            data[first - start : last - start] = index.read(first, last)
    return bytes(data)


def _in_records(index: RecordIndex, hits: Iterator[_Hit]) -> Iterator[tuple[int, Location]]:
    """Drop the hits in headers, between records or across them."""
    table = index.table
    new: Any = tuple.__new__  # Twice as quick as calling the class.
    following = index.first  # The number of the first record that starts after the latest hit.
    start = end = next_start = 0
    reference: str | None = None
    for position, number, strand, length in hits:
        if position >= next_start:
            following = _first_after(index, following, position)
            row = table.row(following - 1)
            start, end, reference = row.numbers[2], row.numbers[2] + row.numbers[3], None
            next_start = table.row(following).numbers[2] if following < index.last else end
        if position + length <= end:
            if reference is None:
                reference = index.reference_of(row)
            yield number, new(Location, (reference, position - start, position - start + length, strand))


def _first_after(index: RecordIndex, known: int, position: int) -> int:
    """Return the first record from `known` on whose sequence starts after a position. Mostly it is near."""

    def start_of(number: int) -> int:
        return index.table.row(number).numbers[2]

    step = 1
    while known + step < index.last and start_of(known + step) <= position:
        known, step = known + step, 2 * step
    return bisect_right(range(index.last), position, known, min(index.last, known + step), key=start_of)
