"""Runs the stages of the `fast` parser over a stream, a segment at a time, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Final, NamedTuple, cast

import numpy as np

from batlz.parse.fast.base_matcher import BaseMatcher
from batlz.parse.fast.effort import Effort
from batlz.parse.fast.far_index import FarIndex
from batlz.parse.fast.history import BLOCK_BITS, History, Read
from batlz.parse.fast.limiter import Limiter
from batlz.parse.fast.locality import Locality
from batlz.parse.fast.matcher import Matcher
from batlz.parse.fast.parsed import NEVER, Parsed
from batlz.parse.fast.successors import Successors
from batlz.parse.fast.text_matcher import TextMatcher
from batlz.parse.incremental import StreamParser
from batlz.parse.phrases import Phrases, Positions
from batlz.support.strands import is_bases

# Longer chains would save next to nothing, and each hop costs read time.
DEEPEST: Final = 255

_SEGMENT: Final = 2 << 20
_RING: Final = 512 << 20
_MOST_PHRASES: Final = 8 << 20
# A window bounds memory, so it also bounds the phrases and the contexts that are kept.
_FREE_PHRASES: Final = 1 << 20
_BYTES_PER_PHRASE: Final = 96
_FREE_SLOTS: Final = 1 << 22
_BYTES_PER_SLOT: Final = 24
# An append brings this much of the old text near, at most, and for each byte of a short new text.
_MOST_RECALLED: Final = 128 << 20
_RECALLED: Final = 64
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
    return window is None or window + _SEGMENT > _RING


class FastParser(StreamParser):
    """Without a `window`, a copy may reach any distance. `read` returns text that has been parsed."""

    def __init__(
        self, c: int | None, window: int | None, effort: Effort, read: Read, old: OldText | None
    ) -> None:
        super().__init__()
        self._bound = DEEPEST if c is None else min(c, DEEPEST)
        self._window = window
        self._effort = effort
        self._read = read
        self._old = old
        self._segment = _SEGMENT if window is None else min(_SEGMENT, 1 << max(12, window.bit_length() - 2))
        self._most_phrases = min(_MOST_PHRASES, _FREE_PHRASES + (window or NEVER) // _BYTES_PER_PHRASE)
        self._locality = Locality(effort, old.explicit if old else 0)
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
        return self._segment - self._waiting_size

    def _take(self, data: memoryview, fasta: bool) -> None:
        self._waiting.append(data if isinstance(data.obj, bytes) else memoryview(bytes(data)))
        self._waiting_size += len(data)
        self._has_fasta |= fasta

    def _parse(self, last: bool) -> Phrases:
        history, limiter = self._stages = self._stages or self._start(self._waiting_size, last)
        start, parsed = history.end, limiter.parsed
        for piece in self._waiting:
            history.add(piece)
        text = memoryview(history.ring)[start - history.shift : history.end - history.shift]
        history.floor = max(parsed.floor, start - history.reach)
        first, bases = parsed.count, is_bases(bytes(text[:: len(text) // 1024 + 1]))
        if self._bound:
            matcher = self._matcher(history, bases)
            if isinstance(matcher, BaseMatcher):
                matcher.may_reverse = self._has_fasta
            elif isinstance(matcher, TextMatcher):
                self._price(matcher, text)
            matcher.match(parsed, start)
            limiter.place(matcher.chooser)
            self._successors.learn(parsed, first)
            if reads_back(self._window):
                self._far.add_segment(history, parsed, start, bases)
        numbers, literals = parsed.columns(first, start, history.ring, history.shift, history.end)
        if self._bound and not bases:
            self._locality.end(len(literals), matcher.chooser.short_taken, matcher.chooser.short_passed)
        self._waiting, self._waiting_size, self._has_fasta = [], 0, False
        limiter.parsed = self._thinned(parsed, history.end - history.reach)
        sources, lengths, runs = np.frombuffer(cast(bytes, numbers), np.int64).reshape(-1, 3).T.copy()
        return Phrases(sources, lengths, runs, literals)

    def _start(self, size: int, last: bool) -> tuple[History, Limiter]:
        """The first segment tells whether there will be others, and so how much memory to take."""
        old, reach = self._old, self._window or NEVER >> 4
        start = old.length if old else 0
        uses_old = (
            old is not None and self._bound > 0 and not (last and size * _PHRASES_PER_BYTE < old.phrases)
        )
        wanted = max(_RECALLED * size, 1 << 20) if last else _MOST_RECALLED
        recalled = min(start, reach, wanted, _MOST_RECALLED, _RING // 2) if uses_old else 0
        origin = start - -(-recalled // self._segment) * self._segment
        needed = (
            start - origin + size if last else min(_RING, max(reach, 1 << BLOCK_BITS) + 2 * self._segment)
        )
        history = History(1 << (needed - 1).bit_length(), origin, start - recalled, reach, self._read)
        limiter = Limiter(max(1, self._bound), history, Parsed(0 if uses_old else start))
        if old and uses_old:
            self._recall(old, history, limiter)
        elif old:
            self._far.keep_stored(old.anchors.ravel())
        return history, limiter

    def _recall(self, old: OldText, history: History, limiter: Limiter) -> None:
        parsed = limiter.parsed
        for copies in old.copies():
            first = parsed.count
            parsed.add_stored(copies, self._bound)
            self._successors.learn(parsed, first)
            parsed = self._thinned(parsed, 0)
        limiter.parsed = parsed
        history.floor = max(0, old.length - history.reach)
        while history.end < old.length:
            start = history.end
            text = self._read(start, start + ((old.length - start) % self._segment or self._segment))
            history.add(text)
            matcher = self._matcher(history, is_bases(text))
            if isinstance(matcher, TextMatcher):
                self._price(matcher, text)
            matcher.learn(parsed, start)
        self._far.add_stored(old.anchors.ravel(), history, parsed, old.length)

    def _matcher(self, history: History, bases: bool) -> Matcher:
        if bases not in self._matchers:
            kind = BaseMatcher if bases else TextMatcher
            self._matchers[bases] = kind(history, self._far, self._successors, self._effort)
        matcher = self._matchers[bases]
        matcher.contexts.most_slots = _FREE_SLOTS + (history.end - history.near) // _BYTES_PER_SLOT
        return matcher

    def _price(self, matcher: TextMatcher, text: bytes | memoryview) -> None:
        self._locality.begin(memoryview(text))
        matcher.set_prices(self._locality.worthwhile(), self._locality.page_price())

    def _thinned(self, parsed: Parsed, floor: int) -> Parsed:
        """Forget phrases once there are too many, or most of them are out of reach."""
        floor = max(floor, parsed.floor)
        if parsed.count > self._most_phrases:
            return parsed.thinned(floor, self._most_phrases // 2)
        return parsed.thinned(floor, parsed.count) if 2 * parsed.find(floor) > parsed.count else parsed
