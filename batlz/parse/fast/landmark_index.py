"""Where the key of each landmark was last, in memory that grows with the logarithm of the text.

Keys are dealt to tables by their first bits: three in four to the first table, three in four of the rest to
the second, and so on. A full table forgets at random. So the first remembers about 2 GB of new text
densely, the second four times as much at a quarter of the density, and the sixth 2 TB, with a landmark in
every 600 kB. What came before is thus found if it is near, or else if it is long.
"""

# compiled: fast

from collections.abc import Iterable
from typing import Any, Final, final

from librt.vecs import vec
from mypy_extensions import i64

from batlz.parse.fast.tables import zeros
from batlz.support.integers import bit_length

KEEPS_FIRST: Final = 1  # A key with this bit leads to its first place, and any other to its last.

_KEY_BITS: Final = 62
_MOST_SLOTS: Final = 1 << 22  # In a table of the index, which then takes 64 MiB.
_BUCKET: Final = 4  # Slots, which fill one line of the processor's cache.
_FETCHED_TOGETHER: Final = 32  # Keys: about as many as can wait for memory at once.


@final
class LandmarkTable:
    """A hash table from key to place. It forgets nothing while it is at most half of `most_slots` full."""

    def __init__(self, most_slots: i64) -> None:
        self._most_slots = most_slots
        self._slots = vec[i64]([0] * (2 * 64))  # A key, or 0, and its place.
        self._count: i64 = 0
        self._fetched: i64 = 0

    def exchange(self, key: i64, place: i64) -> i64:
        """Return the place that a key had, or -1. Give it this one, unless it has one and is to keep that."""
        slots = self._slots
        may_grow = len(slots) < 2 * self._most_slots
        first = index = self._bucket(key)
        while slots[index] != key and slots[index]:
            index += 2
            if not may_grow and index == first + 2 * _BUCKET:
                index = first + 2 * (self._count & (_BUCKET - 1))
                break
            index &= len(slots) - 1
        earlier = slots[index + 1] if slots[index] == key else i64(-1)
        if earlier < 0 or not key & KEEPS_FIRST:
            slots[index], slots[index + 1] = key, place
        if earlier < 0:
            self._count += 1
            if may_grow and 4 * self._count > len(slots):
                self._grow()
        return earlier

    def touch(self, key: i64) -> None:
        """Start to load a key's bucket, so that several wait for memory together."""
        self._fetched ^= self._slots[self._bucket(key)]

    def _bucket(self, key: i64) -> i64:
        return (2 * _BUCKET * ((key >> 1) & 0xFFFF_FFFF)) & (len(self._slots) - 1)

    def _grow(self) -> None:
        old, self._slots, self._count = self._slots, zeros(min(4 * len(self._slots), 2 * self._most_slots)), 0
        for index in range(0, len(old), 2):
            if old[index]:
                self.exchange(old[index], old[index + 1])


@final
class LandmarkIndex:
    def __init__(self) -> None:
        self._tables = [LandmarkTable(_MOST_SLOTS) for _ in range(_KEY_BITS // 2)]
        self.unknown: i64 = 0  # How many keys of the last segment were.

    def add_segment(self, start: i64, distinct: Iterable[Any]) -> vec[i64]:
        """Enter a segment's keys and their places. Return the place that each leads to, or -1."""
        pairs = vec[i64](distinct)
        count = len(pairs) >> 1
        found = vec[i64]([0] * count)
        self.unknown = 0
        for first in range(0, count, _FETCHED_TOGETHER):
            end = min(count, first + _FETCHED_TOGETHER)
            for index in range(first, end):
                self._table(pairs[2 * index]).touch(pairs[2 * index])
            for index in range(first, end):
                key, place = pairs[2 * index], 4 * start + pairs[2 * index + 1]
                found[index] = self._table(key).exchange(key, place)
                if found[index] < 0:
                    self.unknown += 1
                    found[index] = place if key & KEEPS_FIRST else i64(-1)
        return found

    def _table(self, key: i64) -> LandmarkTable:
        return self._tables[(_KEY_BITS - bit_length(key)) >> 1]
