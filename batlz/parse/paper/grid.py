"""The paper's geometric structure: points with changing weights, under five-sided queries.

Column x has one point, in row `rows[x]`, and `rows` is a permutation. A query gives a range of columns,
a range of rows and a least weight. A wavelet matrix splits it into O(log n) ranges of places, and a
range-maximum tree on each level tells whether a range has enough weight.

    variant        a tree node holds            space              query, assign   fill, a point
    StoredGrid     the maximum                  O(n log n) words   O(log^2 n)      O(log n)
    CompactGrid    which child has the maximum  O(n) words         O(log^3 n)      O(log n)

A parse sets each weight once, from the lowest row up, and `fill` batches those updates. A node of the matrix
is *complete* when all its rows are filled. Only then are its weights put into the tree of its level, in one
pass. A level has at most one node that is partly filled, and a query splits that one like those at its rim.
"""

# compiled: paper

from typing import Final

from librt.vecs import vec
from mypy_extensions import i32, i64

from batlz.parse.paper.wavelet import WaveletMatrix

LEAF_BITS: Final = 8


class Grid:
    """What both variants share. Weights are from 0 to 2 ** 31 - 1, and every point starts with `weight`."""

    def __init__(self, rows: vec[i32], weight: i64, leaf_bits: i64) -> None:
        matrix = WaveletMatrix(rows, leaf_bits)
        self.matrix = matrix
        self.filled: i64 = 0
        # In the order of the last level, which needs no tree.
        self.weights = vec[i32]([i32(weight)] * matrix.size)
        self._first_weight = weight
        # As in a merge sort: the rows of each complete node without a complete parent index its weights,
        # in the order of its places.
        self._merged = vec[i32]([0] * matrix.size)
        self._lower_half = vec[i32]([0] * (matrix.node_rows(0) >> 1))

    def fill(self, weights: vec[i32]) -> None:
        """Give the rows from `filled` on these weights."""
        old = self.filled
        for offset in range(len(weights)):
            self._merged[old + offset] = weights[offset]
        self.filled += len(weights)
        self._complete(0, 0, self.matrix.size, 0, old)

    def assign(self, column: i64, weight: i64) -> None:
        """Give any one point a new weight, higher or lower. The rows up to its own count as filled."""
        matrix = self.matrix
        row = matrix.row(column)
        if row >= self.filled:
            self.fill(vec[i32]([i32(self._first_weight)] * (row + 1 - self.filled)))
        bottom = matrix.bottom(0, column)
        raised = weight > i64(self.weights[bottom])
        self.weights[bottom] = i32(weight)
        place = column
        node_start: i64 = 0
        for level in range(matrix.height + 1):
            first_row = row & -matrix.node_rows(level)
            if self._rows_end(level, first_row) <= self.filled:
                self._merged[first_row + place - node_start] = i32(weight)
                for lower in range(level, matrix.height):
                    self.update(lower, place, weight, raised)
                    place = matrix.down(lower, place)
                return
            if level < matrix.height:
                ones = matrix.ones_before(level, node_start)
                node_start = matrix.zeros[level] + ones if matrix.bit(level, place) else node_start - ones
                place = matrix.down(level, place)

    def lowest_row(
        self, column_start: i64, column_end: i64, row_start: i64, row_end: i64, weight: i64
    ) -> i64:
        """Return the lowest row of a point in two half-open ranges that has at least `weight`, or -1."""
        if weight > self._first_weight:
            row_end = min(row_end, self.filled)
        column_end = min(column_end, self.matrix.size)
        return self._search(0, max(column_start, 0), column_end, 0, row_start, row_end, weight)

    def load(self, level: i64, start: i64, end: i64, weights: vec[i32], offset: i64) -> None:
        """Give the places start..end-1, a node that has just been completed, `weights[offset:]`."""
        raise NotImplementedError

    def update(self, level: i64, place: i64, weight: i64, raised: bool) -> None:
        """Tell the tree of a level that a place in a complete node has a new weight."""
        raise NotImplementedError

    def reaches(self, level: i64, start: i64, end: i64, weight: i64) -> bool:
        """Tell whether any of the places start..end-1 of one complete node has at least `weight`."""
        raise NotImplementedError

    def _rows_end(self, level: i64, first_row: i64) -> i64:
        return min(first_row + self.matrix.node_rows(level), self.matrix.size)

    def _complete(self, level: i64, start: i64, end: i64, first_row: i64, old: i64) -> None:
        """Load the nodes, from that of the places start..end-1 down, that rows from `old` on complete."""
        matrix = self.matrix
        rows_end = first_row + end - start
        if start == end or rows_end <= old or first_row >= self.filled:
            return
        if level == matrix.height:
            self._fill_leaf(start, end, first_row, old)
            return
        ones = matrix.ones_before(level, start)
        lower = min(end - start, matrix.node_rows(level + 1))
        upper_start = matrix.zeros[level] + ones
        self._complete(level + 1, start - ones, start - ones + lower, first_row, old)
        self._complete(level + 1, upper_start, upper_start + end - start - lower, first_row + lower, old)
        if rows_end <= self.filled:
            self._merge(level, start, end, first_row, lower)
            self.load(level, start, end, self._merged, first_row)

    def _fill_leaf(self, start: i64, end: i64, first_row: i64, old: i64) -> None:
        """Move the new weights of a leaf from their rows to their places."""
        weights = self.weights
        merged = self._merged
        low_bits = self.matrix.low_bits
        for place in range(start, end):
            row = first_row + i64(low_bits[place])
            if old <= row < self.filled:
                weights[place] = merged[row]
        if first_row + end - start <= self.filled:
            for place in range(start, end):
                merged[first_row + place - start] = weights[place]

    def _merge(self, level: i64, start: i64, end: i64, first_row: i64, lower: i64) -> None:
        """Interleave the weights of a node's two children, the first of `lower` rows, as its bits say."""
        matrix = self.matrix
        merged = self._merged
        lower_half = self._lower_half
        for offset in range(lower):
            lower_half[offset] = merged[first_row + offset]
        taken: i64 = 0
        upper = first_row + lower
        for place in range(start, end):
            if matrix.bit(level, place):
                merged[first_row + place - start] = merged[upper]
                upper += 1
            else:
                merged[first_row + place - start] = lower_half[taken]
                taken += 1

    def _search(
        self, level: i64, start: i64, end: i64, first_row: i64, row_start: i64, row_end: i64, weight: i64
    ) -> i64:
        """Search the places start..end-1 of the node whose rows begin at `first_row`."""
        matrix = self.matrix
        rows_end = self._rows_end(level, first_row)
        if start >= end or row_end <= first_row or row_start >= rows_end:
            return -1
        if level == matrix.height:
            return self._scan_leaf(start, end, first_row, row_start, row_end, weight)
        if row_start <= first_row and rows_end <= min(row_end, self.filled):
            if not self.reaches(level, start, end, weight):
                return -1
            return self._descend(level, start, end, first_row, weight)
        ones_start = matrix.ones_before(level, start)
        ones_end = matrix.ones_before(level, end)
        zeros = matrix.zeros[level]
        level += 1
        row = self._search(level, start - ones_start, end - ones_end, first_row, row_start, row_end, weight)
        if row >= 0:
            return row
        first_row += matrix.node_rows(level)
        return self._search(
            level, zeros + ones_start, zeros + ones_end, first_row, row_start, row_end, weight
        )

    def _descend(self, level: i64, start: i64, end: i64, first_row: i64, weight: i64) -> i64:
        """Return the lowest row with enough weight among places of a complete node that have one."""
        matrix = self.matrix
        while level < matrix.height:
            ones_start = matrix.ones_before(level, start)
            ones_end = matrix.ones_before(level, end)
            zeros = matrix.zeros[level]
            start -= ones_start
            end -= ones_end
            level += 1
            if ones_start == ones_end:
                continue
            if level == matrix.height:
                lower = self._scan_leaf(start, end, first_row, 0, matrix.size, weight) >= 0
            else:
                lower = self.reaches(level, start, end, weight)
            if not lower:
                first_row += matrix.node_rows(level)
                start = zeros + ones_start
                end = zeros + ones_end
        return self._scan_leaf(start, end, first_row, 0, matrix.size, weight)

    def _scan_leaf(
        self, start: i64, end: i64, first_row: i64, row_start: i64, row_end: i64, weight: i64
    ) -> i64:
        weights = self.weights
        low_bits = self.matrix.low_bits
        lowest = row_end
        for place in range(start, end):
            row = first_row + i64(low_bits[place])
            if i64(weights[place]) >= weight and row >= row_start:
                lowest = min(lowest, row)
        return lowest if lowest < row_end else -1
