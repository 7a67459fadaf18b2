"""Numbers as a one-byte symbol for their magnitude and raw bits for the rest.

A number below 16 is its own symbol. Above that, each power of two has four symbols, which fix the
number's top three bits. zstd's entropy coder then packs the symbols, and the raw bits, which it could
not shrink, stay out of its way.
"""

# compiled: core

from typing import Final, final

from librt.strings import BytesWriter, read_i64_le
from mypy_extensions import i64, u8

from batlz.errors import CorruptFileError
from batlz.support.integers import bit_length

# The symbol of the numbers just under 2^56. One 64-bit read holds all the raw bits of these.
_LAST_SYMBOL: Final = 16 + 4 * 52 - 1


@final
class BitWriter:
    def __init__(self) -> None:
        self._bytes = BytesWriter()
        self._pending: i64 = 0
        self._count: i64 = 0

    def put(self, symbols: BytesWriter, number: i64) -> None:
        """Write a number below 2^56: its symbol to `symbols`, and its raw bits here."""
        if number < 16:
            symbols.append(u8(number))
            return
        width = bit_length(number) - 3
        symbols.append(u8(4 + 4 * width + (number >> width)))
        self._pending |= (number & ((i64(1) << width) - 1)) << self._count
        self._count += width
        while self._count >= 8:
            self._bytes.append(u8(self._pending & 255))
            self._pending >>= 8
            self._count -= 8

    def finish(self) -> bytes:
        if self._count:
            self._bytes.append(u8(self._pending))
        return self._bytes.getvalue()


@final
class BitReader:
    def __init__(self, raw: bytes) -> None:
        self._raw = raw + bytes(8)
        self._size: i64 = 8 * len(raw)
        self._position: i64 = 0

    def get(self, symbol: i64) -> i64:
        if symbol < 16:
            return symbol
        width = (symbol >> 2) - 2
        position = self._position
        if symbol > _LAST_SYMBOL or position + width > self._size:
            raise CorruptFileError("a number is too large, or its bits are missing")
        self._position = position + width
        raw = (read_i64_le(self._raw, position >> 3) >> (position & 7)) & ((i64(1) << width) - 1)
        return ((4 + (symbol & 3)) << width) | raw

    def exhausted(self) -> bool:
        return self._size - self._position < 8
