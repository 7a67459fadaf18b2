"""Takes long stretches of lower case out of the sequences to parse. A short one costs less where it is.

So does a mask that changes all the time, or that comes again with its bases, since copies then carry it for
nothing. A document is therefore left as it is for as long as its blocks show such a mask.
"""

# compiled: core

import re
from typing import Final, final

from librt.strings import BytesWriter, read_i64_le
from mypy_extensions import i64

from batlz.format.fasta.letter_case import CaseBuilder
from batlz.support.copying import copy_into

_SHORTEST: Final = 12
_CASE_BITS: Final = 0x2020_2020_2020_2020  # Lower-case letters and ">" have bit 5 set, and no capital has.

_BLOCK: Final = 1 << 16
_FEWEST_STRETCHES: Final = 16  # Fewer in a block tell nothing.
_LEAST_SPACING: Final = 48  # From one stretch to the next, on average.
_MOST_REPEATS: Final = 4
_HEADER: Final = re.compile(rb">[^\r\n]*")
_ONLY_LOWER: Final = bytes([byte if 97 <= byte <= 122 else 32 for byte in range(256)])


@final
class Unmasker:
    """Takes the parsed bytes of one document, from `position` on. How they are split changes nothing."""

    def __init__(self, case: CaseBuilder, position: i64) -> None:
        self._case = case
        self._position = position
        self._held = b""  # The start of a block, or later lower case that may yet grow long enough.
        self._begun = False
        self._caution: i64 = 1
        self._inside = False
        self._in_header = False

    def feed(self, data: bytes, last: bool) -> bytes:
        data = self._held + data
        kept: i64 = 0
        while not self._begun and (kept + _BLOCK <= len(data) or (last and kept < len(data))):
            block = data[kept : kept + _BLOCK]
            # A short block at the end shows too few repeats to outweigh those before it.
            self._begun = (len(block) == _BLOCK or self._caution == 1) and _pays(block, self._caution)
            if not self._begun:
                kept += len(block)
                # Text near the limits should not be treated now one way and now the other.
                self._caution = 2
        self._position += kept
        if self._begun:
            return data[:kept] + self._unmask(data[kept:], last)
        self._held = data[kept:]
        return data[:kept]

    def _unmask(self, data: bytes, last: bool) -> bytes:
        out = BytesWriter()
        upper = b""
        index: i64 = self._skip_header(data, 0) if self._in_header else 0
        end: i64 = len(data)
        size = end
        while index < end:
            while index + 8 <= end and not read_i64_le(data, index) & _CASE_BITS:
                index += 8
            start = index
            while index < end and 97 <= data[index] <= 122:
                index += 1
            if index - start >= _SHORTEST or (self._inside and start == 0 < index):
                upper = upper or data.upper()
                copy_into(out, data, len(out), start)
                copy_into(out, upper, start, index)
                self._case.add(self._position + start, self._position + index)
            elif index == end and not last:
                size = start
            index = self._skip_header(data, index) if index < end and data[index] == 62 else index + 1
        if end:
            self._inside = len(out) == end
        self._held = data[size:]
        self._position += size
        if not len(out):
            return data if size == end else data[:size]
        copy_into(out, data, len(out), size)
        return out.getvalue()

    def _skip_header(self, data: bytes, index: i64) -> i64:
        while index < len(data) and data[index] != 10 and data[index] != 13:
            index += 1
        self._in_header = index == len(data)
        return index


def _pays(block: bytes, caution: i64) -> bool:
    sequences = _HEADER.sub(b"", block)
    stretches = sequences.translate(_ONLY_LOWER).split()
    if len(stretches) < _FEWEST_STRETCHES:
        return True
    if caution * _LEAST_SPACING * len(stretches) > len(sequences):
        return False
    long = [stretch for stretch in stretches if len(stretch) >= _SHORTEST]
    return caution * len(long) <= _MOST_REPEATS * len(set(long))
