"""Which pages some ranges depend on, found in as few rounds of requests as their chains allow."""

from __future__ import annotations

from collections.abc import Callable
from typing import Final, cast

from batlz.format.pages import find
from batlz.format.tree import IndexPage, Tree
from batlz.resolve.resolver import Resolver
from batlz.resolve.text import Ranges
from batlz.resolve.walks import parts_of

# Takes ranges of the file that are about to be fetched.
Announce = Callable[[Ranges], None]

_RECENT: Final = (
    32 << 20
)  # A Scanner keeps at least this much text, and a remote file this much of its pages.


class Prefetcher:
    """Threads may share one. A race spoils only a guess, and a page that was not announced still comes."""

    def __init__(self, resolver: Resolver, dictionaries: Tree, announce: Announce) -> None:
        self._resolver = resolver
        self._dictionaries = dictionaries
        self._announce = announce
        self._walked = 0, 0  # What the latest calls covered, if each went on from the one before.
        self._walked_pages = 0  # The bytes announced since that began.

    def prefetch(self, ranges: Ranges) -> None:
        """Announce the pages that ranges of parsed bytes need: one hop of all of them at a time."""
        resolver = self._resolver
        ranges = joined(ranges)
        low, high = self._at_hand(*ranges[0]) if len(ranges) == 1 else (0, 0)
        explicit: Ranges = []
        for _ in range(resolver.c + 1):
            if not ranges:
                break
            self._announce_pages([resolver.phrases], ranges)
            sources = parts_of(resolver, ranges, explicit)
            ranges = joined([(start, end) for start, end in sources if start < low or end > high])
            explicit = joined(explicit)
        if explicit:
            self._announce_pages([resolver.explicit, self._dictionaries], explicit)

    def _at_hand(self, start: int, end: int) -> tuple[int, int]:
        """Return a range in which sources need not be followed: this one, and what led up to it."""
        low, high = self._walked
        if start != high:
            low, self._walked_pages = start, 0
        elif self._walked_pages > _RECENT:
            low = max(low, start - _RECENT)
        self._walked = low, end
        return low, end

    def _announce_pages(self, trees: list[Tree], ranges: Ranges) -> None:
        """Announce the pages that meet sorted ranges and are not in the cache, a level at a time."""
        level = [(tree, tree.root(), start, end) for tree in trees for start, end in ranges]
        while level:
            wanted = [
                (tree, node, index, max(start, node.starts[index]), min(end, node.starts[index + 1]))
                for tree, node, start, end in level
                for index in range(find(node, start), find(node, end - 1) + 1)
            ]
            refs = [node.ref(index) for _, node, index, _, _ in wanted if node.children[index] is None]
            if refs:
                pages = sorted({(ref.offset, ref.offset + ref.size) for ref in refs})
                self._walked_pages += sum(end - start for start, end in pages)
                self._announce(pages)
            level = [
                (tree, cast(IndexPage, tree.child(node, index)), start, end)
                for tree, node, index, start, end in wanted
                if node.height > 1
            ]


def joined(ranges: Ranges, gap: int = 0) -> Ranges:
    """Sort ranges, drop the empty ones, and join those at most `gap` apart."""
    result: Ranges = []
    for start, end in sorted(ranges):
        if result and start <= result[-1][1] + gap:
            result[-1] = (result[-1][0], max(end, result[-1][1]))
        elif start < end:
            result.append((start, end))
    return result
