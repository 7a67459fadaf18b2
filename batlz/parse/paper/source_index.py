"""The parsed positions that may serve as sources, ordered by suffix rank.

Each has two numbers: its usable length, and its *inherited length*, up to which an earlier position
offers the same bytes with no longer chains. So it is worth trying only for a copy whose length is above
the second and at most the first. Ranks that are not parsed yet have usable length 0, which does the work
of the paper's third dimension.

Above the ranks is a tree of fan-out 32, whose nodes bound both numbers and the position. 8.4 bytes per text
byte. Adding a source takes O(log n) and lowering its usable length O(1): the bounds above it are left too
high until a search trips over them. A search by usable length takes O(log n) amortized.
"""

# compiled: paper

from typing import Final

from librt.vecs import vec
from mypy_extensions import i32, i64

from batlz.parse.paper.chains import UNLIMITED
from batlz.parse.paper.max_tree import tier_starts

_SHIFT: Final = 5
_FAN_OUT: Final = 1 << _SHIFT
_LAST_CHILD: Final = _FAN_OUT - 1
_BATCH_SOURCES: Final = 512


class SourceIndex:
    def __init__(self, positions: vec[i32]) -> None:
        starts = tier_starts(len(positions), _FAN_OUT)
        self._positions = positions
        self._tier_count: i64 = len(starts) - 1
        self._starts = starts
        # Node k has its usable length in slot 2k, and beside it UNLIMITED minus its inherited length.
        # Thus both are maxima over the children, both are 0 when empty, and one cache miss fetches both.
        self._nodes = vec[i32]([0] * (2 * starts[len(starts) - 1]))
        # The last position under each node that is not a leaf.
        self._newest = vec[i32]([0] * (starts[len(starts) - 1] - starts[1]))
        # Four slots for each source that waits: its position, its rank and the two numbers of its leaf.
        self._batch = vec[i32]([0] * (4 * _BATCH_SOURCES))
        self._batch_end: i64 = 0

    def add(self, position: i64, rank: i64, usable_length: i64, inherited_length: i64) -> None:
        """Add a source. The other methods may not see it before `flush`."""
        at = self._batch_end
        self._batch[at] = i32(position)
        self._batch[at + 1] = i32(rank)
        self._batch[at + 2] = i32(usable_length)
        self._batch[at + 3] = i32(UNLIMITED - inherited_length)
        self._batch_end = at + 4
        if self._batch_end == 4 * _BATCH_SOURCES:
            self.flush()

    def flush(self) -> None:
        # A tier at a time, in short loops: the ranks are scattered, and this way their cache misses overlap.
        nodes = self._nodes
        newest = self._newest
        batch = self._batch
        end = self._batch_end
        self._batch_end = 0
        for at in range(i64(0), end, 4):
            slot = 2 * i64(batch[at + 1])
            nodes[slot] = batch[at + 2]
            nodes[slot + 1] = batch[at + 3]
        for tier in range(1, self._tier_count):
            shift = _SHIFT * tier
            base = self._starts[tier]
            for at in range(i64(0), end, 4):
                slot = 2 * (base + (i64(batch[at + 1]) >> shift))
                nodes[slot] = max(nodes[slot], batch[at + 2])
                nodes[slot + 1] = max(nodes[slot + 1], batch[at + 3])
            base -= self._starts[1]
            for at in range(i64(0), end, 4):
                slot = base + (i64(batch[at + 1]) >> shift)
                newest[slot] = max(newest[slot], batch[at])

    def lower(self, rank: i64, usable_length: i64) -> None:
        self._nodes[2 * rank] = i32(usable_length)

    def usable_length(self, rank: i64) -> i64:
        return i64(self._nodes[2 * rank])

    def find(
        self, rank: i64, last: i64, direction: i64, length: i64, inherited_below: i64, since: i64
    ) -> i64:
        """Walk from `rank` to `last` in `direction` (-1 or 1), and return the first rank that suits, or -1.

        It suits if its usable length is at least `length`, its inherited length is below the limit, and
        its position is at least `since`.
        """
        nodes = self._nodes
        usable = i32(length)
        novelty = i32(UNLIMITED - inherited_below)
        entry: i64 = 0 if direction > 0 else _LAST_CHILD
        index = rank
        tier: i64 = 0
        highest_tier: i64 = 0
        while True:
            remaining = ((last >> (_SHIFT * tier)) - index) * direction + 1
            siblings = _FAN_OUT - ((index & _LAST_CHILD) ^ entry)
            base = self._starts[tier]
            node = base + index
            stop = node + direction * max(min(remaining, siblings), 0)
            while node != stop and (
                nodes[2 * node] < usable
                or nodes[2 * node + 1] <= novelty
                or (since > 0 and self._last_position(node) < since)
            ):
                node += direction
            if node != stop:
                if tier == 0:
                    return node
                index = ((node - base) << _SHIFT) + entry
                tier -= 1
            elif remaining <= siblings:
                return -1
            else:
                index >>= _SHIFT
                tier += 1
                if tier <= highest_tier:
                    self._tighten(tier, index)
                highest_tier = max(highest_tier, tier)
                index += direction

    def _last_position(self, node: i64) -> i64:
        leaf_count = self._starts[1]
        return i64(self._positions[node] if node < leaf_count else self._newest[node - leaf_count])

    def _tighten(self, tier: i64, index: i64) -> None:
        """Recompute the usable length of a node that promised a source and had none."""
        nodes = self._nodes
        first = self._starts[tier - 1] + (index << _SHIFT)
        usable: i32 = 0
        for child in range(first, first + _FAN_OUT):
            usable = max(usable, nodes[2 * child])
        nodes[2 * (self._starts[tier] + index)] = usable
