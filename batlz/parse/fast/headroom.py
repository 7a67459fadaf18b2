"""How far below c to go when a copy is too deep.

A copy that cannot be made is replaced by pieces of its source's sources. A lower limit on their chains
takes more pieces, but leaves more headroom: that many later versions can each be one copy of the last.
The choice has the least `cut_cost`. On a version history this goes back to the previous such cut,
and to the one before it as headroom runs out, so each edit is paid for a few times, not once a version.

Pieces are counted level by level from c down, until no lower limit can win.
"""

# compiled: fast

from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from batlz.parse.fast.bounded_phrases import BoundedPhrases
from batlz.parse.fast.costs import cut_cost
from batlz.support.links import source_of

_SHORT: Final = 16  # Bytes. Fewer cost about one piece, whatever is done with them.


@final
class Headroom:
    def __init__(self, bound: i64) -> None:
        self._bound = bound
        self._cuts = vec[i64]([0] * (bound + 1))  # The cuts that a limit adds to those of higher ones.
        # For each depth, a linked list of ranges to open: source, length and next entry.
        self._heads = vec[i64]([0] * (bound + 1))
        self._entries = vec[i64]([0])
        self._used: i64 = 0

    def choose_limit(
        self, phrases: BoundedPhrases, floor: i64, source: i64, length: i64, highest: i64
    ) -> i64:
        """Return the limit, at most `highest`, for the pieces of a copy. None may start before `floor`."""
        bound = self._bound
        for depth in range(bound + 1):
            self._cuts[depth] = 0
            self._heads[depth] = 0
        self._used = 1
        self._open(phrases, floor, source, source + length)
        best = highest
        best_score: i64 = 1 << 40
        pieces: i64 = 1
        for limit in range(bound, 0, -1):
            entry = self._heads[limit]
            while entry:
                start = self._entries[entry]
                self._open(phrases, floor, start, start + self._entries[entry + 1])
                entry = self._entries[entry + 2]
            pieces += self._cuts[limit]
            score = cut_cost(pieces, bound - limit + 1)
            if limit <= highest and score < best_score:
                best, best_score = limit, score
            if cut_cost(pieces, bound) >= best_score:
                break
        return best

    def _open(self, phrases: BoundedPhrases, floor: i64, position: i64, end: i64) -> None:
        """Count the cuts between the phrases of a range, and queue the source of each."""
        phrase = phrases.find(position)
        previous: i64 = -1
        while position < end:
            if position < phrases.end(phrase):
                start, link, stop = phrases.start(phrase), phrases.link(phrase), min(end, phrases.end(phrase))
                depth = phrases.depth(phrase)
                if previous >= 0:
                    self._cuts[max(previous, depth)] += 1
                previous = depth
                source: i64 = source_of(start, link, position if link > 0 else stop - 1) if link else i64(-1)
                if source < floor:
                    self._cuts[depth] += (stop - position) // _SHORT
                elif stop - position >= _SHORT:
                    self._queue(depth, source, min(stop - position, start - source))
                position = stop
            phrase += 1
            stop = min(end, phrases.start(phrase))
            if stop - position >= _SHORT:
                if previous > 0:
                    self._cuts[previous] += 1
                previous = 0
            position = stop

    def _queue(self, depth: i64, source: i64, length: i64) -> None:
        entry = self._used
        while len(self._entries) < entry + 3:
            self._entries = append(self._entries, 0)
        self._entries[entry] = source
        self._entries[entry + 1] = length
        self._entries[entry + 2] = self._heads[depth]
        self._heads[depth] = entry
        self._used = entry + 3
