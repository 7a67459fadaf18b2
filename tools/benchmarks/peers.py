"""batlz and the tools that it is measured against, behind one interface.

A peer that has no command of its own is run as `python peers.py NAME write SOURCE TARGET` or
`python peers.py NAME cat FILE`. Each imports its library when it is used, so as not to pay for the others'.
"""

from __future__ import annotations

import mmap
import os
import shutil
import struct
import sys
from bisect import bisect_right
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

Read = Callable[[int, int], bytes]
BLOCK = 1 << 20


class Peer:
    name: str
    reads_whole = True  # Whether reading its whole file is measured.

    def compress(self, source: Path, target: Path) -> None:
        raise NotImplementedError

    def decompress(self, path: Path) -> bytes:
        with self.stream(path) as file:
            return file.read()

    def stream(self, path: Path):
        """Return the text as a binary file object."""
        raise NotImplementedError

    def open(self, path: Path) -> Read | None:
        """Return a function of offset and length, or None if the format has no random access."""
        return None

    def write_command(self, source: Path, target: Path) -> list[object]:
        return [sys.executable, __file__, self.name, "write", source, target]

    def cat_command(self, path: Path) -> list[object]:
        return [sys.executable, __file__, self.name, "cat", path]


class Batlz(Peer):
    def __init__(self, name: str = "batlz", cache_size: int | None = None, **options: int) -> None:
        self.name = name
        self._reading = {} if cache_size is None else {"cache_size": cache_size}
        self._options = options

    def compress(self, source: Path, target: Path) -> None:
        import batlz

        batlz.convert(source, target, force=True, unpack=False, **self._options)

    def decompress(self, path: Path) -> bytes:
        import batlz

        return batlz.decompress(path.read_bytes())

    def open(self, path: Path) -> Read:
        import batlz

        return batlz.open(path, **self._reading).read

    def write_command(self, source: Path, target: Path) -> list[object]:
        flags = [f"-c{value}" if key == "c" else f"--{key}={value}" for key, value in self._options.items()]
        return [sys.executable, "-m", "batlz", "convert", "-qf", "--no-unpack", *flags, source, "-o", target]

    def cat_command(self, path: Path) -> list[object]:
        return [sys.executable, "-m", "batlz", "cat", path]


class SeekableZstd(Peer):
    def __init__(self, frame_kibibytes: int) -> None:
        self.name = f"seekable zstd {frame_kibibytes}K"
        self._frame = frame_kibibytes << 10

    def compress(self, source: Path, target: Path) -> None:
        import pyzstd

        options = {"level_or_option": 3, "max_frame_content_size": self._frame}
        with source.open("rb") as text, pyzstd.SeekableZstdFile(target, "w", **options) as output:
            shutil.copyfileobj(text, output, BLOCK)

    def decompress(self, path: Path) -> bytes:
        import pyzstd

        return pyzstd.decompress(path.read_bytes())

    def stream(self, path: Path):
        import pyzstd

        return pyzstd.SeekableZstdFile(path)

    def open(self, path: Path) -> Read:
        file = self.stream(path)

        def read(offset: int, size: int) -> bytes:
            file.seek(offset)
            return file.read(size)

        return read


class DictionaryFrames(Peer):
    """Frames of 8 KiB at level 3, with one trained dictionary: the quickest way to a short read with zstd."""

    name = "zstd frames with a dictionary"
    reads_whole = False
    _FRAME = 8 << 10
    _DICTIONARY = 110 << 10  # The default of zstd's command.
    _SAMPLES = 1400  # Frames. zstd advises about a hundred times the dictionary's size.

    def compress(self, source: Path, target: Path) -> None:
        import zstandard
        from frames import FrameWriter

        with source.open("rb") as text:
            length = source.stat().st_size
            places = range(0, length, max(self._FRAME, length // self._SAMPLES))
            samples = [os.pread(text.fileno(), self._FRAME, place) for place in places]
            dictionary = b""
            with suppress(zstandard.ZstdError):  # The text is too short to train on.
                dictionary = zstandard.train_dictionary(self._DICTIONARY, samples, level=3).as_bytes()
            with closing(FrameWriter(target, self._FRAME, dictionary)) as output:
                shutil.copyfileobj(text, output, BLOCK)

    def open(self, path: Path) -> Read:
        from frames import Frames

        return Frames(path, self._FRAME).read


class Bgzip(Peer):
    """Through htslib, with an index of blocks beside the file, as `bgzip --index` keeps one."""

    name = "bgzip"

    def compress(self, source: Path, target: Path) -> None:
        import pysam

        pysam.tabix_compress(str(source), str(target), force=True)
        index, offset, position = [], 0, 0
        with target.open("rb") as file:
            while header := file.read(18):
                index += [offset, position]
                block = header + file.read(struct.unpack_from("<H", header, 16)[0] + 1 - len(header))
                offset += len(block)
                position += int.from_bytes(block[-4:], "little")
        target.with_suffix(".blocks").write_bytes(struct.pack(f"<{len(index)}Q", *index))

    def stream(self, path: Path):
        import gzip

        return gzip.open(path)

    def open(self, path: Path) -> Read:
        import pysam

        index = memoryview(path.with_suffix(".blocks").read_bytes()).cast("Q")
        offsets, positions = index[::2], index[1::2]
        file = pysam.BGZFile(str(path), "rb")

        def read(offset: int, size: int) -> bytes:
            block = bisect_right(positions, offset) - 1
            file.seek(offsets[block] << 16 | offset - positions[block])
            return file.read(size)

        return read


class LongZstd(Peer):
    """Level 3 with long-distance matching, written on one thread by the zstandard package."""

    name = "zstd --long"

    def __init__(self, window_log: int = 31) -> None:
        self._window_log = window_log

    def compress(self, source: Path, target: Path) -> None:
        import zstandard

        options = {"window_log": self._window_log, "enable_ldm": True}
        parameters = zstandard.ZstdCompressionParameters.from_level(3, **options)
        with source.open("rb") as text, target.open("wb") as output:
            compressor = zstandard.ZstdCompressor(compression_params=parameters)
            compressor.copy_stream(text, output, size=source.stat().st_size, read_size=BLOCK)

    def _decompressor(self):
        import zstandard

        return zstandard.ZstdDecompressor(max_window_size=1 << self._window_log)

    def decompress(self, path: Path) -> bytes:
        return self._decompressor().decompress(path.read_bytes())

    def stream(self, path: Path):
        return self._decompressor().stream_reader(path.open("rb"), read_size=BLOCK)

    def cat_command(self, path: Path) -> list[object]:
        if shutil.which("zstd"):
            return ["zstd", "-qdc", f"--long={self._window_log}", path]
        return super().cat_command(path)

    @staticmethod
    def decoder() -> str:
        """Say what `cat_command` runs."""
        return "the zstd command" if shutil.which("zstd") else "a script that streams through zstandard"


class Xz(Peer):
    name = "xz -9"

    def compress(self, source: Path, target: Path) -> None:
        import lzma

        with source.open("rb") as text, lzma.open(target, "wb", preset=9) as output:
            shutil.copyfileobj(text, output, BLOCK)

    def stream(self, path: Path):
        import lzma

        return lzma.open(path)


class PlainMap(Peer):
    name = "plain mmap"

    def compress(self, source: Path, target: Path) -> None:
        shutil.copyfile(source, target)

    def stream(self, path: Path):
        return path.open("rb")

    def open(self, path: Path) -> Read:
        with path.open("rb") as file:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return lambda offset, size: mapped[offset : offset + size]


def other_peers() -> list[Peer]:
    return [SeekableZstd(4), SeekableZstd(16), SeekableZstd(256), Bgzip(), Xz(), PlainMap()]


def main(name: str, job: str, *paths: str) -> None:
    peers = SeekableZstd(64), LongZstd(), DictionaryFrames(), *other_peers()
    peer = next(peer for peer in peers if peer.name == name)
    if job == "write":
        peer.compress(*map(Path, paths))
    else:
        with peer.stream(Path(paths[0])) as text:
            shutil.copyfileobj(text, sys.stdout.buffer, BLOCK)


if __name__ == "__main__":
    main(*sys.argv[1:])
