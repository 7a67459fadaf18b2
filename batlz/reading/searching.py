"""`find` and `find_all`, which take the arguments of `bytes.find`."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from typing import Any, Final, SupportsIndex

from batlz.reading.open_file import OpenFile
from batlz.search.source import Source
from batlz.search.strings import all_positions, first_position
from batlz.support.binary import as_bytes

# A search has as much memory as the cache, within these bytes. Beyond them, it has half as much.
_LEAST_MEMORY: Final = 16 << 20
_AMPLE_MEMORY: Final = 256 << 20


def source_of(stored: OpenFile) -> Source:
    stored.text.check_open()
    capacity, storage = stored.cache.capacity, stored.storage
    memory = max(_LEAST_MEMORY, min(capacity, _AMPLE_MEMORY), capacity // 2)
    return Source(stored.text, stored.summary.phrases, memory, storage.announce if storage.remote else None)


def find(
    stored: OpenFile,
    bounds: tuple[int, int],
    sub: Any,
    start: SupportsIndex | None,
    end: SupportsIndex | None,
) -> int:
    source, string, origin = source_of(stored), _as_string(sub), bounds[0]
    first, last = _range(bounds, start, end)
    if last - first < len(string):
        return -1
    position = first_position(source, string, first, last) if string else first
    return position - origin if position >= 0 else -1


def find_all(
    stored: OpenFile,
    bounds: tuple[int, int],
    sub: Any,
    start: SupportsIndex | None,
    end: SupportsIndex | None,
) -> Iterator[int]:
    source, string, origin = source_of(stored), _as_string(sub), bounds[0]
    first, last = _range(bounds, start, end)
    if not string or last - first < len(string):
        return iter(range(first - origin, last - origin - len(string) + 1))
    return all_positions(source, string, first, last, origin)


def _as_string(sub: Any) -> bytes:
    try:
        return bytes(as_bytes(sub))
    except TypeError:
        if not hasattr(sub, "__index__"):
            raise
    return bytes([sub])


def _range(
    bounds: tuple[int, int], start: SupportsIndex | None, end: SupportsIndex | None
) -> tuple[int, int]:
    """Return positions in the text. Unlike that of a slice, a start past the end stays there."""
    origin, length = bounds[0], bounds[1] - bounds[0]
    first, last, _ = slice(start, end).indices(length)
    return origin + (first if start is None else max(first, operator.index(start))), origin + last
