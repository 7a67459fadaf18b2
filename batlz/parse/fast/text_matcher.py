"""Finds copies in any text.

Contexts of 16 bytes are sampled densely around the edges of copies, and in new text for as long as short
copies pay. Contexts of 64 bytes are sampled sparsely everywhere. After an edit in a long copy, the text
around its source is indexed for the occasion, since no table may know of it any more.
"""

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from batlz.parse.fast.chooser import NEW_TEXT, Prices
from batlz.parse.fast.effort import Effort
from batlz.parse.fast.far_index import FarIndex
from batlz.parse.fast.hashes import (
    ANCHOR_LIMIT,
    CONTEXT,
    LONG_CONTEXT,
    context_hash,
    long_key,
    next_sampled,
    sample_limit,
)
from batlz.parse.fast.history import History
from batlz.parse.fast.matcher import DROUGHT, Matcher
from batlz.parse.fast.successors import Successors

_BARREN: Final = 8192  # After this much without a match, only long contexts are taken.
_LONG_LIMIT: Final = 1 << 29  # One context in 64.
_DENSE_PRICE: Final = 96  # Above this price of a page, short contexts find little that is taken.

_LOCAL_SLOTS: Final = 1 << 13
_LOCAL_LIMIT: Final = 1 << 32  # One context in 8.
_LOCAL_GAP: Final = 4096  # How long after a copy its source's surroundings are searched.
_LOCAL_COPY: Final = 128


@final
class TextMatcher(Matcher):
    def __init__(self, history: History, far: FarIndex, successors: Successors, effort: Effort) -> None:
        super().__init__(
            history, far, successors, effort, Prices(3, 14, effort.margin, 8, CONTEXT, 4), CONTEXT
        )
        # Positions around the source of the last copy, by their context, and the range that was entered.
        self._local = vec[i64]([0] * _LOCAL_SLOTS)
        self._local_start: i64 = 0
        self._local_end: i64 = 0

    def scan(self, position: i64, end: i64) -> i64:
        chooser, history = self.chooser, self.history
        ring, shift, reached = history.ring, history.shift, chooser.reached
        last = min(end, history.end - CONTEXT + 1)
        dry: i64 = 0
        while position < self.limit(last):
            gap = position - reached
            short_limit = self._short_limit(gap)
            local = 0 <= gap < _LOCAL_GAP and chooser.best_start < 0 and self._index_surroundings(gap)
            stop = min(self.limit(last), position + DROUGHT if gap >= NEW_TEXT else reached + NEW_TEXT)
            limit = max(short_limit, i64(_LOCAL_LIMIT) if local else i64(_LONG_LIMIT))
            index = next_sampled(ring, position - shift, stop - shift, limit)
            dry = dry + index + shift - position if index + shift == stop else 0
            position = index + shift
            if position == stop:
                if dry >= DROUGHT:
                    self.offer_period(position)
                continue

            hashed = context_hash(ring, index)
            if local and hashed < _LOCAL_LIMIT:
                slot = self._local[hashed & (_LOCAL_SLOTS - 1)]
                if slot & 255 == (hashed >> 13) & 255:
                    chooser.offer(position, max(0, position - (slot >> 8)))
            if hashed < short_limit:
                for way in range(self.contexts.exchange(hashed, position)):
                    chooser.offer(position, self.contexts.distances[way])
            if hashed < _LONG_LIMIT and position + LONG_CONTEXT <= history.end:
                self._offer_long(position, long_key(ring, index), hashed < ANCHOR_LIMIT)
            position += 1
        return position

    def enter(self, position: i64, end: i64, rarity: i64) -> None:
        history = self.history
        ring, shift = history.ring, history.shift
        limit = sample_limit(rarity)
        stop = min(end, history.end - CONTEXT + 1) - shift
        index = next_sampled(ring, position - shift, stop, limit)
        while index < stop:
            hashed = context_hash(ring, index)
            self.contexts.exchange(hashed, index + shift)
            if hashed < _LONG_LIMIT and index + shift + LONG_CONTEXT <= history.end:
                self.contexts.exchange(long_key(ring, index), index + shift)
            index = next_sampled(ring, index + 1, stop, limit)

    def _short_limit(self, gap: i64) -> i64:
        chooser = self.chooser
        if gap < NEW_TEXT:
            return sample_limit(self.rarity)
        if (
            chooser.page_price > _DENSE_PRICE
            or min(gap, gap + chooser.reached - chooser.passed_end) >= _BARREN
        ):
            return 0
        return sample_limit(self.rarity + 1)

    def _offer_long(self, position: i64, key: i64, may_be_anchor: bool) -> None:
        for way in range(self.contexts.exchange(key, position)):
            self.chooser.offer_far(position, self.contexts.distances[way])
        source = self.far.find(key) if may_be_anchor else -1
        if source >= 0 and not self.offer_newest(position, source):
            self.chooser.offer_far(position, position - source)

    def _index_surroundings(self, gap: i64) -> bool:
        """If that may help, enter the text after the last copy's source: more as the gap grows."""
        chooser, history = self.chooser, self.history
        last = chooser.count - 1
        link = chooser.links[last]
        source = chooser.reached - link
        if last == 0 or link < _LOCAL_GAP or gap < self.patience:
            return False
        if source >= history.near and chooser.page_price <= _DENSE_PRICE:
            return False
        if (
            chooser.reached - chooser.starts[last] < _LOCAL_COPY
            and abs(link - chooser.links[last - 1]) > _LOCAL_GAP
        ):
            return False
        if not self._local_start <= source <= self._local_end:
            self._local_start = self._local_end = max(history.floor, source - 128)
        end = min(chooser.reached, source + 256 + 6 * gap)
        while self._local_end < end:
            data, base = history.locate(self._local_end)
            stop = min(min(chooser.reached, end + 256) - base, len(data))
            index = next_sampled(data, self._local_end - base, stop - CONTEXT, _LOCAL_LIMIT)
            while index < stop - CONTEXT:
                hashed = context_hash(data, index)
                self._local[hashed & (_LOCAL_SLOTS - 1)] = ((base + index) << 8) | ((hashed >> 13) & 255)
                index = next_sampled(data, index + 1, stop - CONTEXT, _LOCAL_LIMIT)
            self._local_end = base + stop if stop == len(data) else max(end, base + stop - CONTEXT)
        return True
