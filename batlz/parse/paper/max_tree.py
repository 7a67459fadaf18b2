"""A dynamic range-maximum tree that stores its values.

The leaves are n values from 0 up, and each node holds the maximum of its 16 children, which fill one
cache line. 4.3 bytes a value. A range maximum and an update each take O(log n).
"""

# compiled: paper

from typing import Final

from librt.vecs import append, vec
from mypy_extensions import i32, i64

_SHIFT: Final = 4
_FAN_OUT: Final = 1 << _SHIFT
_LAST_CHILD: Final = _FAN_OUT - 1


def tier_starts(leaf_count: i64, fan_out: i64) -> vec[i64]:
    """Lay out a tree in one array, leaves first: return where each tier starts, then the total size.

    Every tier is padded to whole groups of siblings, and the top tier is one such group.
    """
    starts = vec[i64]([0])
    total: i64 = 0
    count = leaf_count
    while True:
        count = max((count + fan_out - 1) // fan_out, 1)
        total += count * fan_out
        starts = append(starts, total)
        if count == 1:
            return starts


class MaxTree:
    """`nodes[i]` is value i. After writing there directly, call `refresh`."""

    def __init__(self, size: i64) -> None:
        starts = tier_starts(size, _FAN_OUT)
        self.tier_count: i64 = len(starts) - 1
        self.starts = starts
        self.nodes = vec[i32]([0] * starts[len(starts) - 1])

    def maximum(self, start: i64, end: i64, enough: i64) -> i64:
        """Return the maximum of values start..end-1, or any one of them that is at least `enough`."""
        nodes = self.nodes
        best: i64 = 0
        tier: i64 = 0
        while start < end and best < enough:
            base = self.starts[tier]
            if end - start < 2 * _FAN_OUT:
                inner_start = end
                inner_end = end
            else:
                inner_start = (start + _LAST_CHILD) & ~_LAST_CHILD
                inner_end = end & ~_LAST_CHILD
            for node in range(base + start, base + inner_start):
                best = max(best, i64(nodes[node]))
            if best >= enough:
                break
            for node in range(base + inner_end, base + end):
                best = max(best, i64(nodes[node]))
            start = inner_start >> _SHIFT
            end = inner_end >> _SHIFT
            tier += 1
        return best

    def assign(self, index: i64, value: i64) -> None:
        nodes = self.nodes
        old = i64(nodes[index])
        nodes[index] = i32(value)
        for tier in range(1, self.tier_count):
            index >>= _SHIFT
            parent = self.starts[tier] + index
            above = i64(nodes[parent])
            if value < above:
                if old < above:
                    return
                # This child may have been the only one to hold the maximum.
                first = self.starts[tier - 1] + (index << _SHIFT)
                for child in range(first, first + _FAN_OUT):
                    value = max(value, i64(nodes[child]))
            if value == above:
                return
            nodes[parent] = i32(value)
            old = above

    def refresh(self, start: i64, end: i64) -> None:
        """Recompute the nodes above values start..end-1, in O(end - start + log n)."""
        nodes = self.nodes
        for tier in range(1, self.tier_count):
            start >>= _SHIFT
            end = (end + _LAST_CHILD) >> _SHIFT
            changed = False
            for index in range(start, end):
                first = self.starts[tier - 1] + (index << _SHIFT)
                best: i64 = 0
                for child in range(first, first + _FAN_OUT):
                    best = max(best, i64(nodes[child]))
                parent = self.starts[tier] + index
                if i64(nodes[parent]) != best:
                    nodes[parent] = i32(best)
                    changed = True
            if not changed:
                return
