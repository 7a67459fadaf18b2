"""A quick proof that no chain is longer than c, from the phrases alone.

A copy's *depth* is one more than that of the deepest copy that its source overlaps, and no chain through it
is longer. The `fast` parser keeps depths within c, so the proof holds for its files. Where it fails, the
chains may still be sound, and only `chain_lengths` can tell.
"""

# compiled: core

from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64, u8

from batlz.format.pages import last_at_most
from batlz.resolve.resolver import Resolver
from batlz.resolve.walks import copies_in

_DEEPEST: Final = 255  # That a byte holds.
_GROUP_BITS: Final = 6  # The deepest of each 64 copies is noted, so that a long source takes few steps.
_COPY_COST: Final = 40  # Bytes of memory for a copy, with room for the arrays to double.


@final
class ChainBounds:
    def __init__(self, resolver: Resolver) -> None:
        self._resolver = resolver
        self._most_copies = resolver.tiers.spare() // _COPY_COST
        # Copy 0 is empty, so that every position has one at or before it.
        self._starts = vec[i64]([0])
        self._ends = vec[i64]([0])
        self._depths = vec[u8]([0])
        self._group_depths = vec[u8]([0])

    def hold_in(self, first: i64, last: i64) -> bool:
        """Take the next range of the parsed bytes. Return False if there is no proof, and then stop."""
        copies, bound = copies_in(self._resolver, first, last), min(self._resolver.c, _DEEPEST)
        for index in range(0, len(copies), 3):
            start, end, link = copies[index], copies[index + 1], copies[index + 2]
            if start < first or start == end:
                continue
            low = start - link if link > 0 else 1 - link - end
            high = min(start, end - link) if link > 0 else 1 - link - start
            if not 0 <= low < high <= start:
                return False
            depth = self._deepest_in(low, high) + 1
            if depth > bound or len(self._starts) > self._most_copies:
                return False
            self._add(start, end, depth)
        return True

    def _deepest_in(self, low: i64, high: i64) -> i64:
        starts, count = self._starts, len(self._starts)
        copy = last_at_most(starts, low, 0, count - 1)
        if self._ends[copy] <= low:
            copy += 1
        deepest: i64 = 0
        while copy < count and starts[copy] < high:
            following = ((copy >> _GROUP_BITS) + 1) << _GROUP_BITS
            if following - copy == 1 << _GROUP_BITS and following <= count and starts[following - 1] < high:
                deepest = max(deepest, i64(self._group_depths[copy >> _GROUP_BITS]))
                copy = following
            else:
                deepest = max(deepest, i64(self._depths[copy]))
                copy += 1
        return deepest

    def _add(self, start: i64, end: i64, depth: i64) -> None:
        group = len(self._starts) >> _GROUP_BITS
        if group == len(self._group_depths):
            self._group_depths = append(self._group_depths, 0)
        self._group_depths[group] = u8(max(depth, i64(self._group_depths[group])))
        self._starts = append(self._starts, start)
        self._ends = append(self._ends, end)
        self._depths = append(self._depths, u8(depth))
