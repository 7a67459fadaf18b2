"""A page of explicit bytes that holds bases at two bits each, so that a read unpacks only what it wants.

    page    codec 3  alphabet:varint  size:varint  exceptions  packed(bases)
    exceptions    streams(gaps, lengths, bytes), or nothing if the size is 0

An exception is a stretch of other bytes, such as a header, or one byte again and again, such as N.
"""

# compiled: core

from typing import Final, final

from librt.strings import BytesWriter, read_u32_le, write_u32_le
from librt.vecs import append, vec
from mypy_extensions import i64, u8

from batlz.errors import CorruptFileError
from batlz.format.codes.limits import MAX_PAGE, MAX_PAGE_ITEMS
from batlz.format.codes.packing import UNPACKER, Packer, unpack_streams
from batlz.format.codes.varints import Cursor, put_varint
from batlz.format.pages import Page, Ref, last_at_most
from batlz.support.copying import copy_into

BASES: Final = 3

_ALPHABETS: Final = (b"ACGT", b"ACGU")
# For each alphabet: the four letters of each packed byte, and the code of each letter, or else 4.
_LETTERS: Final = [
    b"".join([bytes([a, b, c, d]) for d in letters for c in letters for b in letters for a in letters])
    for letters in _ALPHABETS
]
_CODES: Final = [
    bytes([(letters + bytes([byte])).find(byte) for byte in range(256)]) for letters in _ALPHABETS
]

_FEWEST_BASES: Final = 8  # Fewer between two exceptions do not pay for an entry.
_FEWEST_REPEATS: Final = 4  # Fewer equal bytes are shorter spelled out than as an entry of their own.
_UNKNOWN_BASE: Final = 78  # The letter N.


@final
class BasesPage(Page):
    """Its parts alternate: bases, an exception, bases, and so on. Part i starts at starts[i].

    origins[i] is its first base, or its first byte among the exceptions' bytes, or ~b for a repeated byte b.
    """

    def __init__(self, data: bytes, ref: Ref) -> None:
        cursor = Cursor(data)
        cursor.byte()
        self._letters = _LETTERS[cursor.varint(len(_ALPHABETS) - 1)]
        if ref.end - ref.start > MAX_PAGE:
            raise CorruptFileError("it has too many bases")
        starts, origins = vec[i64]([ref.start]), vec[i64]([0])
        position = ref.start
        bases: i64 = 0
        self._others = b""
        if exceptions := cursor.take(cursor.varint(MAX_PAGE)):
            streams = unpack_streams(Cursor(exceptions), 3)
            gaps, lengths, others = [Cursor(stream) for stream in streams]
            self._others = streams[2]
            while gaps.remaining():
                gap = gaps.varint(ref.end - position)
                length = lengths.varint(2 * (ref.end - position - gap) + 1)
                if length < 2 or len(starts) > 2 * MAX_PAGE_ITEMS:
                    raise CorruptFileError("an exception is empty, or there are too many")
                origin = ~others.byte() if length & 1 else len(streams[2]) - others.remaining()
                others.take(0 if length & 1 else length >> 1)
                bases += gap
                starts = append(append(starts, position + gap), position + gap + (length >> 1))
                origins = append(append(origins, origin), bases)
                position += gap + (length >> 1)
            lengths.finish()
            others.finish()
        size = (bases + ref.end - position + 3) >> 2
        self._packed = UNPACKER.unpack(cursor.take(cursor.remaining()), size)
        if len(self._packed) != size:
            raise CorruptFileError("it has fewer bases than the index says")
        super().__init__(ref, size + len(self._others) + 16 * len(starts))
        self._starts = append(starts, ref.end)
        self._origins = origins

    def write(self, out: BytesWriter, position: i64, end: i64) -> None:
        """Write a range that lies in the page."""
        starts = self._starts
        part = last_at_most(starts, position, 0, len(starts) - 2)
        while position < end:
            size = min(end, starts[part + 1]) - position
            origin = self._origins[part]
            first = origin + position - starts[part]
            if not part & 1:
                self._write_bases(out, first, size)
            elif origin >= 0:
                copy_into(out, self._others, first, first + size)
            else:
                out.write(bytes([~origin]) * size)
            position += size
            part += 1

    def _write_bases(self, out: BytesWriter, first: i64, count: i64) -> None:
        packed, letters = self._packed, self._letters
        size = len(out) + count
        while first & 3 and len(out) < size:
            out.append(u8(letters[4 * i64(packed[first >> 2]) + (first & 3)]))
            first += 1
        for index in range(first >> 2, (first + size - len(out) + 3) >> 2):
            write_u32_le(out, read_u32_le(letters, 4 * i64(packed[index])))
        out.truncate(size)


def encode_bases(data: bytes, packer: Packer) -> tuple[bytes, bytes]:
    """Return a page up to its bases, and those at four a byte. The first is empty if they do not fit."""
    alphabet = 1 if data.count(b"U", 0, 1024) > data.count(b"T", 0, 1024) else 0
    codes = _CODES[alphabet]
    packed, gaps, lengths, others = BytesWriter(), BytesWriter(), BytesWriter(), BytesWriter()
    position: i64 = 0
    pending: i64 = 0
    shift: i64 = 0
    count: i64 = 0
    while True:
        start = position
        while position < len(data):
            code: i64 = codes[data[position]]
            if code > 3:
                break
            pending |= code << shift
            shift += 2
            if shift == 8:
                packed.append(u8(pending))
                pending = shift = 0
            position += 1
        if position == len(data):
            break
        put_varint(gaps, position - start)
        stop = position + 1
        while stop < len(data) and data[stop] == data[position]:
            stop += 1
        repeated = stop - position >= _FEWEST_REPEATS
        if not repeated:
            stop = _exception_end(data, stop, codes)
        put_varint(lengths, 2 * (stop - position) + (1 if repeated else 0))
        copy_into(others, data, position, position + 1 if repeated else stop)
        position = stop
        count += 1
    if count > MAX_PAGE_ITEMS:
        return b"", b""
    if shift:
        packed.append(u8(pending))
    exceptions = (
        packer.pack_streams([gaps.getvalue(), lengths.getvalue(), others.getvalue()]) if count else b""
    )
    head = BytesWriter()
    head.write(bytes([BASES, alphabet]))
    put_varint(head, len(exceptions))
    return head.getvalue() + exceptions, packed.getvalue()


def _exception_end(data: bytes, end: i64, codes: bytes) -> i64:
    """Go on to where enough bases follow, or what looks like a long repeat of N."""
    position = end
    while position < min(i64(len(data)), end + _FEWEST_BASES):
        if codes[data[position]] > 3:
            if (
                position + 16 < len(data)
                and data[position] == data[position + 8] == data[position + 16] == _UNKNOWN_BASE
            ):
                break
            end = position + 1
        position += 1
    return end
