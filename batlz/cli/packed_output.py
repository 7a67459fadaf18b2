"""An output that is compressed if its name says so, as `x.fa.gz` does."""

from __future__ import annotations

import os
import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Final, Protocol

from zlib_ng import zlib_ng

from batlz.support.permissions import readers_of_input
from batlz.writing.path_output import open_output

# The text in a block of BGZF. Even if it does not shrink, the block then stays within 64 KiB.
_BLOCK_TEXT: Final = 0xFF00
# A gzip header with one extra field, "BC", of two bytes. They follow, and hold the block's size less 1.
_BLOCK_HEADER: Final = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
_UNWRITTEN_FORMATS: Final = (".7z", ".br", ".lz", ".lz4", ".lzma", ".zip")


class _Compressor(Protocol):
    def compress(self, data: bytes, /) -> bytes: ...
    def flush(self) -> bytes: ...


class _Bgzf:
    """gzip in small blocks, as bgzip writes it. Any gzip reads that, and samtools can also index it."""

    def __init__(self) -> None:
        self._rest = b""

    def compress(self, data: bytes) -> bytes:
        text = self._rest + data
        whole = len(text) - len(text) % _BLOCK_TEXT
        self._rest = text[whole:]
        return b"".join(_block(text[at : at + _BLOCK_TEXT]) for at in range(0, whole, _BLOCK_TEXT))

    def flush(self) -> bytes:
        """An empty block marks the end."""
        return (_block(self._rest) if self._rest else b"") + _block(b"")


def _block(text: bytes) -> bytes:
    deflater = zlib_ng.compressobj(wbits=-zlib_ng.MAX_WBITS)
    rest = deflater.compress(text) + deflater.flush() + struct.pack("<II", zlib_ng.crc32(text), len(text))
    return _BLOCK_HEADER + struct.pack("<H", len(_BLOCK_HEADER) + 2 + len(rest) - 1) + rest


@contextmanager
def packed_output(path: str, force: bool, source: str) -> Iterator[Callable[[bytes], object]]:
    """The file appears whole, or is left as it was. It is no more readable than `source`."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix == ".batlz":
        from batlz.settings import Options
        from batlz.writing.draft import Draft
        from batlz.writing.writer import Writer

        with Writer(Draft(path, "w" if force else "x", Options(), None, [source])) as writer:
            yield writer.write
        return
    if suffix in _UNWRITTEN_FORMATS:
        warnings.warn(f"{path} will be plain text: batlz does not write {suffix}", stacklevel=1)
    compressor = _compressor(suffix)
    output = open_output(path, not force, readers_of_input([source]))
    try:
        yield lambda data: output.write(compressor.compress(data) if compressor else data)
        if compressor:
            output.write(compressor.flush())
        output.commit()
    except BaseException:
        output.abort()
        raise


def _compressor(suffix: str) -> _Compressor | None:
    if suffix in (".gz", ".bgz", ".bgzf"):
        return _Bgzf()
    if suffix == ".bz2":
        import bz2

        return bz2.BZ2Compressor()
    if suffix == ".xz":
        import lzma

        return lzma.LZMACompressor()
    if suffix in (".zst", ".zstd"):
        import zstandard

        return zstandard.ZstdCompressor(level=3, write_checksum=True).compressobj()
    return None
