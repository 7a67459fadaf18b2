"""Fetches the pages that reads of a remote file depend on, in as few rounds of requests as can be."""

from __future__ import annotations

import threading
from contextlib import suppress
from typing import Final, Protocol

from batlz.errors import CorruptFileError
from batlz.format.pages import find
from batlz.format.tree import IndexPage, Tree
from batlz.resolve.needs import Miss, Needs
from batlz.resolve.resolver import Resolver

Ranges = list[tuple[int, int]]

_RECENT: Final = 32 << 20  # A scan keeps about this much text, and a remote file this much of its pages.
_MOST_AHEAD: Final = 4 << 20  # The text that is prefetched past short reads that follow one another.
_STEP: Final = 4 << 10  # They may skip or repeat this much, as lines and the members of a tar do.


class Pages(Protocol):
    def holds(self, miss: Miss) -> bool:
        """Tell whether a page can be had without a request."""

    def fetch(self, misses: list[Miss], in_order: bool) -> None:
        """Fetch pages in one round. `in_order` says that they belong to a walk through the file."""


class _ShortRead(threading.local):
    """A thread's latest one. The reads from `first` up to it followed one another."""

    first = start = end = -_STEP - 1
    prefetched = True


class Prefetcher:
    """Threads may share one. A race spoils only a guess, and a page that was not prefetched still comes.

    It reports no damage, which is for the read that depends on it to find.
    """

    def __init__(self, resolver: Resolver, dictionaries: Tree, pages: Pages) -> None:
        self._resolver = resolver
        self._dictionaries = dictionaries
        self._pages = pages
        self._short = _ShortRead()
        self._walked = 0, 0  # What the latest calls covered, if each went on from the one before.
        self._walked_pages = 0  # The bytes fetched since that began.

    def note_read(self, start: int, end: int) -> None:
        """Learn of a short read. It is prefetched only if it misses, so that a warm one stays quick."""
        short = self._short
        if start < short.start or abs(start - short.end) > _STEP:
            short.first = start
        short.start, short.end, short.prefetched = start, end, False

    def on_miss(self, tree: Tree, node: IndexPage, index: int) -> None:
        """Fetch a page that is about to be decoded, and with it all that this thread's short read needs."""
        miss, short = (tree, node, index), self._short
        if self._pages.holds(miss):
            return
        resolver = self._resolver
        if not short.prefetched and tree in (resolver.phrases, resolver.explicit, self._dictionaries):
            end = min(resolver.length, short.end + min(short.start - short.first, _MOST_AHEAD))
            self._fetch([(short.start, end)], short.start, end, False)
        self._pages.fetch([miss], False)

    def prefetch(self, ranges: Ranges) -> None:
        """Fetch the pages of ranges of parsed bytes. One that goes on from the last is a part of a scan."""
        ranges = joined(ranges)
        low, high = self._at_hand(*ranges[0]) if len(ranges) == 1 else (0, 0)
        self._fetch(ranges, low, high, len(ranges) == 1 and low < ranges[0][0])

    def _fetch(self, ranges: Ranges, low: int, high: int, in_order: bool) -> None:
        """Each round but the last is for way-finding pages, of which all are usually at hand."""
        self._short.prefetched = True
        needs = Needs(self._resolver, self._dictionaries, low, high, self._pages.holds)
        for start, end in ranges:
            needs.add(start, end)
        with suppress(CorruptFileError):
            while misses := needs.advance():
                self._pages.fetch(misses, in_order)
        self._walked_pages += needs.wanted_size
        self._pages.fetch(list(needs.wanted.values()), in_order)

    def phrases(self, start: int, end: int) -> None:
        """Fetch only the phrases of a range of parsed bytes, for a walk through them."""
        self._short.prefetched = True
        tree = self._resolver.phrases
        misses: list[Miss] = []
        with suppress(CorruptFileError):
            while start < end:
                node = tree.parent(start)
                indexes = range(find(node, start), find(node, min(end, node.end) - 1) + 1)
                misses += [(tree, node, index) for index in indexes if node.children[index] is None]
                start = node.end
        self._pages.fetch(misses, True)

    def _at_hand(self, start: int, end: int) -> tuple[int, int]:
        """Return a range in which sources need not be followed: this one, and what led up to it."""
        low, high = self._walked
        if start != high:
            low, self._walked_pages = start, 0
        elif self._walked_pages > _RECENT:
            low = max(low, start - _RECENT)
        self._walked = low, end
        return low, end


def joined(ranges: Ranges, gap: int = 0) -> Ranges:
    """Sort ranges, drop the empty ones, and join those at most `gap` apart."""
    result: Ranges = []
    for start, end in sorted(ranges):
        if result and start <= result[-1][1] + gap:
            result[-1] = (result[-1][0], max(end, result[-1][1]))
        elif start < end:
            result.append((start, end))
    return result
