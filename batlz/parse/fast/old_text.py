"""What a parse takes over from a stored text that it goes on from."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Final, NamedTuple

from batlz.parse.fast.bounded_phrases import NEVER, BoundedPhrases
from batlz.parse.fast.successors import Successors
from batlz.parse.phrases import Positions

_MOST_PHRASES: Final = 8 << 20  # That are kept whole: 200 MB of them.
# A window bounds memory, so it also bounds the phrases: 24 MB are free, and the rest follows the text.
_FREE_PHRASES: Final = 1 << 20
_BYTES_PER_PHRASE: Final = 96


class OldText(NamedTuple):
    length: int
    explicit: int
    phrases: int
    copies: Callable[[], Iterable[Any]]  # Yields the start, end and link of all of them, in batches.
    anchors: Positions

    def recalled(self, bound: int, window: int | None, successors: Successors) -> BoundedPhrases:
        """Return its phrases with their depths, and tell `successors` of them."""
        phrases = BoundedPhrases(0, bound)
        for copies in self.copies():
            first = phrases.count
            phrases.add_stored(copies)
            successors.learn(phrases, first)
            phrases = thinned(phrases, 0, window)
        return phrases


def thinned(phrases: BoundedPhrases, floor: int, window: int | None) -> BoundedPhrases:
    """Forget phrases once there are too many, or most of them lie before `floor` and so out of reach."""
    floor = max(floor, phrases.floor)
    most = min(_MOST_PHRASES, _FREE_PHRASES + (window or NEVER) // _BYTES_PER_PHRASE)
    if phrases.count > most:
        return phrases.thinned(floor, most // 2)
    return phrases.thinned(floor, phrases.count) if 2 * phrases.find(floor) > phrases.count else phrases
