"""Runs the stages of the `fast` parser over a stream, a batch at a time, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Final, NamedTuple, cast

import numpy as np

from batlz.levels import Level
from batlz.parse.fast.base_matcher import BaseMatcher
from batlz.parse.fast.bounded_phrases import DEEPEST, NEVER, BoundedPhrases
from batlz.parse.fast.costs import Pricing
from batlz.parse.fast.far_index import FarIndex
from batlz.parse.fast.history import BLOCK_BITS, History, Read
from batlz.parse.fast.limiter import Limiter
from batlz.parse.fast.matcher import Matcher
from batlz.parse.fast.successors import Successors
from batlz.parse.fast.text_matcher import TextMatcher
from batlz.parse.incremental import StreamParser
from batlz.parse.phrases import Phrases, Positions
from batlz.support.strands import is_bases

_BATCH: Final = 2 << 20  # Bytes parsed at a time: Ctrl-C is seen between batches, and no copy crosses one.
_RING: Final = 512 << 20  # Bytes of near text. With the tables, a writer then takes 1 to 1.5 GB.
_MOST_PHRASES: Final = 8 << 20  # That are kept whole: 200 MB of them.
# A window bounds memory, so it also bounds the phrases and the slots for contexts: a few MB of each are free,
# and the rest follows the bytes of text.
_FREE_PHRASES: Final = 1 << 20
_BYTES_PER_PHRASE: Final = 96
_FREE_SLOTS: Final = 1 << 22
_BYTES_PER_SLOT: Final = 24
# An append reads the end of the old text into the ring, and learns its contexts. So that a short append stays
# quick, that is so many bytes for each new one, within these bounds.
_RECALLED_PER_BYTE: Final = 64
_LEAST_RECALLED: Final = 1 << 20
_MOST_RECALLED: Final = 128 << 20
_PHRASES_PER_BYTE: Final = 1024  # With more old phrases for each new byte, they are not worth reading.


class OldText(NamedTuple):
    """A stored text, which the new one goes on from."""

    length: int
    explicit: int
    phrases: int
    copies: Callable[[], Iterable[Any]]  # Yields the start, end and link of all of them, in batches.
    anchors: Positions


def reads_back(window: int | None) -> bool:
    """Tell whether copies may reach far text, which the parser then asks for."""
    return window is None or window + _BATCH > _RING


class FastParser(StreamParser):
    """Without a `window`, a copy may reach any distance. `read` returns text that has been parsed."""

    def __init__(
        self, c: int | None, window: int | None, level: Level, read: Read, old: OldText | None
    ) -> None:
        super().__init__()
        self._bound = DEEPEST if c is None else min(c, DEEPEST)
        self._window = window
        self._level = level
        self._read = read
        self._old = old
        self._batch = _BATCH if window is None else min(_BATCH, 1 << max(12, window.bit_length() - 2))
        self._most_phrases = min(_MOST_PHRASES, _FREE_PHRASES + (window or NEVER) // _BYTES_PER_PHRASE)
        self._pricing = Pricing(level, old.explicit if old else 0)
        self._far = FarIndex()
        self._successors = Successors()
        self._matchers: dict[bool, Matcher] = {}
        self._stages: tuple[History, Limiter] | None = None
        self._waiting: list[memoryview] = []
        self._waiting_size = 0
        self._has_fasta = False

    def anchors(self) -> Positions:
        """Return the position and key of each anchor, those of the old text too."""
        return np.array(self._far.anchors, np.int64).reshape(-1, 2)

    def _room(self) -> int:
        return self._batch - self._waiting_size

    def _take(self, data: memoryview, fasta: bool) -> None:
        self._waiting.append(data if isinstance(data.obj, bytes) else memoryview(bytes(data)))
        self._waiting_size += len(data)
        self._has_fasta |= fasta

    def _parse(self, last: bool) -> Phrases:
        history, limiter = self._stages = self._stages or self._start(self._waiting_size, last)
        start, phrases = history.end, limiter.phrases
        for piece in self._waiting:
            history.add(piece)
        text = memoryview(history.ring)[start - history.shift : history.end - history.shift]
        history.floor = max(phrases.floor, start - history.reach)
        first, bases = phrases.seal(), is_bases(bytes(text[:: len(text) // 1024 + 1]))
        if self._bound:
            matcher = self._matcher(history, bases)
            if isinstance(matcher, BaseMatcher):
                matcher.may_reverse = self._has_fasta
            elif isinstance(matcher, TextMatcher):
                self._price(matcher, text)
            matcher.match(phrases, start)
            limiter.place(matcher.chooser)
            self._successors.learn(phrases, first)
            if reads_back(self._window):
                self._far.add_batch(history, phrases, start, bases)
        numbers, literals = phrases.columns(first, start, history.ring, history.shift, history.end)
        if self._bound and not bases:
            self._pricing.end(len(literals), matcher.chooser.short_taken, matcher.chooser.short_refused)
        self._waiting, self._waiting_size, self._has_fasta = [], 0, False
        limiter.phrases = self._thinned(phrases, history.end - history.reach)
        sources, lengths, runs = np.frombuffer(cast(bytes, numbers), np.int64).reshape(-1, 3).T.copy()
        return Phrases(sources, lengths, runs, literals)

    def _start(self, size: int, last: bool) -> tuple[History, Limiter]:
        """The first batch tells whether there will be others, and so how much memory to take."""
        old, reach = self._old, self._window or NEVER >> 4
        start = old.length if old else 0
        uses_old = (
            old is not None and self._bound > 0 and not (last and size * _PHRASES_PER_BYTE < old.phrases)
        )
        wanted = max(_RECALLED_PER_BYTE * size, _LEAST_RECALLED) if last else _MOST_RECALLED
        recalled = min(start, reach, wanted, _MOST_RECALLED, _RING // 2) if uses_old else 0
        origin = start - -(-recalled // self._batch) * self._batch
        needed = start - origin + size if last else min(_RING, max(reach, 1 << BLOCK_BITS) + 2 * self._batch)
        history = History(1 << (needed - 1).bit_length(), origin, start - recalled, reach, self._read)
        limiter = Limiter(history, BoundedPhrases(0 if uses_old else start, self._bound))
        if old and uses_old:
            self._recall(old, history, limiter)
        elif old:
            self._far.keep_stored(old.anchors.ravel())
        return history, limiter

    def _recall(self, old: OldText, history: History, limiter: Limiter) -> None:
        phrases = limiter.phrases
        for copies in old.copies():
            first = phrases.count
            phrases.add_stored(copies)
            self._successors.learn(phrases, first)
            phrases = self._thinned(phrases, 0)
        limiter.phrases = phrases
        history.floor = max(0, old.length - history.reach)
        while history.end < old.length:
            start = history.end
            text = self._read(start, start + ((old.length - start) % self._batch or self._batch))
            history.add(text)
            matcher = self._matcher(history, is_bases(text))
            if isinstance(matcher, TextMatcher):
                self._price(matcher, memoryview(text))
            matcher.learn(phrases, start)
        self._far.add_stored(old.anchors.ravel(), history, phrases, old.length)

    def _matcher(self, history: History, bases: bool) -> Matcher:
        if bases not in self._matchers:
            kind = BaseMatcher if bases else TextMatcher
            self._matchers[bases] = kind(history, self._far, self._successors, self._level)
        matcher = self._matchers[bases]
        matcher.contexts.most_slots = _FREE_SLOTS + (history.end - history.near) // _BYTES_PER_SLOT
        return matcher

    def _price(self, matcher: TextMatcher, text: memoryview) -> None:
        self._pricing.begin(text, matcher.costs)
        matcher.follow_prices()

    def _thinned(self, phrases: BoundedPhrases, floor: int) -> BoundedPhrases:
        """Forget phrases once there are too many, or most of them are out of reach."""
        floor = max(floor, phrases.floor)
        if phrases.count > self._most_phrases:
            return phrases.thinned(floor, self._most_phrases // 2)
        return phrases.thinned(floor, phrases.count) if 2 * phrases.find(floor) > phrases.count else phrases
