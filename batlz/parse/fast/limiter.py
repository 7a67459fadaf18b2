"""The second stage of the `fast` parser: spend depth sparingly, so that copies fit within c.

Three rules do it. A copy takes the oldest source that it can have whole. The depth it may use grows with
its length (see `costs`). And a copy that is still too deep is cut into pieces of its source's sources (see
`headroom`).

A copy costs O(c) searches, and so does each piece. Text is compared only to lengthen a piece.
"""

# compiled: fast

from collections.abc import Iterable
from typing import Any, Final, final

from librt.vecs import vec
from mypy_extensions import i64

from batlz.parse.fast.bounded_phrases import BoundedPhrases
from batlz.parse.fast.compare import move_to_front
from batlz.parse.fast.costs import HOPS_FOR_RECENT_LINK, SHORTEST_COPY, depth_limit, worth_repeating
from batlz.parse.fast.headroom import Headroom
from batlz.parse.fast.history import History
from batlz.support.links import source_of

_RECENT_LINKS: Final = 4  # Each is tried for every piece.
_FEWEST_PERIODS: Final = 4  # After a piece, so many more of it make the text periodic.
_LEAST_PERIODIC: Final = 32  # Bytes beyond two periods, for a source to show that the text is periodic.
_FIRST_STEP: Final = 64  # Bytes compared at first: most pieces end sooner.


@final
class Limiter:
    """Offers a matcher's copies to `phrases`, whole or in pieces. It only chooses; `phrases` keeps the bound.

    A piece lies inside its copy, and its bytes are known or compared to be those of its source.
    """

    def __init__(self, history: History, phrases: BoundedPhrases) -> None:
        self.phrases = phrases
        self._history = history
        self._headroom = Headroom(phrases.bound)
        self._recent = vec[i64]([0] * _RECENT_LINKS)
        self._best_end: i64 = 0
        self._best_link: i64 = 0
        self._compared_from: i64 = 0

    def place(self, copies: Iterable[Any], compared_from: i64) -> None:
        """Take the start, end and link of each copy. Text before `compared_from` is too slow to look at."""
        self._compared_from = compared_from
        fields = vec[i64](copies)
        for index in range(0, len(fields), 3):
            self._place(fields[index], fields[index + 1], fields[index + 2])

    def _place(self, start: i64, end: i64, link: i64) -> None:
        phrases = self.phrases
        length = end - start
        limit = depth_limit(length, phrases.bound)
        original = self._original_link(start, length, link)
        usable_end, depth = phrases.usable(start, end, original, limit)
        if usable_end == end:
            if original != link and link in self._recent:
                limit = min(limit, depth - 1 + HOPS_FOR_RECENT_LINK)
                if phrases.usable(start, end, link, limit)[0] == end:
                    original = link
            self._add(start, end, original)
            return
        periodic = 0 < 2 * link <= length and worth_repeating(link, length, limit)
        source = start - link if link > 0 else 1 - link - end
        size = min(length, start - source)
        limit = self._headroom.choose_limit(phrases, self._floor(start), source, size, limit)
        if periodic:
            self._repeat(start, end, link, link, min(phrases.bound, limit + 1))
        else:
            self._cut(start, end, link, limit)

    def _floor(self, position: i64) -> i64:
        return max(self._history.floor, position - self._history.reach)

    def _original_link(self, start: i64, length: i64, link: i64) -> i64:
        """Go on to the source's source for as long as the source lies inside one copy."""
        phrases = self.phrases
        backward = link < 0
        source = 1 - link - start - length if backward else start - link
        while source + length <= start:
            phrase = phrases.find(source)
            below = phrases.link(phrase)
            if source + length > phrases.end(phrase) or below == 0:
                break
            turned = backward != (below < 0)
            below = source_of(phrases.start(phrase), below, source if below > 0 else source + length - 1)
            if below < self._floor(start + length if turned else start) or below + length > phrases.start(
                phrase
            ):
                break
            source, backward = below, turned
        return 1 - source - start - length if backward else start - source

    def _cut(self, position: i64, end: i64, link: i64, limit: i64) -> None:
        """Cover a copy with pieces whose chains stay within `limit`. What no piece covers is explicit."""
        while end - position >= SHORTEST_COPY:
            self._best_end = position
            period, period_end = self._consider_sources(position, end, link, limit)
            for recent in self._recent:
                if recent and self._history.allows(position, recent):
                    self._consider(position, position, end, recent, limit)

            length = self._best_end - position
            if 2 * length < period_end - position and worth_repeating(period, period_end - position, limit):
                self._repeat(position, period_end, period, link, limit)
                position = period_end
            elif length >= SHORTEST_COPY:
                self._add(position, self._best_end, self._best_link)
                position += length
                # Sources that were cut into single periods do not show that the text is periodic.
                if end - position >= _FEWEST_PERIODS * length and length <= self._history.reach:
                    period_end = self._history.ahead_anywhere(position, length, end)
                    if period_end - position >= _FEWEST_PERIODS * length and worth_repeating(
                        length, period_end - position, limit
                    ):
                        self._repeat(position, period_end, length, link, limit)
                        position = period_end
            else:
                position += 1

    def _consider_sources(self, position: i64, end: i64, link: i64, limit: i64) -> tuple[i64, i64]:
        """Go down the chain of a position. Return a period that it shows in the text, and its end."""
        phrases = self.phrases
        backward = link < 0
        source = -link - position if backward else position - link
        unbroken = end - position  # The bytes that are sure to match at this source.
        period: i64 = 0
        period_end = position
        usable_seen = False
        floor = self._floor(position)
        while source >= floor:
            phrase = phrases.find(source)
            explicit = source >= phrases.end(phrase)
            if explicit or phrases.depth(phrase) < limit:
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
            start, below = phrases.start(phrase), phrases.link(phrase)
            if below == 0:
                break
            unbroken = min(unbroken, source - start + 1 if backward else phrases.end(phrase) - source)
            if 0 < below <= self._history.reach and unbroken >= _LEAST_PERIODIC + 2 * below:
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
        if not self._add(start + period, end, period) and start + 2 * period < end:
            # The first period became part of a copy as deep as c. The second stays explicit, and serves.
            self._add(start + 2 * period, end, period)

    def _consider(self, position: i64, sure: i64, end: i64, link: i64, limit: i64) -> None:
        """The text is known to match up to `sure`, and is compared from there if its source is near."""
        history, phrases = self._history, self.phrases
        if link < 0:
            end = min(end, min(-link - history.floor, (history.reach - link) >> 1) + 1)
            sure = min(sure, end)
        reached = phrases.usable(position, sure, link, limit)[0] if sure > position else position
        # The text or the chains may end the piece. Growing steps keep the work in proportion to it.
        step: i64 = _FIRST_STEP
        while reached == sure < end and (sure - link if link > 0 else -link - sure) >= self._compared_from:
            stop = min(end, sure + step)
            matched = history.ahead_anywhere(sure, link, stop)
            if matched == sure:
                break
            reached, sure = phrases.usable(position, matched, link, limit)[0], stop
            step *= 8
        if reached > position and reached >= self._best_end:
            self._best_end = reached
            self._best_link = link

    def _add(self, start: i64, end: i64, link: i64) -> bool:
        added = self.phrases.add(start, end, link)
        if added:
            move_to_front(self._recent, link)
        return added
