"""Which other pages to fetch in the round trip for a way-finding page.

Way-finding pages are all but the explicit ones and their dictionaries. They are few, and each read needs
several in turn, so one that is missing brings along as many others as are worth their bytes. Their places
come from the indexes, so this works on any order of pages, and is cheapest where a writer has gathered them.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import Final, NamedTuple, cast

from batlz.errors import CorruptFileError
from batlz.format.pages import Ref
from batlz.format.tree import IndexPage, Tree
from batlz.resolve.needs import Miss
from batlz.resolve.prefetch import Ranges
from batlz.storage.remote import blocks
from batlz.storage.remote.blocks import Blocks

# What is brought along may add this many trips to the cost of a round:
_FOR_ALL: Final = 2.5  # If that is the last of the way-finding pages.
_FOR_THIS_READ: Final = 3.5  # For those that the read in hand may go on to. It saves more than that in hops.
_FOR_LATER_READS: Final = 0.25  # For the rest, which so come in little by little.
_SMALL_SECTION: Final = 1  # In trips. A read needs a page or two of most sections, so more would not pay.
_MOST_COST_PER_BYTE: Final = 4  # Scattered pages cost more than their size, in gaps or in further trips.
# In a section that is too large to fetch whole, the misses of a round share this many trips' worth of their
# surroundings. So a round costs at most twice as much, and usually saves several.
_BEFORE_MISSES: Final = 1
_AFTER_MISSES: Final = 1 / 16
_PIECE: Final = 128 << 10  # Adjacent pages are weighed together up to this size, which keeps that quick.

_ONLY_INDEXED: Final = ("explicit", "dictionaries")  # Only their index pages are for finding the way.
_LISTED: Final = ("members", "extras", "records", "metadata")  # A program may want these and no text.


class _Piece(NamedTuple):
    position: int  # In the section.
    start: int  # In the file.
    end: int


class Lookahead:
    """Threads may share one. A race spoils only a guess."""

    def __init__(self, storage: Blocks, text: list[Tree], section: Callable[[str], Tree]) -> None:
        """`text` has the sections that any read goes through, phrases first. `section` opens others."""
        self._storage = storage
        self._text = text
        self._section = section
        self._expected: dict[str, Tree] = {}  # The sections that the program is likely to go on to.
        self._is_complete = True  # Whether they are at hand, as far as that is worth the bytes.
        self._has_asked = False  # For any page.
        self._has_read = False  # The first read has come as far as its explicit pages.
        self._left_out: set[str] = set()  # Too large for the cache, or damaged.

    def holds(self, miss: Miss) -> bool:
        """Tell whether a page that is wanted has been fetched, and learn from it what will be wanted next."""
        tree, node, index = miss
        if tree.name not in self._expected and tree.name not in _LISTED:
            expected = {other.name: other for other in [*self._text, tree]}
            if (table := tree.name.removesuffix(".names")) != tree.name:
                expected[table] = self._section(table)
            self._expected = expected | self._expected
            self._is_complete = False
        return self._storage.holds(*_place(node.ref(index)))

    def fetch(self, misses: list[Miss], in_order: bool) -> None:
        """Fetch pages in one round. `in_order` says that they belong to a walk through the file."""
        misses = [miss for miss in misses if not self.holds(miss)]
        needed = [_place(node.ref(index)) for _, node, index in misses]
        way = [miss for miss in misses if _finds_way(miss[0], miss[1])]
        if not needed:
            return
        # The last round of the first read is kept short, since that read has had the most to wait for.
        may_add = not self._is_complete and (self._has_read or not self._has_asked)
        if self._storage.link.trip_bytes and (way or may_add):
            needed += self._along_with(needed, way)
        self._has_asked = True
        self._has_read |= not way
        self._storage.announce(needed, in_order)

    def _along_with(self, needed: Ranges, misses: list[Miss]) -> Ranges:
        """Choose what else to fetch in a round. `misses` are the way-finding pages among the needed ones."""
        link = self._storage.link
        trees = self._expected | {tree.name: tree for tree, _, _ in misses}
        lacking = {name: self._lacking(tree) for name, tree in trees.items()}
        sections = [[piece[1:] for piece in pieces] for pieces in lacking.values()]
        sections.sort(key=lambda ranges: link.plan(ranges).cost)
        everything = [place for ranges in sections for place in ranges]
        near = self._near([miss for miss in misses if miss[0].name in self._left_out])
        allowance = _FOR_ALL if misses or not self._has_read else _FOR_LATER_READS
        if self._is_worth(needed, everything, allowance):
            self._is_complete = not misses  # Index pages that come now may list more.
            return near + everything
        likely = near + [
            place
            for ranges in sections
            if _size(ranges) <= _SMALL_SECTION * link.trip_bytes
            for place in ranges
        ]
        phrases = self._text[0]
        # Copies lead backwards, so a read goes on only to earlier phrases, and most often to near ones.
        latest = max((node.starts[index] for tree, node, index in misses if tree is phrases), default=0)
        likely += [piece[1:] for piece in reversed(lacking.get(phrases.name, [])) if piece.position < latest]
        chosen = self._affordable(needed, likely, _FOR_THIS_READ) if misses else []
        if self._has_read:
            later = self._affordable(needed + chosen, everything, _FOR_LATER_READS)
            self._is_complete = not (later or misses)
            chosen += later
        return chosen

    def _near(self, misses: list[Miss]) -> Ranges:
        share = self._storage.link.trip_bytes / max(1, len(misses))
        near: Ranges = []
        for _, node, index in misses:
            start, end = _place(node.ref(index))
            low, high = max(0, start - int(share * _BEFORE_MISSES)), end + int(share * _AFTER_MISSES)
            siblings = [_place(node.ref(other)) for other in range(len(node.children))]
            if siblings[-1][1] - siblings[0][0] == _size(siblings):  # They lie in a stretch, which goes on.
                near.append((low, high))
            else:
                near += [place for place in siblings if low <= place[0] < high]
        return near

    def _affordable(self, needed: Ranges, candidates: Ranges, allowance: float) -> Ranges:
        """Return the first candidates, as many as are worth what they add to the cost of the round."""
        counts = range(1, len(candidates) + 1)
        count = bisect_left(counts, True, key=lambda n: not self._is_worth(needed, candidates[:n], allowance))
        return candidates[:count]

    def _is_worth(self, needed: Ranges, others: Ranges, allowance: float) -> bool:
        link = self._storage.link
        added = link.plan(needed + others).cost - link.plan(needed).cost
        return added <= min(allowance * link.trip_bytes, _MOST_COST_PER_BYTE * _size(others))

    def _lacking(self, tree: Tree) -> list[_Piece]:
        """Return the way-finding pages that are not at hand, if the cache could hold all of the section's."""
        if tree.name in self._left_out or not tree.span:
            return []
        pieces: list[_Piece] = []
        room = blocks.CACHE_SIZE // 4
        try:
            for ref, at_hand in self._known_pages(tree, tree.root()):
                room -= ref.size
                if room < 0:
                    break
                if at_hand:
                    continue
                if pieces and pieces[-1].end == ref.offset < pieces[-1].start + _PIECE:
                    pieces[-1] = pieces[-1]._replace(end=ref.offset + ref.size)
                else:
                    pieces.append(_Piece(ref.start, *_place(ref)))
        except CorruptFileError:
            room = -1  # The read that is waiting may not depend on the damage.
        if room < 0:
            self._left_out.add(tree.name)
            return []
        return pieces

    def _known_pages(self, tree: Tree, node: IndexPage) -> Iterator[tuple[Ref, bool]]:
        """Yield the way-finding pages that the index pages at hand list, and whether each is at hand."""
        if not _finds_way(tree, node):
            return
        has_more_below = node.height > (2 if tree.name in _ONLY_INDEXED else 1)
        for index, child in enumerate(node.children):
            ref = node.ref(index)
            at_hand = child is not None or self._storage.holds(*_place(ref))
            yield ref, at_hand
            if at_hand and has_more_below:
                yield from self._known_pages(tree, cast(IndexPage, child or tree.load(ref, node.height - 1)))


def _finds_way(tree: Tree, node: IndexPage) -> bool:
    """Tell whether the pages that an index page lists are for finding the way."""
    return node.height > 1 or tree.name not in _ONLY_INDEXED


def _size(ranges: Ranges) -> int:
    return sum(end - start for start, end in ranges)


def _place(ref: Ref) -> tuple[int, int]:
    return ref.offset, ref.offset + ref.size
