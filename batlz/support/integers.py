"""Logarithms and bit positions for compiled code, where `int.bit_length` would box its argument."""

# compiled: core

from typing import Final

from mypy_extensions import i64, u64

ALL_BITS: Final = (1 << 64) - 1
# The lowest and the highest bit of each byte of a word, for working on eight bytes at once.
BYTE_ONES: Final = 0x0101_0101_0101_0101
BYTE_TOPS: Final = 0x8080_8080_8080_8080

# Multiplying by a power of two leaves six different top bits for each power.
_DE_BRUIJN: Final = 0x0218_A392_CD3D_5DBF
_POWERS: Final = bytes(sorted(range(64), key=lambda power: ((_DE_BRUIJN << power) & ALL_BITS) >> 58))
_BIT_LENGTHS: Final = bytes([number.bit_length() for number in range(2048)])


def bit_length(number: i64) -> i64:
    bits: i64 = 0
    while number >= 2048:
        number >>= 11
        bits += 11
    return bits + _BIT_LENGTHS[number]


def lowest_one(word: u64) -> i64:
    lowest: u64 = word ^ (word & (word - 1))
    return _POWERS[i64(((lowest * _DE_BRUIJN) & ALL_BITS) >> 58)]


def log2_sixteenths(number: i64) -> i64:
    """Return 16 log2(number) for a positive number, straight between the powers of two."""
    exponent = bit_length(number) - 1
    return 16 * exponent + ((number << 4) >> exponent) - 16
