"""zstd frames of one size with a table of offsets: a stand-in for seekable zstd that needs only zstandard.

    file    dictionary  frames  offset:u64 x count  count:u64

The dictionary may be empty. The first offset is its size, and the last is where the frames end.
"""

from __future__ import annotations

import mmap
from array import array
from pathlib import Path

import zstandard

FRAME = 1 << 16


def _loaded(dictionary: bytes) -> zstandard.ZstdCompressionDict | None:
    return zstandard.ZstdCompressionDict(dictionary) if dictionary else None


class FrameWriter:
    def __init__(self, path: Path, frame: int = FRAME, dictionary: bytes = b"") -> None:
        self._file = path.open("wb")
        self._frame = frame
        self._compress = zstandard.ZstdCompressor(3, _loaded(dictionary), write_dict_id=False).compress
        self._offsets = array("Q", [self._file.write(dictionary)])

    def write(self, block: bytes) -> None:
        """Every block but the last must be a whole number of frames."""
        for at in range(0, len(block), self._frame):
            packed = self._compress(block[at : at + self._frame])
            self._offsets.append(self._offsets[-1] + self._file.write(packed))

    def close(self) -> None:
        with self._file:
            self._file.write(self._offsets + array("Q", [len(self._offsets)]))


class Frames:
    def __init__(self, path: Path, frame: int = FRAME) -> None:
        with path.open("rb") as file:
            self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        (count,) = array("Q", self._map[-8:])
        self._frame = frame
        self._offsets = memoryview(self._map)[-8 - 8 * count : -8].cast("Q")
        self._decompress = zstandard.ZstdDecompressor(_loaded(self._map[: self._offsets[0]])).decompress

    def read(self, offset: int, size: int) -> bytes:
        number, at = divmod(offset, self._frame)
        offsets = self._offsets
        if at + size <= self._frame:
            return self._decompress(self._map[offsets[number] : offsets[number + 1]])[at : at + size]
        numbers = range(number, min(len(offsets) - 1, (offset + size - 1) // self._frame + 1))
        frames = [self._decompress(self._map[offsets[number] : offsets[number + 1]]) for number in numbers]
        return b"".join(frames)[at : at + size]

    def close(self) -> None:
        self._offsets.release()
        self._map.close()
