"""Bases and their complements. Each byte is the complement of its own, so any text comes back exactly."""

# compiled: core

from typing import Final

_FIRST: Final = b"ACRKBDacrkbd"
_SECOND: Final = b"TGYMVHtgymvh"

COMPLEMENTS: Final = bytes.maketrans(_FIRST + _SECOND, _SECOND + _FIRST)


def is_bases(data: bytes) -> bool:
    """Tell from a sample whether most of the bytes are bases."""
    sample = data[:: len(data) // 256 + 1]
    return 4 * len(sample.translate(None, b"ACGTUN")) < len(sample)


def reverse_complement(data: bytes) -> bytes:
    return data[::-1].translate(COMPLEMENTS)
