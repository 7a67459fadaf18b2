"""Finds copies in any text.

Contexts are sampled densely around the edges of copies, and in new text for as long as short copies pay.
The longer a copy must be, the longer and rarer they are. Long contexts are sampled sparsely everywhere.
After an edit in a long copy, the text around its source is indexed for the occasion, since no table may know
of it any more.
"""

# compiled: fast

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from batlz.levels import Level
from batlz.parse.fast.contexts import position_in
from batlz.parse.fast.costs import NEW_TEXT, Costs
from batlz.parse.fast.far_index import FarIndex
from batlz.parse.fast.hashes import CONTEXT, LONG_CONTEXT, RANKS, context_key, sample
from batlz.parse.fast.history import History
from batlz.parse.fast.matcher import STRETCH, Matcher
from batlz.parse.fast.successors import Successors

_LONG_UNMATCHED: Final = 8192  # After so many bytes without a match, only long contexts are sampled.
_LONG_RANKS: Final = 4  # One context in 64.
# Where a copy from another page needs more bytes than these, short contexts would find only what is refused.
# Above the first, new text has only long contexts, and from the second on half as many.
_DENSE_PRICE: Final = 96
_SPARSE_PRICE: Final = 384
_SKIP_FACTOR: Final = 181  # Makes skips of irregular length, so that they fall in step with no period.

# The index of the text around the source of a recent copy. Sizes are in bytes.
_LOCAL_SLOTS: Final = 1 << 13  # It stays in the processor's cache.
_LOCAL_RANKS: Final = 32  # One context in 8.
_LOCAL_GAP: Final = 4096  # It is searched for this long after the copy, which passes most insertions.
_LOCAL_COPY: Final = 512  # A shorter copy is a quotation, and no sign of an edited version.
_HINTED_COPY: Final = 128  # The same where there are hints, since no table knows the text that they lead to.
_TAKING_LEAD: Final = 8192  # There a near copy must be this long to take the lead from a far one.
_LOCAL_MARGIN: Final = 128  # It starts this far before the source's end, and reaches at least as far on.


@final
class TextMatcher(Matcher):
    def __init__(self, history: History, far: FarIndex, successors: Successors, level: Level) -> None:
        super().__init__(history, far, successors, level, Costs(level, False), CONTEXT)
        self._level = level
        self._long_ranks: i64 = _LONG_RANKS
        # The samples of a stretch, and for each its key, its long key and its newest slot.
        self._samples = vec[i64]([0] * STRETCH)
        self._keys = vec[i64]([0] * (3 * STRETCH))
        self._fetched: i64 = 0
        # Positions around the lead's source, by their context, and the range that was entered.
        self._local = vec[i64]([0] * _LOCAL_SLOTS)
        self._local_start: i64 = 0
        self._local_end: i64 = 0
        # The link and the end of the last copy that looks like a part of an earlier version: the *lead*.
        self._lead: i64 = 0
        self._lead_end: i64 = 0

    def follow_prices(self) -> None:
        """Take longer and rarer contexts where copies must be longer."""
        page_price = self.costs.for_new_page
        wanted = max(self.costs.for_new_link, page_price)
        doublings: i64 = 0 if wanted < 3 * CONTEXT else 1 if wanted < 2 * LONG_CONTEXT else 2
        self.context, self.rarity = CONTEXT << doublings, self._level.rarity + doublings
        self._long_ranks = _LONG_RANKS if page_price < _SPARSE_PRICE else _LONG_RANKS >> 1

    def scan(self, position: i64, end: i64) -> i64:
        chooser, history, samples, keys = self.chooser, self.history, self._samples, self._keys
        ring, shift, reached = history.ring, history.shift, chooser.reached
        last = min(end, history.end - self.context + 1)
        sampled = position
        limit = self.limit(last)
        while position < limit:
            gap = position - reached
            short_ranks = self._short_ranks(gap)
            stop = min(limit, position + min(gap, STRETCH) if gap >= NEW_TEXT else reached + NEW_TEXT)
            local = (
                0 <= gap < _LOCAL_GAP and chooser.best_start < 0 and self._index_surroundings(stop - reached)
            )
            count = self._sample(position, stop, short_ranks, i64(_LOCAL_RANKS) if local else i64(0))
            if count > 1:
                self._fetch_sources(count)
            for number in range(count):
                sampled = (samples[number] >> 8) + shift
                if sampled >= limit:
                    return limit
                if local and samples[number] & 255 < _LOCAL_RANKS:
                    key = context_key(ring, sampled - shift, CONTEXT)
                    slot = self._local[key & (_LOCAL_SLOTS - 1)]
                    if slot & 255 == key >> 24:
                        chooser.offer(sampled, max(0, sampled - (slot >> 8)))
                if keys[3 * number] >= 0:
                    for way in range(self.contexts.exchange(keys[3 * number], sampled)):
                        chooser.offer(sampled, self.contexts.distances[way])
                if keys[3 * number + 1] >= 0:
                    self._offer_long(sampled, keys[3 * number + 1], samples[number] & 255 == 0)
                limit = max(sampled + 1, self.limit(last))
            position = min(stop, limit)
            if position - sampled >= STRETCH:
                sampled = position
                self.offer_period(position)
                limit = self.limit(last)
            if gap >= _LONG_UNMATCHED and self.costs.for_new_page >= _SPARSE_PRICE and chooser.best_start < 0:
                # Copies must be long here, so half of the text is enough to find them by.
                position = min(limit, position + ((position * _SKIP_FACTOR) >> 8 & (2 * STRETCH - 1)))
        return position

    def enter(self, position: i64, end: i64, rarity: i64) -> None:
        samples, keys, shift = self._samples, self._keys, self.history.shift
        ranks: i64 = RANKS >> rarity if self.costs.for_new_page <= _DENSE_PRICE else i64(0)
        end = min(end, self.history.end - self.context + 1)
        for start in range(position, end, STRETCH):
            for number in range(self._sample(start, min(end, start + STRETCH), ranks, 0)):
                for index in range(3 * number, 3 * number + 2):
                    if keys[index] >= 0:
                        self.contexts.exchange(keys[index], (samples[number] >> 8) + shift)

    def _short_ranks(self, gap: i64) -> i64:
        chooser = self.chooser
        if gap < NEW_TEXT:
            return RANKS >> self.rarity
        if (
            self.costs.for_new_page > _DENSE_PRICE
            or min(gap, gap + chooser.reached - chooser.refused_end) >= _LONG_UNMATCHED
        ):
            return 0
        return RANKS >> (self.rarity + 1)

    def _sample(self, position: i64, end: i64, short_ranks: i64, other_ranks: i64) -> i64:
        """Sample a stretch, and work out the keys to look up. Where there is none, that is -1."""
        history, samples, keys = self.history, self._samples, self._keys
        ring, shift, size = history.ring, history.shift, self.context
        ranks = max(max(short_ranks, other_ranks), self._long_ranks)
        count = sample(ring, position - shift, end - shift, ranks, samples)
        for number in range(count):
            index, rank = samples[number] >> 8, samples[number] & 255
            is_long = rank < self._long_ranks and index + shift + LONG_CONTEXT <= history.end
            is_short = rank < short_ranks and not (is_long and size == LONG_CONTEXT)
            keys[3 * number] = context_key(ring, index, size) if is_short else i64(-1)
            keys[3 * number + 1] = context_key(ring, index, LONG_CONTEXT) if is_long else i64(-1)
        return count

    def _fetch_sources(self, count: i64) -> None:
        """Touch the slots of all samples, and then their sources, so that they wait for memory together."""
        history, contexts, samples, keys = self.history, self.contexts, self._samples, self._keys
        ring, shift = history.ring, history.shift
        fetched: i64 = 0
        for number in range(count):
            keys[3 * number + 2] = contexts.newest(max(0, keys[3 * number]))
            fetched += contexts.newest(max(0, keys[3 * number + 1])) & 1
        for number in range(count):
            source = position_in(keys[3 * number + 2], keys[3 * number], (samples[number] >> 8) + shift)
            fetched += ring[(source - shift) & (len(ring) - 1)]
        self._fetched = fetched  # Or the C compiler would drop the loads.

    def _offer_long(self, position: i64, key: i64, may_be_anchor: bool) -> None:
        for way in range(self.contexts.exchange(key, position)):
            self.chooser.offer_if_seen_again(position, self.contexts.distances[way])
        source: i64 = self.far.find(key) if may_be_anchor else i64(-1)
        if source >= 0 and not self.offer_newest(position, source):
            self.chooser.offer_far(position, position - source)

    def _follow_lead(self, is_hinted: bool) -> None:
        """The last copy takes the lead if it is long, or has about the link of the lead or the one before."""
        chooser, near = self.chooser, self.history.near
        last = chooser.count - 1
        link, end = chooser.links[last], chooser.reached
        length = end - chooser.starts[last]
        if last == 0 or link < _LOCAL_GAP:
            return
        leads_far = end - self._lead_end <= _LOCAL_GAP and self._lead_end - self._lead < near
        if is_hinted and leads_far and end - link >= near and length < _TAKING_LEAD:
            return
        if (
            length >= (i64(_HINTED_COPY) if is_hinted else i64(_LOCAL_COPY))
            or -_LOCAL_GAP <= link - chooser.links[last - 1] <= _LOCAL_GAP
            or -_LOCAL_GAP <= link - self._lead <= _LOCAL_GAP
        ):
            self._lead, self._lead_end = link, end

    def _index_surroundings(self, gap: i64) -> bool:
        """If that may help, enter the text after the lead's source: more as the gap grows."""
        chooser, history, samples = self.chooser, self.history, self._samples
        reached, is_hinted = chooser.reached, len(self.hints.links) > 0
        self._follow_lead(is_hinted)
        if gap <= self.patience + 1 or reached - self._lead_end > _LOCAL_GAP or not self._lead:
            return False
        source = self._lead_end - self._lead
        gap += reached - self._lead_end
        # Near text is in the contexts, unless they are sparse, or it was itself found by a hint.
        if source >= history.near and self.costs.for_new_page < _SPARSE_PRICE and not is_hinted:
            return False
        if not self._local_start <= source <= self._local_end:
            self._local_start = self._local_end = max(history.floor, source - _LOCAL_MARGIN)
        end = min(chooser.reached, source + _LOCAL_MARGIN + 4 * gap)
        while self._local_end < end:
            data, base = history.locate(self._local_end)
            stop = min(min(chooser.reached, end + _LOCAL_MARGIN) - base, len(data))
            for start in range(self._local_end - base, stop - CONTEXT, STRETCH):
                for number in range(
                    sample(data, start, min(stop - CONTEXT, start + STRETCH), _LOCAL_RANKS, samples)
                ):
                    key = context_key(data, samples[number] >> 8, CONTEXT)
                    self._local[key & (_LOCAL_SLOTS - 1)] = ((base + (samples[number] >> 8)) << 8) | (
                        key >> 24
                    )
            self._local_end = base + stop if stop == len(data) else max(end, base + stop - CONTEXT)
        return True
