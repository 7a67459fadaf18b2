"""The paper's geometric structure: points with changing weights, under five-sided queries.

Column x has one point, in row `rows[x]`, and `rows` is a permutation. A query gives a range of columns,
a range of rows and a least weight. A wavelet matrix splits it into O(log n) ranges of places, and a
range-maximum tree on each level tells whether a range has enough weight.

    variant        a tree node holds            space              query and update
    StoredGrid     the maximum                  O(n log n) words   O(log^2 n)
    CompactGrid    which child has the maximum  O(n) words         O(log^3 n)
"""

from librt.vecs import vec
from mypy_extensions import i32, i64, u8

from batlz.parse.paper.max_tree import MaxTree
from batlz.parse.paper.wavelet import WaveletMatrix


class Grid:
    """The search, which is the same for both variants. Weights are from 0 to 2 ** 31 - 1."""

    def __init__(self, rows: vec[i32]) -> None:
        self.matrix = WaveletMatrix(rows)

    def assign(self, columns: vec[i32], weights: vec[i32]) -> None:
        """Give the point of each column its new weight, higher or lower."""
        raise NotImplementedError

    def reaches(self, level: i64, start: i64, end: i64, weight: i64) -> bool:
        """Tell whether any of the places start..end-1 of a level has at least `weight`."""
        raise NotImplementedError

    def lowest_row(
        self, column_start: i64, column_end: i64, row_start: i64, row_end: i64, weight: i64
    ) -> i64:
        """Return the lowest row of a point in two half-open ranges that has at least `weight`, or -1."""
        column_end = min(column_end, self.matrix.size)
        return self._search(0, max(column_start, 0), column_end, row_start, row_end, weight)

    def _search(self, level: i64, start: i64, end: i64, row_start: i64, row_end: i64, weight: i64) -> i64:
        """Search the places start..end-1 of one matrix node, with rows counted from that node's first."""
        matrix = self.matrix
        row_count = 1 << (matrix.height - level)
        if start >= end or row_end <= 0 or row_start >= row_count:
            return -1
        if row_start <= 0 and row_end >= row_count:
            if not self.reaches(level, start, end, weight):
                return -1
            return self._descend(level, start, end, weight)
        ones_start = matrix.ones_before(level, start)
        ones_end = matrix.ones_before(level, end)
        row = self._search(level + 1, start - ones_start, end - ones_end, row_start, row_end, weight)
        if row >= 0:
            return row
        half = row_count >> 1
        zeros = matrix.zeros[level]
        row = self._search(
            level + 1, zeros + ones_start, zeros + ones_end, row_start - half, row_end - half, weight
        )
        return row + half if row >= 0 else row

    def _descend(self, first_level: i64, start: i64, end: i64, weight: i64) -> i64:
        """Return the lowest row with enough weight among places that are known to have one."""
        matrix = self.matrix
        row: i64 = 0
        for level in range(first_level, matrix.height):
            ones_start = matrix.ones_before(level, start)
            ones_end = matrix.ones_before(level, end)
            start -= ones_start
            end -= ones_end
            row <<= 1
            if ones_start < ones_end and (start == end or not self.reaches(level + 1, start, end, weight)):
                row += 1
                start = matrix.zeros[level] + ones_start
                end = matrix.zeros[level] + ones_end
        return row


class StoredGrid(Grid):
    """Every level has all the weights in its own order: 4.5 bytes a point and level."""

    def __init__(self, rows: vec[i32], weight: i64) -> None:
        super().__init__(rows)
        size: i64 = len(rows)
        self._trees = [MaxTree(size) for _ in range(self.matrix.height + 1)]
        for tree in self._trees:
            nodes = tree.nodes
            for place in range(size):
                nodes[place] = i32(weight)
            tree.refresh(0, size)

    def assign(self, columns: vec[i32], weights: vec[i32]) -> None:
        # A level at a time: the points do not depend on each other, so their cache misses overlap.
        matrix = self.matrix
        places = columns[:]
        for level in range(matrix.height + 1):
            tree = self._trees[level]
            for point in range(len(places)):
                tree.assign(i64(places[point]), i64(weights[point]))
            if level < matrix.height:
                for point in range(len(places)):
                    places[point] = i32(matrix.down(level, i64(places[point])))

    def reaches(self, level: i64, start: i64, end: i64, weight: i64) -> bool:
        return self._trees[level].maximum(start, end, weight) >= weight


class CompactGrid(Grid):
    """Only the last level has the weights: 4 bytes a point, and 3 bits a point and level.

    Each other level has a binary tree. Its node (tier, index) covers the 2 ** tier places from
    index << tier, and has one bit, set if the maximum is in its right half. That bit is stored at the
    middle of those places. A matrix node is never longer than 2 ** (height - level), so neither is a
    query, and the tree stops at that tier.
    """

    def __init__(self, rows: vec[i32], weight: i64) -> None:
        super().__init__(rows)
        size: i64 = len(rows)
        self._weights = vec[i32]([i32(weight)] * size)
        self._stride = (size >> 3) + 1
        self._bits = vec[u8]([0] * (self.matrix.height * self._stride))

    def assign(self, columns: vec[i32], weights: vec[i32]) -> None:
        # One at a time: a repair reads its rivals' weights through the trees, which must be right for them.
        matrix = self.matrix
        for point in range(len(columns)):
            place = i64(columns[point])
            weight = i64(weights[point])
            bottom = matrix.bottom(0, place)
            old = i64(self._weights[bottom])
            if weight != old:
                self._weights[bottom] = i32(weight)
                for level in range(matrix.height):
                    self._repair(level, place, weight, weight > old)
                    place = matrix.down(level, place)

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
        return i64(self._weights[self.matrix.bottom(level, place)])

    def _repair(self, level: i64, place: i64, weight: i64, raised: bool) -> None:
        """Correct the bits above a place whose weight has changed."""
        for tier in range(self.matrix.height - level):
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
