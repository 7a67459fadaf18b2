"""The copies so far, searchable by position. This is the one owner of the bound on chains.

Each phrase has a *depth*, which no chain in its copy is longer than. That replaces the paper's array C, at
24 bytes a phrase. When there are too many phrases, old ones are merged into *spans* that keep only their
depth. A span can still be copied, but not be followed to its sources.
"""

# compiled: fast

from collections.abc import Iterable
from typing import Any, Final, final

from librt.vecs import append, vec
from mypy_extensions import i32, i64

NEVER: Final = 1 << 62

DEEPEST: Final = 255  # Hops. A depth takes one byte, and longer chains would save next to nothing.

_LEAST_GUIDE_BITS: Final = 9  # The guide has an entry for each 512 bytes, until that is over 4 a phrase.
_PHRASES_IN_SPAN: Final = 16  # One deep phrase makes its whole span deep, so spans stay short.


@final
class BoundedPhrases:
    """Phrase i copies start(i)..end(i)-1 under link(i), and its run lasts to the next start.

    Invariants, which hold whatever a caller asks for, because only this class works out depths:

    - Copies are in order and do not overlap. The last phrase's run stays open until another is added.
    - A copy that `add` took reads only text from `floor`, before which nothing is known, to its own start.
    - The true chain length of a byte is at most the depth of its phrase, and that is at most `bound`.

    Phrase 0 has no copy, and a span has the link 0.
    """

    def __init__(self, floor: i64, bound: i64) -> None:
        assert 0 <= bound <= DEEPEST
        self.floor = floor
        self.bound = bound
        self.count: i64 = 1
        self._sealed: i64 = 1  # So many phrases have been handed out, and can no longer grow.
        # Three numbers a phrase, the end and the depth sharing one, and then a start that is never reached.
        self._fields = vec[i64]([floor, floor << 8, 0, NEVER])
        self._guide = vec[i32]()  # The phrase at evenly spaced positions after the floor.
        self._guide_bits: i64 = _LEAST_GUIDE_BITS

    def start(self, phrase: i64) -> i64:
        return self._fields[3 * phrase]

    def end(self, phrase: i64) -> i64:
        return self._fields[3 * phrase + 1] >> 8

    def depth(self, phrase: i64) -> i64:
        return self._fields[3 * phrase + 1] & 255

    def link(self, phrase: i64) -> i64:
        return self._fields[3 * phrase + 2]

    def add(self, start: i64, end: i64, link: i64) -> bool:
        """Record a copy, unless a chain would pass the bound or is unknown. Then its bytes stay explicit.

        A copy that goes on where the last one ends, under the same link, becomes a part of that one.
        """
        last = self.count - 1
        lowest = start - link if link > 0 else 1 - link - end
        highest = lowest if link > 0 else -link - start
        if not (self.end(last) <= start < end and self.floor <= lowest and highest < start):
            return False
        usable_end, depth = self.usable(start, end, link, self.bound)
        if usable_end < end or depth > self.bound:
            return False
        if last >= self._sealed and self.link(last) == link and self.end(last) == start:
            self._lengthen(end, depth)
        else:
            self._append(start, end, link, depth)
        return True

    def seal(self) -> i64:
        """Keep the phrases so far from growing, and return the number of the next."""
        self._sealed = self.count
        return self.count

    def _append(self, start: i64, end: i64, link: i64, depth: i64) -> None:
        while (start - self.floor) >> self._guide_bits > 4 * self.count + (1 << 16):
            self._guide = vec[i32]([self._guide[2 * index] for index in range((len(self._guide) + 1) >> 1)])
            self._guide_bits += 1
        while self.floor + (len(self._guide) << self._guide_bits) < start:
            self._guide = append(self._guide, i32(self.count - 1))
        self._fields[3 * self.count] = start
        self._fields = append(append(append(self._fields, (end << 8) | depth), link), NEVER)
        self.count += 1

    def _lengthen(self, end: i64, depth: i64) -> None:
        self._fields[3 * self.count - 2] = (end << 8) | max(depth, self.depth(self.count - 1))

    def add_stored(self, copies: Iterable[Any]) -> None:
        """Add the copies of a stored text, each a start, an end and a link.

        Depths overestimate, so one may seem too deep. It gets the bound, and nothing will copy from it.
        """
        fields = vec[i64](copies)
        for index in range(0, len(fields), 3):
            start, end, link = fields[index], fields[index + 1], fields[index + 2]
            if start >= self.end(self.count - 1):
                usable_end, depth = self.usable(start, end, link, self.bound)
                self._append(start, end, link, min(depth, self.bound) if usable_end == end else self.bound)

    def columns(self, first: i64, start: i64, end: i64) -> vec[i64]:
        """Return the source, length and run of each phrase from `first` on, which cover start..end-1.

        A reversed copy from s has the source ~s.
        """
        numbers = vec[i64](capacity=3 * (self.count - first + 1))
        for phrase in range(first - 1, self.count):
            position, link = max(start, self.start(phrase)), self.link(phrase)
            run_start, run_end = max(start, self.end(phrase)), min(end, self.start(phrase + 1))
            if position < run_end:
                source: i64 = (
                    i64(0) if phrase < first else position - link if link > 0 else ~(-link - position)
                )
                numbers = append(append(append(numbers, source), run_start - position), run_end - run_start)
        return numbers

    def find(self, position: i64) -> i64:
        """Return the phrase that holds a position at or after the floor."""
        guide, fields = self._guide, self._fields
        bucket = (position - self.floor) >> self._guide_bits
        if bucket >= len(guide):
            return self.count - 1
        low = i64(guide[bucket])
        high = i64(guide[bucket + 1]) if bucket + 1 < len(guide) else self.count - 1
        while low < high:
            middle = (low + high + 1) >> 1
            if fields[3 * middle] <= position:
                low = middle
            else:
                high = middle - 1
        return low

    def usable(self, start: i64, end: i64, link: i64, limit: i64) -> tuple[i64, i64]:
        """Return where a new copy must end for its depth to stay within `limit`, and its depth then."""
        deepest: i64 = 0
        if link > 0:
            source, source_end = start - link, min(end - link, start)
            phrase = self.find(source)
            if source >= self.end(phrase):
                phrase += 1
            while self.start(phrase) < source_end:
                if self.depth(phrase) >= limit:
                    end = max(source, self.start(phrase)) + link
                    break
                deepest = max(deepest, self.depth(phrase))
                phrase += 1
        else:
            phrase = self.find(-link - start)
            while phrase > 0 and self.end(phrase) > -link - end + 1:
                if self.depth(phrase) >= limit:
                    end = max(start, -link - self.end(phrase) + 1)
                    break
                deepest = max(deepest, self.depth(phrase))
                phrase -= 1
        return end, deepest + 1

    def thinned(self, floor: i64, whole: i64) -> "BoundedPhrases":
        """Return the phrases from position `floor` on. Before the last `whole`, short ones become spans."""
        kept = BoundedPhrases(floor, self.bound)
        first = self.find(floor)
        old = max(first, self.count - whole)
        # A copy of over eight times the mean length is what later text most likely needs, and stays whole.
        long = 8 * (self.start(min(old, self.count - 1)) - floor) // max(1, old - first)
        merged: i64 = 0
        for phrase in range(first, self.count):
            start, end, link = max(floor, self.start(phrase)), self.end(phrase), self.link(phrase)
            if end <= start:
                continue
            if phrase >= old or end - start > long:
                # Where a copy that overlaps its source is cut, its later bytes would hop elsewhere.
                kept._append(start, end, link if start == self.start(phrase) else 0, self.depth(phrase))
                merged = 0
            elif 0 < merged < _PHRASES_IN_SPAN and start - kept.end(kept.count - 1) <= long:
                kept._lengthen(end, self.depth(phrase))
                merged += 1
            else:
                kept._append(start, end, 0, self.depth(phrase))
                merged = 1
        return kept
