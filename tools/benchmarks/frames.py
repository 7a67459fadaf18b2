"""A stand-in for seekable zstd that needs only zstandard: frames of 64 KiB, their offsets, and a count."""

from __future__ import annotations

import mmap
from array import array
from pathlib import Path

import zstandard

FRAME = 1 << 16


class FrameWriter:
    def __init__(self, path: Path) -> None:
        self._file = path.open("wb")
        self._compress = zstandard.ZstdCompressor(level=3).compress
        self._offsets = array("Q", [0])

    def write(self, block: bytes) -> None:
        """Every block but the last must be a whole number of frames."""
        for at in range(0, len(block), FRAME):
            self._offsets.append(self._offsets[-1] + self._file.write(self._compress(block[at : at + FRAME])))

    def close(self) -> None:
        with self._file:
            self._file.write(self._offsets + array("Q", [len(self._offsets)]))


class Frames:
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        (count,) = array("Q", self._map[-8:])
        self._offsets = array("Q", self._map[-8 - 8 * count : -8])
        self._decompress = zstandard.ZstdDecompressor().decompress

    def read(self, offset: int, size: int) -> bytes:
        first, at = divmod(offset, FRAME)
        numbers = range(first, (offset + size - 1) // FRAME + 1)
        frames = (self._map[self._offsets[number] : self._offsets[number + 1]] for number in numbers)
        return b"".join(map(self._decompress, frames))[at : at + size]

    def close(self) -> None:
        self._map.close()
