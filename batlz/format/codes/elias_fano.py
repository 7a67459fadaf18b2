"""Elias-Fano sequences: n sorted numbers up to u in about 2 + log2(u / n) bits each, searched as stored.

    lows     the low w bits of each number, where w = floor(log2(u / n)), or 0
    highs    n + (u >> w) bits, in which number i sets bit i + (number >> w)

The count and the last number, u, are stored elsewhere. If u is 0, the sequence takes no bytes. `highs` has
fewer than 3n bits, so a query counts through at most 3n / 64 words. `around` also scans the numbers that
share their high bits with its answer. Decoding all takes constant time a number.

A query checks whatever it reads, so bits that no encoder wrote give CorruptFileError. The data must go on
for 8 bytes after a sequence, since it is read in whole words.
"""

# compiled: core

from typing import Final

from librt.strings import BytesWriter, read_u64_le
from librt.vecs import vec
from mypy_extensions import i64, u64

from batlz.errors import CorruptFileError
from batlz.format.codes.words import field, highest_one, put_fields, put_ones, select
from batlz.support.integers import ALL_BITS, bit_length, lowest_one

# Where the lows and the highs start, in bytes; the count; the last number; and w.
Sequence = tuple[i64, i64, i64, i64, i64]

_NONE: Final = -1


def low_width(count: i64, last: i64) -> i64:
    return i64(0) if last < 2 * count else bit_length(last // count) - 1


def size_in_bits(count: i64, last: i64) -> i64:
    """Return the size without the padding of both parts to whole bytes."""
    if last == 0:
        return 0
    width = low_width(count, last)
    return count * (width + 1) + (last >> width)


def encode(out: BytesWriter, numbers: vec[i64]) -> None:
    """Write at least one number. They are sorted, and below 2^57."""
    count = len(numbers)
    last = numbers[count - 1]
    if last:
        width = low_width(count, last)
        put_fields(out, numbers, width)
        put_ones(out, vec[i64]([index + (numbers[index] >> width) for index in range(count)]))


def sequence_at(start: i64, count: i64, last: i64) -> Sequence:
    width: i64 = low_width(count, last) if last else i64(0)
    return start, start + ((count * width + 7) >> 3), count, last, width


def end_of(sequence: Sequence) -> i64:
    """Return the byte after the sequence."""
    _lows, highs, count, last, width = sequence
    return highs + ((count + (last >> width) + 7) >> 3) if last else highs


def item(data: bytes, sequence: Sequence, index: i64) -> i64:
    _lows, highs, count, last, width = sequence
    if last == 0:
        return 0
    return _number(data, sequence, index, select(data, highs, count + (last >> width), index, 0))


def pair(data: bytes, sequence: Sequence, index: i64) -> tuple[i64, i64]:
    """Return a number and the next one, which is -1 after the last."""
    _lows, highs, count, last, width = sequence
    if last == 0:
        return i64(0), i64(0) if index + 1 < count else i64(_NONE)
    bit = select(data, highs, count + (last >> width), index, 0)
    number = _number(data, sequence, index, bit)
    return number, _following(data, sequence, index + 1, bit + 1, number)


def around(data: bytes, sequence: Sequence, target: i64) -> tuple[i64, i64, i64]:
    """Return the index of the last number that is at most `target`, that number, and the next one or -1."""
    lows, highs, count, last, width = sequence
    if last == 0:
        return count - 1, 0, _NONE
    size = count + (last >> width)
    high = min(target, last) >> width
    # The numbers with these high bits come after as many zeros.
    bit: i64 = select(data, highs, size, high - 1, ALL_BITS) + 1 if high else i64(0)
    found = bit - high
    after = bit
    index = found
    previous: i64 = 0
    while index < count and bit < size and (data[highs + (bit >> 3)] >> (bit & 7)) & 1:
        number = (high << width) | field(data, lows, index, width)
        if number < previous:
            raise _falling()
        previous = number
        index += 1
        bit += 1
        if number <= target:
            found, after = index, bit
    if not 0 < found <= count:
        raise CorruptFileError("a sequence starts too high, or has too many numbers")
    number = _number(data, sequence, found - 1, highest_one(data, highs, after))
    return found - 1, number, _following(data, sequence, found, after, number)


def decode(data: bytes, sequence: Sequence) -> vec[i64]:
    """Return all the numbers, and check all the bits."""
    lows, highs, count, last, width = sequence
    numbers = vec[i64]([0] * count)
    if last == 0:
        return numbers
    size = count + (last >> width)
    index: i64 = 0
    previous: i64 = 0
    for first in range(0, size, 64):
        word = read_u64_le(data, highs + (first >> 3))
        if size - first < 64:
            word &= (u64(1) << u64(size - first)) - 1
        while word:
            if index == count:
                raise CorruptFileError("a sequence has too many numbers")
            number = ((first + lowest_one(word) - index) << width) | field(data, lows, index, width)
            if number < previous:
                raise _falling()
            numbers[index] = previous = number
            index += 1
            word &= word - 1
    if index < count or previous != last:
        raise CorruptFileError("a sequence runs out of bits, or does not end at its last number")
    return numbers


def _number(data: bytes, sequence: Sequence, index: i64, bit: i64) -> i64:
    lows, _highs, count, last, width = sequence
    number = ((bit - index) << width) | field(data, lows, index, width)
    if number > last or (number < last and index + 1 == count):
        raise CorruptFileError("a sequence does not end at its last number")
    return number


def _following(data: bytes, sequence: Sequence, index: i64, bit: i64, previous: i64) -> i64:
    """Return number `index`, whose bit is the first one from `bit` on."""
    _lows, highs, count, last, width = sequence
    if index == count:
        return _NONE
    size = count + (last >> width)
    while bit < size:
        word = read_u64_le(data, highs + (bit >> 3)) >> u64(bit & 7)
        if word:
            bit += lowest_one(word)
            break
        bit += 56
    if bit >= size:
        raise CorruptFileError("a sequence runs out of bits")
    number = _number(data, sequence, index, bit)
    if number < previous:
        raise _falling()
    return number


def _falling() -> CorruptFileError:
    return CorruptFileError("a sequence falls")
