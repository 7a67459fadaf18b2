"""Hashes of contexts, which are short strings of the text. Each has 35 bits.

The top 8 decide whether a context is sampled. That depends on its content alone, so entering and looking up
agree on which to skip, and a skip touches no memory. Files store keys, so `long_key` and `base_key`, and
which contexts they are taken of, cannot change without making appends to older files larger.
"""

from typing import Final

from librt.strings import read_u64_le
from mypy_extensions import i64, u64

from batlz.support.integers import ALL_BITS

CONTEXT: Final = 16
LONG_CONTEXT: Final = 64
BASE_CONTEXT: Final = 20
ANCHOR_LIMIT: Final = 1 << 27  # One context in 256.

_BASE_MASK: Final = (1 << 40) - 1
_FIRST: Final = 0x1E37_79B9_7F4A_7C15
_SECOND: Final = 0x3F58_476D_1CE4_E5B9


def sample_limit(rarity: i64) -> i64:
    """Return the bound under which one hash in 2^rarity lies. A rare sample is in every denser one."""
    return (i64(1) << 35) >> rarity


def context_hash(text: bytes, index: i64) -> i64:
    mixed: u64 = (read_u64_le(text, index) * _FIRST) & ALL_BITS
    return i64((((mixed ^ (mixed >> 29) ^ read_u64_le(text, index + 8)) * _SECOND) & ALL_BITS) >> 29)


def next_sampled(text: bytes, index: i64, end: i64, limit: i64) -> i64:
    """Return the first index before `end` whose context's hash is under `limit`, or else `end`."""
    while index < end and context_hash(text, index) >= limit:
        index += 1
    return index


def long_key(text: bytes, index: i64) -> i64:
    """Return 32 bits for the long context at an index."""
    mixed: u64 = 0
    for place in range(index, index + LONG_CONTEXT, 8):
        mixed = ((mixed ^ (mixed >> 29) ^ read_u64_le(text, place)) * _FIRST) & ALL_BITS
    return i64(mixed >> 32)


def rolled(forward: i64, backward: i64, byte: i64) -> tuple[i64, i64]:
    """Take one more base into a context, which is kept at two bits a base for both strands."""
    code = (byte >> 1) & 3  # A, C, T and G, so that the complement is code ^ 2.
    return ((forward << 2) | code) & _BASE_MASK, (backward >> 2) | ((code ^ 2) << (2 * BASE_CONTEXT - 2))


def base_hash(forward: i64, backward: i64) -> i64:
    """It is the same on both strands."""
    return i64((((u64(min(forward, backward)) + 1) * _FIRST) & ALL_BITS) >> 29)


def base_key(forward: i64, backward: i64) -> i64:
    return i64(((u64(min(forward, backward)) * _SECOND) & ALL_BITS) >> 32)


def first_anchor(text: bytes, index: i64, end: i64, size: i64, bases: bool) -> tuple[i64, i64]:
    """Return the first index before `end` that may be an anchor, or -1, and its key."""
    if not bases:
        end = min(end, size - LONG_CONTEXT + 1)
        index = next_sampled(text, index, end, ANCHOR_LIMIT)
        return (index, long_key(text, index)) if index < end else (-1, 0)
    forward: i64 = 0
    backward: i64 = 0
    for place in range(index, min(size, end + BASE_CONTEXT - 1)):
        forward, backward = rolled(forward, backward, text[place])
        if place - index >= BASE_CONTEXT - 1 and base_hash(forward, backward) < ANCHOR_LIMIT:
            return place - BASE_CONTEXT + 1, base_key(forward, backward)
    return -1, 0
