"""Blocks of text that reads pass through so often that they are kept expanded.

Chains converge: most reads of a version history end up in the same few old versions. A read that meets
a kept block stops there instead of following the rest of its chains.

Each block has one slot in which it can be kept. It gets an empty slot after a few visits. To push out another
block it needs many, so a text that is far larger than the table does not keep expanding blocks in vain.
"""

# compiled: core

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

_SLOT_COST: Final = 24  # Bytes of memory for an empty slot.
_BYTES_COST: Final = 56  # Those of a `bytes` object, besides its content.
_VISITS_TO_EVICT: Final = 64  # So many reads cost several times as much as one expansion.


@final
class Expanded:
    """Block b can only be in slot b & mask. slots[2i] is the block kept there, or -1.

    slots[2i+1] is a majority vote among the blocks that want the slot. From the top down its bits hold the
    leading block, the number of the read that last visited that (8 bits), and its lead (9 bits). A visit to
    that block adds one to the lead, and a visit to another takes one away.
    """

    def __init__(self, length: i64, budget: i64) -> None:
        # Where most of the text would fit, larger blocks that are earned sooner end more chains.
        mostly_fits = 2 * length <= 3 * budget
        self.bits: i64 = 14 if mostly_fits else 12
        self._visits_to_fill: i64 = 2 if mostly_fits else 4
        self.block_cost: i64 = (1 << self.bits) + _BYTES_COST
        count: i64 = 1
        while count << self.bits < length and 2 * count * (_SLOT_COST + self.block_cost) <= budget:
            count *= 2
        self.empty_cost = count * _SLOT_COST
        self.mask = count - 1
        self.slots = vec[i64]([-1] * (2 * count))
        self.blocks = [b""] * count

    def has(self, block: i64) -> bool:
        return self.slots[2 * (block & self.mask)] == block

    def visit(self, block: i64, read: i64) -> bool:
        """Count a visit to a block that is not kept, once a read, and tell whether it has earned its slot."""
        slot = 2 * (block & self.mask)
        vote = self.slots[slot + 1]
        visitor = (block << 8) | (read & 255)
        lead = vote & 511
        if vote >> 9 == visitor:
            return False
        if vote >> 17 != block:
            self.slots[slot + 1] = vote - 1 if vote > 0 and lead > 1 else (visitor << 9) | 1
            return False
        earned = lead + 1 >= (self._visits_to_fill if self.slots[slot] < 0 else i64(_VISITS_TO_EVICT))
        self.slots[slot + 1] = i64(-1) if earned else (visitor << 9) | (lead + 1)
        return earned

    def keep(self, block: i64, data: bytes) -> bool:
        """Tell whether the slot was empty."""
        empty = self.slots[2 * (block & self.mask)] < 0
        # No call lies between these two lines, so no other thread can run there.
        self.blocks[block & self.mask] = data
        self.slots[2 * (block & self.mask)] = block
        return empty
