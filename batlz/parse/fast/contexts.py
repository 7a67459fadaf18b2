"""Where each sampled context was seen last.

Every distinct context first occurs in a run or across the edge of a copy, so only those places are
entered, and the table grows with the parse instead of the text.

A slot is 8 bytes: 27 bits of the hash, which place it again when the table grows, and the position
modulo 2^36. What a slot says is only a hint, since the matcher compares the text.
"""

# compiled: fast

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from batlz.parse.fast.tables import zeros

_POSITION_BITS: Final = 36  # 64 GiB. An older slot is long overwritten.
_POSITION_MASK: Final = (1 << 36) - 1
_TAG_BITS: Final = 27  # The rest of a positive 64-bit number.


@final
class Contexts:
    """Buckets of `ways` slots, the newest first. The table doubles, up to `most_slots`."""

    def __init__(self, ways: i64) -> None:
        self.ways = ways
        self._mask: i64 = 63
        self._slots = vec[i64]([0] * (64 * ways))
        self._filled: i64 = 0
        self.most_slots: i64 = 0
        self.distances = vec[i64]([0] * ways)

    def exchange(self, hashed: i64, position: i64) -> i64:
        """Enter a context, put the distances to its earlier places in `distances`, and count them."""
        slots = self._slots
        tag = hashed & ((1 << _TAG_BITS) - 1)
        first = (tag & self._mask) * self.ways
        moving = (tag << _POSITION_BITS) | (position & _POSITION_MASK)
        found: i64 = 0
        for index in range(first, first + self.ways):
            slot = slots[index]
            slots[index] = moving
            if slot == 0:
                self._filled += 1
                if 2 * self._filled > len(slots) and 2 * len(slots) <= self.most_slots:
                    self._grow()
                break
            if slot >> _POSITION_BITS == tag:
                self.distances[found] = (position - slot) & _POSITION_MASK
                found += 1
            moving = slot
        return found

    def newest(self, hashed: i64) -> i64:
        """Return the newest slot in a context's bucket. See `position_in`."""
        return self._slots[(hashed & self._mask) * self.ways]

    def _grow(self) -> None:
        old = self._slots
        ways = self.ways
        size = 2 * len(old)
        slots = zeros(size)
        mask = 2 * self._mask + 1
        for slot in old:
            if slot != 0:
                index = ((slot >> _POSITION_BITS) & mask) * ways
                while slots[index] != 0:
                    index += 1
                slots[index] = slot
        self._slots = slots
        self._mask = mask


def position_in(slot: i64, hashed: i64, position: i64) -> i64:
    """Return the place that a slot has for a context that is met at `position`, or else that position."""
    if slot >> _POSITION_BITS != hashed & ((1 << _TAG_BITS) - 1):
        return position
    return position - ((position - slot) & _POSITION_MASK)
