"""Needles: strings of one length, which are looked for together.

`find` samples the data. An occurrence of 12 bytes has 7 substrings of 6 bytes, its *grams*, so it is enough
to look up the gram at every 7th byte. That takes O(n / stride) steps, however many needles there are.
"""

# compiled: search

from collections.abc import Iterable
from typing import Final, final

from librt.strings import read_u64_le
from librt.vecs import vec
from mypy_extensions import i32, i64, u64

from batlz.support.integers import ALL_BITS, bit_length

LONGEST: Final = 60  # In bytes. A word has a bit for each place at which a boundary can cut a needle.

_SAME: Final = bytes(range(256))
_LOWER: Final = _SAME.lower()
_CASE_BITS: Final = 0x2020_2020_2020_2020
_MULTIPLIER: Final = 0x1E37_79B9_7F4A_7C15
_LONGEST_STRIDE: Final = 24  # In bytes. Memory delivers the data no faster, and the table would grow.
_MANY: Final = 16  # So many needles would share short grams with too much of any text.
_COMMON: Final = frozenset(b"\0\t etaoinsr0")
_TRIED_PIECES: Final = 16


@final
class Needles:
    """With `fold`, ASCII letters match in either case.

    Bit j of places[b] is set if some needle has the byte b at index j, and for every j from `size` up.
    """

    def __init__(self, strings: Iterable[bytes], fold: bool) -> None:
        self.strings: list[bytes] = sorted({string.lower() if fold else string for string in strings})
        self.fold = fold
        size: i64 = len(self.strings[0])
        self.size = size
        self._spelling = _LOWER if fold else _SAME
        self._joined = b"".join(self.strings)
        self._is_one_byte = len(self._joined) == 1 and not fold
        self._probes = vec[i32]([_rarest_index(string) for string in self.strings])
        places = vec[i64]([i64(-1) << size] * 256)
        for index in range(i64(len(self._joined))):
            places[self._joined[index]] |= i64(1) << (index % size)
        for byte in range(i64(256)):
            places[byte] = places[self._spelling[byte]]
        self.places = places

        gram = _gram_size(size, len(self.strings))
        self._stride = min(size - gram + 1, i64(_LONGEST_STRIDE))
        self._gram_bits: u64 = u64(ALL_BITS) >> u64(64 - 8 * gram)
        self._case_bits: u64 = u64(_CASE_BITS) if fold else u64(0)
        # Entry 1 + offset * count + number is the gram at an offset of a needle. Those of one slot are
        # chained from the largest offset down, so that the first to match is the leftmost.
        count: i64 = len(self.strings)
        bits = max(i64(12), min(i64(22), bit_length(count * self._stride) + 6))
        self._shift = u64(64 - bits)
        self._slots = vec[i32]([0] * (i64(1) << bits))
        self._chain = vec[i32]([0] * (count * self._stride + 1))
        for entry in range(count * self._stride):
            word = _word(self._joined, entry % count * size + entry // count)
            slot = _slot(word, self._case_bits, self._gram_bits, self._shift)
            self._chain[entry + 1] = self._slots[slot]
            self._slots[slot] = i32(entry + 1)

    def find(self, data: bytes, start: i64, end: i64) -> i64:
        """Return where the first needle within start..end-1 begins, or -1."""
        if self._is_one_byte:
            return data.find(self._joined, start, end)
        slots, stride = self._slots, self._stride
        case_bits, gram_bits, shift = self._case_bits, self._gram_bits, self._shift
        last = end - self.size
        sample = start + stride - 1
        while sample < last + stride:
            entry = i64(slots[_slot(_word(data, sample), case_bits, gram_bits, shift)])
            if entry:
                found = self._first_of(entry, data, sample, last)
                if found >= 0:
                    return found
            sample += stride
        return -1

    def _first_of(self, entry: i64, data: bytes, sample: i64, last: i64) -> i64:
        joined, spelling, size = self._joined, self._spelling, self.size
        count = len(self._probes)
        while entry:
            offset = entry - 1 if count == 1 else (entry - 1) // count
            number = entry - 1 - offset * count
            start, probe = sample - offset, i64(self._probes[number])
            if start <= last and spelling[data[start + probe]] == joined[number * size + probe]:
                index: i64 = 0
                while index < size and spelling[data[start + index]] == joined[number * size + index]:
                    index += 1
                if index == size:
                    return start
            entry = i64(self._chain[entry])
        return -1


def needles_for(strings: list[bytes], fold: bool) -> Needles:
    """Return a piece of each string, as long as the shortest allows. No string may be empty."""
    size = min(LONGEST, min([len(string) for string in strings]))
    return Needles([_rarest_piece(string, size) for string in strings], fold)


def _rarest_piece(string: bytes, size: int) -> bytes:
    """A guess: the piece with the most different bytes, where common ones count half."""
    step = (len(string) - size) // _TRIED_PIECES + 1
    pieces = [string[start : start + size] for start in range(0, len(string) - size + 1, step)]
    scores = [len(set(piece)) + len(set(piece) - _COMMON) for piece in pieces]
    return pieces[scores.index(max(scores))]


def _rarest_index(string: bytes) -> i32:
    """This byte is compared first, so that a needle such as 0000001 fails at once in a stretch of zeros."""
    counts = [string.count(byte) for byte in string]
    return i32(counts.index(min(counts)))


def _gram_size(size: i64, count: i64) -> i64:
    """A longer gram is met less often by chance, but makes the stride shorter."""
    if size <= 2 or size >= 16 or count >= _MANY:
        return min(size, i64(8))
    return size // 2 + 1 if size < 8 else size // 2


def _slot(word: u64, case_bits: u64, gram_bits: u64, shift: u64) -> i64:
    return i64(((((word | case_bits) & gram_bits) * _MULTIPLIER) & ALL_BITS) >> shift)


def _word(data: bytes, position: i64) -> u64:
    if position + 8 <= len(data):
        return read_u64_le(data, position)
    return read_u64_le(data[position:] + bytes(8), 0)
