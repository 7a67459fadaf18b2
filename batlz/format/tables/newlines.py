"""The `lines` section: how many newlines each block of text has. Its measures are text bytes and newlines.

    page    block size:varint  streams(counts)

A count costs under a byte where an offset would cost two or more, and it does not grow with the number
of lines. The price is that finding a line reads the blocks that it starts and ends in.
"""

# compiled: core

from typing import Final, final

from librt.strings import BytesWriter, read_u64_le
from librt.vecs import vec
from mypy_extensions import i64, u64

from batlz.errors import CorruptFileError
from batlz.format.codes.limits import MAX_PAGE, MAX_PAGE_ITEMS
from batlz.format.codes.packing import Packer, unpack_streams
from batlz.format.codes.varints import Cursor, put_varint
from batlz.format.pages import Page, Ref, last_at_most
from batlz.format.tree import TreeBuilder

_BLOCK: Final = 1024
_PAGE_BLOCKS: Final = 4096
_LOW_BITS: Final = 0x7F7F_7F7F_7F7F_7F7F
_ONES: Final = 0x0101_0101_0101_0101
_WORD_MASK: Final = (1 << 64) - 1


def _newlines_in_word(data: bytes, position: i64) -> i64:
    word: u64 = read_u64_le(data, position) ^ 0x0A0A_0A0A_0A0A_0A0A
    others: u64 = ((((word & _LOW_BITS) + _LOW_BITS) | word) >> 7) & _ONES
    return 8 - i64(((others * _ONES) & _WORD_MASK) >> 56)


def count_newlines(data: bytes, position: i64, end: i64) -> i64:
    count: i64 = 0
    while position + 8 <= end:
        count += _newlines_in_word(data, position)
        position += 8
    for index in range(position, end):
        if data[index] == 10:
            count += 1
    return count


def after_newlines(data: bytes, position: i64, count: i64) -> i64:
    """Return the index just after the next `count` newlines."""
    while position + 8 <= len(data):
        found = _newlines_in_word(data, position)
        if found >= count:
            break
        count -= found
        position += 8
    while count > 0:
        if position == len(data):
            raise CorruptFileError("the line index does not agree with the text")
        if data[position] == 10:
            count -= 1
        position += 1
    return position


@final
class NewlinePage(Page):
    """before[i] is the number of newlines in the whole text before block i."""

    def __init__(self, data: bytes, ref: Ref) -> None:
        cursor = Cursor(data)
        block = cursor.varint(MAX_PAGE)
        if block == 0 or ref.end - ref.start > block * MAX_PAGE_ITEMS:
            raise CorruptFileError("it has too many blocks")
        count = (ref.end - ref.start + block - 1) // block
        counts = Cursor(unpack_streams(cursor, 1)[0])
        before = vec[i64]([ref.second_start] * (count + 1))
        for index in range(count):
            before[index + 1] = before[index] + counts.varint(min(block, ref.end - ref.start - index * block))
        counts.finish()
        if before[count] != ref.second_end:
            raise CorruptFileError("its counts do not add up to what the index says")
        super().__init__(ref, 8 * count)
        self.block = block
        self.before = before

    def block_of(self, newline: i64) -> i64:
        """Return the block that holds a newline of this page, counted from 0 in the whole text."""
        return last_at_most(self.before, newline, 0, len(self.before) - 2)


@final
class NewlineBuilder:
    def __init__(self, tree: TreeBuilder, packer: Packer) -> None:
        self._tree = tree
        self._packer = packer
        self._counts = BytesWriter()
        self._span: i64 = 0
        self._total: i64 = 0
        self._in_block: i64 = 0

    def add(self, data: bytes) -> None:
        position: i64 = 0
        while position < len(data):
            end = min(i64(len(data)), position + _BLOCK - self._span % _BLOCK)
            self._in_block += count_newlines(data, position, end)
            self._span += end - position
            position = end
            if self._span % _BLOCK == 0:
                self._end_block()
                if self._span == _BLOCK * _PAGE_BLOCKS:
                    self.flush()

    def flush(self) -> None:
        if self._span % _BLOCK:
            self._end_block()
        if self._span:
            page = BytesWriter()
            put_varint(page, _BLOCK)
            page.write(self._packer.pack_streams([self._counts.getvalue()]))
            self._tree.add(page.getvalue(), self._span, self._total)
            self._counts = BytesWriter()
            self._span = self._total = 0

    def _end_block(self) -> None:
        put_varint(self._counts, self._in_block)
        self._total += self._in_block
        self._in_block = 0
