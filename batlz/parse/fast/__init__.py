"""The `fast` parser: hash-based and streaming. `matcher` finds copies, and `limiter` bounds their chains."""

from __future__ import annotations

from typing import Final

import numpy as np

from batlz.parse.fast.effort import Effort
from batlz.parse.fast.limiter import Limiter
from batlz.parse.fast.matcher import Matcher
from batlz.parse.fast.parsed import Parsed
from batlz.parse.incremental import History, StreamParser
from batlz.parse.phrases import Phrases, Positions, replay
from batlz.parse.window import Window

# Longer chains would save next to nothing, and each hop costs read time.
DEEPEST: Final = 255

_SEGMENT: Final = 8 << 20
# The window is cut short rather than hold more phrases than this allows, which bounds memory.
_FREE_PHRASES: Final = 1 << 20
_BYTES_PER_PHRASE: Final = 96
_BYTES_PER_SLOT: Final = 24


class FastParser(StreamParser):
    def __init__(self, c: int | None, window_size: int, effort: Effort, history: History | None) -> None:
        super().__init__(history.window if history else Window(0))
        self._window_size = window_size
        self._segment = min(_SEGMENT, max(window_size // 4, 4096))
        self._matcher = Matcher(effort)
        self._may_copy = c != 0
        bound = DEEPEST if c is None else min(c, DEEPEST)
        self._limiter = Limiter(bound, Parsed(self._window.start))
        # The limiter knows only a bound for each phrase, and a file without c must state the exact longest.
        self._chains = Window(self._window.start) if c is None else None
        if history:
            self._learn(history, bound)

    def _learn(self, history: History, bound: int) -> None:
        base = self._window.start
        if self._chains is not None:
            for at in range(0, len(history.chains), _SEGMENT):
                self._chains.extend(
                    np.minimum(history.chains[at : at + _SEGMENT], DEEPEST).astype(np.uint8).data
                )
        depths = history.starts
        if len(history.starts):
            # Runs have chain length 0, so taking each with its copy changes no maximum.
            depths = np.minimum(np.maximum.reduceat(history.chains, history.starts - base), bound)
        self._limiter.parsed.add_all(history.starts, history.ends, history.distances, depths.astype(np.int64))
        self._matcher.allow_slots(self._most_slots())
        self._matcher.learn(self._window.lend(), base, self._limiter.parsed)
        self._slide()

    def _room(self) -> int:
        return self._parsed_end + self._segment - self._window.end

    def _most_slots(self) -> int:
        return (1 << 22) + len(self._window) // _BYTES_PER_SLOT

    def _parse(self, last: bool) -> Phrases:
        text, base, begin = self._window.lend(), self._window.start, self._parsed_end
        parsed = self._limiter.parsed
        first = len(parsed.starts)
        self._matcher.allow_slots(self._most_slots())
        if self._may_copy:
            self._matcher.match(text, base, begin - base, len(text))
            self._limiter.place(text, base, self._matcher)

        # Copies come after an empty one, which stands for the segment's first run.
        columns = parsed.starts[first:], parsed.ends[first:], parsed.distances[first:]
        copies = np.full((3, len(columns[0]) + 1), begin, np.int64)
        copies[:, 1:] = [np.array(column, np.int64) for column in columns]
        starts, ends, distances = copies
        runs: Positions = np.append(starts[1:], self._window.end) - ends
        skip = int(runs[0] == 0)
        literals = parsed.runs_from(first, text, base, begin)
        phrases = Phrases((starts - distances)[skip:], (ends - starts)[skip:], runs[skip:], literals)
        if self._chains is not None:
            self._chains.extend(bytes(self._window.end - begin))
            chains = np.frombuffer(self._chains.lend_writable(), np.uint8)
            replay(phrases, chains, base, begin)
            self.longest_chain = max(self.longest_chain, int(chains[begin - base :].max()))
        return phrases

    def _slide(self) -> None:
        window, parsed = self._window, self._limiter.parsed
        floor = parsed.floor
        if len(window) > self._window_size + self._window_size // 4:
            window.keep_last(self._window_size)
            if self._chains is not None:
                self._chains.keep_last(self._window_size)
            floor = max(floor, window.start)
        most = _FREE_PHRASES + len(window) // _BYTES_PER_PHRASE
        if len(parsed.starts) > most:
            floor = max(floor, parsed.starts[len(parsed.starts) - most * 3 // 4])
        if floor > parsed.floor:
            self._limiter.parsed = parsed.after(floor)
