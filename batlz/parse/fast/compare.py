"""Word-at-a-time comparison of two strings, and the list of recent links."""

# compiled: fast

from typing import Final

from librt.strings import read_u64_be, read_u64_le
from librt.vecs import vec
from mypy_extensions import i64

from batlz.support.integers import lowest_one
from batlz.support.strands import COMPLEMENTS

_LONG: Final = 2048  # Bytes. From here on, making slices for memcmp pays.


def same_after(text: bytes, index: i64, other: bytes, place: i64, most: i64) -> i64:
    """Count the equal bytes, up to `most`, from `index` in the text and `place` in the other."""
    count: i64 = 0
    while count + 8 <= most:
        difference = read_u64_le(text, index + count) ^ read_u64_le(other, place + count)
        if difference:
            return count + (lowest_one(difference) >> 3)
        count += 8
        if count == _LONG:
            count = _past_equal_slices(text, index, other, place, most)
    while count < most and text[index + count] == other[place + count]:
        count += 1
    return count


def _past_equal_slices(text: bytes, index: i64, other: bytes, place: i64, most: i64) -> i64:
    """In a long match, memcmp is several times quicker than words."""
    count: i64 = _LONG
    while count + _LONG <= most:
        size = min(most - count, min(count >> 1, 8 * _LONG))
        if not text.startswith(other[place + count : place + count + size], index + count):
            break
        count += size
    return count


def same_before(text: bytes, index: i64, other: bytes, place: i64, most: i64) -> i64:
    count: i64 = 0
    while count + 8 <= most:
        difference = read_u64_be(text, index - count - 8) ^ read_u64_be(other, place - count - 8)
        if difference:
            return count + (lowest_one(difference) >> 3)
        count += 8
    while count < most and text[index - count - 1] == other[place - count - 1]:
        count += 1
    return count


def mirrored(rising: bytes, index: i64, falling: bytes, place: i64, most: i64) -> i64:
    """Count the bytes from `index` up that are the complements of those from `place` down."""
    complements = COMPLEMENTS
    count: i64 = 0
    while count < most and rising[index + count] == complements[falling[place - count]]:
        count += 1
    return count


def move_to_front(recent: vec[i64], value: i64) -> None:
    """Make `value` the first item. If it is new, the last item drops out."""
    moving = value
    for place in range(len(recent)):
        moving, recent[place] = recent[place], moving
        if moving == value:
            break
