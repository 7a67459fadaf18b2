"""Finding newlines eight bytes at a time."""

# compiled: search

from typing import Final

from librt.strings import read_u64_le
from mypy_extensions import i64, u64

from batlz.support.integers import BYTE_ONES

NEWLINE: Final = 10

_SHORT_LINE: Final = 128  # In bytes. For a longer one, a call of `bytes.find` is quicker than a loop.
_LOW_BITS: Final = 0x7F7F_7F7F_7F7F_7F7F


def line_start(data: bytes, floor: i64, position: i64) -> i64:
    """Return where the line starts that has a position, or `floor` if that is later."""
    near = max(floor, position - _SHORT_LINE)
    while position - 8 >= near and newline_marks(data, position - 8) == 0:
        position -= 8
    while position > near:
        if data[position - 1] == NEWLINE:
            return position
        position -= 1
    return floor if position == floor else max(floor, i64(data.rfind(b"\n", floor, position)) + 1)


def line_end(data: bytes, position: i64, ceiling: i64) -> i64:
    """Return where the next newline is, or `ceiling` if that is earlier."""
    near = min(ceiling, position + _SHORT_LINE)
    while position + 8 <= near and newline_marks(data, position) == 0:
        position += 8
    while position < near:
        if data[position] == NEWLINE:
            return position
        position += 1
    found: i64 = data.find(b"\n", position, ceiling)
    return ceiling if found < 0 else found


def newline_marks(data: bytes, position: i64) -> u64:
    """Return a word whose byte k is 1 if the byte at `position` + k is a newline, and otherwise 0."""
    word: u64 = read_u64_le(data, position) ^ 0x0A0A_0A0A_0A0A_0A0A
    return (((((word & _LOW_BITS) + _LOW_BITS) | word) >> 7) & BYTE_ONES) ^ BYTE_ONES
