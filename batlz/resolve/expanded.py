"""Blocks of text that reads pass through so often that they are kept expanded.

Chains converge: most reads of a version history end up in the same few old versions. A read that meets
a kept block stops there instead of following the rest of its chains. A few reads earn an empty slot,
which can happen once a slot. Taking a filled one needs more visits than expanding costs, so a text far
larger than the table does not thrash it.
"""

# compiled: core

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

_SLOT_COST: Final = 24
_BYTES_COST: Final = 56
_VISITS_TO_EVICT: Final = 64


@final
class Expanded:
    """Block b can only be in slot b & mask. slots[2i] is the block kept there, or -1.

    slots[2i+1] holds the block that competes for the slot, the read that last visited it modulo 256, and
    its lead in visits over all others, in 9 bits.
    """

    def __init__(self, length: i64, budget: i64) -> None:
        # Where most of the text would fit, larger blocks that are earned sooner end more chains.
        roomy = 2 * length <= 3 * budget
        self.bits: i64 = 14 if roomy else 12
        self._visits: i64 = 2 if roomy else 4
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
        earned = lead + 1 >= (self._visits if self.slots[slot] < 0 else i64(_VISITS_TO_EVICT))
        self.slots[slot + 1] = i64(-1) if earned else (visitor << 9) | (lead + 1)
        return earned

    def keep(self, block: i64, data: bytes) -> bool:
        """Tell whether the slot was empty."""
        empty = self.slots[2 * (block & self.mask)] < 0
        # No call lies between these two lines, so no other thread can run there.
        self.blocks[block & self.mask] = data
        self.slots[2 * (block & self.mask)] = block
        return empty
