"""The first stage of the `fast` parser: find copies, with no regard to chain lengths.

Where a copy ends, the candidates are the links used lately and the earlier places of the contexts that span
the mismatch. In new text they are those of each sampled context, and of the anchors. This is what the
matchers for text and for bases share.
"""

# compiled: fast

from typing import Final

from mypy_extensions import i64

from batlz.parse.fast.chooser import Chooser, Prices
from batlz.parse.fast.contexts import Contexts
from batlz.parse.fast.effort import Effort
from batlz.parse.fast.far_index import FarIndex
from batlz.parse.fast.hashes import CONTEXT
from batlz.parse.fast.history import History
from batlz.parse.fast.parsed import Parsed
from batlz.parse.fast.successors import LONG_COPY, Successors

DROUGHT: Final = 512  # Text of a short period may have no sampled context. After this much, look for that.

_RECENT_REACH: Final = 16  # Recent links are tried at every position this close to the last copy.
_LATEST_REACH: Final = 256  # And the latest one, this close.
_SPARSE_STRIDE: Final = 16384


class Matcher:
    def __init__(
        self,
        history: History,
        far: FarIndex,
        successors: Successors,
        effort: Effort,
        prices: Prices,
        context: i64,
    ) -> None:
        self.chooser = Chooser(history, prices, effort.shortest_alone)
        self.contexts = Contexts(effort.ways)
        self.history = history
        self.far = far
        self.rarity: i64 = effort.rarity
        self.patience: i64 = effort.patience
        self._successors = successors
        self.context = context
        self._parsed = Parsed(0)

    def match(self, parsed: Parsed, start: i64) -> None:
        """Find the copies from `start` to the end of the history."""
        chooser, end = self.chooser, self.history.end
        self._parsed = parsed
        chooser.begin(start)
        position = start
        while True:
            reached = chooser.reached
            position = self.scan(position, min(end, reached + self.patience + 1))
            self._offer_recent(reached)
            position = self.scan(position, end)
            if chooser.best_start < 0:
                break
            if chooser.best_start >= reached + _RECENT_REACH:
                for link in chooser.recent:
                    chooser.offer_resumed(link, chooser.best_start, chooser.best_start + self.patience)
            chooser.accept()
            self._enter_sparsely(position, chooser.reached)
            position = max(position, chooser.reached - self.context + 1)
        self._parsed = Parsed(0)

    def learn(self, parsed: Parsed, start: i64) -> None:
        """Enter the contexts of stored text, from `start` to the end of the history, as `match` would."""
        position, end = start, self.history.end
        for phrase in range(parsed.find(start), parsed.count):
            run_start = min(end, parsed.end(phrase))
            self._enter_sparsely(max(position, parsed.start(phrase)), run_start)
            position = max(position, run_start - self.context + 1)
            stop = min(end, parsed.start(phrase + 1))
            self.enter(position, min(stop, run_start + 48), self.rarity)
            self.enter(max(position, run_start + 48), stop, self.rarity + 1)
            position = max(position, stop)
            if position == end:
                break

    def scan(self, position: i64, end: i64) -> i64:
        """Enter and offer contexts up to `end`, or until patience runs out. Return where that was."""
        raise NotImplementedError

    def enter(self, position: i64, end: i64, rarity: i64) -> None:
        """Enter contexts without offering them."""
        raise NotImplementedError

    def limit(self, end: i64) -> i64:
        """Return where a scan up to `end` should stop, given the best candidate so far."""
        best = self.chooser.best_start
        return end if best < 0 else min(end, max(best, self.chooser.reached) + self.patience + 1)

    def offer_newest(self, position: i64, source: i64) -> bool:
        """Offer the latest copy of a source, if there is one."""
        newest = self._successors.newest(self._parsed, source)
        if newest != source:
            self.chooser.offer_far(position, position - newest)
        return newest != source

    def offer_period(self, position: i64) -> None:
        """Offer the period, if there is one, of the text before a position that ends a drought."""
        ring, index = self.history.ring, position - self.history.shift
        found: i64 = ring.rfind(ring[index - CONTEXT : index], index - DROUGHT, index - 1)
        if found >= 0:
            self.chooser.offer(position - CONTEXT, index - CONTEXT - found)

    def _offer_recent(self, reached: i64) -> None:
        chooser = self.chooser
        last = chooser.count - 1
        if chooser.links[last] > 0 and last > 0 and reached - chooser.starts[last] >= 4 * LONG_COPY:
            self.offer_newest(reached - 1, reached - 1 - chooser.links[last])
        reach: i64 = _LATEST_REACH
        for link in chooser.recent:
            chooser.offer_resumed(link, reached, self.limit(reached + reach) - 1)
            reach = _RECENT_REACH

    def _enter_sparsely(self, position: i64, end: i64) -> None:
        """Keep a long copy findable, for when its source is no longer near."""
        for start in range(position + _SPARSE_STRIDE, end - 256, _SPARSE_STRIDE):
            self.enter(start, start + 128, 6)
