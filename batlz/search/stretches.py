"""The stretches of the text that a search must read: those round its candidates, and all that it left."""

# compiled: search

from collections.abc import Callable, Iterator
from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from batlz.search.occurrences import Occurrences
from batlz.search.positions import clusters

# In bytes.
MOST_READ: Final = 1 << 20  # At a time, so that it is searched while it is in the processor's cache.
MARGIN: Final = 192  # Read on each side of a candidate, in the hope of having its whole line.
_GAP: Final = 2048  # Reading so much between two candidates costs less than a second read.

_EXPECTED: Final = 512  # Stretches of a remote file whose pages are fetched together.


@final
class Stretches:
    """For a remote file, `expect` takes ranges that are about to be read."""

    def __init__(
        self, occurrences: Occurrences, expect: Callable[[list[tuple[int, int]]], None] | None
    ) -> None:
        self._occurrences = occurrences
        self._expect = expect
        self._bounds = vec[i64]()
        self._index: i64 = 0
        self._expected: i64 = 0
        self._passed: i64 = 0  # Stretches before this are forgotten.
        self._reached: i64 = occurrences.reached

    def first_in(self, start: i64, end: i64) -> tuple[i64, i64]:
        """Return the first stretch within a range, or an empty one. Ranges should mostly come in order."""
        first, last = (start, self._passed) if start < self._passed else self._next(start, end)
        first = min(first, end)
        return first, min(min(last, end), first + MOST_READ)

    def _next(self, start: i64, end: i64) -> tuple[i64, i64]:
        while True:
            while self._index < len(self._bounds):
                first, last = self._bounds[self._index], self._bounds[self._index + 1]
                if last > start:
                    if self._index >= self._expected and first < end:
                        self._look_ahead()
                    return max(start, first), last
                self._passed = last
                self._index += 2
            if self._reached >= end or not self._occurrences.running:
                return max(start, self._reached), end
            self._bounds = clusters(self._occurrences.advance(), _GAP)
            self._index = self._expected = 0
            self._reached = self._occurrences.reached

    def _look_ahead(self) -> None:
        expect, bounds = self._expect, self._bounds
        self._expected = min(len(bounds), self._index + 2 * _EXPECTED)
        if expect is not None:
            ranges: list[tuple[int, int]] = []
            for index in range(self._index, self._expected, 2):
                end = min(bounds[index + 1], bounds[index] + _GAP) + MARGIN
                ranges.append((max(0, bounds[index] - MARGIN), min(self._occurrences.end, end)))
            expect(ranges)


def surroundings(
    stretches: Stretches, read: Callable[[int, int], bytes], longest: int, start: int, end: int
) -> Iterator[tuple[int, bytes, int]]:
    """Yield a position, bytes from there, and a count, for strings of at most `longest` bytes.

    Each occurrence within start..end-1 starts among the first `count` bytes of exactly one, and ends in it.
    """
    while True:
        first, last = stretches.first_in(start, end)
        if first >= last:
            return
        # The overlap of two reads is at most half of each, however long the strings are.
        first, last = max(start, first - longest + 1), min(end, max(last, first + longest))
        yield first, read(first, min(end, last + longest - 1)), last - first
        start = last
