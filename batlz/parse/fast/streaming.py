"""Runs the stages of the `fast` parser over a stream, a batch at a time, in bounded memory."""

from __future__ import annotations

from typing import Final

import numpy as np

from batlz.levels import Level
from batlz.parse.fast.bounded_phrases import DEEPEST, NEVER, BoundedPhrases
from batlz.parse.fast.costs import Pricing
from batlz.parse.fast.far_index import FarIndex
from batlz.parse.fast.history import BLOCK_BITS, History, Read
from batlz.parse.fast.limiter import Limiter
from batlz.parse.fast.matching import Matching, batch_size
from batlz.parse.fast.old_text import OldText, thinned
from batlz.parse.fast.runs import runs_in
from batlz.parse.incremental import StreamParser
from batlz.parse.phrases import Phrases, Positions, as_positions
from batlz.support.memory import keep_freed_memory

_RING: Final = 512 << 20  # Bytes of near text. With the tables, a writer then takes 1 to 1.5 GB.
_FIRST_RING: Final = 16 << 20  # Bytes. The ring grows from that with the text.
# An append reads the end of the old text into the ring, and learns its contexts. So that a short append stays
# quick, that is so many bytes for each new one, within these bounds.
_RECALLED_PER_BYTE: Final = 64
_LEAST_RECALLED: Final = 1 << 20
_MOST_RECALLED: Final = 128 << 20
_PHRASES_PER_BYTE: Final = 1024  # With more old phrases for each new byte, they are not worth reading.


def reads_back(window: int | None) -> bool:
    """Tell whether copies may reach far text, which the parser then asks for."""
    return window is None or window + batch_size(None) > _RING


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
        self._batch = batch_size(window)
        self._far = FarIndex()
        self._stages: tuple[Matching, Limiter] | None = None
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
        matching, limiter = self._stages = self._stages or self._start(self._waiting_size, last)
        history, phrases = matching.history, limiter.phrases
        start, first = history.end, phrases.seal()
        for piece in self._waiting:
            history.add(piece)
        history.floor = max(phrases.floor, start - history.reach)
        chooser = matching.match(phrases, start, self._has_fasta) if self._bound else None
        if chooser:
            limiter.place(chooser.copies(), history.near)
            matching.successors.learn(phrases, first)
            if reads_back(self._window):
                self._far.add_batch(history, phrases, start, matching.in_bases)
        columns = phrases.columns(first, start, history.end)
        literals = runs_in(history.ring, start - history.shift, columns, 0, len(columns) // 3)
        if chooser:
            matching.settle(chooser, len(literals))
        self._waiting, self._waiting_size, self._has_fasta = [], 0, False
        limiter.phrases = thinned(phrases, history.end - history.reach, self._window)
        sources, lengths, runs = as_positions(columns).reshape(-1, 3).T.copy()
        return Phrases(sources, lengths, runs, literals)

    def _start(self, size: int, last: bool) -> tuple[Matching, Limiter]:
        """The first batch tells whether there will be others, and so how much memory to take."""
        old, reach = self._old, self._window or NEVER >> 4
        start = old.length if old else 0
        uses_old = (
            old is not None and self._bound > 0 and not (last and size * _PHRASES_PER_BYTE < old.phrases)
        )
        wanted = max(_RECALLED_PER_BYTE * size, _LEAST_RECALLED) if last else _MOST_RECALLED
        recalled = min(start, reach, wanted, _MOST_RECALLED, _RING // 2) if uses_old else 0
        origin = start - -(-recalled // self._batch) * self._batch
        needed = start - origin + size
        most = needed if last else min(_RING, max(reach, 1 << BLOCK_BITS) + 2 * self._batch)
        if not last:
            keep_freed_memory()
        first_ring = min(most, max(needed, _FIRST_RING))
        history = History(origin, start - recalled, reach, self._read, first_ring, most)
        matching = Matching(history, self._level, Pricing(self._level, old.explicit if old else 0), self._far)
        if old and uses_old:
            return matching, Limiter(history, self._recall(old, matching))
        if old:
            self._far.keep_stored(old.anchors.ravel())
        return matching, Limiter(history, BoundedPhrases(start, self._bound))

    def _recall(self, old: OldText, matching: Matching) -> BoundedPhrases:
        history, phrases = matching.history, old.recalled(self._bound, self._window, matching.successors)
        history.floor = max(0, old.length - history.reach)
        while history.end < old.length:
            start = history.end
            history.add(self._read(start, start + ((old.length - start) % self._batch or self._batch)))
            matching.learn(phrases, start)
        self._far.add_stored(old.anchors.ravel(), history, phrases, old.length)
        return phrases
