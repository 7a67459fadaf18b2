"""Counts the lines of ranges that a search passes over, for the numbers of the lines that it finds."""

from __future__ import annotations

from typing import Final

from batlz.errors import CorruptFileError
from batlz.format.tables.newlines import count_newlines
from batlz.search import costs
from batlz.search.newline_counts import NewlineCounts
from batlz.search.source import Source

_BYTES_A_PHRASE: Final = 64  # Decoded, with its counts.
_EXPLICIT_A_BYTE: Final = 7  # Explicit bytes for each byte of the bit map and its counts.
_PHRASE_COUNTED: Final = 200  # Nanoseconds, for two chains.


class LineCounter:
    """Reads the ranges, until that has cost as much as building `NewlineCounts` would."""

    def __init__(self, source: Source) -> None:
        text = source.text
        self._source = source
        self._spent = 0.0
        self._counts: NewlineCounts | None = None
        needed = _BYTES_A_PHRASE * source.phrase_count + text.resolver.explicit.span // _EXPLICIT_A_BYTE
        self._may_build = text.layout is None and needed <= 2 * source.memory

    def count(self, start: int, end: int) -> int:
        """Return how many lines a range has that is not empty. The last need not end in a newline."""
        return self._newlines(start, end - 1) + 1

    def _newlines(self, start: int, end: int) -> int:
        source = self._source
        self._spent += costs.READ_BYTE * (end - start)
        if self._may_build and self._spent > self._cost_to_build(end):
            counts = self._counts = self._counts or NewlineCounts(source)
            try:
                while counts.end < end and counts.extend():
                    source.text.check_open()
                if counts.end >= end:
                    return counts.up_to(end) - counts.up_to(start)
            except CorruptFileError:
                pass  # The damage may lie only in other text.
            self._may_build, self._counts = False, None
        return sum(count_newlines(chunk, 0, len(chunk)) for chunk in source.text.chunks(start, end))

    def _cost_to_build(self, end: int) -> float:
        if self._counts is not None and end <= self._counts.end:
            return 0.0
        share = end / self._source.text.length
        return costs.cost_to_reach(self._source, end) + _PHRASE_COUNTED * self._source.phrase_count * share
