"""FASTA headers as templates and columns of numbers, since names mostly count up or differ in a few fields.

A template is a header with each of its first numbers replaced by 0x0A and a least count of digits, and it
ends with 0x0D. No header has either byte. The k-th numbers of all headers are column k, which holds them as
they are, or as differences from the one before.
"""

# compiled: core

from typing import Final, final

from librt.strings import BytesWriter
from librt.vecs import vec
from mypy_extensions import i64, u8

from batlz.errors import CorruptFileError
from batlz.format.codes.varints import Cursor, fold, put_varint, unfold

COLUMNS: Final = 8

_NUMBER: Final = 10
_END: Final = 13
_MOST_DIGITS: Final = 18
_LARGEST: Final = 999_999_999_999_999_999


def encode_headers(headers: list[bytes], columns: i64) -> tuple[int, list[bytes]]:
    """Use the first `columns`. Return a bit for each that has differences, and the templates and columns."""
    templates = BytesWriter()
    whole, changes = [BytesWriter() for _ in range(COLUMNS)], [BytesWriter() for _ in range(COLUMNS)]
    last, saved_bits = vec[i64]([0] * COLUMNS), vec[i64]([0] * COLUMNS)
    for header in headers:
        index: i64 = 0
        column: i64 = 0
        while index < len(header):
            start = index
            number: i64 = 0
            while column < columns and index < min(i64(len(header)), start + _MOST_DIGITS):
                digit = i64(header[index]) - 48
                if not 0 <= digit <= 9:
                    break
                number = 10 * number + digit
                index += 1
            if index == start:
                templates.append(u8(header[index]))
                index += 1
                continue
            templates.append(_NUMBER)
            templates.append(u8(index - start if header[start] == 48 else 1))
            change = fold(number - last[column])
            put_varint(whole[column], number)
            put_varint(changes[column], change)
            saved_bits[column] += _bits(number) - _bits(change)
            last[column] = number
            column += 1
        templates.append(_END)
    differences, streams = 0, [templates.getvalue()]
    for place in range(COLUMNS):
        # Differences of random numbers are a little shorter too, but less even, and pack no better.
        pays = saved_bits[place] > len(changes[place])
        differences |= int(pays) << place
        streams.append((changes if pays else whole)[place].getvalue())
    return differences, streams


def _bits(number: i64) -> i64:
    bits: i64 = 0
    while number >> bits:
        bits += 1
    return bits


@final
class HeaderDecoder:
    def __init__(self, differences: i64, streams: list[bytes]) -> None:
        self._differences = differences
        self._templates = Cursor(streams[0])
        self._columns = [Cursor(stream) for stream in streams[1:]]
        self._last = vec[i64]([0] * COLUMNS)

    def write_next(self, out: BytesWriter) -> None:
        templates = self._templates
        column: i64 = 0
        while (byte := templates.byte()) != _END:
            if byte != _NUMBER:
                out.append(u8(byte))
                continue
            digits = templates.byte()
            if column == COLUMNS or not 1 <= digits <= _MOST_DIGITS:
                raise CorruptFileError("a header has too many numbers, or an impossible count of digits")
            number = self._columns[column].varint(2 * _LARGEST)
            if self._differences >> column & 1:
                number = self._last[column] + unfold(number)
            if not 0 <= number <= _LARGEST:
                raise CorruptFileError("a number in a header is past its limit")
            self._last[column] = number
            _write_number(out, number, digits)
            column += 1

    def finish(self) -> None:
        for cursor in [self._templates, *self._columns]:
            cursor.finish()


def _write_number(out: BytesWriter, number: i64, digits: i64) -> None:
    if digits > 1 or number > 9:
        _write_number(out, number // 10, digits - 1)
    out.append(u8(48 + number % 10))
