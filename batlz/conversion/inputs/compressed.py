"""gzip, bgzip, zstd, xz and bzip2, recognised by content and unpacked frame after frame.

The standard library's file classes pass over a damaged later frame as if it were trailing garbage, which
would give a shorter output. So this drives the decompressors itself, and accepts only zeros between frames.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Final, NamedTuple

import zstandard

from batlz.conversion.inputs import decompressors
from batlz.conversion.inputs.decompressors import Decompressor
from batlz.conversion.inputs.feed import Feed
from batlz.errors import BatlzError
from batlz.format.container import MAGIC
from batlz.support.binary import READ_SIZE

_BGZF_END: Final = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_SKIPPABLE: Final = re.compile(rb"[\x50-\x5f]\x2a\x4d\x18")
_FIRST_STEP: Final = 1 << 15
SIGNATURE_SIZE: Final = len(_BGZF_END)  # Enough to know any frame by.


class TrailingBytesError(BatlzError):
    """All frames so far were whole, and what follows them is none."""


class _CutShortError(BatlzError):
    pass


class Codec(NamedTuple):
    name: str
    signature: re.Pattern[bytes]
    suffixes: tuple[bytes, ...]
    tar_suffixes: tuple[bytes, ...]
    start: Callable[[], Decompressor]


GZIP: Final = Codec(
    "gzip", re.compile(rb"\x1f\x8b(\x08|\Z)"), (b".gz", b".bgz", b".bgzf"), (b".tgz",), decompressors.gzip
)
ZSTD: Final = Codec(
    "zstd",
    re.compile(rb"\x28\xb5\x2f\xfd|" + _SKIPPABLE.pattern),
    (b".zst", b".zstd"),
    (b".tzst", b".tzstd"),
    decompressors.Zstd,
)
XZ: Final = Codec("xz", re.compile(rb"\xfd7zXZ"), (b".xz",), (b".txz",), decompressors.xz)
BZIP2: Final = Codec(
    "bzip2",
    re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90|[1AY&S]{0,5}\Z)"),
    (b".bz2", b".bz"),
    (b".tbz2", b".tbz", b".tb2"),
    decompressors.bzip2,
)
CODECS: Final = (GZIP, ZSTD, XZ, BZIP2)

# The compressed formats that batlz does not unpack.
_OTHERS: Final = {
    "lz4": rb"\x04\x22\x4d\x18|\x02\x21\x4c\x18",
    "lzma": rb"\x5d\0\0..(?:\xff{8}|.{5}\0\0\0)\0",
    "lzip": rb"LZIP[\0\x01]",
    "lzop": rb"\x89LZO\0",
    "compress": rb"\x1f\x9d[\x09-\x10\x89-\x90]",
    "snappy": rb"\xff\x06\0\0(?:sNaPpY|S2sTwO)",
    "lrzip": rb"LRZI\0",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "rar": rb"Rar!\x1a\x07",
    "cab": rb"MSCF\0\0\0\0",
    "xar": rb"xar!\0\x1c",
    "rpm": rb"\xed\xab\xee\xdb",
    "deb": rb"!<arch>\ndebian-binary",
}
_OTHER_SIGNATURES: Final = {name: re.compile(pattern, re.DOTALL) for name, pattern in _OTHERS.items()}
_ANY_CODEC: Final = re.compile(b"|".join(codec.signature.pattern for codec in CODECS))
_ANY_FORMAT: Final = re.compile(
    b"|".join([_ANY_CODEC.pattern, rb"PK\x03\x04", MAGIC, *_OTHERS.values()]), re.DOTALL
)
SUFFIXES: Final = {suffix for codec in CODECS for suffix in codec.suffixes + codec.tar_suffixes} | {b".zip"}

is_compressed: Final = _ANY_FORMAT.match


def recognise(head: bytes) -> Codec | None:
    if not _ANY_CODEC.match(head) or _is_lz4(head):
        return None
    return next(codec for codec in CODECS if codec.signature.match(head))


def other_format(head: bytes, name: bytes) -> str | None:
    """Name the compressed format of a file that `recognise` does not know. Brotli has no signature."""
    if name.lower().endswith(b".br") and not head.isascii():
        return "brotli"
    if not is_compressed(head):
        return None
    if _is_lz4(head):
        return "lz4"
    return next((kind for kind, signature in _OTHER_SIGNATURES.items() if signature.match(head)), None)


def after_skippable(head: bytes) -> int:
    """Return where the skippable frames at the start end, as far as `head` shows. That may lie beyond it."""
    at = 0
    while _SKIPPABLE.match(head, at):
        at += 8 + int.from_bytes(head[at + 4 : at + 8], "little")
    return at


def _is_lz4(head: bytes) -> bool:
    return bool(_OTHER_SIGNATURES["lz4"].match(head, after_skippable(head)))


def is_disguised(name: bytes) -> bool:
    """Tell whether a compressed file's name is that of another kind: BAM is gzip inside, and docx is zip."""
    suffix = os.path.splitext(name)[1].lower()
    return suffix[1:2].isalpha() and suffix.partition(b"-")[0] not in SUFFIXES  # As in a.gz-20240131.


def is_named_so(name: bytes) -> bool:
    """Tell whether a name ends as that of a file does which `unpack` takes."""
    return unpacked_name(name) != name


def unpacked_name(name: bytes) -> bytes:
    """Name the content as gunzip does: a.txt for a.txt.gz, and a.tar for a.tgz."""
    stem, dot, suffix = name.rpartition(b".")
    if stem[-1:] not in (b"", b"/"):
        for codec in CODECS:
            if dot + suffix.lower() in codec.suffixes:
                return stem
            if dot + suffix.lower() in codec.tar_suffixes:
                return stem + b".tar"
    return name


def window_size(codec: Codec, head: bytes) -> int:
    """Estimate from the first frame how many bytes a decompressor keeps, where that may be much."""
    if codec is ZSTD:
        with suppress(zstandard.ZstdError):
            return zstandard.get_frame_parameters(head[after_skippable(head) :][:SIGNATURE_SIZE]).window_size
    elif codec is XZ and (found := re.search(rb"\x21\x01([\0-\x28])", head[12:64])):  # The filter LZMA2.
        return (2 + found[1][0] % 2) << (found[1][0] // 2 + 11)
    return 0


def unpack(codec: Codec, head: bytes, chunks: Iterable[bytes], most: int = READ_SIZE) -> Iterator[bytes]:
    """Yield the content of chunks that start with `head`, in pieces of up to about `most` bytes."""
    return filter(None, steps(codec, head, chunks, most))


def steps(codec: Codec, head: bytes, chunks: Iterable[bytes], most: int) -> Iterator[bytes]:
    """The same, but a step may give no bytes. It takes at most one chunk, unless chunks are tiny."""
    feed = Feed(chunks)
    in_bgzf, ends_bgzf = is_bgzf(head), False
    while start := feed.peek(SIGNATURE_SIZE):
        yield b""
        if not start[0]:
            feed.put_back(len(feed.some(_FIRST_STEP).lstrip(b"\0")))
            continue
        if not codec.signature.match(start):
            raise TrailingBytesError(f"the {codec.name} data is damaged or cut short after a whole frame")
        in_bgzf = in_bgzf and is_bgzf(start)
        ends_bgzf = start == _BGZF_END
        yield from _frame(codec, feed, most)
    if in_bgzf and not ends_bgzf:
        raise BatlzError("the bgzip data is cut short: it lacks the end-of-file block")


def piece_steps(codec: Codec, piece: bytes, most: int) -> Iterator[bytes]:
    """The same for whole frames that others follow."""
    given = 0
    if codec is GZIP:
        with suppress(Exception):  # The slower way then finds what comes before the damage, and names it.
            for output in decompressors.gzip_members(piece, most):
                given += len(output)
                yield output
            return
    try:
        for output in steps(codec, b"", [piece], most):
            yield output[given:]
            given = max(0, given - len(output))
    except _CutShortError:
        raise BatlzError(f"the {codec.name} data is damaged (a frame runs into the next)") from None


def is_bgzf(head: bytes) -> bool:
    return head[:4] == _BGZF_END[:4] and head[12:14] == b"BC"


def _frame(codec: Codec, feed: Feed, most: int) -> Iterator[bytes]:
    decompressor = codec.start()
    step = _FIRST_STEP  # What follows a frame's end is copied, so small frames get small steps.
    while not decompressor.eof:
        data = b""
        if decompressor.needs_input:
            if not (data := feed.some(step)):
                raise _CutShortError(f"the {codec.name} data is cut short")
            step = min(4 * step, most)
        try:
            output = decompressor.decompress(data, most)
        except MemoryError:
            raise
        except Exception as error:  # Each library has its own kind, and bz2 uses OSError.
            raise BatlzError(f"the {codec.name} data is damaged ({error})") from None
        yield output
    feed.put_back(len(decompressor.unused_data))
