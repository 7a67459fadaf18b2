"""Where old text was copied to last, so that a new version can be compared with the one before it.

Contexts lead to the oldest version. Copies from that would pay again for every edit made since.
"""

# compiled: fast

from collections.abc import Iterable
from typing import Any, Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from batlz.parse.fast.bounded_phrases import BoundedPhrases

LONG_COPY: Final = 256  # Bytes. A shorter copy is a quotation, and no part of a later version.

_BLOCK_BITS: Final = 14  # Blocks of 16 KiB, so that the table takes a two-thousandth of the text.
_MIDDLE: Final = 1 << 13
_NEIGHBOURS: Final = 16  # Phrases tried on each side of a guess: about the edits that a block may have.
_MOST_STEPS: Final = 256  # Versions followed in one search, which bounds its time.


@final
class Successors:
    """For each block, the distance of the latest long copy that read its middle."""

    def __init__(self) -> None:
        self._distances = vec[i64]()
        self._first: i64 = 0

    def learn(self, phrases: BoundedPhrases, first: i64) -> None:
        """Take the phrases from `first` on."""
        if (phrases.floor >> _BLOCK_BITS) - self._first > len(self._distances) >> 1:
            self._distances = self._distances[(phrases.floor >> _BLOCK_BITS) - self._first :]
            self._first = phrases.floor >> _BLOCK_BITS
        for phrase in range(first, phrases.count):
            start, end, link = phrases.start(phrase), phrases.end(phrase), phrases.link(phrase)
            if LONG_COPY <= end - start <= link:
                low = max(0, ((start - link + _MIDDLE - 1) >> _BLOCK_BITS) - self._first)
                high = ((end - link + _MIDDLE - 1) >> _BLOCK_BITS) - self._first
                while len(self._distances) < high:
                    self._distances = append(self._distances, 0)
                for block in range(low, high):
                    self._distances[block] = link

    def newest(self, phrases: BoundedPhrases, source: i64) -> i64:
        """Return the latest position that is known to be a copy of this one, or else itself."""
        for _step in range(i64(_MOST_STEPS)):
            block = (source >> _BLOCK_BITS) - self._first
            if not 0 <= block < len(self._distances) or not self._distances[block]:
                break
            later = _copy_near(phrases, source, source + self._distances[block])
            if later < 0:
                break
            source = later
        return source

    def moved(self, phrases: BoundedPhrases, anchors: Iterable[Any]) -> vec[i64]:
        """Return the position and key of anchors, with each position at its newest copy."""
        pairs = vec[i64](anchors)
        for index in range(0, len(pairs), 2):
            pairs[index] = self.newest(phrases, pairs[index])
        return pairs


def _copy_near(phrases: BoundedPhrases, source: i64, guess: i64) -> i64:
    """Edits may lie between a position and the middle of its block, so try the phrases around the guess."""
    middle = phrases.find(max(guess, phrases.floor))
    for step in range(i64(2 * _NEIGHBOURS)):
        phrase = middle + (step >> 1) if step & 1 == 0 else middle - 1 - (step >> 1)
        if 0 < phrase < phrases.count and phrases.link(phrase) > 0:
            position = source + phrases.link(phrase)
            if phrases.start(phrase) <= position < phrases.end(phrase):
                return position
    return -1
