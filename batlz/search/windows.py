"""Windows: short ranges of the parsed bytes, each round a boundary that an occurrence may cross.

A window is put together from explicit bytes. Those that are no longer held are left as *holes*, and all holes
are filled at once later, so that each page is unpacked once for all of them.
"""

# compiled: search

from typing import Final, final

from librt.strings import BytesWriter
from librt.vecs import append, vec
from mypy_extensions import i64, u8

from batlz.format.pages import Ref, find
from batlz.search.explicit_bytes import ExplicitBytes, PageQueue
from batlz.search.needles import LONGEST, Needles
from batlz.search.phrase_table import PhraseTable
from batlz.search.source import Source
from batlz.support.copying import copy_into
from batlz.support.strands import COMPLEMENTS

_BLANK: Final = bytes(2 * LONGEST + 8)
_HOLE_BITS: Final = 24  # A hole's number fits in this many.
_HOLE_COST: Final = 64  # In bytes: its three numbers, and its key while holes are sorted.


@final
class Windows:
    def __init__(self, source: Source, phrases: PhraseTable, explicit: ExplicitBytes) -> None:
        self.count: i64 = 0  # Of all that were ever added.
        self._source = source
        self._tree = source.text.resolver.explicit
        self._phrases = phrases
        self._explicit = explicit
        self._data = BytesWriter()
        self._bounds = vec[i64]()  # The start and end of each window.
        # Of each: its first explicit position, its offset in the data, and its size, negative if it is to be
        # the reverse complement. It lies in one page.
        self._holes = vec[i64]()

    def has_holes(self) -> bool:
        return len(self._holes) > 0

    def is_full(self, memory: i64) -> bool:
        holes = len(self._holes) // 3
        size = 2 * len(self._data) + 8 * len(self._bounds) + _HOLE_COST * holes
        return size > memory or holes >> (_HOLE_BITS - 1) > 0

    def add(self, position: i64, end: i64) -> None:
        self.count += 1
        self._bounds = append(append(self._bounds, position), end)
        data, mask = self._data, self._explicit.mask
        while position < end:
            origin, size, backward = self._phrases.origin(position, end - position)
            block, offset = self._explicit.block_at(origin), origin & mask
            if len(block) == 0:
                size = self._add_hole(origin, size, backward)
            elif backward:
                size = min(size, offset + 1)
                for step in range(size):
                    data.append(u8(COMPLEMENTS[block[offset - step]]))
            else:
                size = min(size, len(block) - offset)
                copy_into(data, block, offset, offset + size)
            position += size

    def take_occurrences(self, needles: Needles) -> vec[i64]:
        """Return where needles start in the windows, in order, and forget the windows."""
        if self.has_holes():
            self._fill_holes()
        data, bounds = self._data.getvalue() + _BLANK, self._bounds
        self._data, self._bounds, self._holes = BytesWriter(), vec[i64](), vec[i64]()
        found = vec[i64]()
        first: i64 = 0
        for index in range(0, len(bounds), 2):
            last = first + bounds[index + 1] - bounds[index]
            offset = needles.find(data, first, last)
            while offset >= 0:
                found = append(found, bounds[index] + offset - first)
                offset = needles.find(data, offset + 1, last)
            first = last
        return found

    def _add_hole(self, origin: i64, size: i64, backward: bool) -> i64:
        parent = self._tree.parent(origin)
        index = find(parent, origin)
        size = min(size, origin - parent.starts[index] + 1 if backward else parent.starts[index + 1] - origin)
        holes = append(self._holes, origin - size + 1 if backward else origin)
        self._holes = append(append(holes, len(self._data)), -size if backward else size)
        copy_into(self._data, _BLANK, 0, size)
        return size

    def _fill_holes(self) -> None:
        holes, data = self._holes, self._data
        keys = [(int(holes[3 * hole]) << _HOLE_BITS) | int(hole) for hole in range(len(holes) // 3)]
        keys.sort()
        order = vec[i64]([3 * (key & ((1 << _HOLE_BITS) - 1)) for key in keys])
        refs: list[Ref] = []
        end: i64 = 0
        for hole in order:
            if holes[hole] >= end:
                parent = self._tree.parent(holes[hole])
                refs.append(parent.ref(find(parent, holes[hole])))
                end = refs[-1].end

        pages = PageQueue(self._source, iter(refs))
        done: i64 = 0
        for ref in refs:
            page = bytes(memoryview(pages.take()))
            while done < len(order) and holes[order[done]] < ref.end:
                hole = order[done]
                first, offset, size = holes[hole] - ref.start, holes[hole + 1], holes[hole + 2]
                for step in range(size):
                    data[offset + step] = u8(page[first + step])
                for step in range(-size):
                    data[offset + step] = u8(COMPLEMENTS[page[first - size - 1 - step]])
                done += 1
