"""The original occurrences of needles: those that do not lie inside a copy.

One that lies inside a run is found in the explicit bytes. Any other crosses a *boundary*, the end of a copy
or of a run, and is found at the first that it crosses. There the *cuts* that are still possible are the bits
of a word: bit k says that a needle may have k bytes before the boundary. With the needle "abcd", a run that
ends in "xab" leaves only bit 2. The bytes beside most boundaries rule out all cuts. The rest get a window.
"""

# compiled: search

from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from batlz.format.pages import find
from batlz.search.explicit_bytes import ExplicitBytes
from batlz.search.needles import Needles
from batlz.search.phrase_table import PhraseTable
from batlz.search.source import Source
from batlz.search.windows import Windows
from batlz.support.integers import bit_length

_STEP: Final = 4096  # Phrases in one call, after which Python sees signals and the caller sees results.


@final
class Originals:
    """Walks through the phrases from the start of the text. `position` is never inside a copy."""

    def __init__(
        self, source: Source, needles: Needles, phrases: PhraseTable, explicit: ExplicitBytes
    ) -> None:
        self.position: i64 = 0
        self.phrase_count: i64 = 0
        self.met_reversed = False
        self.windows = Windows(source, phrases, explicit)
        self._length = source.text.resolver.length
        self._needles = needles
        self._phrases = phrases
        self._explicit = explicit
        self._in_runs = vec[i64]()
        # Explicit positions at which a needle starts. All before `_searched` are known.
        self._hits = vec[i64]()
        self._next_hit: i64 = 0
        self._searched: i64 = 0
        self._tail = b""  # The explicit bytes from `_searched` on that are loaded.

    def is_full(self, memory: i64) -> bool:
        return self.windows.size() + 8 * len(self._in_runs) > memory

    def walk(self, end: i64) -> None:
        """Go some way toward `end`: through a few pages of phrases, or a block of explicit bytes."""
        most = self.phrase_count + _STEP
        while self.position < end and self.phrase_count < most:
            if not self._walk_page(end):
                self._search_next_block()
                return

    def take(self) -> vec[i64]:
        """Return the occurrences found since the last call, in order."""
        inside, crossing = self._in_runs, self.windows.take_occurrences(self._needles)
        self._in_runs = vec[i64]()
        merged = vec[i64]()
        index: i64 = 0
        for position in inside:
            while index < len(crossing) and crossing[index] < position:
                merged = append(merged, crossing[index])
                index += 1
            merged = append(merged, position)
        for rest in range(index, len(crossing)):
            merged = append(merged, crossing[rest])
        return merged

    def _walk_page(self, limit: i64) -> bool:
        """Tell whether the explicit bytes that are searched were enough."""
        page = self._phrases.page(self.position)
        for index in range(find(page, self.position), page.count):
            start, run_start, end, link, first = page.phrase(index)
            if start >= limit:
                break
            last = first + end - run_start
            if self.position < run_start:
                if link < 0:
                    self.met_reversed = True
                cuts = self._all_cuts(run_start - start)
                if first < last:
                    self._check(run_start, self._cuts_before(cuts, first, last - first))
                else:
                    self._check(run_start, self._cuts_at(cuts, run_start))
            if first < last:
                if self._next_hit < len(self._hits):
                    self._take_hits(run_start, first, last)
                if last > self._searched:
                    self.position = run_start + self._searched - first
                    return False
                cuts = self._cuts_after(self._all_cuts(last - first), last, last - first)
                self._check(end, self._cuts_at(cuts, end))
            self.position = end
            self.phrase_count += 1
        return True

    def _search_next_block(self) -> None:
        needles, explicit = self._needles, self._explicit
        start = explicit.loaded
        block = explicit.load()
        seam = self._tail + block[: needles.size - 1]
        hits = _add_hits(vec[i64](), needles, seam, start - len(self._tail))
        self._hits, self._next_hit = _add_hits(hits, needles, block, start), 0
        self._tail = block[len(block) - needles.size + 1 :] if explicit.loaded < explicit.length else b""
        self._searched = explicit.loaded - len(self._tail)

    def _take_hits(self, run_start: i64, first: i64, last: i64) -> None:
        hits, index = self._hits, self._next_hit
        while index < len(hits) and hits[index] < last:
            if hits[index] + self._needles.size <= last:
                self._in_runs = append(self._in_runs, run_start + hits[index] - first)
            index += 1
        self._next_hit = index

    def _all_cuts(self, room: i64) -> i64:
        """Return the cuts of a needle that starts within `room` bytes before a boundary."""
        return (i64(2) << min(room, self._needles.size - 1)) - 2

    def _cuts_after(self, cuts: i64, end: i64, count: i64) -> i64:
        """Keep the cuts that agree with explicit bytes that come just before the boundary."""
        block, offset = self._explicit.block_at(end - 1), (end - 1) & self._explicit.mask
        if len(block) == 0:
            return cuts
        places = self._needles.places
        for step in range(min(count, offset + 1)):
            if cuts >> (step + 1) == 0:
                break
            cuts &= (places[block[offset - step]] << (step + 1)) | ((i64(2) << step) - 1)
        return cuts

    def _cuts_before(self, cuts: i64, start: i64, count: i64) -> i64:
        """Keep the cuts that agree with explicit bytes that come just after the boundary."""
        block, offset = self._explicit.block_at(start), start & self._explicit.mask
        places = self._needles.places
        for step in range(min(min(count, self._needles.size - 1), len(block) - offset)):
            cuts &= places[block[offset + step]] >> step
            if cuts == 0:
                break
        return cuts

    def _cuts_at(self, cuts: i64, boundary: i64) -> i64:
        """Keep the cuts that agree with the first bytes after the boundary, if those are at hand."""
        if cuts == 0 or boundary == self._length:
            return 0
        origin, count, backward = self._phrases.origin(boundary, self._needles.size)
        return cuts if backward else self._cuts_before(cuts, origin, count)

    def _check(self, boundary: i64, cuts: i64) -> None:
        if cuts:
            longest, shortest = bit_length(cuts) - 1, bit_length(cuts & -cuts) - 1
            self.windows.add(boundary - longest, min(self._length, boundary - shortest + self._needles.size))


def _add_hits(hits: vec[i64], needles: Needles, data: bytes, start: i64) -> vec[i64]:
    offset = needles.find(data, 0, len(data))
    while offset >= 0:
        hits = append(hits, start + offset)
        offset = needles.find(data, offset + 1, len(data))
    return hits
