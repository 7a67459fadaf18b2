"""Cuts compressed data into pieces that can be unpacked apart, where its format shows their ends.

That holds for bgzip, for zstd in several frames, for bzip2 in several streams and for xz in several blocks.
A cutter judges nothing: from where it finds no further cut, all goes to one decompressor as the rest.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Final

from batlz.conversion.inputs import compressed, xz_blocks
from batlz.conversion.inputs.decompressors import zstd_block, zstd_header_size
from batlz.errors import BatlzError

# All in compressed bytes.
_PIECE: Final = 1 << 20  # Small frames are gathered to this, beside which a job's own cost is nothing.
_LONGEST_FRAME: Final = 16 << 20  # So much is held in vain for a file of one frame.
_LONGEST_BZIP2: Final = 4 << 20  # Parallel tools write streams of under 1 MB, and searching is slow.

_BZIP2_STREAM: Final = re.compile(rb"BZh[1-9]1AY&SY")  # By chance, once in 10**23 bytes.
_LONGEST_SIGNATURE: Final = 18
_ZSTD_CHECKSUM_FLAG: Final = 4


class Cutter:
    """This one finds no cut. An error of reading is kept for the end of the rest, where it belongs."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._held = bytearray()
        self._error: Exception | None = None

    def cut(self) -> bytes | None:
        """Return the next piece, or None if only the rest is left."""
        at = 0
        while at < _PIECE and (following := self._next_frame(at)):
            at = following
        return self._take(at) if at else None

    def rest(self) -> Iterator[bytes]:
        if self._held:
            yield self._take(len(self._held))
        if self._error:
            raise self._error
        yield from self._chunks

    def _next_frame(self, at: int) -> int:
        """Return where the frame after the one at `at` starts, or 0 if none is seen."""
        return 0

    def _has(self, size: int) -> bool:
        try:
            while len(self._held) < size and not self._error and (chunk := next(self._chunks, b"")):
                self._held += chunk
        except Exception as error:
            self._error = error
        return len(self._held) >= size

    def _signature(self, at: int) -> bytes:
        self._has(at + _LONGEST_SIGNATURE)
        return bytes(self._held[at : at + _LONGEST_SIGNATURE])

    def _take(self, size: int) -> bytes:
        with memoryview(self._held) as view:
            piece = bytes(view[:size])
        del self._held[:size]
        return piece


class _BgzfCutter(Cutter):
    def _next_frame(self, at: int) -> int:
        end = at + 1 + int.from_bytes(self._signature(at)[16:18], "little")
        return end if compressed.is_bgzf(self._signature(end)) else 0


class _ZstdCutter(Cutter):
    def _next_frame(self, at: int) -> int:
        start, limit = self._signature(at), at + _LONGEST_FRAME
        if len(start) < _LONGEST_SIGNATURE:
            return 0
        if compressed.after_skippable(start[:8]):
            at += compressed.after_skippable(start[:8])
        else:
            at, is_last = at + zstd_header_size(start[4]), False
            while not is_last:
                if at > limit or not self._has(at + 3):
                    return 0
                size, is_last = zstd_block(self._held[at : at + 3])
                at += size
            at += 4 if start[4] & _ZSTD_CHECKSUM_FLAG else 0
        return at if at <= limit and compressed.ZSTD.signature.match(self._signature(at)) else 0


class _Bzip2Cutter(Cutter):
    def _next_frame(self, at: int) -> int:
        self._has(at + _LONGEST_BZIP2)
        found = _BZIP2_STREAM.search(self._held, at + 1, at + _LONGEST_BZIP2)
        return found.start() if found else 0


class _XzCutter(Cutter):
    def __init__(self, chunks: Iterator[bytes], runs: list[xz_blocks.Run]) -> None:
        super().__init__(chunks)
        self._runs = iter(runs)
        self._position = 0  # In the file, of the held bytes.

    def cut(self) -> bytes | None:
        run = next(self._runs, None)
        if run is None:
            return None
        start, end = run.start - self._position, run.end - self._position
        if not self._has(end):
            self._error = self._error or BatlzError("the xz data is cut short")
            self._held.clear()
            return None
        self._position = run.end
        return run.as_stream(memoryview(self._take(end))[start:])


def cutter_for(codec: compressed.Codec, head: bytes, chunks: Iterator[bytes], path: str | None) -> Cutter:
    """The index of xz is at the end, so it is cut only in a file that has a `path`."""
    if codec is compressed.XZ:
        return _XzCutter(chunks, xz_blocks.runs_of(path, _PIECE) if path else [])
    if codec is compressed.GZIP:
        return _BgzfCutter(chunks) if compressed.is_bgzf(head) else Cutter(chunks)
    return _ZstdCutter(chunks) if codec is compressed.ZSTD else _Bzip2Cutter(chunks)
