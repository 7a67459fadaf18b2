"""The `members.names` and `records.names` sections: a hash index from names to blocks of a table's rows.

    page    count:varint  streams(key gaps, blocks)

Rows are indexed in groups of 2^20, so a writer's memory stays bounded. A group has 32 keys for each of
its rows, and the measure is keys. An entry names a block of 4096 rows, not a row: the table's page has
to be read anyway, and so the index costs one or two bytes a name.
"""

# compiled: core

from bisect import bisect_left
from typing import Final, cast, final
from zlib import crc32

from librt.strings import BytesWriter
from mypy_extensions import i64

from batlz.errors import CorruptFileError
from batlz.format.codes.limits import MAX_PAGE_ITEMS
from batlz.format.codes.packing import Packer, unpack_streams
from batlz.format.codes.varints import Cursor, put_varint
from batlz.format.pages import Page, Ref
from batlz.format.tree import Tree, TreeBuilder

KEYS_PER_ROW: Final = 32
BLOCK_ROWS: Final = 4096

_GROUP_ROWS: Final = 256 * BLOCK_ROWS
_PAGE_ENTRIES: Final = 4096


@final
class NamePage(Page):
    def __init__(self, data: bytes, ref: Ref) -> None:
        cursor = Cursor(data)
        count = cursor.varint(MAX_PAGE_ITEMS)
        gap_stream, blocks = unpack_streams(cursor, 2)
        if len(blocks) != count:
            raise CorruptFileError("it has not one block for each key")
        gaps = Cursor(gap_stream)
        keys: list[int] = []
        key = ref.start
        for index in range(count):
            gap = gaps.varint(ref.end - 1 - key)
            if index > 0 and gap == 0 and blocks[index] < blocks[index - 1]:
                raise CorruptFileError("its entries are not sorted")
            key += gap
            keys.append(key)
        gaps.finish()
        super().__init__(ref, 41 * count)
        self.keys = keys
        self.blocks = blocks


def candidate_blocks(tree: Tree, name: bytes, first: int, end: int) -> list[int]:
    """Return the first row of each block that may have the name in rows first..end-1."""
    found: list[int] = []
    rows = tree.span // KEYS_PER_ROW
    for group in range(first - first % _GROUP_ROWS, end, _GROUP_ROWS):
        key = KEYS_PER_ROW * group + crc32(name) % (KEYS_PER_ROW * min(_GROUP_ROWS, rows - group))
        page = cast(NamePage, tree.page(key))
        index = bisect_left(page.keys, key)
        while index < len(page.keys) and page.keys[index] == key:
            row = group + BLOCK_ROWS * page.blocks[index]
            if first - BLOCK_ROWS < row < end and row not in found[-1:]:
                found.append(row)
            index += 1
    return found


@final
class NameBuilder:
    def __init__(self, tree: TreeBuilder, packer: Packer) -> None:
        self._tree = tree
        self._packer = packer
        self._hashes: list[int] = []

    def add(self, name: bytes) -> None:
        self._hashes.append(crc32(name))
        if len(self._hashes) == _GROUP_ROWS:
            self.finish()

    def finish(self) -> None:
        """Write the group so far. Only the last group may be short."""
        key_count = KEYS_PER_ROW * len(self._hashes)
        entries = [(hashed % key_count) << 8 | row // BLOCK_ROWS for row, hashed in enumerate(self._hashes)]
        entries.sort()
        self._hashes = []
        gaps, blocks = BytesWriter(), BytesWriter()
        start = last_key = 0
        previous = -1
        for entry in entries:
            key = entry >> 8
            if len(blocks) >= _PAGE_ENTRIES and key != last_key:
                self._write_page(gaps, blocks, key - start)
                gaps, blocks = BytesWriter(), BytesWriter()
                start = last_key = key
            if entry != previous:
                put_varint(gaps, key - last_key)
                blocks.append(entry & 255)
            last_key, previous = key, entry
        if entries:
            self._write_page(gaps, blocks, key_count - start)

    def _write_page(self, gaps: BytesWriter, blocks: BytesWriter, span: i64) -> None:
        page = BytesWriter()
        put_varint(page, len(blocks))
        page.write(self._packer.pack_streams([gaps.getvalue(), blocks.getvalue()]))
        self._tree.add(page.getvalue(), span)
