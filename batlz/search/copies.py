"""The occurrences inside copies. Each is an earlier occurrence in the copy's source, moved.

So one pass over the copies, in order, turns the original occurrences into all of them, and reads no text.
It takes a binary search for each copy, and a step for each occurrence.
"""

# compiled: search

from typing import final

from librt.vecs import append, vec
from mypy_extensions import i64

from batlz.format.pages import find, last_at_most
from batlz.search.phrase_table import PhraseTable


@final
class Copies:
    """`found` has every occurrence so far, in order, after a -1. It stops growing at `most`.

    In a reversed copy, an occurrence of a needle comes from one of its reverse complement. So where there are
    such copies, the needles must include theirs.
    """

    def __init__(self, phrases: PhraseTable, size: i64, most: i64) -> None:
        self.found = vec[i64]([-1])
        self.is_full = False
        self._phrases = phrases
        self._size = size
        self._most = most
        self._position: i64 = 0

    def spread(self, originals: vec[i64], end: i64) -> None:
        """Go on to `end`, which is not inside a copy, given the original occurrences on the way."""
        taken: i64 = 0
        position = self._position
        if len(self.found) == 1:
            position = originals[0] if len(originals) else end
        while position < end:
            page = self._phrases.page(position)
            for index in range(find(page, position), page.count):
                start, run_start, _end, link, _explicit = page.phrase(index)
                if start >= end:
                    break
                if start >= self._position and run_start - start >= self._size:
                    while taken < len(originals) and originals[taken] < start:
                        self.found = append(self.found, originals[taken])
                        taken += 1
                    self._add_copy(start, run_start - self._size, link)
                    if self.is_full:
                        return
            position = page.end
        for index in range(taken, len(originals)):
            self.found = append(self.found, originals[index])
        self._position = end
        self.is_full = len(self.found) > self._most

    def _add_copy(self, first: i64, last: i64, link: i64) -> None:
        """Add the occurrences that start from `first` to `last`."""
        count = len(self.found)
        if link > 0:
            # If the copy overlaps its source, this goes on into what it has added itself.
            index = last_at_most(self.found, first - link - 1, 0, count - 1) + 1
            while index < count <= self._most and self.found[index] + link <= last:
                self.found = append(self.found, self.found[index] + link)
                index += 1
                count += 1
        else:
            mirror = -link - self._size + 1
            index = last_at_most(self.found, mirror - first, 0, count - 1)
            while count <= self._most and self.found[index] >= mirror - last:
                self.found = append(self.found, mirror - self.found[index])
                index -= 1
                count += 1
        self.is_full = count > self._most
