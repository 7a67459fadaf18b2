"""The first stage of the `fast` parser: find copies, with no regard to chain lengths.

Where a copy ends, the candidates are the distances used lately and the earlier places of the contexts
that span the mismatch. Each is extended both ways, and may swallow copies chosen before it, so a late
find corrects an early guess. The one that gets farthest for its cost in bits wins.

Time is linear in the text: a round compares a bounded number of candidates, and going backward is paid
for by the progress made.
"""

from typing import Final, final

from librt.strings import read_i64_le
from librt.vecs import append, vec
from mypy_extensions import i64

from batlz.parse.fast.compare import match_end, match_start, move_to_front
from batlz.parse.fast.contexts import CONTEXT, Contexts, context_hash, sample_limit
from batlz.parse.fast.effort import Effort
from batlz.parse.fast.parsed import Parsed
from batlz.support.integers import bit_length, log2_sixteenths

_NO_SCORE: Final = -(1 << 40)
_RECENT: Final = 4
_RECENT_REACH: Final = 16  # Recent distances are tried at every position this close to the last copy.
_LATEST_REACH: Final = 256  # And the latest one, this close.
_TRIED: Final = 16
_NEW_TEXT: Final = 48  # A longer run is new text, not an edit.
_BARREN: Final = 8192  # After this much without a match, only the rarest sample is taken.
_RAREST: Final = 6
_NO_CHANCE: Final = 20  # A shorter match may be chance, in DNA for one.
_STREAK: Final = 4
_DROUGHT: Final = 512
_SPARSE_STRIDE: Final = 16384

# Estimates, in bits.
_EXPLICIT_BYTE: Final = 3
_PHRASE: Final = 14  # Without its distance.
_MARGIN: Final = 24  # What a copy must save, since every copy also costs read time.
_DOUBLED_REACH: Final = 8  # What getting twice as far is worth.
_LEAST_ADDED: Final = -96  # Caps the credit for swallowed copies, so that a far longer copy still wins.


@final
class Matcher:
    """After `match`, copy i fills starts[i]..ends[i]-1 from distances[i] before, for 0 < i < count.

    Entry 0 is an empty copy at the start of the block. Positions are indices into the text given.
    """

    def __init__(self, effort: Effort) -> None:
        self.starts = vec[i64]([0])
        self.ends = vec[i64]([0])
        self.distances = vec[i64]([0])
        self.count: i64 = 1
        self._costs = vec[i64]([0])  # Bits for everything up to the end of each copy.
        self._contexts = Contexts(effort.ways)
        self._rarity: i64 = effort.rarity
        self._patience: i64 = effort.patience
        self._shortest_alone: i64 = effort.shortest_alone
        self._recent = vec[i64]([0] * _RECENT)
        # Distances compared in this round, and where each match ended.
        self._tried = vec[i64]([0] * _TRIED)
        self._tried_until = vec[i64]([0] * _TRIED)
        self._credit: i64 = 0  # Bytes that may still be compared backward.
        self._passed_end: i64 = 0
        self._streak: i64 = 0
        self._best_score: i64 = _NO_SCORE
        self._best_start: i64 = 0
        self._best_end: i64 = 0
        self._best_distance: i64 = 0
        self._best_kept: i64 = 0
        self._best_cost: i64 = 0

    def allow_slots(self, count: i64) -> None:
        self._contexts.most_slots = min(count, 1 << 27)

    def match(self, text: bytes, base: i64, begin: i64, end: i64) -> None:
        """Find the copies in text[begin:end]. The text's first byte has position `base` in the whole."""
        self.count = 1
        self._passed_end = 0
        self.starts[0] = begin
        self.ends[0] = begin
        contexts = self._contexts
        reached = begin
        position = max(0, begin - CONTEXT + 1)
        last = end - CONTEXT
        while True:
            self._best_score = _NO_SCORE
            for index in range(_TRIED):
                self._tried[index] = 0
            stop = end - 8
            sampled = position - 1
            limit = self._sample_limit(0)
            while position <= stop:
                gap = position - reached
                if gap >= 0:
                    if gap < _RECENT_REACH:
                        self._try_recent(text, position, end)
                    elif gap < _LATEST_REACH:
                        self._try(text, position, self._recent[0], end)
                    if gap == _NEW_TEXT:
                        limit = self._sample_limit(gap)
                if position <= last:
                    hashed = context_hash(text, position)
                    if hashed < limit:
                        sampled = position
                    # Text of a short period may have no sampled context at all. Then take each one.
                    if position == sampled or position - sampled > _DROUGHT:
                        for way in range(contexts.exchange(hashed, base + position)):
                            self._consider(text, position, contexts.distances[way], end)
                        if gap > _NEW_TEXT:
                            limit = self._sample_limit(min(gap, max(_NEW_TEXT, position - self._passed_end)))
                        if gap >= _RECENT_REACH and self._best_score != _NO_SCORE:
                            self._try_recent(text, position, end)
                if gap >= -1 and self._best_score != _NO_SCORE:
                    stop = min(stop, max(self._best_start, reached) + self._patience)
                position += 1
            if self._best_score == _NO_SCORE:
                return
            self._accept()
            self._enter_sparsely(text, base, position, self._best_end - CONTEXT)
            self._credit = min(self._credit + 8 * (self._best_end - reached) + 256, 1 << 26)
            reached = self._best_end
            position = max(position, reached - CONTEXT + 1)

    def learn(self, text: bytes, base: i64, parsed: Parsed) -> None:
        """Enter the contexts of a text that is parsed already, as if it had been matched here."""
        count = len(parsed.starts)
        position: i64 = 0
        for index in range(count):
            end = parsed.ends[index] - base
            self._enter_sparsely(text, base, parsed.starts[index] - base, end - CONTEXT)
            position = max(position, end - CONTEXT + 1)
            stop = parsed.starts[index + 1] - base if index + 1 < count else len(text)
            while position < min(stop, len(text) - CONTEXT + 1):
                hashed = context_hash(text, position)
                if hashed < self._sample_limit(position - end):
                    self._contexts.exchange(hashed, base + position)
                position += 1

    def _sample_limit(self, run: i64) -> i64:
        if run >= _BARREN:
            return sample_limit(_RAREST)
        return sample_limit(self._rarity if run < _NEW_TEXT else self._rarity + 1)

    def _enter_sparsely(self, text: bytes, base: i64, position: i64, last: i64) -> None:
        """Keep a long copy findable, for when its source has left the window."""
        position += _SPARSE_STRIDE
        limit = sample_limit(_RAREST)
        while position + 256 < last:
            for place in range(position, position + 256):
                hashed = context_hash(text, place)
                if hashed < limit:
                    self._contexts.exchange(hashed, base + place)
                    break
            position += _SPARSE_STRIDE

    def _try_recent(self, text: bytes, position: i64, end: i64) -> None:
        for distance in self._recent:
            self._try(text, position, distance, end)

    def _try(self, text: bytes, position: i64, distance: i64, end: i64) -> None:
        if 0 < distance <= position and read_i64_le(text, position - distance) == read_i64_le(text, position):
            self._consider(text, position, distance, end)

    def _consider(self, text: bytes, position: i64, distance: i64, limit: i64) -> None:
        if not 0 < distance <= position:
            return
        slot = (distance ^ (distance >> 4)) & (_TRIED - 1)
        if self._tried[slot] == distance and position < self._tried_until[slot]:
            return
        kept = self.count - 1
        reached = self.ends[kept]
        end = match_end(text, position, distance, limit)
        self._tried[slot] = distance
        self._tried_until[slot] = end
        if end <= reached:
            return
        start = match_start(text, position, distance, max(self.ends[0], reached - self._credit))
        if start < reached:
            self._credit -= reached - start
        if end - start < CONTEXT:
            return
        if start - reached > _NEW_TEXT and end - start < self._shortest_alone and distance != self._recent[0]:
            # Related genomes differ by single bytes, after which a true match goes on.
            goes_on = match_end(text, end + 1, distance, min(limit, end + CONTEXT)) == end + CONTEXT
            if not goes_on and self._pass_over(start, end):
                return

        # Keep every copy so far, or drop the last ones and store what they leave uncovered.
        cost = self._costs[kept] + _EXPLICIT_BYTE * max(0, start - reached)
        best_kept = kept
        kept_end = reached
        while kept > 0 and start - self.starts[kept] < 24 and start < self.ends[kept]:
            kept -= 1
            dropped = self._costs[kept] + _EXPLICIT_BYTE * max(0, start - self.ends[kept])
            if dropped <= cost:
                cost, best_kept, kept_end = dropped, kept, self.ends[kept]
        cost += self._copy_cost(distance)
        added = cost - self._costs[self.count - 1]
        if added + _MARGIN > _EXPLICIT_BYTE * (end - reached):
            return
        score = _DOUBLED_REACH * log2_sixteenths(end - reached) - 16 * max(added, _LEAST_ADDED)
        if score > self._best_score:
            self._best_score = score
            self._best_start = max(start, kept_end)
            self._best_end = end
            self._best_distance = distance
            self._best_kept = best_kept
            self._best_cost = cost

    def _pass_over(self, start: i64, end: i64) -> bool:
        """Leave a short match in new text to zstd, unless the text turns out to be made of such matches."""
        if end - start < _NO_CHANCE:
            return True
        if end > self._passed_end + CONTEXT:
            self._streak = self._streak + 1 if start <= self._passed_end + CONTEXT else 0
            self._passed_end = end
        return self._streak < _STREAK

    def _copy_cost(self, distance: i64) -> i64:
        """Estimate the bits of a phrase, which codes its distance against the recent ones if it can."""
        nearest = distance
        for recent in self._recent:
            nearest = min(nearest, abs(distance - recent) * 8)
        return _PHRASE + bit_length(nearest)

    def _accept(self) -> None:
        index = self._best_kept + 1
        if index == len(self.starts):
            self.starts = append(self.starts, 0)
            self.ends = append(self.ends, 0)
            self.distances = append(self.distances, 0)
            self._costs = append(self._costs, 0)
        distance = self._best_distance
        self.starts[index] = self._best_start
        self.ends[index] = self._best_end
        self.distances[index] = distance
        self._costs[index] = self._best_cost
        self.count = index + 1
        move_to_front(self._recent, distance)
