"""gzip, bgzip, zstd, xz and bzip2, recognised by content and unpacked frame after frame.

The standard library's file classes pass over a damaged later frame as if it were trailing garbage, which
would give a shorter output. So this drives the decompressors itself, and accepts only zeros between frames.
"""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any, Final, NamedTuple

import zstandard

from batlz.errors import BatlzError
from batlz.support.binary import READ_SIZE

_BGZF_END: Final = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


class Codec(NamedTuple):
    name: str
    signature: re.Pattern[bytes]
    suffixes: tuple[bytes, ...]
    start: Callable[[], Any]
    # The input for one call. zstd's has no limit on its output, and one kilobyte can hold 32 MiB.
    step: int = 1 << 15


def _xz() -> Any:
    import lzma  # Some builds of Python lack it, as they may lack bz2.

    return lzma.LZMADecompressor(lzma.FORMAT_XZ)


def _bzip2() -> Any:
    import bz2

    return bz2.BZ2Decompressor()


def _zstd() -> Any:
    return zstandard.ZstdDecompressor(max_window_size=1 << 31).decompressobj()


_CODECS: Final = (
    Codec(
        "gzip", re.compile(rb"\x1f\x8b(\x08|\Z)"), (b".gz", b".bgz", b".bgzf"), lambda: zlib.decompressobj(31)
    ),
    Codec(
        "zstd", re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"), (b".zst", b".zstd"), _zstd, 1 << 10
    ),
    Codec("xz", re.compile(rb"\xfd7zXZ"), (b".xz",), _xz),
    Codec("bzip2", re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90|[1AY&S]{0,5}\Z)"), (b".bz2",), _bzip2),
)


def recognise(head: bytes) -> Codec | None:
    return next((codec for codec in _CODECS if codec.signature.match(head)), None)


def unpacked_name(codec: Codec, name: bytes) -> bytes:
    stem, dot, suffix = name.rpartition(b".")
    return stem if dot + suffix.lower() in codec.suffixes and stem[-1:] not in (b"", b"/") else name


def unpack(codec: Codec, head: bytes, chunks: Iterator[bytes]) -> Iterator[bytes]:
    decompressor = None
    tail = b""
    in_bgzf = _is_bgzf(head)
    for chunk in chunks:
        tail = (tail + chunk[-len(_BGZF_END) :])[-len(_BGZF_END) :]
        for start in range(0, len(chunk), codec.step):
            data = chunk[start : start + codec.step]
            while data := data if decompressor else data.lstrip(b"\0"):
                if decompressor is None:
                    decompressor = codec.start()
                    in_bgzf = in_bgzf and (len(data) < 14 or _is_bgzf(data))
                yield from _feed(codec, decompressor, data)
                if not decompressor.eof:
                    break
                data, decompressor = decompressor.unused_data, None
    if decompressor:
        raise BatlzError(f"the {codec.name} data is cut short")
    if in_bgzf and tail != _BGZF_END:
        raise BatlzError("the bgzip data is cut short: it lacks the end-of-file block")


def _feed(codec: Codec, decompressor: Any, data: bytes) -> Iterator[bytes]:
    try:
        if hasattr(decompressor, "needs_input"):
            yield decompressor.decompress(data, READ_SIZE)
            while not (decompressor.eof or decompressor.needs_input):
                yield decompressor.decompress(b"", READ_SIZE)
        else:
            yield decompressor.decompress(data)
    except MemoryError:
        raise
    except Exception as error:  # Each library has its own kind, and bz2 uses OSError.
        raise BatlzError(f"the {codec.name} data is damaged ({error})") from None


def _is_bgzf(head: bytes) -> bool:
    return head[:4] == _BGZF_END[:4] and head[12:14] == b"BC"
