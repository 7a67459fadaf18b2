"""batlz and the tools that it is measured against, behind one interface."""

from __future__ import annotations

import gzip
import lzma
import mmap
import shutil
import struct
from bisect import bisect_right
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pysam
import pyzstd
import zstandard

import batlz

Read = Callable[[int, int], bytes]
BLOCK = 1 << 20


class Peer:
    name: str

    def compress(self, source: Path, target: Path) -> None:
        raise NotImplementedError

    def decompress(self, path: Path) -> bytes:
        raise NotImplementedError

    def open(self, path: Path) -> Read | None:
        """Return a function of offset and length, or None if the format has no random access."""
        return None


class Batlz(Peer):
    def __init__(self, name: str = "batlz", cache_size: int | None = None, **options: Any) -> None:
        self.name = name
        self._reading = {} if cache_size is None else {"cache_size": cache_size}
        self._options = options

    def compress(self, source: Path, target: Path) -> None:
        batlz.convert(source, target, force=True, unpack=False, **self._options)

    def decompress(self, path: Path) -> bytes:
        return batlz.decompress(path.read_bytes())

    def open(self, path: Path) -> Read:
        return batlz.open(path, **self._reading).read


class SeekableZstd(Peer):
    def __init__(self, frame_kibibytes: int) -> None:
        self.name = f"seekable zstd {frame_kibibytes}K"
        self._frame = frame_kibibytes << 10

    def compress(self, source: Path, target: Path) -> None:
        options = {"level_or_option": 3, "max_frame_content_size": self._frame}
        with source.open("rb") as text, pyzstd.SeekableZstdFile(target, "w", **options) as output:
            shutil.copyfileobj(text, output, BLOCK)

    def decompress(self, path: Path) -> bytes:
        return pyzstd.decompress(path.read_bytes())

    def open(self, path: Path) -> Read:
        file = pyzstd.SeekableZstdFile(path)

        def read(offset: int, size: int) -> bytes:
            file.seek(offset)
            return file.read(size)

        return read


class Bgzip(Peer):
    """Through htslib, with an index of blocks beside the file, as `bgzip --index` keeps one."""

    name = "bgzip"

    def compress(self, source: Path, target: Path) -> None:
        pysam.tabix_compress(str(source), str(target), force=True)
        data = target.read_bytes()
        index, offset, position = [], 0, 0
        while offset < len(data):
            index += [offset, position]
            offset += struct.unpack_from("<H", data, offset + 16)[0] + 1
            position += struct.unpack_from("<I", data, offset - 4)[0]
        target.with_suffix(".blocks").write_bytes(struct.pack(f"<{len(index)}Q", *index))

    def decompress(self, path: Path) -> bytes:
        with gzip.open(path) as file:
            return file.read()

    def open(self, path: Path) -> Read:
        index = memoryview(path.with_suffix(".blocks").read_bytes()).cast("Q")
        offsets, positions = index[::2], index[1::2]
        file = pysam.BGZFile(str(path), "rb")

        def read(offset: int, size: int) -> bytes:
            block = bisect_right(positions, offset) - 1
            file.seek(offsets[block] << 16 | offset - positions[block])
            return file.read(size)

        return read


class LongZstd(Peer):
    name = "zstd --long"

    def compress(self, source: Path, target: Path) -> None:
        parameters = zstandard.ZstdCompressionParameters.from_level(3, window_log=30, enable_ldm=True)
        with source.open("rb") as text, target.open("wb") as output:
            compressor = zstandard.ZstdCompressor(compression_params=parameters)
            compressor.copy_stream(text, output, size=source.stat().st_size, read_size=BLOCK)

    def decompress(self, path: Path) -> bytes:
        return zstandard.ZstdDecompressor(max_window_size=1 << 30).decompress(path.read_bytes())


class Xz(Peer):
    name = "xz -9"

    def compress(self, source: Path, target: Path) -> None:
        with source.open("rb") as text, lzma.open(target, "wb", preset=9) as output:
            shutil.copyfileobj(text, output, BLOCK)

    def decompress(self, path: Path) -> bytes:
        return lzma.decompress(path.read_bytes())


class PlainMap(Peer):
    name = "plain mmap"

    def compress(self, source: Path, target: Path) -> None:
        shutil.copyfile(source, target)

    def decompress(self, path: Path) -> bytes:
        return path.read_bytes()

    def open(self, path: Path) -> Read:
        with path.open("rb") as file:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return lambda offset, size: mapped[offset : offset + size]
