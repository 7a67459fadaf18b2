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
from batlz.format.tree import IndexPage
from batlz.search.explicit_bytes import ExplicitBytes, PageQueue
from batlz.search.needles import LONGEST, Needles
from batlz.search.phrase_table import PhraseTable
from batlz.search.source import Source
from batlz.support.copying import copy_into
from batlz.support.strands import COMPLEMENTS

_BLANK: Final = bytes(2 * LONGEST + 8)
_PAGE_COST: Final = 200  # In bytes, for each page that has holes.


@final
class _HoledPage:
    def __init__(self, ref: Ref) -> None:
        self.ref = ref
        self.last_hole: i64 = -1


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
        # Four numbers a hole: its offsets in its page and in the data, its size, which is negative if it is
        # to be the reverse complement, and the index of that page's hole before it, or -1.
        self._holes = vec[i64]()
        self._pages: dict[int, _HoledPage] = {}  # By their starts.
        self._parent: IndexPage | None = None

    def has_holes(self) -> bool:
        return len(self._holes) > 0

    def size(self) -> i64:
        """Return about how many bytes the windows take."""
        arrays = 2 * len(self._data) + 8 * (len(self._bounds) + len(self._holes))
        return arrays + _PAGE_COST * len(self._pages)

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
        """Return its size, since it ends where its page does."""
        parent = self._parent
        if parent is None or not parent.start <= origin < parent.end:
            parent = self._parent = self._tree.parent(origin)
        index = find(parent, origin)
        start, end = parent.starts[index], parent.starts[index + 1]
        page = self._pages.get(start)
        if page is None:
            page = self._pages[start] = _HoledPage(parent.ref(index))
        size = min(size, origin - start + 1 if backward else end - origin)
        holes = append(
            append(self._holes, (origin - size + 1 if backward else origin) - start), len(self._data)
        )
        self._holes = append(append(holes, -size if backward else size), page.last_hole)
        page.last_hole = len(self._holes) - 4
        copy_into(self._data, _BLANK, 0, size)
        return size

    def _fill_holes(self) -> None:
        holes, data = self._holes, self._data
        pages = [self._pages[start] for start in sorted(self._pages)]
        self._pages = {}
        queue = PageQueue(self._source, iter([page.ref for page in pages]))
        for page in pages:
            content, hole = bytes(memoryview(queue.take())), page.last_hole
            while hole >= 0:
                first, offset, size = holes[hole], holes[hole + 1], holes[hole + 2]
                for step in range(size):
                    data[offset + step] = u8(content[first + step])
                for step in range(-size):
                    data[offset + step] = u8(COMPLEMENTS[content[first - size - 1 - step]])
                hole = holes[hole + 3]
