"""Finds copies in DNA, on either strand.

A context is 20 bases, and hashes alike on both strands. The table has it at twice its position, plus one if
it was read backward, which tells the strand of a match. A base costs little, and a copy that goes on after
a substitution costs little too, so copies may be shorter than in other text.
"""

# compiled: fast

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from batlz.levels import Level
from batlz.parse.fast.costs import NEW_TEXT, Costs
from batlz.parse.fast.far_index import FarIndex
from batlz.parse.fast.hashes import BASE_CONTEXT, BASE_RANK_SHIFT, RANKS, base_hash, base_key, rolled
from batlz.parse.fast.history import History
from batlz.parse.fast.matcher import STRETCH, Matcher
from batlz.parse.fast.successors import Successors

# In bases.
_LONGEST_INDEL: Final = 12  # Longer insertions and deletions are rare, and contexts find them.
_INDEL_GAP: Final = 16  # Indels are tried this far after the last copy, if no substitution explains its end.
_BASES_STRETCH: Final = 256  # Sampled at a time, so that their slots are fetched together.
# A table cannot hold a large genome densely. So sampling halves after each so many new bases, down to one
# context in 2^8.
_LARGE_GENOME: Final = 1 << 25
_SPARSE_RARITY: Final = 8


@final
class BaseMatcher(Matcher):
    def __init__(self, history: History, far: FarIndex, successors: Successors, level: Level) -> None:
        super().__init__(history, far, successors, level, Costs(level, True), BASE_CONTEXT)
        self._new_bases: i64 = 0
        self._samples = vec[i64](
            [0] * (3 * _BASES_STRETCH)
        )  # The position of each, and its bases on both strands.
        self._fetched: i64 = 0

    def scan(self, position: i64, end: i64) -> i64:
        chooser, history = self.chooser, self.history
        ring, shift, reached = history.ring, history.shift, chooser.reached
        last = min(end, history.end - BASE_CONTEXT + 1)
        stop = self.limit(last)
        if position >= stop:
            return position
        forward: i64 = 0
        backward: i64 = 0
        for index in range(position - shift, position - shift + BASE_CONTEXT - 1):
            forward, backward = rolled(forward, backward, ring[index])
        first = sampled = position
        samples = self._samples
        while position < stop:
            gap = position - reached
            limit = _hash_limit(self.rarity if gap < NEW_TEXT else self._run_rarity(position - first))
            pause = position + min(_BASES_STRETCH, _INDEL_GAP - gap if gap < _INDEL_GAP else gap)
            count: i64 = 0
            for place in range(position, min(stop, pause)):
                forward, backward = rolled(forward, backward, ring[place - shift + BASE_CONTEXT - 1])
                hashed = base_hash(forward, backward)
                samples[count], samples[count + 1], samples[count + 2] = place, forward, backward
                count += 3 * i64(hashed < limit)
            position = min(stop, pause)
            self._fetch_slots(count)
            for index in range(0, count, 3):
                if samples[index] >= stop:
                    break
                sampled = samples[index] + 1
                self._offer_context(sampled - 1, samples[index + 1], samples[index + 2])
                stop = self.limit(last)
            position = max(sampled, min(position, stop))
            if position >= sampled + STRETCH:
                sampled = position
                self.offer_period(position)
            if position == reached + _INDEL_GAP and chooser.best_start < 0:
                self._offer_indels(position)
            stop = self.limit(last)
        self._new_bases += max(0, position - max(first, reached + NEW_TEXT))
        return position

    def enter(self, position: i64, end: i64, rarity: i64) -> None:
        history = self.history
        ring, shift = history.ring, history.shift
        limit = _hash_limit(rarity)
        forward: i64 = 0
        backward: i64 = 0
        for place in range(position, min(history.end, end + BASE_CONTEXT - 1) if position < end else i64(0)):
            forward, backward = rolled(forward, backward, ring[place - shift])
            hashed = base_hash(forward, backward)
            if hashed < limit and place - position >= BASE_CONTEXT - 1:
                self.contexts.exchange(hashed, 2 * (place - BASE_CONTEXT + 1) + i64(backward < forward))

    def _run_rarity(self, scanned: i64) -> i64:
        return min(_SPARSE_RARITY, self.rarity + 1 + (self._new_bases + scanned) // _LARGE_GENOME)

    def _fetch_slots(self, count: i64) -> None:
        """Touch the slots of all samples, so that they wait for memory together."""
        contexts, samples = self.contexts, self._samples
        fetched: i64 = 0
        for index in range(0, count, 3):
            fetched ^= contexts.newest(base_hash(samples[index + 1], samples[index + 2]))
        self._fetched = fetched  # Or the C compiler would drop the loads.

    def _offer_context(self, position: i64, forward: i64, backward: i64) -> None:
        chooser, hashed = self.chooser, base_hash(forward, backward)
        here = 2 * position + i64(backward < forward)
        for way in range(self.contexts.exchange(hashed, here)):
            there = here - self.contexts.distances[way]
            if (here ^ there) & 1 == 0:
                chooser.offer_far(position, position - (there >> 1))
            elif self.may_reverse and there >= 0:
                self._offer_reversed(position, there >> 1)
        source: i64 = (
            self.far.find(base_key(forward, backward)) if hashed >> BASE_RANK_SHIFT == 0 else i64(-1)
        )
        if source >= 0:
            chooser.offer_far(position, position - source)
            if self.may_reverse:
                self._offer_reversed(position, source)

    def _offer_reversed(self, position: i64, source: i64) -> None:
        self.chooser.offer_far(position, -(position + source + BASE_CONTEXT - 1))

    def _offer_indels(self, position: i64) -> None:
        link = self.chooser.recent[0]
        for other in range(link - _LONGEST_INDEL, link + _LONGEST_INDEL + 1):
            if link and (other < 0) == (link < 0):
                self.chooser.offer_resumed(other, position, position)


def _hash_limit(rarity: i64) -> i64:
    """Return the bound under which one hash in 2^rarity lies."""
    return (i64(RANKS) << BASE_RANK_SHIFT) >> rarity
