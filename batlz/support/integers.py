"""Integer logarithms for compiled code, where `int.bit_length` would box its argument."""

from typing import Final

from mypy_extensions import i64

_BIT_LENGTHS: Final = bytes([number.bit_length() for number in range(2048)])


def bit_length(number: i64) -> i64:
    bits: i64 = 0
    while number >= 2048:
        number >>= 11
        bits += 11
    return bits + _BIT_LENGTHS[number]


def log2_sixteenths(number: i64) -> i64:
    """Return 16 log2(number) for a positive number, straight between the powers of two."""
    exponent = bit_length(number) - 1
    return 16 * exponent + ((number << 4) >> exponent) - 16
