"""The two ways to keep the grid's range-maximum trees: stored values, or one bit a tree node."""

# compiled: paper

from librt.vecs import vec
from mypy_extensions import i32, i64, u8

from batlz.parse.paper.grid import LEAF_BITS, Grid
from batlz.parse.paper.max_tree import MaxTree


class StoredGrid(Grid):
    """Every level has all the weights in its own order: 4.3 bytes a point and level."""

    def __init__(self, rows: vec[i32], weight: i64, leaf_bits: i64 = LEAF_BITS) -> None:
        super().__init__(rows, weight, leaf_bits)
        self._trees = [MaxTree(len(rows)) for _ in range(self.matrix.height)]

    def load(self, level: i64, start: i64, end: i64, weights: vec[i32], offset: i64) -> None:
        tree = self._trees[level]
        nodes = tree.nodes
        for place in range(start, end):
            nodes[place] = weights[offset + place - start]
        tree.refresh(start, end)

    def update(self, level: i64, place: i64, weight: i64, raised: bool) -> None:
        self._trees[level].assign(place, weight)

    def reaches(self, level: i64, start: i64, end: i64, weight: i64) -> bool:
        return start < end and self._trees[level].maximum(start, end, weight) >= weight


class CompactGrid(Grid):
    """Only the last level has the weights: one bit a point and level.

    Each other level has a binary tree. Its node (tier, index) covers the 2 ** tier places from
    index << tier, and has one bit, set if the maximum is in its right half. That bit is stored at the
    middle of those places. A query stays inside one node of the matrix, so the bit of a tree node that
    straddles two is never read and may be anything.
    """

    def __init__(self, rows: vec[i32], weight: i64, leaf_bits: i64 = LEAF_BITS) -> None:
        super().__init__(rows, weight, leaf_bits)
        size: i64 = len(rows)
        self._stride = (size >> 3) + 1
        self._bits = vec[u8]([0] * (self.matrix.height * self._stride))
        # During a load, the maximum of the left sibling that waits on each tier.
        self._waiting = vec[i32]([0] * (self.matrix.height + leaf_bits + 1))

    def load(self, level: i64, start: i64, end: i64, weights: vec[i32], offset: i64) -> None:
        bits = self._bits
        waiting = self._waiting
        base = level * self._stride
        for place in range(start, end):
            winner = weights[offset + place - start]
            tier: i64 = 0
            while (place >> tier) & 1:
                middle = (place >> tier) << tier
                if middle <= start:
                    break
                bits[base + (middle >> 3)] |= u8(i64(winner > waiting[tier]) << (middle & 7))
                winner = max(winner, waiting[tier])
                tier += 1
            waiting[tier] = winner

    def reaches(self, level: i64, start: i64, end: i64, weight: i64) -> bool:
        tier: i64 = 0
        while start < end:
            if start & 1 and self._maximum(level, tier, start) >= weight:
                return True
            if end & 1 and self._maximum(level, tier, end - 1) >= weight:
                return True
            start = (start + 1) >> 1
            end >>= 1
            tier += 1
        return False

    def _maximum(self, level: i64, tier: i64, index: i64) -> i64:
        """Follow a tree node's bits to its heaviest place, and that place down the matrix to its weight."""
        place = index << tier
        half = (1 << tier) >> 1
        while half:
            if place + half < self.matrix.size:
                place += half * self._bit(level, place + half)
            half >>= 1
        return i64(self.weights[self.matrix.bottom(level, place)])

    def update(self, level: i64, place: i64, weight: i64, raised: bool) -> None:
        """Correct the bits above a place whose weight has changed."""
        for tier in range(self.matrix.leaf_bits + self.matrix.height - level):
            index = place >> tier
            middle = (index | 1) << tier
            if middle >= self.matrix.size:
                continue
            was_winner = self._bit(level, middle) == index & 1
            if was_winner == raised:
                if raised:
                    continue
                return
            rival = self._maximum(level, tier, index ^ 1)
            if raised and weight <= rival:
                return
            if raised or rival > weight:
                self._bits[level * self._stride + (middle >> 3)] ^= u8(1 << (middle & 7))
                weight = max(weight, rival)

    def _bit(self, level: i64, middle: i64) -> i64:
        return (i64(self._bits[level * self._stride + (middle >> 3)]) >> (middle & 7)) & 1
