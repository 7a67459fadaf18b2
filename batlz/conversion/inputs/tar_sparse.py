"""Sparse members of a tar file, which store only what lies between their holes, in four formats."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Final, NamedTuple

from batlz.conversion.inputs.feed import Feed
from batlz.conversion.inputs.tar_headers import BLOCK, Records, damaged, number, pax_count
from batlz.support.binary import READ_SIZE

_FIELD: Final = 12


class SparseMap(NamedTuple):
    numbers: list[int]  # The offset and the size of each stored part, in turn.
    size: int  # Of the whole member.


def gnu_map(block: bytes, feed: Feed) -> SparseMap:
    """The map starts in the header, and goes on in blocks that the member's size does not count."""
    fields, goes_on, size = block[386:482], block[482], block[483:495]
    numbers = []
    try:
        while True:
            numbers += [number(fields[at : at + _FIELD]) for at in range(0, len(fields), _FIELD)]
            if not goes_on:
                return SparseMap(numbers, number(size))
            block = feed.take(BLOCK)
            fields, goes_on = block[:504], block[504]
    except (ValueError, IndexError):
        raise damaged("the map of a sparse member is malformed") from None


def pax_map(records: Records, feed: Feed) -> SparseMap | None:
    """Version 0.0 has a record for each number, 0.1 one for all, and 1.0 lines before the member's data."""
    values = dict(records)
    size = values.get(b"GNU.sparse.realsize") or values.get(b"GNU.sparse.size")
    if size is None:
        return None
    if values.get(b"GNU.sparse.major", b"0") != b"0":
        numbers = _map_lines(feed)
    elif joined := values.get(b"GNU.sparse.map"):
        numbers = joined.split(b",")
    else:
        numbers = [value for key, value in records if key in (b"GNU.sparse.offset", b"GNU.sparse.numbytes")]
    return SparseMap(list(map(pax_count, numbers)), pax_count(size))


def _map_lines(feed: Feed) -> list[bytes]:
    lines: list[bytes] = []
    rest = b""
    while not lines or len(lines) <= 2 * pax_count(lines[0]):
        *whole, rest = (rest + feed.take(BLOCK)).split(b"\n")
        if not whole:
            raise damaged("the map of a sparse member is malformed")
        lines += whole
    return lines[1 : 1 + 2 * pax_count(lines[0])]


def sparse_chunks(sparse: SparseMap, feed: Feed, end: int) -> Iterator[bytes]:
    """Yield the whole member, whose stored parts go up to position `end` of the feed."""
    position = 0
    for offset, size in zip(sparse.numbers[::2], sparse.numbers[1::2], strict=False):
        if size:
            if not position <= offset < offset + size <= sparse.size or feed.position + size > end:
                raise damaged("the map of a sparse member is impossible")
            yield from _zeros(offset - position)
            yield from feed.pieces(size)
            position = offset + size
    if feed.position != end:
        raise damaged("a sparse member does not agree with its map")
    yield from _zeros(sparse.size - position)


def _zeros(size: int) -> Iterator[bytes]:
    for start in range(0, size, READ_SIZE):
        yield bytes(min(READ_SIZE, size - start))
