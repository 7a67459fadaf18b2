"""Gathers the explicit bytes of phrases from their text."""

# compiled: fast

from collections.abc import Iterable
from typing import Any, Final

from librt.strings import BytesWriter
from librt.vecs import vec
from mypy_extensions import i64

from batlz.parse.fast.history import Read
from batlz.support.copying import copy_into

_BRIDGED: Final = 32 << 10  # Bytes. Reading past a shorter copy is quicker than starting another read.
_LONGEST_READ: Final = 1 << 20  # Bytes, so that a read stays in the processor's cache.


def runs_in(text: bytes, index: i64, columns: vec[i64], first: i64, end: i64) -> bytes:
    """Join the runs of phrases first..end-1, which start at `index`. Each has a source, length and run."""
    runs = BytesWriter()
    for phrase in range(first, end):
        index += columns[3 * phrase + 1]
        copy_into(runs, text, index, index + columns[3 * phrase + 2])
        index += columns[3 * phrase + 2]
    return runs.getvalue()


def read_runs(read: Read, position: i64, phrases: Iterable[Any]) -> list[bytes]:
    """The same for phrases that start at `position` of a text that must be read."""
    columns = vec[i64](phrases)
    count = len(columns) // 3
    parts: list[bytes] = []
    first: i64 = 0
    while first < count:
        start = position + columns[3 * first + 1]
        stop, end = start + columns[3 * first + 2], first + 1
        while end < count and stop - start < _LONGEST_READ and columns[3 * end + 1] < _BRIDGED:
            stop += columns[3 * end + 1] + columns[3 * end + 2]
            end += 1
        if stop > start:
            parts.append(runs_in(read(start, stop), position - start, columns, first, end))
        position, first = stop, end
    return parts
