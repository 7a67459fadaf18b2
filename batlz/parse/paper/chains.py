"""The chain length of every parsed byte (the paper's C), with range maxima and sums.

A byte is *saturated* when its chain length has reached the bound c, so that nothing may copy it. The
*usable length* of a position (the paper's D) is its distance to the next saturated byte, and is
unlimited while there is none. 4.5 bytes per text byte. Recording a copy takes O(length + log n).
"""

# compiled: paper

from collections.abc import Iterable
from typing import Any, Final

from librt.vecs import vec
from mypy_extensions import i32, i64

from batlz.parse.paper.max_tree import MaxTree

NO_BOUND: Final = 0x7FFF_FFFF
UNLIMITED: Final = 0x7FFF_FFFF

_BLOCK_SHIFT: Final = 5


class Chains:
    """`lengths[p]` is the chain length of byte p. It starts at 0, which is right for explicit bytes.

    No chain that `copy` records is longer than `bound`. Parsers emit only the length that it returns.
    """

    def __init__(self, size: i64, bound: i64, history: Iterable[Any]) -> None:
        known = vec[i32](history)
        tree = MaxTree(size)
        lengths = tree.nodes
        for position in range(len(known)):
            lengths[position] = known[position]
        tree.refresh(0, len(known))
        self.bound = bound
        self.lengths = lengths
        self._tree = tree
        # The sum of all chain lengths before each block, worked out as far as it has been asked for.
        self._sums = vec[i64]([0] * ((size >> _BLOCK_SHIFT) + 1))
        self._summed_blocks: i64 = 0

    def copy(self, source: i64, start: i64, length: i64) -> i64:
        """Record a copy up to its first saturated byte, and return that length.

        Where it overlaps its source it repeats with period start - source, at one hop.
        """
        lengths, bound = self.lengths, self.bound
        period = start - source
        first_end = start + min(length, period)
        for position in range(start, first_end):
            chain = lengths[position - period]
            if i64(chain) >= bound:
                length = position - start
                break
            lengths[position] = chain + 1
        for position in range(first_end, start + length):
            lengths[position] = lengths[position - period]
        self._tree.refresh(start, start + length)
        return length

    def longest(self, source: i64, start: i64, length: i64, enough: i64) -> i64:
        """Return the longest chain that a copy to `start` would read, or any that is at least `enough`."""
        return self._tree.maximum(source, min(source + length, start), enough)

    def total(self, source: i64, start: i64, length: i64) -> i64:
        """Return the sum of the chain lengths that a copy to `start` would read, in O(1) amortized."""
        period = start - source
        if length <= period:
            return self._sum(source, source + length)
        return length // period * self._sum(source, start) + self._sum(source, source + length % period)

    def allowed_length(self, source: i64, start: i64, length: i64) -> i64:
        """Return how much of a copy to `start` comes before its first saturated byte, in O(that much)."""
        lengths = self.lengths
        bound = self.bound
        for position in range(source, min(source + length, start)):
            if i64(lengths[position]) >= bound:
                return position - source
        return length

    def last_saturated(self, start: i64, end: i64) -> i64:
        """Return the last saturated position in start..end-1, or -1."""
        lengths = self.lengths
        bound = self.bound
        if self._tree.maximum(start, end, bound) >= bound:
            for position in range(end - 1, start - 1, -1):
                if i64(lengths[position]) >= bound:
                    return position
        return -1

    def _sum(self, start: i64, end: i64) -> i64:
        first = start >> _BLOCK_SHIFT
        last = end >> _BLOCK_SHIFT
        if last - first < 2:
            return self._add_up(start, end)
        sums = self._sums
        for block in range(self._summed_blocks, last):
            sums[block + 1] = sums[block] + self._add_up(block << _BLOCK_SHIFT, (block + 1) << _BLOCK_SHIFT)
            self._summed_blocks = block + 1
        blocks = sums[last] - sums[first]
        return blocks - self._add_up(first << _BLOCK_SHIFT, start) + self._add_up(last << _BLOCK_SHIFT, end)

    def _add_up(self, start: i64, end: i64) -> i64:
        lengths = self.lengths
        total: i64 = 0
        for position in range(start, end):
            total += i64(lengths[position])
        return total
