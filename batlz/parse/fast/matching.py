"""Finds the copies of one batch after another, with the matcher and the prices that suit each."""

from __future__ import annotations

from typing import Final

from batlz.levels import Level
from batlz.parse.fast.base_matcher import BaseMatcher
from batlz.parse.fast.bounded_phrases import BoundedPhrases
from batlz.parse.fast.chooser import Chooser
from batlz.parse.fast.costs import Pricing
from batlz.parse.fast.far_index import FarIndex
from batlz.parse.fast.history import History
from batlz.parse.fast.landmarks import Hints
from batlz.parse.fast.matcher import Matcher
from batlz.parse.fast.successors import Successors
from batlz.parse.fast.text_matcher import TextMatcher
from batlz.support.strands import is_bases

_BATCH: Final = 2 << 20  # Bytes parsed at a time: Ctrl-C is seen between batches, and no copy crosses one.
# A window bounds memory, so it also bounds the slots for contexts: a few MB of them are free, and the rest
# follows the bytes of text.
_FREE_SLOTS: Final = 1 << 22
_BYTES_PER_SLOT: Final = 24


def batch_size(window: int | None) -> int:
    return _BATCH if window is None else min(_BATCH, 1 << max(12, window.bit_length() - 2))


class Matching:
    """A batch is the text from `start` to the end of the history."""

    def __init__(self, history: History, level: Level, pricing: Pricing, far: FarIndex) -> None:
        self.history = history
        self.pricing = pricing
        self.successors = Successors()
        self.hints = Hints()
        self.in_bases = False  # Of the last batch.
        self._level = level
        self._far = far
        self._matchers: dict[bool, Matcher] = {}

    def match(self, phrases: BoundedPhrases, start: int, may_reverse: bool) -> Chooser:
        matcher = self._ready(start)
        matcher.may_reverse = may_reverse and self.in_bases
        matcher.match(phrases, self.hints, start)
        return matcher.chooser

    def settle(self, chooser: Chooser, explicit: int) -> None:
        """Tell the prices how many bytes of the last batch stayed explicit."""
        if not self.in_bases:
            self.pricing.end(explicit, chooser.short_taken, chooser.short_refused)

    def learn(self, phrases: BoundedPhrases, start: int) -> None:
        """Take a batch whose phrases are known."""
        self._ready(start).learn(phrases, start)

    def _ready(self, start: int) -> Matcher:
        history = self.history
        text = memoryview(history.ring)[start - history.shift : history.end - history.shift]
        self.in_bases = bases = is_bases(bytes(text[:: len(text) // 1024 + 1]))
        if bases not in self._matchers:
            kind = BaseMatcher if bases else TextMatcher
            self._matchers[bases] = kind(history, self._far, self.successors, self._level)
        matcher = self._matchers[bases]
        matcher.contexts.most_slots = _FREE_SLOTS + (history.end - history.near) // _BYTES_PER_SLOT
        if isinstance(matcher, TextMatcher):
            self.pricing.begin(text, matcher.costs)
            matcher.follow_prices()
        return matcher
