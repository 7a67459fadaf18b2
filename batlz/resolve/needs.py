"""The pages that some ranges depend on, found without waiting for any that has yet to be fetched."""

# compiled: core

from collections.abc import Callable
from typing import Final, cast, final

from librt.vecs import append, pop, vec
from mypy_extensions import i64

from batlz.format.pages import Page, find
from batlz.format.phrases.phrase_pages import phrase_at
from batlz.format.tree import IndexPage, Tree
from batlz.resolve.resolver import Resolver
from batlz.support.links import source_of

Miss = tuple[Tree, IndexPage, int]  # A page that is not decoded, by its parent and its place there.

# In place of the hops of a part: its range is of explicit bytes, whose pages or dictionaries are wanted.
_EXPLICIT: Final = -1
_DICTIONARY: Final = -2

# A search ends at either bound, and the reads find the rest. More would not stay in a remote file's cache.
_MOST_WANTED: Final = 32 << 20
_MOST_STEPS: Final = 1 << 23


@final
class Needs:
    """Follows parts of the ranges to their sources. One that meets a page which is not at hand waits.

    Sources within low..high-1 are not followed. `holds` tells whether a page can be had without a request.
    """

    def __init__(
        self, resolver: Resolver, dictionaries: Tree, low: i64, high: i64, holds: Callable[[Miss], bool]
    ) -> None:
        self._resolver = resolver
        self._dictionaries = dictionaries
        self._low = low
        self._high = high
        self._holds = holds
        self._parts = vec[i64]()  # The start, end and hops of each.
        self._waiting = vec[i64]()
        self._blocking: dict[int, Miss] = {}  # The pages that those wait for, by file offset.
        self._asked: dict[int, Miss] = {}  # Those of the round before.
        self._steps: i64 = 0
        self.wanted: dict[int, Miss] = {}  # The explicit pages and dictionaries, which lead no further.
        self.wanted_size: i64 = 0

    def add(self, start: i64, end: i64) -> None:
        self._push(start, end, 0)

    def advance(self) -> list[Miss]:
        """Go as far as the pages at hand lead. Return those to fetch for the next call, if there are any."""
        self._asked, self._blocking = self._blocking, {}
        while len(self._parts):
            self._steps += 1
            if self._steps > _MOST_STEPS or self.wanted_size > _MOST_WANTED:
                return []
            parts, hops = pop(self._parts)
            parts, end = pop(parts)
            self._parts, start = pop(parts)
            if hops >= 0:
                self._follow(start, end, hops)
            else:
                self._want(start, end, hops)
        self._parts, self._waiting = self._waiting, vec[i64]()
        return list(self._blocking.values())

    def _follow(self, position: i64, end: i64, hops: i64) -> None:
        """Split the first phrase off a part."""
        page = self._descend(self._resolver.phrases, 0, position, end, hops)
        if page is None:
            return
        start, run_start, stop, link, explicit = phrase_at(page, position)
        stop = min(end, stop)
        self._push(stop, end, hops)
        self._push(explicit + max(position - run_start, i64(0)), explicit + stop - run_start, _EXPLICIT)
        size = min(stop, run_start) - position
        if size <= 0 or hops == self._resolver.c:
            return
        source = source_of(start, link, position + size - 1 if link < 0 else position)
        if source + size > start:  # The copy overlaps its source, and wraps round to the start of that.
            self._push_source(start - link, source + min(size, link) - link, hops + 1)
        self._push_source(source, min(start, source + size), hops + 1)

    def _want(self, position: i64, end: i64, kind: i64) -> None:
        """Split the first page off a part."""
        tree = self._resolver.explicit if kind == _EXPLICIT else self._dictionaries
        page = self._descend(tree, 1, position, end, kind)
        if page is None:
            return
        node = cast(IndexPage, page)
        index = find(node, position)
        self._push(node.starts[index + 1], end, kind)
        if node.children[index] is None:
            ref = node.ref(index)
            if ref.offset not in self.wanted:
                self.wanted[ref.offset] = tree, node, index
                self.wanted_size += ref.size
                if kind == _EXPLICIT:
                    self._push(ref.start, ref.start + 1, _DICTIONARY)

    def _descend(self, tree: Tree, height: i64, position: i64, end: i64, hops: i64) -> Page | None:
        """Return the page of that height in which a part starts, or else let its start wait."""
        if not 0 <= position < tree.span:
            return None  # Only an impossible file leads here, and the read will say so.
        page: Page = tree.root()
        for _level in range(tree.root().height - height):
            node = cast(IndexPage, page)
            index = find(node, position)
            if node.children[index] is None:
                offset, miss = node.ref(index).offset, (tree, node, int(index))
                if offset not in self._asked and not self._holds(miss):
                    self._blocking[offset] = miss
                    stop = min(end, node.starts[index + 1])
                    self._waiting = append(append(append(self._waiting, position), stop), hops)
                    self._push(stop, end, hops)
                    return None
            page = tree.child(node, index)
        return page

    def _push_source(self, start: i64, end: i64, hops: i64) -> None:
        if start < self._low or end > self._high:
            self._push(start, end, hops)

    def _push(self, start: i64, end: i64, hops: i64) -> None:
        if start < end:
            self._parts = append(append(append(self._parts, start), end), hops)
