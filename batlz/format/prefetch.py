"""Which pages some ranges depend on, found in as few rounds of requests as their chains allow."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

from batlz.format.pages import find
from batlz.format.resolver import Resolver
from batlz.format.text import Ranges
from batlz.format.tree import IndexPage, Tree
from batlz.format.walks import parts_of

# Takes ranges of the file that are about to be fetched.
Announce = Callable[[Ranges], None]


def prefetch(resolver: Resolver, announce: Announce, ranges: Ranges) -> None:
    """Announce the pages that ranges of parsed bytes need: one hop of all of them at a time."""
    explicit: Ranges = []
    for _ in range(resolver.c + 1):
        ranges = joined(ranges)
        if not ranges:
            break
        announce_pages(resolver.phrases, announce, ranges)
        ranges = parts_of(resolver, ranges, explicit)
        explicit = joined(explicit)
    announce_pages(resolver.explicit, announce, explicit)


def announce_pages(tree: Tree, announce: Announce, ranges: Ranges) -> None:
    """Announce the pages of a section that meet sorted ranges and are not in the cache."""
    level = [(tree.root(), start, end) for start, end in ranges]
    while level:
        wanted = [
            (node, index, max(start, node.starts[index]), min(end, node.starts[index + 1]))
            for node, start, end in level
            for index in range(find(node, start), find(node, end - 1) + 1)
        ]
        refs = [node.ref(index) for node, index, _, _ in wanted if node.children[index] is None]
        announce(sorted({(ref.offset, ref.offset + ref.size) for ref in refs}))
        level = [
            (cast(IndexPage, tree.child(node, index)), start, end)
            for node, index, start, end in wanted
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
