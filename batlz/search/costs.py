"""Whether to search in the phrases or to scan. Both give the same answers, so these are only estimates.

Costs are in nanoseconds of processor time, measured on source code, web pages and version histories.
"""

from __future__ import annotations

from typing import Final

from batlz.format.pages import find
from batlz.search.source import Source

SETUP: Final = 200_000  # Of a search in the phrases.
EXPLICIT_BYTE: Final = 1.0  # To unpack it, in either way.
PHRASE_SEARCHED: Final = 50  # Without the hops and windows that it leads to.
HOP: Final = 25
WINDOW: Final = 100

PHRASE_SCANNED: Final = 50
SCANNED_BYTE: Final = 0.5  # To decode it and search it, when the text before it is at hand.
READ_BYTE: Final = 2.0  # The same when it is not.
READ: Final = 6_000  # For a short range anywhere.

# A search in the phrases may fall behind a scan by this share of the whole scan, and then gives way to one.
_GRACE: Final = 1 / 8


def least_cost(explicit: int, phrases: int) -> float:
    """Return what a search in the phrases pays, even if it finds nothing."""
    return SETUP + EXPLICIT_BYTE * explicit + PHRASE_SEARCHED * phrases


def cost_to_reach(source: Source, position: int) -> float:
    """Return the least cost from the start of the text to a parsed position."""
    tree = source.text.resolver.phrases
    if position >= tree.span:
        return least_cost(tree.second, source.phrase_count)
    parent = tree.parent(position)
    page = parent.ref(find(parent, position))
    in_page = (
        int(page.second_end - page.second_start) * int(position - page.start) // int(page.end - page.start)
    )
    return least_cost(page.second_start + in_page, source.phrase_count * position // int(tree.span))


def cost_to_scan(source: Source, size: int) -> float:
    """Return what it costs to read and search `size` bytes, which may lie anywhere."""
    length, explicit = max(1, int(source.text.length)), int(source.text.resolver.explicit.span)
    whole = EXPLICIT_BYTE * explicit + PHRASE_SCANNED * source.phrase_count + SCANNED_BYTE * length
    return min(whole, size * (READ_BYTE + whole / length))


class Budget:
    """For a search of `size` bytes that lie before the parsed position `end`."""

    def __init__(self, source: Source, end: int, size: int) -> None:
        self._end = end
        self._scan = cost_to_scan(source, size)
        self._saving = self._scan - cost_to_reach(source, end) if self._scan > SETUP else 0.0

    def is_worth_trying(self) -> bool:
        return self._saving > 0

    def allows(self, spent: float, position: int) -> bool:
        """`spent` is what hops, windows and reads have cost on the way to a position."""
        return spent <= _GRACE * self._scan + self._saving * min(1.0, position / self._end)
