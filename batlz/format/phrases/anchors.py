"""The `anchors` section: hashes of the text at some places, by which an append finds what to copy.

    page    streams(gaps, keys)

Its measure is parsed bytes. No reader needs it, and a writer compares the text before it trusts a key.
"""

# compiled: core

from collections.abc import Iterable
from typing import Any, Final, cast, final

from librt.strings import BytesWriter, read_u32_le, write_u32_le
from librt.vecs import append, extend, vec
from mypy_extensions import i64, u32

from batlz.errors import CorruptFileError
from batlz.format.codes.limits import MAX_PAGE_ITEMS
from batlz.format.codes.packing import Packer, unpack_streams
from batlz.format.codes.varints import Cursor, put_varint
from batlz.format.pages import Page, Ref
from batlz.format.tree import Tree, TreeBuilder

_PAGE_ANCHORS: Final = 16384  # About 100 kB a page. They are only ever read all together.


@final
class AnchorPage(Page):
    """`anchors` has the position and the key of each, one after another."""

    def __init__(self, data: bytes, ref: Ref) -> None:
        gap_stream, keys = unpack_streams(Cursor(data), 2)
        count: i64 = len(keys) // 4
        if len(keys) % 4 or count > MAX_PAGE_ITEMS:
            raise CorruptFileError("it has too many keys, or a part of one")
        super().__init__(ref, 16 * count)
        self.anchors = vec[i64]([0] * (2 * count))
        gaps = Cursor(gap_stream)
        position = ref.start
        for index in range(count):
            position += gaps.varint(ref.end - 1 - position)
            self.anchors[2 * index] = position
            self.anchors[2 * index + 1] = i64(read_u32_le(keys, 4 * index))
        gaps.finish()


def read_anchors(tree: Tree) -> vec[i64]:
    anchors = vec[i64]()
    for ref, height in tree.walk():
        if not height:
            anchors = extend(anchors, cast(AnchorPage, tree.load(ref, 0)).anchors)
    return anchors


def write_anchors(tree: TreeBuilder, packer: Packer, anchors: Iterable[Any], end: i64) -> None:
    """Cover the parsed bytes from the tree's span to `end`, with anchors that lie there and are in order."""
    pairs = append(vec[i64](anchors), end)
    index: i64 = 0
    while tree.span < end:
        gaps, keys = BytesWriter(), BytesWriter()
        position: i64 = tree.span
        while pairs[index] < end and (len(keys) < 4 * _PAGE_ANCHORS or pairs[index] == position):
            # A page cannot end between anchors of one position, so those that do not fit are dropped.
            if len(keys) < 4 * _PAGE_ANCHORS:
                put_varint(gaps, pairs[index] - position)
                write_u32_le(keys, u32(pairs[index + 1]))
            position = pairs[index]
            index += 2
        tree.add(packer.pack_streams([gaps.getvalue(), keys.getvalue()]), pairs[index] - tree.span)
