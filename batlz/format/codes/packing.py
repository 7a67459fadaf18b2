"""How the content of a page is compressed.

    packed    codec:u8  body        0: the bytes as they are; 1: a zstd frame; 2: one with a dictionary
    streams   size:varint x n  packed        n byte strings, joined

Each stream gets its own zstd block, and so its own Huffman table, yet one call unpacks them all.
"""

# compiled: core

from functools import partial
from typing import Any, Final, cast, final

import zstandard
from librt.strings import BytesWriter
from mypy_extensions import i64

from batlz.errors import CorruptFileError
from batlz.format.codes.limits import MAX_PAGE
from batlz.format.codes.varints import Cursor, put_varint
from batlz.support.helper import HELPER

RAW: Final = 0
ZSTD: Final = 1
ZSTD_WITH_DICTIONARY: Final = 2

NO_MATCHES: Final = 0  # In place of a zstd level: next to no search, so that only Huffman coding is left.

_OWN_BLOCK: Final = 64  # A shorter stream would not pay for a table.

_content_size: Final = zstandard.frame_content_size

# A zstandard that is linked to the system's libzstd, as conda's is, lacks the calls that take many frames.
_FEATURES: Final = cast(Any, zstandard).backend_features


@final
class Packer:
    """Not for use by two threads at once."""

    def __init__(self, level: int, dictionary: bytes = b"") -> None:
        shared = zstandard.ZstdCompressionDict(dictionary) if dictionary else None
        if shared is not None:
            shared.precompute_compress(level=level)
        self._codec = bytes([ZSTD_WITH_DICTIONARY if dictionary else ZSTD])
        self._level = level
        self._dictionary = shared
        self._compressor = self._new_compressor()

    def pack(self, data: bytes) -> bytes:
        return self._smaller(data, self._compressor.compress(data))

    def pack_all(self, contents: list[bytes], threads: int = 1) -> list[bytes]:
        """Pack strings, none of them empty, in up to `threads` shares. Other threads may run meanwhile."""
        share = max(1, -(-len(contents) // threads))
        jobs = [
            HELPER.start(partial(self._pack_share, None, contents[start : start + share]), repeatable=True)
            for start in range(share, len(contents), share)
        ]
        packed = self._pack_share(self._compressor, contents[:share])
        for job in jobs:
            packed += job.result()
        return packed

    def pack_streams(self, streams: list[bytes]) -> bytes:
        head = BytesWriter()
        joined = b"".join(streams)
        compressor = self._compressor.compressobj(size=len(joined))
        parts: list[bytes] = []
        left = len(joined)
        for stream in streams:
            put_varint(head, len(stream))
            if stream:
                left -= len(stream)
                parts.append(compressor.compress(stream))
                if len(stream) >= _OWN_BLOCK and left:
                    parts.append(compressor.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
        parts.append(compressor.flush())
        return head.getvalue() + self._smaller(joined, b"".join(parts))

    def _new_compressor(self) -> zstandard.ZstdCompressor:
        if self._level != NO_MATCHES:
            return zstandard.ZstdCompressor(
                self._level,
                dict_data=self._dictionary,
                write_checksum=False,
                write_content_size=True,
                write_dict_id=False,
            )
        parameters = zstandard.ZstdCompressionParameters(
            strategy=zstandard.STRATEGY_FAST, min_match=7, hash_log=6, write_content_size=1
        )
        return zstandard.ZstdCompressor(compression_params=parameters)

    def _pack_share(self, compressor: zstandard.ZstdCompressor | None, contents: list[bytes]) -> list[bytes]:
        compressor = compressor or self._new_compressor()
        if not contents or "multi_compress_to_buffer" not in _FEATURES:
            return [self._smaller(data, compressor.compress(data)) for data in contents]
        # zstd's own threads are never used: it crashes where none can start.
        frames = compressor.multi_compress_to_buffer(cast(Any, contents), threads=0)
        return [self._smaller(data, frames[index].tobytes()) for index, data in enumerate(contents)]

    def _smaller(self, data: bytes, frame: bytes) -> bytes:
        return self._codec + frame if len(frame) < len(data) else b"\0" + data


@final
class Unpacker:
    """Any number of threads may share one: zstd releases the GIL, so each call borrows a context."""

    def __init__(self, dictionary: bytes = b"") -> None:
        self._codec = ZSTD_WITH_DICTIONARY if dictionary else ZSTD
        self._dictionary = zstandard.ZstdCompressionDict(dictionary) if dictionary else None
        # The first context digests the dictionary, which two threads must not do at once.
        self._idle: list[zstandard.ZstdDecompressor] = []
        try:
            self._idle.append(self._borrow())
        except zstandard.ZstdError as error:
            raise _refusal(error) from None

    def unpack(self, packed: bytes, most: i64) -> bytes:
        """Return the content. If it would be longer than `most`, nothing is allocated for it."""
        if not packed or packed[0] not in (RAW, self._codec):
            raise CorruptFileError("its codec is unknown, or lacks its dictionary")
        body = packed[1:]
        try:
            size = len(body) if packed[0] == RAW else _content_size(body)
            if not 0 <= size <= int(most) or (size == 0 and packed[0] != RAW):
                raise CorruptFileError(f"it unpacks to {size} bytes, where at most {most} are expected")
            if packed[0] == RAW:
                return body
            context = self._borrow()
            content = _one_frame(context, body)
        except zstandard.ZstdError as error:
            raise _refusal(error) from None
        self._idle.append(context)
        return content

    def unpack_all(self, frames: list[Any], sizes: list[int]) -> Any:
        """Return a sequence of buffers for zstd frames of known sizes, or None if any is not as expected."""
        context = self._borrow()
        try:
            if [_content_size(frame) for frame in frames] != sizes:
                return None
            contents: Any
            if "multi_decompress_to_buffer" in _FEATURES:
                contents = context.multi_decompress_to_buffer(frames, threads=0)
            else:
                contents = [memoryview(_one_frame(context, frame)) for frame in frames]
        except (zstandard.ZstdError, ValueError):
            return None
        self._idle.append(context)
        return contents

    def _borrow(self) -> zstandard.ZstdDecompressor:
        try:
            return self._idle.pop()
        except IndexError:
            return zstandard.ZstdDecompressor(dict_data=self._dictionary)


UNPACKER: Final = Unpacker()


def _refusal(error: Exception) -> Exception:
    """zstandard has one class of error, for a bad frame and for a lack of memory alike."""
    if "not enough memory" in str(error):
        return MemoryError(str(error))
    return CorruptFileError(f"zstd refuses it ({error})")


def _one_frame(context: zstandard.ZstdDecompressor, frame: Any) -> bytes:
    """No limit on the size, no reading across frames, no extra data: both flags' defaults are to change."""
    return context.decompress(frame, 0, False, False)


def unpack_streams(cursor: Cursor, count: i64) -> list[bytes]:
    """Read `count` streams that take up the rest of the cursor."""
    sizes: list[int] = []
    for _ in range(count):
        sizes.append(cursor.varint(MAX_PAGE))
    content = Cursor(UNPACKER.unpack(cursor.take(cursor.remaining()), min(sum(sizes), MAX_PAGE)))
    return [content.take(size) for size in sizes]
