"""Takes long stretches of lower case out of the bytes to parse. A short one costs less where it is."""

from typing import Final, final

from librt.strings import BytesWriter, read_i64_le
from mypy_extensions import i64

from batlz.format.letter_case import CaseBuilder
from batlz.support.copying import copy_into

_SHORTEST: Final = 12
_CASE_BITS: Final = 0x2020_2020_2020_2020  # Every lower-case letter has bit 5 set, and no capital has.


@final
class Unmasker:
    """Takes the parsed bytes of one document, from `position` on. How they are split changes nothing."""

    def __init__(self, case: CaseBuilder, position: i64) -> None:
        self._case = case
        self._position = position
        self._held = b""  # Lower case at the end, which may yet grow long enough.
        self._inside = False

    def feed(self, data: bytes, last: bool) -> bytes:
        data = self._held + data
        out = BytesWriter()
        upper = b""
        index: i64 = 0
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
            index += 1
        if end:
            self._inside = len(out) == end
        self._held = data[size:]
        self._position += size
        if not len(out):
            return data if size == end else data[:size]
        copy_into(out, data, len(out), size)
        return out.getvalue()
