"""The phrases so far, searchable by position, each with a bound on its chain lengths.

One bound a phrase replaces the paper's array C, at 24 bytes a phrase. When there are too many, old ones are
merged into spans that keep only that bound. A span can still be copied, but not be followed to its sources.
"""

# compiled: fast

from collections.abc import Iterable
from typing import Any, Final, final

from librt.strings import BytesWriter
from librt.vecs import append, vec
from mypy_extensions import i32, i64

from batlz.support.copying import copy_into

NEVER: Final = 1 << 62

_LEAST_GUIDE_BITS: Final = 9
_MERGED: Final = 16


@final
class Parsed:
    """Phrase i copies start(i)..end(i)-1 under link(i), and its run lasts to the next start.

    No chain in the copy is longer than depth(i), which is at most 255. A span has the link 0. Nothing is
    known before `floor`. The last phrase's run stays open until another is added.
    """

    def __init__(self, floor: i64) -> None:
        self.floor = floor
        self.count: i64 = 1
        self.deepest: i64 = 0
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

    def add(self, start: i64, end: i64, link: i64, depth: i64) -> None:
        while (start - self.floor) >> self._guide_bits > 4 * self.count + (1 << 16):
            self._guide = vec[i32]([self._guide[2 * index] for index in range((len(self._guide) + 1) >> 1)])
            self._guide_bits += 1
        while self.floor + (len(self._guide) << self._guide_bits) < start:
            self._guide = append(self._guide, i32(self.count - 1))
        self._fields[3 * self.count] = start
        self._fields = append(append(append(self._fields, (end << 8) | depth), link), NEVER)
        self.count += 1

    def lengthen(self, end: i64, depth: i64) -> None:
        """Let the last copy go on."""
        self._fields[3 * self.count - 2] = (end << 8) | max(depth, self.depth(self.count - 1))

    def add_stored(self, copies: Iterable[Any], bound: i64) -> None:
        """Add copies, each a start, an end and a link, whose chains are known to be within `bound`."""
        fields = vec[i64](copies)
        for index in range(0, len(fields), 3):
            start, end, link = fields[index], fields[index + 1], fields[index + 2]
            if start >= self.end(self.count - 1):
                within = self.usable_end(start, end, link, bound) == end
                self.add(start, end, link, self.deepest + 1 if within else bound)

    def columns(self, first: i64, start: i64, text: bytes, shift: i64, end: i64) -> tuple[vec[i64], bytes]:
        """Return the source, length and run of each phrase from `first` on, and the explicit bytes.

        They cover start..end-1, which lie at text[start - shift] and on. A reversed copy from s has ~s.
        """
        numbers, runs = vec[i64](capacity=3 * (self.count - first + 1)), BytesWriter()
        for phrase in range(first - 1, self.count):
            position, link = max(start, self.start(phrase)), self.link(phrase)
            run_start, run_end = max(start, self.end(phrase)), min(end, self.start(phrase + 1))
            if position < run_end:
                source: i64 = (
                    i64(0) if phrase < first else position - link if link > 0 else ~(-link - position)
                )
                numbers = append(append(append(numbers, source), run_start - position), run_end - run_start)
                copy_into(runs, text, run_start - shift, run_end - shift)
        return numbers, runs.getvalue()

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

    def usable_end(self, start: i64, end: i64, link: i64, limit: i64) -> i64:
        """Return where a new copy must end for its chains to stay within `limit`.

        This also sets `deepest`, the bound on the chains in the source of that much.
        """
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
        self.deepest = deepest
        return end

    def thinned(self, floor: i64, whole: i64) -> "Parsed":
        """Return the phrases from position `floor` on. Before the last `whole`, short ones become spans."""
        kept = Parsed(floor)
        first = self.find(floor)
        old = max(first, self.count - whole)
        long = 8 * (self.start(min(old, self.count - 1)) - floor) // max(1, old - first)
        merged: i64 = 0
        for phrase in range(first, self.count):
            start, end, link = max(floor, self.start(phrase)), self.end(phrase), self.link(phrase)
            if end <= start:
                continue
            if phrase >= old or end - start > long:
                # Where a copy that overlaps its source is cut, its later bytes would hop elsewhere.
                kept.add(start, end, link if start == self.start(phrase) else 0, self.depth(phrase))
                merged = 0
            elif 0 < merged < _MERGED and start - kept.end(kept.count - 1) <= long:
                kept.lengthen(end, self.depth(phrase))
                merged += 1
            else:
                kept.add(start, end, 0, self.depth(phrase))
                merged = 1
        return kept
