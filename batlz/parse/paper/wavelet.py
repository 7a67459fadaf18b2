"""A wavelet matrix over a permutation: an n by n grid with one point in each column and each row.

Level 0 lists the points by column and stores the highest bit of each row. Each further level lists them
stably sorted by the bit before, and stores the next bit. So points whose rows start alike are adjacent,
and a range of them maps to two ranges of the next level, in O(1).

The last level, `height`, holds the remaining `leaf_bits` of each row in a byte. Its nodes are the *leaves*:
scanning one is quicker than the cache misses of the levels that it replaces.

2 bits a point and level, half of them for counting. Built in O(n log n).
"""

# compiled: paper

from typing import Final

from librt.vecs import vec
from mypy_extensions import i32, i64, u8

# A word holds 32 bits of a level, and above them the number of ones before those.
_WORD_SHIFT: Final = 5
_WORD_BITS: Final = 1 << _WORD_SHIFT


def _count_ones(bits: i64) -> i64:
    bits -= (bits >> 1) & 0x5555_5555
    bits = (bits & 0x3333_3333) + ((bits >> 2) & 0x3333_3333)
    return ((((bits + (bits >> 4)) & 0x0F0F_0F0F) * 0x0101_0101) >> 24) & 0xFF


class WaveletMatrix:
    """A *place* is an index into one level. `zeros[level]` is where its ones start in the next level."""

    def __init__(self, rows: vec[i32], leaf_bits: i64) -> None:
        size: i64 = len(rows)
        height: i64 = 0
        while (1 << (height + leaf_bits)) < size:
            height += 1
        stride = (size >> _WORD_SHIFT) + 1
        words = vec[i64]([0] * (height * stride))
        zeros = vec[i64]([0] * height)
        current = rows[:]
        following = vec[i32]([0] * size)
        for level in range(height):
            shift = leaf_bits + height - 1 - level
            # The rows are 0..size-1, in which this bit is 0 and 1 by turns, 2 ** shift times each.
            zero_count = ((size >> (shift + 1)) << shift) + min(size & ((2 << shift) - 1), 1 << shift)
            zeros[level] = zero_count
            ones: i64 = 0
            for word_index in range(stride):
                word = ones << _WORD_BITS
                first = word_index << _WORD_SHIFT
                for place in range(first, min(first + _WORD_BITS, size)):
                    row = current[place]
                    bit = (i64(row) >> shift) & 1
                    word |= bit << (place - first)
                    following[bit * (zero_count + ones) + (1 - bit) * (place - ones)] = row
                    ones += bit
                words[level * stride + word_index] = word
            current, following = following, current
        low_bits = vec[u8]([0] * size)
        for place in range(size):
            low_bits[place] = u8(i64(current[place]) & ((1 << leaf_bits) - 1))
        self.size = size
        self.leaf_bits = leaf_bits
        self.low_bits = low_bits
        self.height = height
        self.zeros = zeros
        self._stride = stride
        self._words = words

    def node_rows(self, level: i64) -> i64:
        """Return how many rows a node of this level spans. The node of the last rows may have fewer."""
        return 1 << (self.leaf_bits + self.height - level)

    def ones_before(self, level: i64, place: i64) -> i64:
        word = self._words[level * self._stride + (place >> _WORD_SHIFT)]
        return (word >> _WORD_BITS) + _count_ones(word & ((1 << (place & (_WORD_BITS - 1))) - 1))

    def bit(self, level: i64, place: i64) -> i64:
        return (self._words[level * self._stride + (place >> _WORD_SHIFT)] >> (place & (_WORD_BITS - 1))) & 1

    def row(self, column: i64) -> i64:
        row: i64 = 0
        for level in range(self.height):
            row = 2 * row + self.bit(level, column)
            column = self.down(level, column)
        return (row << self.leaf_bits) + i64(self.low_bits[column])

    def down(self, level: i64, place: i64) -> i64:
        """Return the place of the same point in the next level."""
        word = self._words[level * self._stride + (place >> _WORD_SHIFT)]
        offset = place & (_WORD_BITS - 1)
        ones = (word >> _WORD_BITS) + _count_ones(word & ((1 << offset) - 1))
        # The bit is as good as random, so arithmetic beats a branch.
        bit = (word >> offset) & 1
        return place - ones + bit * (self.zeros[level] + 2 * ones - place)

    def bottom(self, level: i64, place: i64) -> i64:
        """Return the place of the same point in the last level."""
        for lower in range(level, self.height):
            place = self.down(lower, place)
        return place
