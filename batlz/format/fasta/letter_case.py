"""The `case` section: which parsed bytes are read in lower case. Its measure is parsed bytes.

    page    size:varint  raw bits  streams(kinds, lengths, distances)

A soft mask would cut every copy of a genome that is masked otherwise, so long stretches of lower case are
parsed in upper case and listed here. An entry may instead repeat the entries of an earlier range, so a mask
that many genomes share is stored once.
"""

# compiled: core

from typing import Final, cast, final

from librt.strings import BytesWriter
from librt.vecs import append, vec
from mypy_extensions import i32, i64, u8

from batlz.errors import CorruptFileError
from batlz.format.codes.bits import BitReader, BitWriter
from batlz.format.codes.limits import MAX_PAGE, MAX_PAGE_ITEMS
from batlz.format.codes.packing import Packer, unpack_streams
from batlz.format.codes.varints import Cursor, put_varint
from batlz.format.pages import DividedPage, Ref, find
from batlz.format.tree import Tree, TreeBuilder
from batlz.support.copying import copy_into

_AS_PARSED: Final = 0
_LOWER: Final = 1
_AS_BEFORE: Final = 2

_PAGE_ENTRIES: Final = 2048
_BATCH: Final = 1 << 14  # Edges that wait, so that repeats among them can be found.
_FEWEST_EDGES: Final = 6  # Of a repeat.
_MOST_KNOWN: Final = 1 << 24
_BARRIER: Final = -(1 << 60)


@final
class CasePage(DividedPage):
    """meanings[i] is 0 for bytes as they are parsed, -1 for lower case, and otherwise a distance."""

    def __init__(self, data: bytes, ref: Ref) -> None:
        cursor = Cursor(data)
        bits = BitReader(cursor.take(cursor.varint(MAX_PAGE)))
        kinds, lengths, rest = unpack_streams(cursor, 3)
        count: i64 = len(kinds)
        if not 0 < count <= MAX_PAGE_ITEMS or len(lengths) != count:
            raise CorruptFileError("it has no entries, too many, or not one length for each")
        distances = Cursor(rest)
        starts = vec[i64]([ref.start] * (count + 1))
        self.meanings = vec[i64]([0] * count)
        for index in range(count):
            length = bits.get(lengths[index])
            if not 0 < length <= ref.end - starts[index] or kinds[index] > _AS_BEFORE:
                raise CorruptFileError("an entry is empty, of an unknown kind, or passes the end of its page")
            starts[index + 1] = starts[index] + length
            if kinds[index] == _LOWER:
                self.meanings[index] = -1
            elif kinds[index] == _AS_BEFORE:
                self.meanings[index] = bits.get(distances.byte())
                if not length <= self.meanings[index] <= starts[index]:
                    raise CorruptFileError("an entry repeats a range that is not before it")
        if starts[count] != ref.end or distances.remaining() or not bits.exhausted():
            raise CorruptFileError("its entries do not add up to what the index says")
        super().__init__(ref, 8 * count, starts)


@final
class LetterCase:
    def __init__(self, tree: Tree) -> None:
        self.tree = tree

    def restore(self, parsed: bytes, start: i64) -> bytes:
        """Give their case back to the parsed bytes from `start` on."""
        if not parsed:
            return parsed
        page = cast(CasePage, self.tree.page(start))
        index = find(page, start)
        if page.meanings[index] == 0 and start + len(parsed) <= page.starts[index + 1]:
            return parsed
        out = BytesWriter()
        self._write(out, parsed, parsed.lower(), start, start + len(parsed), True)
        return out.getvalue()

    def _write(
        self, out: BytesWriter, parsed: bytes, lower: bytes, position: i64, end: i64, top: bool
    ) -> None:
        while position < end:
            page = cast(CasePage, self.tree.page(position))
            index = find(page, position)
            stop, meaning = min(end, page.starts[index + 1]), page.meanings[index]
            if meaning <= 0:
                copy_into(out, lower if meaning else parsed, len(out), len(out) + stop - position)
            elif top:
                self._write(out, parsed, lower, position - meaning, stop - meaning, False)
            else:
                raise CorruptFileError("the file is impossible: its letter case repeats a repeat")
            position = stop


@final
class CaseBuilder:
    """Is told of the stretches of lower case, in order. If there is none, it writes nothing."""

    def __init__(self, tree: TreeBuilder, packer: Packer) -> None:
        self._tree = tree
        self._packer = packer
        self._position: i64 = 0  # Where the entries so far end.
        self._edges = vec[i64]()  # The starts and ends of the stretches that wait.
        # The edges that have entries of their own, and by a hash of their gaps, their index plus one.
        self._known = vec[i64]()
        self._slots = vec[i32]()
        self._streams = [BytesWriter() for _ in range(3)]
        self._bits = BitWriter()

    def add(self, start: i64, end: i64) -> None:
        edges = self._edges
        if len(edges) and edges[len(edges) - 1] == start:
            edges[len(edges) - 1] = end
            return
        if len(edges) == _BATCH:
            self._write_edges()
        self._edges = append(append(self._edges, start), end)

    def add_stored(self, tree: Tree, start: i64) -> None:
        """Go on, from the position `start`, with the case of another file."""
        self._fill_to(start)
        tree.copy_to(self._tree)
        self._position = self._tree.span
        self._known = append(append(self._known, _BARRIER), _BARRIER)

    def add_again(self, tree: Tree, position: i64, end: i64, shift: i64) -> None:
        """Take the stretches in a range of another file, moved by `shift`, so that repeats are found anew."""
        while position < end:
            page = cast(CasePage, tree.page(position))
            index = find(page, position)
            stop, meaning = min(end, page.starts[index + 1]), page.meanings[index]
            if meaning < 0:
                self.add(position + shift, stop + shift)
            elif meaning:
                self.add_again(tree, position - meaning, stop - meaning, shift + meaning)
            position = stop

    def flush(self, length: i64) -> None:
        if self._position or len(self._edges):
            self._fill_to(length)

    def _fill_to(self, position: i64) -> None:
        self._write_edges()
        self._put(_AS_PARSED, position, 0)
        self._write_page()

    def _write_edges(self) -> None:
        edges, self._edges = self._edges, vec[i64]()
        if len(edges) and (len(self._known) > _MOST_KNOWN or not len(self._slots)):
            self._known, self._slots = vec[i64](), vec[i32]([0] * (1 << 20))
        index: i64 = 0
        while index < len(edges):
            self._put(_AS_PARSED, edges[index], 0)
            count: i64 = 0
            distance: i64 = 0
            if index + _FEWEST_EDGES <= len(edges):
                slot = _hash_of_gaps(edges, index) & (len(self._slots) - 1)
                known, first = self._known, i64(self._slots[slot]) - 1
                if first >= 0:
                    distance = edges[index] - known[first]
                    most = min(len(edges) - index, len(known) - first)
                    while count < most and edges[index + count] - known[first + count] == distance:
                        count += 1
                if count < _FEWEST_EDGES:
                    self._slots[slot] = i32(len(known) + 1)
            if count >= _FEWEST_EDGES:
                index += count & ~1
                self._put(_AS_BEFORE, edges[index - 1], distance)
                self._known = append(append(self._known, _BARRIER), _BARRIER)
            else:
                self._put(_LOWER, edges[index + 1], 0)
                self._known = append(append(self._known, edges[index]), edges[index + 1])
                index += 2

    def _put(self, kind: i64, end: i64, distance: i64) -> None:
        if end > self._position:
            self._streams[0].append(u8(kind))
            self._bits.put(self._streams[1], end - self._position)
            if distance:
                self._bits.put(self._streams[2], distance)
            self._position = end
            if len(self._streams[0]) == _PAGE_ENTRIES:
                self._write_page()

    def _write_page(self) -> None:
        if self._position > self._tree.span:
            page, raw = BytesWriter(), self._bits.finish()
            put_varint(page, len(raw))
            page.write(raw + self._packer.pack_streams([stream.getvalue() for stream in self._streams]))
            self._tree.add(page.getvalue(), self._position - self._tree.span)
            self._streams, self._bits = [BytesWriter() for _ in range(3)], BitWriter()


def _hash_of_gaps(edges: vec[i64], first: i64) -> i64:
    hashed: i64 = 0
    for index in range(first + 1, first + _FEWEST_EDGES):
        hashed = (((hashed + edges[index] - edges[index - 1]) & 0x3FFF_FFFF) * 0x9E37_79B1) >> 16
    return hashed
