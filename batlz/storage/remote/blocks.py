"""A remote file as a bounded cache of small blocks, filled by as few requests as can be."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Iterable
from contextlib import suppress
from typing import Final

from batlz.format.tree import HEADER_SIZE
from batlz.resolve.prefetch import Ranges, joined
from batlz.storage.local import Buffer
from batlz.storage.remote import costs
from batlz.storage.remote.costs import Link
from batlz.storage.remote.failures import RangesIgnored
from batlz.storage.remote.origin import MIXED, Origin, Reply
from batlz.storage.source import Storage

BLOCK: Final = 4 << 10  # About a page.
CACHE_SIZE: Final = 64 << 20

_LEAST_TAIL: Final = 16 << 10  # The directory and the top index pages are written last.
_TAIL_SHARE: Final = 32  # A file's indexes are seldom more than one part in so many.
_FINGERPRINT: Final = 32  # The last bytes hold the directory's checksum, which covers all pages.
_MOST_STAMPS: Final = 256  # Some servers make up a new one for each reply.


def open_origin(origin: Origin, trip_bytes: int) -> Storage:
    """Fetch both ends of a file. If that brings all of it, the result needs the origin no more."""
    storage = None
    try:
        storage = _open(origin, Link(trip_bytes, origin.at_once))
    except RangesIgnored:
        storage = origin.download()
    finally:
        if not isinstance(storage, Blocks):
            origin.close()
    return storage


def _open(origin: Origin, link: Link) -> Storage:
    """The tail is as long as a trip is worth, so that a small file comes whole."""
    tail_size = max(_LEAST_TAIL, min(link.trip_bytes, CACHE_SIZE // 2))
    opening = origin.begin(tail_size)
    if isinstance(opening, Storage):
        return opening
    size, header, tail = opening
    if size == 0:
        return Buffer(b"")
    if tail is None:
        start = 0 if size <= tail_size else size - max(_LEAST_TAIL, min(tail_size, size // _TAIL_SHARE))
        if start and not header:
            tail, (header, _) = origin.read([(start, size), (0, HEADER_SIZE)], size)
        else:
            (tail,) = origin.read([(start, size)], size)
        # Either the file changed between the parts of the reply, or they came from two copies of it.
        if tail.stamp is MIXED and origin.read([(start, size)], size)[0].data != tail.data:
            raise origin.changed()
    return Buffer(tail.data) if len(tail.data) == size else Blocks(origin, link, size, header or b"", tail)


class Blocks(Storage):
    """The cache has no lock: each step is atomic under the GIL, and a fetch holds the blocks it needs.

    Threads that miss the same block at the same time each request it.
    """

    remote = True

    def __init__(self, origin: Origin, link: Link, size: int, header: bytes, tail: Reply) -> None:
        self.size = size
        self.link = link
        self._origin = origin
        self._header = header
        self._stamps = {tail.stamp} - {MIXED}  # Those that have come with this content.
        self._fingerprint = tail.data[-_FINGERPRINT:]
        self._blocks: OrderedDict[int, bytes] = OrderedDict()
        self._copy: Storage | None = None  # The whole file, once the origin has ignored a range.
        self._changed = False
        self._closed = False
        start = size - len(tail.data)
        self._keep(start + -start % BLOCK, tail.data[-start % BLOCK :])

    def fetch(self, offset: int, size: int) -> bytes:
        end = min(offset + size, self.size)
        if offset >= end:
            return b""
        if end <= len(self._header):
            return self._header[offset:end]
        found = self._gather(_numbers(offset, end), True)
        if self._copy:
            return self._copy.fetch(offset, size)
        data = b"".join([found[number] for number in _numbers(offset, end)])
        return data[offset % BLOCK : offset % BLOCK + size]

    def holds(self, start: int, end: int) -> bool:
        """Tell whether a range can be fetched without a request."""
        return self._copy is not None or all(map(self._blocks.__contains__, _numbers(start, end)))

    def announce(self, ranges: Ranges, in_order: bool = False) -> None:
        """Request together ranges that are about to be fetched, and read ahead if they are part of a walk."""
        numbers = sorted({number for start, end in ranges for number in _numbers(start, min(end, self.size))})
        # Any more would push the first out of the cache before their use.
        self._gather(numbers[: CACHE_SIZE // BLOCK // 2], in_order)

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

    def _gather(self, numbers: Iterable[int], in_order: bool) -> dict[int, bytes]:
        """Return at least these blocks, unless `_copy` has taken over."""
        self._check_open()
        found: dict[int, bytes] = {}
        missing: Ranges = []
        for number in numbers:
            try:
                self._blocks.move_to_end(number)
                found[number] = self._blocks[number]
            except KeyError:
                missing.append((number * BLOCK, min(self.size, (number + 1) * BLOCK)))
        if missing and not self._copy:
            ranges = self.link.plan(self._extended(missing) if in_order else missing).requests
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

    def _extended(self, missing: Ranges) -> Ranges:
        """Add to each range what is worth reading ahead of it."""
        spare = CACHE_SIZE // 8
        wanted = []
        for start, end in joined(missing):
            most = min(spare, costs.LARGEST_REQUEST) // BLOCK
            ahead = self._ahead(start // BLOCK, end // BLOCK, most) * BLOCK
            spare -= ahead
            wanted.append((start, min(self.size, end + ahead)))
        return wanted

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
            known = self._stamps if len(self._stamps) < _MOST_STAMPS else set()
            self._stamps = (new | known) - {MIXED}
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
