"""The text so far, for comparing with. Its end is *near*, in a ring in memory. The rest is *far*.

A file with random access can be its own dictionary: far text is read back from the phrases that were
handed out, a block at a time, into a cache of fixed size.
"""

# compiled: fast

from collections.abc import Callable
from io import BytesIO
from typing import Final, final

from librt.strings import read_i64_le
from librt.vecs import vec
from mypy_extensions import i64

from batlz.parse.fast.compare import mirrored, same_after, same_before
from batlz.support.memory import LARGE_PAGE, fault_in_ahead, prefer_large_pages

BLOCK_BITS: Final = 15  # Blocks of 32 KiB: a read back unpacks two pages or so anyway.

_BLOCKS: Final = 2048  # In the cache, which so takes 64 MiB.
_LAST_SLOT: Final = _BLOCKS - 1
_MOST_TOGETHER: Final = 32  # Blocks read ahead at once: a longer read is no quicker for each byte.
# Without a ring only the limiter reads, a few bytes here and there, and from files. So its blocks are short.
_BLOCK_BITS_WITHOUT_RING: Final = 13
_GROWTH: Final = 8  # The ring grows so many times at once, since each time its text is copied.
_FAULTED_AHEAD: Final = 8 << 20  # Bytes of a grown ring. They take a few milliseconds to fill, at least.

Read = Callable[[int, int], bytes]


@final
class History:
    """Position p of the batch being parsed is at ring[p - shift]. No batch wraps round.

    Compiled code indexes only `bytes` at full speed. A BytesIO lends its buffer as `bytes`, and can be
    written in place again once that loan is dropped.
    """

    def __init__(self, origin: i64, start: i64, reach: i64, read: Read, size: i64, most: i64) -> None:
        """The ring's byte 0 is `origin`, and text comes from `start` on.

        It has `size` bytes, and grows to `most` if the text does. Both are rounded up to a power of two.
        """
        self.ring = b""
        self.shift = origin
        self.near = start  # The first position in the ring.
        self.end = start
        self.reach = reach
        self.floor: i64 = 0  # No source may lie before this.
        self.read = read
        self._size = _power_of_two(size)
        self._most = _power_of_two(most)
        self._origin = origin
        self._buffer = _new_buffer(self._size)
        self._faulted = self._size  # How much of the ring needs no `fault_in_ahead`.
        self._bits: i64 = BLOCK_BITS if size else _BLOCK_BITS_WITHOUT_RING
        self._most_together: i64 = _MOST_TOGETHER if size else 1
        self._numbers = vec[i64]([-1] * _BLOCKS)
        self._blocks = [b""] * _BLOCKS

    def add(self, data: bytes | memoryview) -> None:
        while self.end - self._origin + len(data) > self._size < self._most:
            size = min(self._most, _GROWTH * self._size)
            buffer = _new_buffer(size)
            buffer.write(self.ring)
            self._buffer, self._size = buffer, size
        self.ring = b""
        self.shift = self._origin + ((self.end - self._origin) & -self._size)
        self._buffer.seek(self.end - self.shift)
        self.end += self._buffer.write(data)
        self.near = max(self.near, self.end - self._size)
        self.ring = self._buffer.getvalue()
        if self._faulted < min(self._size, self.end - self._origin + _FAULTED_AHEAD):
            start = max(self._faulted, self.end - self._origin) - LARGE_PAGE
            self._faulted = min(self._size, start + LARGE_PAGE + _FAULTED_AHEAD)
            fault_in_ahead(self.ring, max(0, start), self._faulted, self._buffer)

    def pass_over(self, size: i64) -> None:
        """Go on by text that is far from the first, in a history that has no near text."""
        self._numbers[(self.end >> self._bits) & _LAST_SLOT] = -1  # That block may have been cut short.
        self.near = self.end = self.end + size

    def at_hand(self, source: i64) -> bool:
        block = source >> self._bits
        return source >= self.near or self._numbers[block & _LAST_SLOT] == block

    def allows(self, position: i64, link: i64) -> bool:
        source = position - link if link > 0 else -link - position
        return self.floor <= source < position and position - source <= self.reach

    def locate(self, source: i64) -> tuple[bytes, i64]:
        """Return bytes that hold a position, and the position of their first."""
        if source >= self.near:
            return self.ring, self.shift if source >= self.shift else self.shift - self._size
        block = source >> self._bits
        slot = block & _LAST_SLOT
        if self._numbers[slot] != block:
            self._load(block)
        return self._blocks[slot], block << self._bits

    def _load(self, block: i64) -> None:
        """Read on as far as the blocks before this one were read: a long read has the use of two cores."""
        numbers = self._numbers
        count: i64 = 1
        while (
            count < self._most_together
            and (block + count) << self._bits < self.near
            and numbers[(block - count - 1) & _LAST_SLOT] == block - count - 1
            and numbers[(block + count) & _LAST_SLOT] != block + count
        ):
            count += 1
        data = self.read(block << self._bits, (block + count) << self._bits)
        for index in range(count):
            slot = (block + index) & _LAST_SLOT
            self._blocks[slot] = data[index << self._bits : (index + 1) << self._bits]
            numbers[slot] = block + index

    def ahead(self, position: i64, link: i64, limit: i64) -> i64:
        """Return where a copy that is allowed at `position` must end, at `limit` at the latest."""
        if link < 0:
            limit = min(limit, min(-link - self.floor, (self.reach - link) >> 1) + 1)
        while position < limit:
            source = position - link if link > 0 else -link - position
            data, base = self.locate(source)
            if link > 0:
                most = min(limit - position, base + len(data) - source)
                count = same_after(self.ring, position - self.shift, data, source - base, most)
            else:
                most = min(limit - position, source + 1 - self._lowest(source, base))
                count = mirrored(self.ring, position - self.shift, data, source - base, most)
            position += count
            if count < most:
                break
        return position

    def ahead_anywhere(self, position: i64, link: i64, limit: i64) -> i64:
        """The same as `ahead`, for a position that may be far."""
        if position >= self.near:
            return self.ahead(position, link, limit)
        end = position
        while position == end < limit:
            self.ring, self.shift = self.locate(position)
            end = min(limit, self.shift + len(self.ring))
            position = self.ahead(position, link, end)
        return position

    def behind(self, position: i64, link: i64, limit: i64) -> i64:
        """Return how far back, down to `limit`, such a copy can start."""
        limit = max(limit, self.floor + link if link > 0 else (-link >> 1) + 1)
        while position > limit:
            source = position - 1 - link if link > 0 else 1 - link - position
            data, base = self.locate(source)
            if link > 0:
                most = min(position - limit, source + 1 - self._lowest(source, base))
                count = same_before(self.ring, position - self.shift, data, source + 1 - base, most)
            else:
                most = min(position - limit, base + len(data) - source)
                count = mirrored(data, source - base, self.ring, position - 1 - self.shift, most)
            position -= count
            if count < most:
                break
        return position

    def resumption(self, position: i64, link: i64, last: i64, step: i64) -> i64:
        """Return the first position, in steps up to `last`, where 8 bytes at hand match, or -1."""
        source = position - link if link > 0 else -link - position
        if not self.allows(position, link) or not self.at_hand(source):
            return -1
        data, base = self.locate(source)
        ring, shift = self.ring, self.shift
        if link > 0:
            last = min(last, base + len(data) + link - 8)
            while position <= last:
                if read_i64_le(ring, position - shift) == read_i64_le(data, position - link - base):
                    return position
                position += step
        else:
            last = min(last, -link - max(self.floor, self._lowest(source, base)) - 7)
            while position <= last:
                if mirrored(ring, position - shift, data, -link - position - base, 8) == 8:
                    return position
                position += step
        return -1

    def _lowest(self, source: i64, base: i64) -> i64:
        return max(base, self.near) if source >= self.near else base


def _power_of_two(least: i64) -> i64:
    size: i64 = 1
    while size < least:
        size <<= 1
    return size


def _new_buffer(size: i64) -> BytesIO:
    try:
        zeros = bytes(size)
    except MemoryError:
        raise MemoryError(
            f"there is no room for {size >> 20} MiB of text to compare with: "
            f"give a lower window, such as --window {max(1, size >> 24)}M"
        ) from None
    prefer_large_pages(zeros, size)
    return BytesIO(zeros)
