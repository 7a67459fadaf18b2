"""The phrases from the start of the text up to some place, decoded, so that a hop takes a few look-ups."""

# compiled: search

from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i32, i64

from batlz.format.pages import find, last_at_most
from batlz.format.phrases.phrase_list import Phrase, PhraseList
from batlz.format.phrases.phrase_pages import listed, phrase_at
from batlz.search.source import Source
from batlz.support.integers import bit_length
from batlz.support.links import source_of

_PHRASES_A_BUCKET: Final = 64  # Pages have several hundred, so few buckets hold the start of a page.
_MOST_BUCKETS: Final = 1 << 18


@final
class PhraseTable:
    """Keeps the first pages, up to `memory` bytes. Later ones are searched as any read does it.

    A guide names the page at the start of each bucket of 2^shift parsed bytes.
    """

    def __init__(self, source: Source, memory: i64) -> None:
        self.hops: i64 = 0
        self.pages: list[PhraseList] = []
        self.end: i64 = 0  # Of the pages that are kept.
        self._resolver = source.text.resolver
        self._announce = source.announce
        self._announced: i64 = 0
        self._room = memory
        self._latest: PhraseList | None = None
        self._starts = vec[i64]()
        self._guide = vec[i32]()
        buckets = min(_MOST_BUCKETS, source.phrase_count // _PHRASES_A_BUCKET + 1)
        self._shift = bit_length(self._resolver.length // buckets)

    def page(self, position: i64) -> PhraseList:
        """Return the page at a position. Callers come to each page in order first."""
        if position < self.end:
            return self.pages[self.page_number(position)]
        latest = self._latest
        if latest is not None and latest.start <= position < latest.end:
            return latest
        tree, announce = self._resolver.phrases, self._announce
        if announce is not None and position >= self._announced:
            parent = tree.parent(position)
            refs = [parent.ref(index) for index in range(len(parent.children))]
            announce(sorted([(ref.offset, ref.offset + ref.size) for ref in refs]))
            self._announced = parent.end
        page = self._latest = listed(tree.page(position))
        if page.start == self.end and page.cost <= self._room:
            while len(self._guide) << self._shift < page.end:
                self._guide = append(self._guide, i32(len(self.pages)))
            self._starts = append(self._starts, page.start)
            self.pages.append(page)
            self._room -= page.cost
            self.end = page.end
        return page

    def page_number(self, position: i64) -> i64:
        """The position is before `end`."""
        guide, bucket = self._guide, position >> self._shift
        last = i64(guide[bucket + 1]) if bucket + 1 < len(guide) else len(self._starts) - 1
        return last_at_most(self._starts, position, i64(guide[bucket]), last)

    def origin(self, position: i64, most: i64) -> tuple[i64, i64, bool]:
        """Follow a byte's chain, and return the explicit position at its end.

        Also return how many bytes from there, up to `most`, come from neighbours of that explicit byte, and
        whether those are the ones before it, complemented.
        """
        backward = False
        hops: i64 = 0
        while True:
            start, run_start, end, link, explicit = self._phrase(position)
            if position >= run_start:
                self.hops += hops
                most = min(most, position - run_start + 1 if backward else end - position)
                return explicit + position - run_start, most, backward
            if hops == self._resolver.c:
                raise self._resolver.too_deep()
            hops += 1
            most = min(most, position - start + 1 if backward else run_start - position)
            position = position - link if position - start < link else source_of(start, link, position)
            if link < 0:
                backward = not backward
            else:
                most = min(most, position - start + link + 1 if backward else start - position)

    def _phrase(self, position: i64) -> Phrase:
        if position >= self.end:
            return phrase_at(self._resolver.phrases.page(position), position)
        page = self.pages[self.page_number(position)]
        return page.phrase(find(page, position))
