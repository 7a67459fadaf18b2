"""The CRC-32 of two texts joined, from that of each. zlib can do this, but Python does not expose it."""

from typing import Final

_POLYNOMIAL: Final = 0xEDB88320
_ONE: Final = 1 << 31  # Polynomials are bit-reversed, so x^0 is the top bit.


def joined_checksum(first: int, second: int, second_length: int) -> int:
    power = _ONE >> 8  # Appending a byte multiplies the remainder by x^8.
    while second_length:
        if second_length & 1:
            first = _multiply(first, power)
        power = _multiply(power, power)
        second_length >>= 1
    return first ^ second


def _multiply(left: int, right: int) -> int:
    product = 0
    for bit in range(32):
        if left & (_ONE >> bit):
            product ^= right
        right = (right >> 1) ^ (_POLYNOMIAL if right & 1 else 0)
    return product
