"""The second stage of the `fast` parser: keep every chain within c, and spend depth sparingly.

Three rules do it. A copy takes the oldest source that it can have whole. The depth it may use grows
with the logarithm of its length, because a deep short copy would later cut every long one that covers
it. And a copy that is still too deep is cut into pieces of its source's sources (see `headroom`).

A copy costs O(c) searches, and so does each piece.
"""

from typing import Final, final

from librt.strings import read_i64_le
from librt.vecs import vec
from mypy_extensions import i64

from batlz.parse.fast.compare import match_end, move_to_front
from batlz.parse.fast.headroom import Headroom
from batlz.parse.fast.matcher import Matcher
from batlz.parse.fast.parsed import Parsed
from batlz.support.integers import log2_sixteenths

_SHORTEST: Final = 10
_RECENT: Final = 4
_HOPS_FOR_RECENT: Final = 4
# A copy may use none of c at 2^3 bytes and all of it at 2^13, but always two hops.
_SHALLOW_BITS: Final = 3
_DEEP_BITS: Final = 13
_LEAST_LIMIT: Final = 2


@final
class Limiter:
    """Adds a matcher's copies to `parsed`, whole or in pieces, with no chain longer than `bound` (1 up)."""

    def __init__(self, bound: i64, parsed: Parsed) -> None:
        self.parsed = parsed
        self._bound = bound
        self._headroom = Headroom(bound)
        self._text = b""
        self._base: i64 = 0
        self._floor: i64 = 0
        self._recent = vec[i64]([0] * _RECENT)
        self._best_end: i64 = 0
        self._best_distance: i64 = 0
        self._best_depth: i64 = 0

    def place(self, text: bytes, base: i64, matcher: Matcher) -> None:
        """Add the copies of the block just matched. The text's first byte has position `base`."""
        self._text = text
        self._base = base
        self._floor = max(base, self.parsed.floor)
        for index in range(1, matcher.count):
            distance = matcher.distances[index]
            start = max(base + matcher.starts[index], self._floor + distance)
            end = base + matcher.ends[index]
            if end - start >= _SHORTEST:
                self._place(start, end, distance)
        self._text = b""

    def _place(self, start: i64, end: i64, distance: i64) -> None:
        parsed = self.parsed
        length = end - start
        share = min(log2_sixteenths(length), 16 * _DEEP_BITS) - 16 * _SHALLOW_BITS
        limit = min(
            self._bound, max(_LEAST_LIMIT, self._bound * share // (16 * (_DEEP_BITS - _SHALLOW_BITS)))
        )
        original = self._original_distance(start, length, distance)
        if parsed.usable_end(start, end, original, limit) == end:
            depth = parsed.deepest
            # A recent distance is cheaper to store, and worth a few hops.
            if (
                original != distance
                and distance in self._recent
                and parsed.usable_end(start, end, distance, min(limit, depth + _HOPS_FOR_RECENT)) == end
            ):
                original, depth = distance, parsed.deepest
            self._add(start, end, original, depth + 1)
            return
        periodic = length >= 2 * distance and _worth_repeating(distance, length, limit)
        limit = self._headroom.choose_limit(
            parsed, self._floor, start - distance, min(length, distance), limit
        )
        if periodic:
            self._repeat(start, end, distance, distance, min(self._bound, limit + 1))
        else:
            self._cut(start, end, distance, limit)

    def _original_distance(self, start: i64, length: i64, distance: i64) -> i64:
        """Go on to the source's source for as long as the source lies inside one copy."""
        parsed = self.parsed
        source = start - distance
        while source + length <= start:
            phrase = parsed.find(source)
            if source + length > parsed.ends[phrase]:
                break
            below = parsed.source_of(phrase, source)
            if below < self._floor or below + length > parsed.starts[phrase]:
                break
            source = below
        return start - source

    def _cut(self, position: i64, end: i64, distance: i64, limit: i64) -> None:
        """Cover a copy with pieces whose chains stay within `limit`. What no piece covers is explicit."""
        parsed = self.parsed
        while end - position >= _SHORTEST:
            self._best_end = position
            source = position - distance
            unbroken = end - position
            period: i64 = 0
            period_end = position
            usable_seen = False
            while source >= self._floor:
                phrase = parsed.find(source)
                explicit = source >= parsed.ends[phrase]
                if explicit or i64(parsed.depths[phrase]) < limit:
                    self._consider(position, end, position - source, limit)
                    if explicit or usable_seen:
                        break
                    usable_seen = True  # Try one hop more: where an edit was undone, that gets farther.
                unbroken = min(unbroken, parsed.ends[phrase] - source)
                if unbroken >= 32 + 2 * parsed.distances[phrase]:
                    period, period_end = parsed.distances[phrase], position + unbroken
                source = parsed.source_of(phrase, source)
            for recent in self._recent:
                if 0 < recent <= position - self._floor:
                    self._consider(position, end, recent, limit)

            length = self._best_end - position
            if 2 * length < period_end - position and _worth_repeating(period, period_end - position, limit):
                self._repeat(position, period_end, period, distance, limit)
                position = period_end
            elif length >= _SHORTEST:
                self._add(position, self._best_end, self._best_distance, self._best_depth + 1)
                position += length
                # Sources that were cut into single periods do not show that the text is periodic.
                period_end = self._base + match_end(
                    self._text, position - self._base, length, end - self._base
                )
                if period_end - position >= 4 * length and _worth_repeating(
                    length, period_end - position, limit
                ):
                    self._repeat(position, period_end, length, distance, limit)
                    position = period_end
            else:
                position += 1

    def _repeat(self, start: i64, end: i64, period: i64, distance: i64, limit: i64) -> None:
        """Cover periodic text: the first period one hop shallower, and the rest as a copy of that."""
        if limit > 1:
            self._cut(start, start + period, distance, limit - 1)
        self.parsed.usable_end(start + period, end, period, limit)
        self._add(start + period, end, period, self.parsed.deepest + 1)

    def _consider(self, position: i64, end: i64, distance: i64, limit: i64) -> None:
        base = self._base
        if read_i64_le(self._text, position - base) != read_i64_le(self._text, position - base - distance):
            return
        # The text or the chains may end the piece. Growing steps keep the work in proportion to it.
        step: i64 = 16
        while True:
            stop = min(end, position + step)
            reached = base + match_end(self._text, position - base, distance, stop - base)
            reached = self.parsed.usable_end(position, reached, distance, limit)
            if reached < stop or stop == end:
                break
            step *= 8
        if reached >= self._best_end:
            self._best_end = reached
            self._best_distance = distance
            self._best_depth = self.parsed.deepest

    def _add(self, start: i64, end: i64, distance: i64, depth: i64) -> None:
        self.parsed.add(start, end, distance, depth)
        move_to_front(self._recent, distance)


def _worth_repeating(period: i64, length: i64, limit: i64) -> bool:
    """With one hop to spend the first period must be explicit, which only many periods pay for."""
    return limit > 1 or 16 * (length // period - 1) >= period
