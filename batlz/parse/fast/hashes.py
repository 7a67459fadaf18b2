"""Which contexts are sampled, and their hashes. A context is a short string of the text.

A context is sampled if its *rank*, from 0 to 255, is low enough. That depends on its content alone, so
entering and looking up agree on which to skip, and a skip touches no memory. Files store keys, so the
keys and the ranks cannot change without making appends to older files larger.
"""

# compiled: fast

from typing import Final

from librt.strings import read_u64_le
from librt.vecs import vec
from mypy_extensions import i64, u64

from batlz.support.integers import ALL_BITS, BYTE_ONES, BYTE_TOPS

# The bytes in a context. Each is about the shortest that rarely repeats by chance in its kind of text.
CONTEXT: Final = 16
LONG_CONTEXT: Final = 64
BASE_CONTEXT: Final = 20
RANKS: Final = 256  # Only rank 0 can be an anchor.
BASE_RANK_SHIFT: Final = 27  # The bits of a `base_hash` below its rank.

_BASE_MASK: Final = (1 << 40) - 1  # Two bits for each base of a context.
# Odd multipliers that mix well. The specification gives them, under "anchors".
_FIRST: Final = 0x1E37_79B9_7F4A_7C15
_SECOND: Final = 0x3F58_476D_1CE4_E5B9
_RANKING: Final = 0x61C8_8646_80B5_83EB
_TOP_BYTE: Final = 0xFF00_0000_0000_0000
_PLACES: Final = 0x0001_0203_0405_0607  # Times a word whose only 1 starts byte k, its top byte is k.


def sample(text: bytes, index: i64, end: i64, ranks: i64, found: vec[i64]) -> i64:
    """Put 256 index + rank in `found` for each context up to `end` whose rank is under `ranks`. Count them.

    It stops early if `found` is full, and `ranks` is at most 128. A rank comes from a sum to which each byte
    adds, and which then moves up four bits. So it forgets a byte after 16 steps. Eight ranks are gathered in
    a word without a branch, and compared at once.
    """
    if index >= end:
        return 0
    limits: u64 = u64(ranks) * BYTE_ONES
    total: u64 = _summed(_summed(0, read_u64_le(text, index)), read_u64_le(text, index + 8))
    count: i64 = 0
    while index < end:
        word: u64 = read_u64_le(text, index + 16) if index + 24 <= len(text) else _last_word(text, index + 16)
        eight: u64 = 0
        for _step in range(i64(8)):
            eight = (eight >> 8) | (((total + 1) * _RANKING) & _TOP_BYTE)
            total = ((total << 4) + (word & 255)) & ALL_BITS
            word >>= 8
        low: u64 = ((((eight | BYTE_TOPS) - limits) | eight) & BYTE_TOPS) ^ BYTE_TOPS
        while low:
            rest: u64 = low & (low - 1)
            step: u64 = ((((low ^ rest) >> 7) * _PLACES) & ALL_BITS) >> 56
            if index + i64(step) >= end or count == len(found):
                return count
            found[count] = ((index + i64(step)) << 8) | i64((eight >> (step << 3)) & 255)
            count += 1
            low = rest
        index += 8
        if count == len(found):
            break
    return count


def context_key(text: bytes, index: i64, size: i64) -> i64:
    """Return 32 bits for a context of whole words."""
    mixed: u64 = 0
    for place in range(index, index + size, 8):
        mixed = ((mixed ^ (mixed >> 29) ^ read_u64_le(text, place)) * _FIRST) & ALL_BITS
    return i64(mixed >> 32)


def rolled(forward: i64, backward: i64, byte: i64) -> tuple[i64, i64]:
    """Take one more base into a context, which is kept at two bits a base for both strands."""
    code = (byte >> 1) & 3  # A, C, T and G, so that the complement is code ^ 2.
    return ((forward << 2) | code) & _BASE_MASK, (backward >> 2) | ((code ^ 2) << (2 * BASE_CONTEXT - 2))


def base_hash(forward: i64, backward: i64) -> i64:
    """Return 35 bits, which are the same on both strands. The top 8 are the rank."""
    return i64((((u64(min(forward, backward)) + 1) * _FIRST) & ALL_BITS) >> 29)


def base_key(forward: i64, backward: i64) -> i64:
    return i64(((u64(min(forward, backward)) * _SECOND) & ALL_BITS) >> 32)


def first_anchor(text: bytes, index: i64, end: i64, size: i64, bases: bool) -> tuple[i64, i64]:
    """Return the first index before `end` that may be an anchor, or -1, and its key."""
    if not bases:
        found = vec[i64]([0])
        if sample(text, index, min(end, size - LONG_CONTEXT + 1), 1, found):
            return found[0] >> 8, context_key(text, found[0] >> 8, LONG_CONTEXT)
        return -1, 0
    forward: i64 = 0
    backward: i64 = 0
    for place in range(index, min(size, end + BASE_CONTEXT - 1)):
        forward, backward = rolled(forward, backward, text[place])
        if place - index >= BASE_CONTEXT - 1 and base_hash(forward, backward) >> BASE_RANK_SHIFT == 0:
            return place - BASE_CONTEXT + 1, base_key(forward, backward)
    return -1, 0


def _summed(total: u64, word: u64) -> u64:
    for _step in range(i64(8)):
        total = ((total << 4) + (word & 255)) & ALL_BITS
        word >>= 8
    return total


def _last_word(text: bytes, index: i64) -> u64:
    return read_u64_le(text[index:] + bytes(8), 0)
