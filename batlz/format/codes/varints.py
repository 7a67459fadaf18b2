"""Unsigned numbers below 2^63 in seven bits a byte, the low bits first (LEB128)."""

# compiled: core

from typing import final

from librt.strings import BytesWriter
from mypy_extensions import i64, u8

from batlz.errors import CorruptFileError


def put_varint(out: BytesWriter, number: i64) -> None:
    while number >= 128:
        out.append(u8(128 | (number & 127)))
        number >>= 7
    out.append(u8(number))


def fold(number: i64) -> i64:
    """Map 0, -1, 1, -2, ... to 0, 1, 2, 3, ..."""
    return 2 * number if number >= 0 else -2 * number - 1


def unfold(number: i64) -> i64:
    return -(number >> 1) - 1 if number & 1 else number >> 1


@final
class Cursor:
    """Reads fields in order, and refuses to pass the end."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position: i64 = 0

    def byte(self) -> i64:
        if self._position >= len(self._data):
            raise CorruptFileError("a field is cut short")
        self._position += 1
        return self._data[self._position - 1]

    def varint(self, most: i64) -> i64:
        number: i64 = 0
        shift: i64 = 0
        while shift < 63:
            byte = self.byte()
            number |= (byte & 127) << shift
            if byte < 128:
                if number > most:
                    raise CorruptFileError(f"a field is {number}, and can be at most {most}")
                return number
            shift += 7
        raise CorruptFileError("a number has more than 63 bits")

    def take(self, size: i64) -> bytes:
        if size > self.remaining():
            raise CorruptFileError("a field is cut short")
        self._position += size
        return self._data[self._position - size : self._position]

    def remaining(self) -> i64:
        return len(self._data) - self._position

    def finish(self) -> None:
        if self.remaining():
            raise CorruptFileError("bytes are left over after the last field")
