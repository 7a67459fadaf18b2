"""Where a string occurs in a range of the text."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Final

from batlz.resolve.text import Scanner
from batlz.search import costs
from batlz.search.occurrences import Occurrences
from batlz.search.source import Source
from batlz.search.stretches import MOST_READ, Stretches, surroundings

_FIRST_READ: Final = 1024  # In bytes. A loop over the occurrences of a common string needs no more a call.
_NEARBY: Final = 1 / 4  # The share of the cost of reaching a position that may go to reading on from there.


def first_position(source: Source, string: bytes, start: int, end: int) -> int:
    """Return the first position or -1. A search in the phrases starts from 0, so this looks nearby first."""
    text, size = source.text, max(_FIRST_READ, len(string))
    scanner = Scanner(text)
    nearby = start + _NEARBY * costs.cost_to_reach(source, text.parsed_before(start)) / costs.READ_BYTE
    while start < min(nearby, end):
        offset = scanner.read(start, min(end, start + size + len(string) - 1)).find(string)
        if offset >= 0:
            return start + offset
        start, size = start + size, max(size, min(MOST_READ, 2 * size))
    del scanner
    return next(all_positions(source, string, start, end, 0), -1) if start < end else -1


def all_positions(source: Source, string: bytes, start: int, end: int, origin: int) -> Iterator[int]:
    """Yield each position, counted from `origin`. The string is not empty."""
    text = source.text
    occurrences = Occurrences(source, [string], False, start, end, reads=False)
    while occurrences.running and occurrences.exact:
        for position in occurrences.advance():
            yield position - origin
    stretches = Stretches(occurrences, text.expect if source.announce else None)
    for first, data, _ in surroundings(stretches, Scanner(text).read, len(string), occurrences.reached, end):
        first -= origin
        offset = data.find(string)
        while offset >= 0:
            yield first + offset
            offset = data.find(string, offset + 1)
