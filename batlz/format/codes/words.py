"""Strings of bits inside a page, read 64 at a time. Bits count from the lowest of each byte up.

mypyc has no population count, so `_byte_sums` adds up a word's bits by halves.
"""

# compiled: core

from typing import Final

from librt.strings import BytesWriter, read_u64_le, write_u64_le
from librt.vecs import vec
from mypy_extensions import i64, u8, u64

from batlz.errors import CorruptFileError
from batlz.support.integers import ALL_BITS, BYTE_ONES, BYTE_TOPS, bit_length

# At 8b + k: where the byte b has its one number k.
_IN_BYTE: Final = bytes([[*(i for i in range(8) if n >> (3 + i) & 1), *[0] * 8][n & 7] for n in range(2048)])


def field(data: bytes, start: i64, index: i64, width: i64) -> i64:
    """Return one of the numbers of `width` bits, at most 57, that lie from the byte `start` on."""
    bit = index * width
    word = read_u64_le(data, start + (bit >> 3)) >> u64(bit & 7)
    return i64(word & ((u64(1) << u64(width)) - 1))


def highest_one(data: bytes, start: i64, end: i64) -> i64:
    """Return the last one before the bit `end`. The caller knows that there is one."""
    index = (end - 1) >> 3
    byte: i64 = data[start + index] & ((i64(2) << ((end - 1) & 7)) - 1)
    while byte == 0:
        index -= 1
        byte = data[start + index]
    return 8 * index + bit_length(byte) - 1


def ones_before(data: bytes, start: i64, end: i64) -> i64:
    count: i64 = 0
    for index in range(end >> 6):
        count += i64(_byte_sums(read_u64_le(data, start + 8 * index)) >> 56)
    last = read_u64_le(data, start + 8 * (end >> 6)) & ((u64(1) << u64(end & 63)) - 1)
    return count + i64(_byte_sums(last) >> 56)


def select(data: bytes, start: i64, size: i64, rank: i64, flip: u64) -> i64:
    """Return where, among `size` bits, the one is that has `rank` others before it. ALL_BITS flips them."""
    bit: i64 = 0
    while bit < size:
        word = read_u64_le(data, start + (bit >> 3)) ^ flip
        sums = _byte_sums(word)
        total = i64(sums >> 56)
        if rank < total:
            passed: u64 = ((((u64(rank) * BYTE_ONES) | BYTE_TOPS) - sums) & BYTE_TOPS) >> 7
            shift: u64 = (((passed * BYTE_ONES) & ALL_BITS) >> 56) << 3
            rank -= i64((((sums << 8) & ALL_BITS) >> shift) & 255)
            bit += i64(shift) + _IN_BYTE[8 * i64((word >> shift) & 255) + rank]
            break
        rank -= total
        bit += 64
    if bit >= size:
        raise CorruptFileError("a sequence runs out of bits")
    return bit


def put_fields(out: BytesWriter, numbers: vec[i64], width: i64) -> None:
    """Write the low `width` bits of each number, and fill the last byte with zeros."""
    mask: u64 = (u64(1) << u64(width)) - 1
    pending: u64 = 0
    count: i64 = 0
    for number in numbers:
        bits = u64(number) & mask
        pending |= (bits << u64(count)) & ALL_BITS
        count += width
        if count >= 64:
            write_u64_le(out, pending)
            count -= 64
            pending = bits >> u64(width - count)
    _put_bytes(out, pending, (count + 7) >> 3)


def put_ones(out: BytesWriter, places: vec[i64], size: i64 = 0) -> None:
    """Write bits that are one at these rising places: `size` of them, or else up to the last one."""
    word: u64 = 0
    first: i64 = 0
    for place in places:
        while place >= first + 64:
            write_u64_le(out, word)
            word = 0
            first += 64
        word |= u64(1) << u64(place - first)
        size = max(size, place + 1)
    _put_bytes(out, word, (size - first + 7) >> 3)


def _put_bytes(out: BytesWriter, word: u64, count: i64) -> None:
    for _byte in range(count):
        out.append(u8(word & 255))
        word >>= 8


def _byte_sums(word: u64) -> u64:
    """Byte k of the result counts the ones in bytes 0 to k."""
    word -= (word >> 1) & 0x5555_5555_5555_5555
    word = (word & 0x3333_3333_3333_3333) + ((word >> 2) & 0x3333_3333_3333_3333)
    return (((word + (word >> 4)) & 0x0F0F_0F0F_0F0F_0F0F) * BYTE_ONES) & ALL_BITS
