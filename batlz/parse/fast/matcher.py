"""The first stage of the `fast` parser: find copies, with no regard to chain lengths.

Where a copy ends, the candidates are the links used lately and the earlier places of the contexts that span
the mismatch. In new text they are those of each sampled context, and of the anchors or hints. This is what
the matchers for text and for bases share.
"""

# compiled: fast

from typing import Final

from mypy_extensions import i64

from batlz.levels import Level
from batlz.parse.fast.bounded_phrases import BoundedPhrases
from batlz.parse.fast.chooser import Chooser
from batlz.parse.fast.contexts import Contexts
from batlz.parse.fast.costs import NEW_TEXT, Costs
from batlz.parse.fast.far_index import FarIndex
from batlz.parse.fast.hashes import CONTEXT
from batlz.parse.fast.history import History
from batlz.parse.fast.landmarks import Hints
from batlz.parse.fast.successors import LONG_COPY, Successors

# All in bytes. Text is sampled a stretch at a time. A whole stretch without a sample may have a short period.
STRETCH: Final = 512

_HINT_REACH: Final = 2048  # The next hint's link is tried from this far before it.
_RECENT_REACH: Final = 16  # Recent links are tried at every position this close to the last copy,
_LATEST_REACH: Final = 256  # and the latest one this close, which passes a changed line.
# Inside a long copy, a few contexts of a short piece are entered now and then: too few to take much time.
_SPARSE_STRIDE: Final = 16384
_SPARSE_PIECE: Final = 128
_SPARSE_RARITY: Final = 6


class Matcher:
    def __init__(
        self,
        history: History,
        far: FarIndex,
        successors: Successors,
        level: Level,
        costs: Costs,
        context: i64,
    ) -> None:
        self.chooser = Chooser(history, costs)
        self.costs = costs
        self.contexts = Contexts(level.ways)
        self.history = history
        self.far = far
        self.rarity: i64 = level.rarity
        self.patience: i64 = level.patience
        self._successors = successors
        self.context = context
        self._phrases = BoundedPhrases(0, 0)
        self.hints = Hints()
        self._next_hint: i64 = 0
        self.may_reverse = False

    def match(self, phrases: BoundedPhrases, hints: Hints, start: i64) -> None:
        """Find the copies from `start` to the end of the history."""
        chooser, end = self.chooser, self.history.end
        self._phrases, self.hints = phrases, hints
        chooser.begin(start)
        position = start
        while True:
            reached = chooser.reached
            position = self.scan(position, min(end, reached + self.patience + 1))
            self._offer_recent(reached)
            if len(hints.positions) and reached < end:
                position = self._follow_hints(position, end)
            position = self.scan(position, end)
            if chooser.best_start < 0:
                break
            if chooser.best_start >= reached + _RECENT_REACH:
                for link in chooser.recent:
                    chooser.offer_resumed(link, chooser.best_start, chooser.best_start + self.patience)
            chooser.accept()
            self._enter_sparsely(position, chooser.reached)
            position = max(position, chooser.reached - self.context + 1)
        self._phrases = BoundedPhrases(0, 0)

    def learn(self, phrases: BoundedPhrases, start: i64) -> None:
        """Enter the contexts of stored text, from `start` to the end of the history, as `match` would."""
        position, end = start, self.history.end
        for phrase in range(phrases.find(start), phrases.count):
            run_start = min(end, phrases.end(phrase))
            self._enter_sparsely(max(position, phrases.start(phrase)), run_start)
            position = max(position, run_start - self.context + 1)
            stop = min(end, phrases.start(phrase + 1))
            self.enter(position, min(stop, run_start + NEW_TEXT), self.rarity)
            self.enter(max(position, run_start + NEW_TEXT), stop, self.rarity + 1)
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
        newest = self._successors.newest(self._phrases, source)
        if newest != source:
            self.chooser.offer_far(position, position - newest)
        return newest != source

    def offer_period(self, position: i64) -> None:
        """Offer the period, if there is one, of a stretch without samples that ends at a position."""
        ring, index = self.history.ring, position - self.history.shift
        found: i64 = ring.rfind(ring[index - CONTEXT : index], index - STRETCH, index - 1)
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

    def _follow_hints(self, position: i64, end: i64) -> i64:
        """Try the hints on both sides of the last copy's end. Then scan from hint to hint, until a find."""
        chooser, positions, index = self.chooser, self.hints.positions, self._next_hint
        while index < len(positions) and positions[index] < chooser.reached:
            index += 1
        if index:
            self._offer_hint(chooser.reached, index - 1)
        if index < len(positions) and positions[index] < chooser.reached + _HINT_REACH:
            self._offer_hint(chooser.reached, index)
        while index < len(positions) and positions[index] < self.limit(end):
            position = self.scan(position, positions[index])
            if positions[index] < self.limit(end):
                self._offer_hint(positions[index], index)
                index += 1
        self._next_hint = index
        return position

    def _offer_hint(self, position: i64, index: i64) -> None:
        link = self.hints.links[index]
        if link > 0 or self.may_reverse:
            if self.hints.confirmed[index]:
                self.chooser.offer_sure(position, link)
            else:
                self.chooser.offer_far(position, link)

    def _enter_sparsely(self, position: i64, end: i64) -> None:
        """Keep a long copy findable, for when its source is no longer near."""
        for start in range(position + _SPARSE_STRIDE, end - 2 * _SPARSE_PIECE, _SPARSE_STRIDE):
            self.enter(start, start + _SPARSE_PIECE, _SPARSE_RARITY)
