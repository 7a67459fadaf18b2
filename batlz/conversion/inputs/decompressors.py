"""Decompressors for one frame each, all with the interface of lzma's, whose calls give bounded output."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Final, Protocol

import zstandard
from zlib_ng import zlib_ng

_ZSTD_MAGIC: Final = b"\x28\xb5\x2f\xfd"
_ZSTD_BLOCK: Final = 128 << 10  # The most that a block holds.
_ZSTD_REPEAT: Final = 1  # The kind of block that is one byte, whatever its size says.
_ZSTD_BUFFER: Final = 8 << 20  # Each time that it is full, the library takes the GIL back.
_NO_MORE_BLOCKS: Final = 1 << 62


class Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def needs_input(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int) -> bytes: ...


def xz() -> Decompressor:
    import lzma  # Some builds of Python lack it, as they may lack bz2.

    return lzma.LZMADecompressor(lzma.FORMAT_XZ)


def bzip2() -> Decompressor:
    import bz2

    return bz2.BZ2Decompressor()


def gzip() -> Decompressor:
    """`decompressobj` would take the GIL back each time that it doubles its buffer, from 16 KiB up."""
    return zlib_ng._ZlibDecompressor(31)  # type: ignore[no-untyped-call]


def gzip_members(data: bytes, most: int) -> Iterator[bytes]:
    """Unpack many small members, without taking the GIL back for each."""
    reader_of: Any = zlib_ng._GzipReader
    reader = reader_of(data)
    while output := reader.read(most):
        yield output


class Zstd:
    """The library has no limit on a call's output, and a kilobyte can hold 32 MiB. So this counts blocks."""

    def __init__(self) -> None:
        context = zstandard.ZstdDecompressor(max_window_size=1 << 31)
        self._inner = context.decompressobj(_ZSTD_BUFFER, read_across_frames=False)
        self._held = b""
        self._next_block: int | None = None  # Where its header starts in the held bytes.
        self.eof = False
        self.needs_input = True
        self.unused_data = b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        held = self._held = self._held + data
        at = self._next_block
        if at is None:
            if len(held) <= len(_ZSTD_MAGIC):
                return b""
            # Any other frame is one to skip, or is damaged.
            at = zstd_header_size(held[4]) if held.startswith(_ZSTD_MAGIC) else _NO_MORE_BLOCKS
        while at + 3 <= len(held) and max_length > 0:
            size, is_last = zstd_block(held[at : at + 3])
            at = _NO_MORE_BLOCKS if is_last else at + size
            max_length -= _ZSTD_BLOCK
        fed = min(at, len(held))
        output = self._inner.decompress(held[:fed])
        self._held, self._next_block = held[fed:], at - fed
        self.needs_input = at + 3 > len(held)
        if self._inner.eof:
            self.eof, self.unused_data = True, self._inner.unused_data + self._held
        return output


def zstd_block(header: bytes | bytearray) -> tuple[int, bool]:
    """Return a block's stored size, with its header of 3 bytes, and whether it is the last of its frame."""
    fields = int.from_bytes(header, "little")
    return 3 + (1 if fields >> 1 & 3 == _ZSTD_REPEAT else fields >> 3), bool(fields & 1)


def zstd_header_size(descriptor: int) -> int:
    """The magic number and the descriptor, then the window, the dictionary and the size that it announces."""
    single = descriptor >> 5 & 1
    return 5 + (1 - single) + (0, 1, 2, 4)[descriptor & 3] + (single, 2, 4, 8)[descriptor >> 6]
