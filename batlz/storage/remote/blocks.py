"""A remote file as a bounded cache of small blocks, filled by as few requests as can be."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Iterable
from contextlib import suppress
from typing import Final

from batlz.resolve.prefetch import joined
from batlz.resolve.text import Ranges
from batlz.storage.local import Buffer
from batlz.storage.remote.failures import RangesIgnored
from batlz.storage.remote.origin import Origin, Reply
from batlz.storage.source import Storage

BLOCK: Final = 4 << 10  # About a page.
SMALL_FILE: Final = 256 << 10
CACHE_SIZE: Final = 64 << 20
LARGEST_REQUEST: Final = 4 << 20

_HEAD: Final = 16 << 10
_TAIL: Final = 16 << 10  # The directory and the top index pages are written last.
_GAP: Final = 8 << 10  # Bytes that are not wanted, and yet cheaper than another request.
_FINGERPRINT: Final = 32  # The last bytes hold the directory's checksum, which covers all pages.
_MOST_STAMPS: Final = 256  # Some servers make up a new one for each reply.


def open_origin(origin: Origin) -> Storage:
    """Fetch both ends of a file. If that brings all of it, the result needs the origin no more."""
    storage = None
    try:
        storage = _open(origin)
    except RangesIgnored:
        storage = origin.download()
    finally:
        if not isinstance(storage, Blocks):
            origin.close()
    return storage


def _open(origin: Origin) -> Storage:
    opening = origin.begin(_HEAD)
    if isinstance(opening, Storage):
        return opening
    size, head = opening
    if size == len(head.data):
        return Buffer(head.data)
    start = len(head.data) if size <= SMALL_FILE else (size - _TAIL) // BLOCK * BLOCK
    (tail,) = origin.read([(start, size)], size)
    known = head.data + tail.data if size <= SMALL_FILE else head.data
    # Either the file changed between the two replies, or they came from two copies of it.
    if head.data and tail.stamp != head.stamp and origin.read([(0, len(known))], size)[0].data != known:
        raise origin.changed()
    return Buffer(known) if size <= SMALL_FILE else Blocks(origin, size, head, tail)


class Blocks(Storage):
    """The cache has no lock: each step is atomic under the GIL, and a fetch holds the blocks it needs.

    Threads that miss the same block at the same time each request it.
    """

    remote = True

    def __init__(self, origin: Origin, size: int, head: Reply, tail: Reply) -> None:
        self.size = size
        self._origin = origin
        self._stamps = {head.stamp, tail.stamp}  # Those that have come with this content.
        self._fingerprint = tail.data[-_FINGERPRINT:]
        self._blocks: OrderedDict[int, bytes] = OrderedDict()
        self._copy: Storage | None = None  # The whole file, once the origin has ignored a range.
        self._changed = False
        self._closed = False
        self._keep(0, head.data[: len(head.data) // BLOCK * BLOCK])
        self._keep(size - len(tail.data), tail.data)

    def fetch(self, offset: int, size: int) -> bytes:
        end = min(offset + size, self.size)
        if offset >= end:
            return b""
        found = self._gather(_numbers(offset, end))
        if self._copy:
            return self._copy.fetch(offset, size)
        data = b"".join([found[number] for number in _numbers(offset, end)])
        return data[offset % BLOCK : offset % BLOCK + size]

    def announce(self, ranges: Ranges) -> None:
        numbers = sorted({number for start, end in ranges for number in _numbers(start, min(end, self.size))})
        # Any more would push the first out of the cache before their use.
        self._gather(numbers[: CACHE_SIZE // BLOCK // 2])

    def check_unchanged(self) -> None:
        if self._changed:
            raise self._origin.changed()
        if not self._copy:
            try:
                self._check_end()
            except RangesIgnored:
                self._take_copy()

    def close(self) -> None:
        self._closed = True
        self._blocks = OrderedDict()
        self._origin.close()
        if self._copy:
            self._copy.close()

    def _gather(self, numbers: Iterable[int]) -> dict[int, bytes]:
        """Return at least these blocks, unless `_copy` has taken over."""
        self._check_open()
        found: dict[int, bytes] = {}
        missing: Ranges = []
        for number in numbers:
            try:
                self._blocks.move_to_end(number)
                found[number] = self._blocks[number]
            except KeyError:
                missing.append((number * BLOCK, (number + 1) * BLOCK))
        if missing and not self._copy:
            ranges = self._plan(missing)
            try:
                for (start, _), reply in zip(ranges, self._request(ranges), strict=True):
                    found.update(self._keep(start, reply.data))
            except RangesIgnored:
                self._take_copy()
            finally:
                self._check_open()  # Closing in another thread breaks off the requests.
        return found

    def _check_open(self) -> None:
        if self._closed:
            raise ValueError("I/O operation on a closed batlz file")

    def _plan(self, missing: Ranges) -> Ranges:
        """Join neighbours, read ahead, and cut the result into requests of bounded size."""
        spare = CACHE_SIZE // 8
        wanted = []
        for start, end in joined(missing, _GAP):
            ahead = self._ahead(start // BLOCK, end // BLOCK, min(spare, LARGEST_REQUEST) // BLOCK) * BLOCK
            spare -= ahead
            wanted.append((start, min(self.size, end + ahead)))
        return [
            (at, min(end, at + LARGEST_REQUEST))
            for start, end in joined(wanted, _GAP)
            for at in range(start, end, LARGEST_REQUEST)
        ]

    def _ahead(self, first: int, end: int, most: int) -> int:
        """Return how many blocks to add to first..end-1: as many as are cached just before them.

        A walk in order thus doubles its requests in size, however many walks take turns, and a read in a
        new place adds nothing.
        """
        blocks = self._blocks
        count = 0
        while count < most and first - 1 - count in blocks and end + count not in blocks:
            count += 1
        return count

    def _request(self, ranges: Ranges) -> list[Reply]:
        if self._changed:
            raise self._origin.changed()
        replies = self._origin.read(ranges, self.size)
        # A file that was only touched, or comes from another mirror, has a new stamp too.
        if new := {reply.stamp for reply in replies} - self._stamps:
            self._check_end()
            self._stamps = new | self._stamps if len(self._stamps) < _MOST_STAMPS else new
        return replies

    def _check_end(self) -> None:
        (end,) = self._origin.read([(self.size - _FINGERPRINT, self.size)], self.size)
        self._compare(end.data)

    def _take_copy(self) -> None:
        with self._origin.lock:
            if self._changed:
                raise self._origin.changed()
            if not self._copy:
                copy = self._origin.download()
                self._compare(copy.fetch(self.size - _FINGERPRINT, _FINGERPRINT + 1))
                self._copy, self._blocks = copy, OrderedDict()

    def _compare(self, fingerprint: bytes) -> None:
        if fingerprint != self._fingerprint:
            self._changed = True
            raise self._origin.changed()

    def _keep(self, start: int, data: bytes) -> dict[int, bytes]:
        new = {(start + at) // BLOCK: data[at : at + BLOCK] for at in range(0, len(data), BLOCK)}
        blocks = self._blocks
        blocks.update(new)
        with suppress(KeyError):
            while len(blocks) > CACHE_SIZE // BLOCK:
                blocks.popitem(last=False)
        return new


def _numbers(start: int, end: int) -> range:
    return range(start // BLOCK, -(-end // BLOCK))
