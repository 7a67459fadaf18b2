"""The second stage of the `fast` parser: keep every chain within c, and spend depth sparingly.

Three rules do it. A copy takes the oldest source that it can have whole. The depth it may use grows
with the logarithm of its length, because a deep short copy would later cut every long one that covers
it. And a copy that is still too deep is cut into pieces of its source's sources (see `headroom`).

A copy costs O(c) searches, and so does each piece. None of this reads far text.
"""

# compiled: fast

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from batlz.parse.fast.chooser import Chooser
from batlz.parse.fast.compare import move_to_front
from batlz.parse.fast.headroom import Headroom
from batlz.parse.fast.history import History
from batlz.parse.fast.parsed import Parsed
from batlz.support.integers import log2_sixteenths
from batlz.support.links import source_of

_SHORTEST: Final = 10
_RECENT: Final = 4
_HOPS_FOR_RECENT: Final = 4
# A copy may use none of c at 2^3 bytes and all of it at 2^13, but always two hops.
_SHALLOW_BITS: Final = 3
_DEEP_BITS: Final = 13
_LEAST_LIMIT: Final = 2


@final
class Limiter:
    """Adds a chooser's copies to `parsed`, whole or in pieces, with no chain longer than `bound` (1 up)."""

    def __init__(self, bound: i64, history: History, parsed: Parsed) -> None:
        self.parsed = parsed
        self._bound = bound
        self._history = history
        self._headroom = Headroom(bound)
        self._first: i64 = 0  # The first phrase of the segment.
        self._recent = vec[i64]([0] * _RECENT)
        self._best_end: i64 = 0
        self._best_link: i64 = 0
        self._best_depth: i64 = 0

    def place(self, chooser: Chooser) -> None:
        self._first = self.parsed.count
        for index in range(1, chooser.count):
            if chooser.ends[index] - chooser.starts[index] >= _SHORTEST:
                self._place(chooser.starts[index], chooser.ends[index], chooser.links[index])

    def _place(self, start: i64, end: i64, link: i64) -> None:
        parsed = self.parsed
        length = end - start
        share = min(log2_sixteenths(length), 16 * _DEEP_BITS) - 16 * _SHALLOW_BITS
        limit = min(
            self._bound, max(_LEAST_LIMIT, self._bound * share // (16 * (_DEEP_BITS - _SHALLOW_BITS)))
        )
        original = self._original_link(start, length, link)
        if parsed.usable_end(start, end, original, limit) == end:
            depth = parsed.deepest
            # A recent link is cheaper to store, and worth a few hops.
            if (
                original != link
                and link in self._recent
                and parsed.usable_end(start, end, link, min(limit, depth + _HOPS_FOR_RECENT)) == end
            ):
                original, depth = link, parsed.deepest
            self._add(start, end, original, depth + 1)
            return
        periodic = 0 < 2 * link <= length and _worth_repeating(link, length, limit)
        source = start - link if link > 0 else 1 - link - end
        size = min(length, start - source)
        limit = self._headroom.choose_limit(parsed, self._floor(start), source, size, limit)
        if periodic:
            self._repeat(start, end, link, link, min(self._bound, limit + 1))
        else:
            self._cut(start, end, link, limit)

    def _floor(self, position: i64) -> i64:
        return max(self._history.floor, position - self._history.reach)

    def _original_link(self, start: i64, length: i64, link: i64) -> i64:
        """Go on to the source's source for as long as the source lies inside one copy."""
        parsed = self.parsed
        backward = link < 0
        source = 1 - link - start - length if backward else start - link
        while source + length <= start:
            phrase = parsed.find(source)
            below = parsed.link(phrase)
            if source + length > parsed.end(phrase) or below == 0:
                break
            turned = backward != (below < 0)
            below = source_of(parsed.start(phrase), below, source if below > 0 else source + length - 1)
            if below < self._floor(start + length if turned else start) or below + length > parsed.start(
                phrase
            ):
                break
            source, backward = below, turned
        return 1 - source - start - length if backward else start - source

    def _cut(self, position: i64, end: i64, link: i64, limit: i64) -> None:
        """Cover a copy with pieces whose chains stay within `limit`. What no piece covers is explicit."""
        while end - position >= _SHORTEST:
            self._best_end = position
            period, period_end = self._consider_sources(position, end, link, limit)
            for recent in self._recent:
                if recent and self._history.allows(position, recent):
                    self._consider(position, position, end, recent, limit)

            length = self._best_end - position
            if 2 * length < period_end - position and _worth_repeating(period, period_end - position, limit):
                self._repeat(position, period_end, period, link, limit)
                position = period_end
            elif length >= _SHORTEST:
                self._add(position, self._best_end, self._best_link, self._best_depth + 1)
                position += length
                # Sources that were cut into single periods do not show that the text is periodic.
                if end - position >= 4 * length and length <= self._history.reach:
                    period_end = self._history.ahead(position, length, end)
                    if period_end - position >= 4 * length and _worth_repeating(
                        length, period_end - position, limit
                    ):
                        self._repeat(position, period_end, length, link, limit)
                        position = period_end
            else:
                position += 1

    def _consider_sources(self, position: i64, end: i64, link: i64, limit: i64) -> tuple[i64, i64]:
        """Go down the chain of a position. Return a period that it shows in the text, and its end."""
        parsed = self.parsed
        backward = link < 0
        source = -link - position if backward else position - link
        unbroken = end - position  # The bytes that are sure to match at this source.
        period: i64 = 0
        period_end = position
        usable_seen = False
        floor = self._floor(position)
        while source >= floor:
            phrase = parsed.find(source)
            explicit = source >= parsed.end(phrase)
            if explicit or parsed.depth(phrase) < limit:
                self._consider(
                    position,
                    position + unbroken,
                    end,
                    -position - source if backward else position - source,
                    limit,
                )
                if explicit or usable_seen:
                    break
                usable_seen = True  # Try one hop more: where an edit was undone, that gets farther.
            start, below = parsed.start(phrase), parsed.link(phrase)
            if below == 0:
                break
            unbroken = min(unbroken, source - start + 1 if backward else parsed.end(phrase) - source)
            if 0 < below <= self._history.reach and unbroken >= 32 + 2 * below:
                period, period_end = below, position + unbroken
            source = source_of(start, below, source)
            if below < 0:
                backward = not backward
            elif backward:
                unbroken = min(unbroken, source - start + below + 1)
        return period, period_end

    def _repeat(self, start: i64, end: i64, period: i64, link: i64, limit: i64) -> None:
        """Cover periodic text: the first period one hop shallower, and the rest as a copy of that."""
        if limit > 1:
            self._cut(start, start + period, link, limit - 1)
        self.parsed.usable_end(start + period, end, period, limit)
        self._add(start + period, end, period, self.parsed.deepest + 1)

    def _consider(self, position: i64, sure: i64, end: i64, link: i64, limit: i64) -> None:
        """The text is known to match up to `sure`, and is compared from there if its source is near."""
        history, parsed = self._history, self.parsed
        if link < 0:
            end = min(end, min(-link - history.floor, (history.reach - link) >> 1) + 1)
            sure = min(sure, end)
        reached = parsed.usable_end(position, sure, link, limit) if sure > position else position
        # The text or the chains may end the piece. Growing steps keep the work in proportion to it.
        step: i64 = 64
        while reached == sure < end and (sure - link if link > 0 else -link - sure) >= history.near:
            stop = min(end, sure + step)
            matched = history.ahead(sure, link, stop)
            if matched == sure:
                break
            reached, sure = parsed.usable_end(position, matched, link, limit), stop
            step *= 8
        if reached > position and reached >= self._best_end:
            self._best_end = reached
            self._best_link = link
            self._best_depth = parsed.deepest

    def _add(self, start: i64, end: i64, link: i64, depth: i64) -> None:
        parsed = self.parsed
        last = parsed.count - 1
        if last >= self._first and parsed.link(last) == link and parsed.end(last) == start:
            parsed.lengthen(end, depth)
        else:
            parsed.add(start, end, link, depth)
            move_to_front(self._recent, link)


def _worth_repeating(period: i64, length: i64, limit: i64) -> bool:
    """With one hop to spend the first period must be explicit, which only many periods pay for."""
    return limit > 1 or 16 * (length // period - 1) >= period
