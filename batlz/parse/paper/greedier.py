"""The paper's Greedier and Minmax parses, from a suffix array in place of its annotated suffix tree.

A copy is *admissible* if some source has its bytes and none of them is saturated. Both parsers take the
source whose longest chain is shortest. A source that lies wholly inside an earlier copy is never needed
for that, as the source of that copy is at least as good. So only sources that reach an explicit byte are
compared, and on repetitive text those are a small part of all occurrences.

The paper leaves ties open. Here they go to the least sum of chain lengths, which saturates bytes later and
saves a few percent of the phrases, and then to the leftmost source.

With a small c the same short copy is wanted again and again, and has many such sources. So the winner is
remembered, and later compared only with the sources that have appeared since.

22 bytes per text byte. Each byte costs O(log n) once, and a phrase of length m with k new such sources
O((m + k) log n).
"""

# compiled: paper

from typing import Final

from librt.vecs import vec
from mypy_extensions import i32, i64

from batlz.parse.paper.chains import UNLIMITED, Chains
from batlz.parse.paper.parser import Parser
from batlz.parse.paper.source_index import SourceIndex
from batlz.parse.paper.suffixes import SuffixArray

# A copy with fewer occurrences is searched as quickly as it is looked up.
_FREQUENT: Final = 64


class Greedier(Parser):
    """Each copy is the longest admissible one."""

    def __init__(self, suffixes: SuffixArray, chains: Chains, start: i64) -> None:
        super().__init__(suffixes.size, 0)
        self.suffixes = suffixes
        self.chains = chains
        self.index = SourceIndex(suffixes.positions)
        # A hash table of (first rank, length, source, since): for the copy that the first two name, no
        # position before `since` is a better source. A collision overwrites, which only costs a search.
        self.winners = vec[i32]([0] * (4 * (suffixes.size // _FREQUENT + 1)))
        self.history_end = start
        # No byte is saturated from here on, so these positions still have an unlimited usable length.
        self.open_start: i64 = 0
        self.stretch_end: i64 = 0

    def step(self) -> None:
        start = self.position
        if start < self.history_end:
            self._replay_history()
            return
        rank, length = self._longest_admissible(self.size - start)
        length = self.shorten(rank, length)
        source = self._best_source(rank, length)
        self.emit(source, self.chains.copy(source, start, length))
        if self.position < self.size:
            self._add_sources(start, self.position, start - source)

    def shorten(self, rank: i64, length: i64) -> i64:
        """Return how much to take of the longest admissible copy, which has a source at `rank`."""
        return length

    def _longest_admissible(self, limit: i64) -> tuple[i64, i64]:
        """Return the rank of a source and the length of the longest admissible copy, up to `limit`."""
        start = self.position
        own_rank = i64(self.suffixes.ranks[start])
        best_rank = own_rank
        best: i64 = 0
        for side in range(i64(2)):
            direction = 2 * side - 1
            last = side * (self.size - 1)
            # Farther ranks share ever fewer bytes, so of those with enough usable length the nearest
            # decides. Asking for one byte more each time is usually quickest, but quadratic in a long
            # repeat of one byte; every other round therefore doubles or bisects.
            rank = own_rank
            ceiling = limit
            leap = False
            while best < ceiling:
                wanted = best + 1
                if leap:
                    wanted = min(2 * wanted, (wanted + ceiling + 1) >> 1)
                leap = not leap
                found = self.index.find(rank + direction, last, direction, wanted, UNLIMITED, 0)
                length: i64 = 0
                if found >= 0:
                    usable = self.index.usable_length(found)
                    length = self.suffixes.shared_with_rank(start, found, min(usable, ceiling))
                    if length > best:
                        best_rank = found
                        best = length
                    if length >= wanted:
                        rank = found
                        if length < usable:
                            break
                if length < wanted:
                    ceiling = wanted - 1
        return best_rank, best

    def _best_source(self, rank: i64, length: i64) -> i64:
        """Return the source of `length` bytes whose longest chain is shortest, given one at `rank`."""
        if length == 0:
            return 0
        start = self.position
        own_rank = i64(self.suffixes.ranks[start])
        first = self.suffixes.last_sharing(start, length, min(rank, own_rank), -1)
        last = self.suffixes.last_sharing(start, length, max(rank, own_rank), 1)
        if last - first < _FREQUENT:
            return self._compare_sources(first, last, length, -1, 0)
        winners = self.winners
        slot = 4 * (((first * 0x9E37_79B1 + length * 0x3C6E_F372) >> 8) % (len(winners) >> 2))
        if i64(winners[slot]) == first and i64(winners[slot + 1]) == length:
            source = self._compare_sources(
                first, last, length, i64(winners[slot + 2]), i64(winners[slot + 3])
            )
        else:
            source = self._compare_sources(first, last, length, -1, 0)
        # A source that runs into the copy will read other chains next time, so its standing is not final.
        if source + length <= start:
            winners[slot] = i32(first)
            winners[slot + 1] = i32(length)
            winners[slot + 2] = i32(source)
            winners[slot + 3] = i32(start - length + 1)
        return source

    def _compare_sources(self, first: i64, last: i64, length: i64, best_source: i64, since: i64) -> i64:
        """Return the best of `best_source` (-1 for none) and the ranks first..last placed from `since` on."""
        start = self.position
        chains = self.chains
        best_chain = chains.bound
        best_total: i64 = 0
        if best_source >= 0:
            best_chain = chains.longest(best_source, start, length, best_chain)
            best_total = chains.total(best_source, start, length)
        rank = self.index.find(first, last, 1, length, length, since)
        while rank >= 0:
            source = i64(self.suffixes.positions[rank])
            chain = chains.longest(source, start, length, best_chain + 1)
            if chain <= best_chain:
                total = chains.total(source, start, length)
                if chain < best_chain or total < best_total or (total == best_total and source < best_source):
                    best_source = source
                    best_chain = chain
                    best_total = total
            rank = self.index.find(rank + 1, last, 1, length, length, since)
        return best_source

    def _add_sources(self, start: i64, end: i64, distance: i64) -> None:
        """Index a phrase, all of which but the last byte repeats the text `distance` bytes before."""
        lengths = self.chains.lengths
        bound = self.chains.bound
        ranks = self.suffixes.ranks
        index = self.index
        saturated: i64 = -1
        novel = end - 1
        open_start = self.open_start
        for position in range(end - 1, start - 1, -1):
            chain = lengths[position]
            if i64(chain) >= bound:
                saturated = position
                self.open_start = max(self.open_start, position + 1)
                continue
            # Only in a replayed history can a byte have a shorter chain than its source.
            if position < novel and chain < lengths[position - distance]:
                novel = position
            if saturated < 0:
                index.add(position, i64(ranks[position]), UNLIMITED, novel - position)
            elif novel < saturated:
                index.add(position, i64(ranks[position]), saturated - position, novel - position)
        index.flush()
        if saturated >= 0:
            for position in range(open_start, start):
                index.lower(i64(ranks[position]), saturated - position)

    def _replay_history(self) -> None:
        """Index a piece of the history.

        Its phrases are not known, only its chain lengths. So each stretch of copied bytes is matched
        again, to learn which of its positions inherit from earlier ones.
        """
        start = self.position
        lengths = self.chains.lengths
        end = max(self.stretch_end, start)
        while end < self.history_end - 1 and 0 < i64(lengths[end]) < self.chains.bound:
            end += 1
        self.stretch_end = end
        rank, length = self._longest_admissible(end - start)
        source = self._best_source(rank, length)
        self.position += length + 1
        self._add_sources(start, self.position, start - source)


class Minmax(Greedier):
    """Each copy is the longest admissible one that ends at a node of the suffix tree of the whole text.

    That is, its bytes occur with two different continuations, the end of the text being one.
    """

    def shorten(self, rank: i64, length: i64) -> i64:
        if length == 0:
            return 0
        suffixes = self.suffixes
        start = self.position
        own_rank = i64(suffixes.ranks[start])
        first = suffixes.last_sharing(start, length, min(rank, own_rank), -1)
        last = suffixes.last_sharing(start, length, max(rank, own_rank), 1)
        # The occurrences are sorted, so if any two go on differently, the first and the last do.
        after_first = i64(suffixes.positions[first]) + length
        after_last = i64(suffixes.positions[last]) + length
        if after_first == self.size or suffixes.text[after_first] != suffixes.text[after_last]:
            return length
        return max(
            suffixes.shared_with_rank(start, first - 1, length),
            suffixes.shared_with_rank(start, last + 1, length),
        )
