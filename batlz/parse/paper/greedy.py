"""The paper's Greedy parse: each copy is the longest valid one, found in its geometric structure.

Each suffix is a point, with its rank as column, its position as row and its usable length as weight. A
copy of m bytes is valid if the ranks that share those bytes have a point in an earlier row with weight at
least m. The paper leaves the choice of source open. Here it is the leftmost, which tends to have short
chains and does not depend on the variant of the grid.

A phrase of length m takes O(log m) queries, where the paper tries every length. Usable lengths become final
from left to right, so the grid takes them in batches, at O(log n) a byte.
"""

# compiled: paper

from typing import Final

from librt.vecs import vec
from mypy_extensions import i32, i64

from batlz.parse.paper.chains import UNLIMITED, Chains
from batlz.parse.paper.grid import Grid
from batlz.parse.paper.grid_variants import CompactGrid, StoredGrid
from batlz.parse.paper.parser import Parser
from batlz.parse.paper.suffixes import SuffixArray

_FIRST_GUESS: Final = 8
_BATCH_POINTS: Final = 1 << 12


class Greedy(Parser):
    def __init__(self, suffixes: SuffixArray, chains: Chains, start: i64, compact: bool) -> None:
        super().__init__(suffixes.size, start)
        self.suffixes = suffixes
        self.chains = chains
        rows = suffixes.positions
        self.grid: Grid = CompactGrid(rows, UNLIMITED) if compact else StoredGrid(rows, UNLIMITED)
        # The grid has the final usable length of every position before `settled`. Those up to
        # `last_saturated` are due, and the first saturated byte among them is not before `next_saturated`.
        self.settled: i64 = 0
        self.next_saturated: i64 = 0
        self.last_saturated = chains.last_saturated(0, start)

    def advance(self, byte_count: i64) -> bool:
        # One phrase or the history can make any number of updates due, so those count as work too.
        stop = self.position + self.settled + byte_count
        while self.position < self.size and self.position + self.settled < stop:
            if self.settled <= self.last_saturated:
                self._settle_batch()
            else:
                self.step()
        return self.position < self.size

    def step(self) -> None:
        start = self.position
        source, length = self._longest_valid()
        self.emit(source, self.chains.copy(source, start, length))
        self.last_saturated = self.chains.last_saturated(start, min(self.position, self.size))

    def _longest_valid(self) -> tuple[i64, i64]:
        suffixes = self.suffixes
        start = self.position
        rank = i64(suffixes.ranks[start])
        source: i64 = -1
        best: i64 = 0
        ceiling = self.size - start
        wanted = min(_FIRST_GUESS, ceiling)
        leapt = True
        while best < ceiling:
            first = suffixes.last_sharing(start, wanted, rank, -1)
            last = suffixes.last_sharing(start, wanted, rank, 1)
            # Whatever is left of the last source found was not even valid for a shorter copy.
            found = self.grid.lowest_row(first, last + 1, source + 1, start, wanted)
            if found < 0:
                ceiling = wanted - 1
            else:
                source = found
                best = self._valid_length(source, wanted, ceiling)
            # A source that went on by itself often is the best, so one byte more is asked for between leaps.
            leapt = not (leapt and best > wanted)
            wanted = min(2 * best + _FIRST_GUESS, (best + ceiling + 1) >> 1) if leapt else best + 1
        return max(source, 0), best

    def _valid_length(self, source: i64, known: i64, limit: i64) -> i64:
        """Return how much can be copied from `source`, in time linear in that and not in the match."""
        while True:
            tried = min(2 * known, limit)
            shared = self.suffixes.shared(self.position, source, tried)
            known = self.chains.allowed_length(source, self.position, shared)
            if known < tried or known == limit:
                return known

    def _settle_batch(self) -> None:
        start = self.settled
        end = min(start + _BATCH_POINTS, self.last_saturated + 1)
        lengths = self.chains.lengths
        bound = self.chains.bound
        weights = vec[i32]([0] * (end - start))
        saturated = self.next_saturated
        for position in range(start, end):
            while saturated < position or i64(lengths[saturated]) < bound:
                saturated += 1
            weights[position - start] = i32(saturated - position)
        self.grid.fill(weights)
        self.next_saturated = saturated
        self.settled = end
