"""The parsed bytes of a conversion, as any of its processes can read them.

A segment's bytes lie in *extents* of files: of the inputs themselves, or *staged* in the work folder. An
input may change at any time. So the survey notes a running CRC-32 after each block, and every later read is
checked against those. What is compared and packed is thus what the survey saw.
"""

# compiled: members

from __future__ import annotations

import os
import struct
import sys
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from typing import IO, Final, NamedTuple

from zlib_ng.zlib_ng import crc32

from batlz.conversion.parallel.stored_copy import OpenCopy, StoredFile, open_stored_copy
from batlz.conversion.parallel.work_folder import get, naming_folder
from batlz.errors import BatlzError
from batlz.resolve.text import Text

CHECKED: Final = 8 << 10  # Bytes in a block: a short read takes about as long for these as for its call.

_LIST: Final = "segments"
_ENTRY: Final = struct.Struct("<Q16s")  # Where a segment ends, and the name of its map.
_LONG_READ: Final = 128 << 10  # Bytes. From here on, two more calls for the edges are quicker than a copy.
_MOST_OPEN: Final = 32  # Files, and maps of segments.
_CHANGED: Final = (
    "it was changed, moved or deleted while it was being converted; with one job a file is read only once"
)


class SegmentMap(NamedTuple):
    """Extent i has the segment's bytes from starts[i] on, at offsets[i] of paths[i]."""

    starts: list[int]  # And then the segment's size.
    paths: list[str]  # A relative one is staged.
    offsets: list[int]
    checksums: Sequence[int]  # Of the first 0, 1, 2... blocks.


class TextSoFar(NamedTuple):
    """All that a task needs to open the text."""

    folder: str
    segments: int
    old: StoredFile | None


class SharedText:
    def __init__(self, so_far: TextSoFar) -> None:
        self._folder, count, self._old = so_far
        self._starts = [self._old.length if self._old else 0]  # Of each segment, and then the end.
        self._names: list[str] = []
        self._maps: dict[int, SegmentMap] = {}
        self._files: dict[str, IO[bytes]] = {}
        self._old_text: Text | None = None
        self._copy: OpenCopy | None = None
        self._cleanup = ExitStack()
        if count:
            with open(os.path.join(self._folder, _LIST), "rb") as file:
                for end, name in _ENTRY.iter_unpack(file.read(count * _ENTRY.size)):
                    self._starts.append(end)
                    self._names.append(name.decode())

    @property
    def end(self) -> int:
        return self._starts[-1]

    @property
    def so_far(self) -> TextSoFar:
        return TextSoFar(self._folder, len(self._names), self._old)

    def add_segment(self, size: int, name: str) -> None:
        """Only the caller does this."""
        self._starts.append(self.end + size)
        self._names.append(name)
        with naming_folder(self._folder), open(os.path.join(self._folder, _LIST), "ab") as file:
            file.write(_ENTRY.pack(self.end, name.encode()))

    def read(self, start: int, end: int) -> bytes:
        """Return a range, or as much of it as there is."""
        end = min(end, self._starts[-1])
        following = bisect_right(self._starts, start)
        if start < end and following and end <= self._starts[following]:
            return self._in_segment(following - 1, start, end)
        parts = []
        while start < end:
            following = bisect_right(self._starts, start)
            stop = min(end, self._starts[following])
            parts.append(
                self._in_segment(following - 1, start, stop) if following else self._in_old(start, stop)
            )
            start = stop
        return b"".join(parts)

    def close_files(self) -> None:
        while self._files:
            self._files.popitem()[1].close()

    def close(self) -> None:
        self.close_files()
        self._close_copy()
        self._cleanup.close()

    def _in_old(self, start: int, end: int) -> bytes:
        if self._old_text is None:
            assert self._old is not None
            self._old_text = self._cleanup.enter_context(closing(self._old.open())).text
        return self._old_text.read_resolved(start, end)

    def _in_segment(self, number: int, start: int, end: int) -> bytes:
        segment, base = self._map(number), self._starts[number]
        start, end = start - base, end - base
        first, last = start // CHECKED, -(-end // CHECKED)
        low, high = first * CHECKED, min(last * CHECKED, segment.starts[-1])
        try:
            if end - start >= _LONG_READ:
                data = self._unchecked(segment, start, end)
                checksum = crc32(data, crc32(self._unchecked(segment, low, start), segment.checksums[first]))
                checksum = crc32(self._unchecked(segment, end, high), checksum)
            else:
                blocks = self._unchecked(segment, low, high)
                data, checksum = blocks[start - low : end - low], crc32(blocks, segment.checksums[first])
            if checksum == segment.checksums[last] and len(data) == end - start:
                return data
            paths = segment.paths[
                bisect_right(segment.starts, low) - 1 : bisect_right(segment.starts, high - 1)
            ]
            named = [path for path in paths if os.path.isabs(path)] or [self._folder]
            raise BatlzError(f"{' or '.join(named)}: {_CHANGED}")
        except (OSError, BatlzError) as error:
            # Staged text is deleted once it is in the stored copy.
            if (stored := self._in_copy(base + start, base + end)) is not None:
                return stored
            if isinstance(error, FileNotFoundError):
                error.strerror = _CHANGED
            raise

    def _unchecked(self, segment: SegmentMap, start: int, end: int) -> bytes:
        parts = []
        while start < end:
            index = bisect_right(segment.starts, start) - 1
            stop = min(end, segment.starts[index + 1])
            file, offset = self._file(segment.paths[index]), segment.offsets[index] - segment.starts[index]
            while start < stop and (data := _read_at(file, stop - start, offset + start)):
                parts.append(data)
                start += len(data)
            start = stop
        return b"".join(parts)

    def _in_copy(self, start: int, end: int) -> bytes | None:
        if self._copy is None or self._copy.length < end:
            self._close_copy()
            with suppress(FileNotFoundError):
                self._copy = open_stored_copy(self._folder)
        if self._copy is None or self._copy.length < end:
            return None
        return self._copy.read(start, end)

    def _close_copy(self) -> None:
        if self._copy:
            self._copy.close()
        self._copy = None

    def _map(self, number: int) -> SegmentMap:
        if number not in self._maps:
            if len(self._maps) == _MOST_OPEN:
                del self._maps[next(iter(self._maps))]
            self._maps[number] = get(self._folder, self._names[number])
        return self._maps[number]

    def _file(self, path: str) -> IO[bytes]:
        if path not in self._files:
            if len(self._files) == _MOST_OPEN:
                self._files.pop(next(iter(self._files))).close()
            self._files[path] = open_input(os.path.join(self._folder, path))
        return self._files[path]


def _read_at(file: IO[bytes], size: int, offset: int) -> bytes:
    if sys.platform == "win32":
        file.seek(offset)
        return file.read(size)
    else:
        return os.pread(file.fileno(), size, offset)


def open_input(path: str) -> IO[bytes]:
    """A pipe may have taken a file's place, and opening that must not wait for a writer."""
    waiting = getattr(os, "O_NONBLOCK", 0)
    return open(path, "rb", buffering=0, opener=lambda name, flags: os.open(name, flags | waiting))
