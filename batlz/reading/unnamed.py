"""The text that is in no member, as one file of a file system."""

from __future__ import annotations

import os
from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate

from batlz.reading.stream import Stream
from batlz.resolve.text import Ranges, Text
from batlz.support.locations import is_url


class UnnamedText:
    """Has what a file system needs of a `Member`. Its bytes are those of some ranges of the text, joined."""

    kind = "file"
    mode = 0o644
    mtime_ns = None
    target = None

    def __init__(self, text: Text, ranges: Ranges, name: str) -> None:
        self.name = name
        self._text = text
        self._ranges = ranges
        self._starts = [0, *accumulate(end - start for start, end in ranges)]
        self.size = self._starts[-1]

    def read(self, off: int, n: int) -> bytes:
        self._text.check_open()
        return b"".join([self._text.read(*piece) for piece in self.pieces(off, min(off + n, self.size))])

    def stream(self) -> Stream:
        return _JoinedStream(self._text, self)

    def pieces(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        """Yield the ranges of the text that hold a range of this file."""
        index = bisect_right(self._starts, start) - 1
        while start < end:
            shift = self._ranges[index][0] - self._starts[index]
            stop = min(end, self._starts[index + 1])
            yield start + shift, stop + shift
            start, index = stop, index + 1


class _JoinedStream(Stream):
    def __init__(self, text: Text, file: UnnamedText) -> None:
        super().__init__(text, 0, file.size, file.name)
        self._file = file

    def _fetch(self, start: int, end: int) -> bytes:
        fetch = super()._fetch
        return b"".join([fetch(*piece) for piece in self._file.pieces(start, end)])


def gaps_among(covered: Ranges, length: int) -> Ranges:
    gaps, position = [], 0
    for start, end in [*sorted(covered), (length, length)]:
        if start > position:
            gaps.append((position, start))
        position = max(position, end)
    return gaps


def text_name(path: str) -> str:
    """Name the text of a file as gunzip would: that of "logs/a.csv.batlz" is "a.csv"."""
    if is_url(path):
        from urllib.parse import unquote

        path = unquote(path.partition("?")[0].partition("#")[0])
    name = os.path.basename(path).removesuffix(".batlz")
    return "text" if name in ("", ".", "..", "-") or "\0" in name else name


def file_time_ns(location: str | None) -> int:
    """Return the time for what has none: the batlz file's own, or else the start of 1970."""
    try:
        return 0 if location is None or is_url(location) else os.stat(location).st_mtime_ns
    except OSError:
        return 0
