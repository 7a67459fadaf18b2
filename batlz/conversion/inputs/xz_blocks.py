"""The blocks of an xz file. lzma unpacks only whole streams, so a run of blocks is dressed as one.

stream = header, block..., index, footer, zeros      The index has two sizes for each block, and the
file   = stream...                                   footer has the size of the index.
"""

from __future__ import annotations

import os
import re
from typing import IO, Final, NamedTuple
from zlib import crc32

_EDGE: Final = 12  # The size of a header, and of a footer.
_NUMBER: Final = re.compile(rb"[\x80-\xff]{0,8}[\0-\x7f]")
_LONGEST_BLOCK: Final = 48 << 20  # In compressed bytes, which are held. Text gives 30 MB with `xz -9 -T0`.
_LONGEST_PADDING: Final = 1 << 16  # In bytes. It fills up a block of a tape.
_LONGEST_INDEX: Final = 4 << 20  # In bytes, for half a million blocks.

Sizes = tuple[int, int]  # Of a block without its padding, and of its content.


class Run(NamedTuple):
    """Blocks from `start` in the file. The last run of a stream has its `end` at the next stream."""

    start: int
    end: int
    header: bytes
    blocks: list[Sizes]

    def as_stream(self, data: memoryview) -> bytes:
        """`data` is what lies between `start` and `end`."""
        return b"".join((self.header, data[: _stored_size(self.blocks)], _ending(self.header, self.blocks)))


def runs_of(path: str, size: int) -> list[Run]:
    """Return runs of at least about `size` bytes, or none if the file is not plainly several sound blocks."""
    runs: list[Run] = []
    try:
        with open(path, "rb") as file:
            end = file.seek(0, os.SEEK_END)
            while end:
                stream = _stream_before(file, end)
                runs += reversed(_divided(stream, size))
                end = stream.start - _EDGE
    except (OSError, ValueError):
        return []
    return runs[::-1] if len(runs) > 1 else []


def _stream_before(file: IO[bytes], end: int) -> Run:
    footer_end = end
    while (footer := _read(file, footer_end - _EDGE, _EDGE)).endswith(bytes(4)):
        if end - footer_end > _LONGEST_PADDING:
            break
        footer_end -= 4
    index_size = 4 * (int.from_bytes(footer[4:8], "little") + 1)
    if index_size > _LONGEST_INDEX:
        raise ValueError("there is no footer")
    index_start = footer_end - _EDGE - index_size
    index = _read(file, index_start, index_size)
    count, *numbers = map(_value, _NUMBER.findall(index[1:]))
    blocks = list(zip(numbers[: 2 * count : 2], numbers[1 : 2 * count : 2], strict=True))
    start = index_start - _stored_size(blocks)
    header = _read(file, start - _EDGE, _EDGE)
    # Making the index and the footer again checks all their fields, and both checksums.
    if _ending(header, blocks) != index + footer or any(size > _LONGEST_BLOCK for size, _ in blocks):
        raise ValueError("the index is damaged, or a block is too long to hold")
    return Run(start, end, header, blocks)


def _divided(stream: Run, size: int) -> list[Run]:
    runs = []
    start = end = stream.start
    first = 0
    for count, block in enumerate(stream.blocks[:-1], 1):
        end += _stored_size([block])
        if end - start >= size:
            runs.append(Run(start, end, stream.header, stream.blocks[first:count]))
            start, first = end, count
    return [*runs, Run(start, stream.end, stream.header, stream.blocks[first:])]


def _ending(header: bytes, blocks: list[Sizes]) -> bytes:
    """Return the index and the footer of a stream."""
    index = b"\0" + b"".join(map(_number, [len(blocks), *(size for block in blocks for size in block)]))
    index += bytes(-len(index) % 4)
    fields = (len(index) // 4).to_bytes(4, "little") + header[6:8]
    return index + _checksum(index) + _checksum(fields) + fields + b"YZ"


def _stored_size(blocks: list[Sizes]) -> int:
    return sum(size + -size % 4 for size, _ in blocks)


def _checksum(data: bytes) -> bytes:
    return crc32(data).to_bytes(4, "little")


def _number(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _number(value >> 7)


def _value(number: bytes) -> int:
    return sum((byte & 0x7F) << 7 * place for place, byte in enumerate(number))


def _read(file: IO[bytes], start: int, size: int) -> bytes:
    if start < 0:
        raise ValueError("a size leads out of the file")
    file.seek(start)
    return file.read(size)
