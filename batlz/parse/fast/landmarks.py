"""Landmarks: places of the text that their content picks, so that text which comes again has them again.

They are to a parallel parse what anchors are to a serial one. Anchors lie only in new text, which is known
after the parse. Landmarks lie everywhere, about 450 bytes apart, and need no parse, so any range of the
text can be searched for them alone. No file stores them.

A landmark has a *key*, which is a hash of the bytes around it, and a *place*. That is four times the
position of its middle, which may lie between two bytes, plus one if its bases were read backward.
"""

# compiled: fast

from collections.abc import Iterable
from typing import Any, Final, final

from librt.strings import read_u64_be, read_u64_le
from librt.vecs import append, vec
from mypy_extensions import i64, u8, u64

from batlz.parse.fast.hashes import LONG_CONTEXT
from batlz.parse.fast.landmark_index import KEEPS_FIRST, LandmarkTable
from batlz.support.integers import ALL_BITS, BYTE_ONES, BYTE_TOPS, lowest_one
from batlz.support.strands import is_bases

# In text one place in 128 qualifies, by seven bits of a mix of four nearby bytes.
_MIX_BITS: Final = 0x7F7F_7F7F_7F7F_7F7F
_QUALIFYING: Final = 0x5B5B_5B5B_5B5B_5B5B  # Any value does but 0, which runs of zeros would have.
# After a landmark so many bytes are passed over, which spares most of the work. But amid short repeats, as in
# a log, few landmarks cover what tells one line from the others, so there must be more of them.
_SKIP: Final = 320
_SKIP_IN_REPEATS: Final = 32
_MIXER: Final = 0x1E37_79B9_7F4A_7C15

# In DNA a landmark lies in each CATG, which reads alike on both strands and is in all genomes about once in
# 256 bases. One key covers the 32 bases around it, and finds any relative. Another covers all from the last
# CATG to this one, and finds the first genome with the same mutations there, which is most likely an
# ancestor.
_FLANK: Final = 16
_LEAST_GAP: Final = 32  # Bases. Closer ones are in a tandem repeat, or tell nothing new.
_BASE_BITS: Final = 0x0606_0606_0606_0606  # They tell A, C, G and T apart, in either case.
_COMPLEMENTING: Final = 0x0404_0404_0404_0404
_ALL_A: Final = 0
_ALL_C: Final = 0x0202_0202_0202_0202
_ALL_T: Final = 0x0404_0404_0404_0404
_ALL_G: Final = 0x0606_0606_0606_0606

# Hints. Between two of one long match may lie others, whose text has come again elsewhere since.
_NEARBY: Final = 16
_VERSION_LINK: Final = (
    4 << 20
)  # Bytes. A shorter link that comes again is more likely a period of short matches.
_LINK_SLOTS: Final = 256


@final
class Landmarks:
    """Those of one segment, whose start is position 0 here.

    `earlier` has for each the place where its key was last, or ~k to ask the index about the k-th new key.
    """

    def __init__(self) -> None:
        self.places = vec[i64]()
        self.earlier = vec[i64]()
        self._keys = vec[i64]()  # Each, and its first place.
        self._table = LandmarkTable(1 << 40)
        self._end: i64 = 0

    def add(self, text: bytes, size: i64) -> None:
        """Take the next `size` bytes of the segment, from `text`. No landmark crosses their end."""
        if is_bases(text):
            found = _in_bases(text, size)
            for index in range(0, len(found), 2):
                self._table.touch(found[index])
            for index in range(0, len(found), 2):
                self._enter(found[index], found[index + 1])
        else:
            self._add_text(text, size - LONG_CONTEXT - 8)
        self._end += size

    def distinct(self) -> vec[i64]:
        """Return each key and the place that it leads to, in the order in which the keys were new."""
        pairs = vec[i64](capacity=len(self._keys))
        for index in range(0, len(self._keys), 2):
            key = self._keys[index]
            place = self._keys[index + 1] if key & KEEPS_FIRST else self._table.exchange(key, 0)
            pairs = append(append(pairs, key), place)
        return pairs

    def _add_text(self, text: bytes, end: i64) -> None:
        last: i64 = 0
        index = _next_in_text(text, 0, end)
        while index < end:
            distance = self._enter(_key(text, index, index + LONG_CONTEXT, ALL_BITS), 4 * index)
            index = _next_in_text(text, index + (_SKIP if distance in (0, last) else _SKIP_IN_REPEATS), end)
            last = distance

    def _enter(self, key: i64, place: i64) -> i64:
        """Return how many places back the key was last, or 0."""
        place += 4 * self._end
        number = len(self._keys) >> 1
        # The first place of a key may lie before the segment, so the table has only the number of such a one.
        earlier = self._table.exchange(key, number if key & KEEPS_FIRST else place)
        self.places = append(self.places, place)
        if earlier < 0:
            self.earlier = append(self.earlier, ~number)
            self._keys = append(append(self._keys, key), place)
            return 0
        self.earlier = append(self.earlier, ~earlier if key & KEEPS_FIRST else earlier)
        return place - earlier


@final
class Hints:
    """The positions of the landmarks that came before, in order, and the links that lead to there."""

    def __init__(self) -> None:
        self.positions = vec[i64]()
        self.links = vec[i64]()
        self.landmarks: i64 = 0
        self.confirmed = vec[u8]()  # For each, whether a hint nearby has its link, so that the match is long.
        self.explained: i64 = 0  # How many landmarks lie in such matches.

    def add(self, start: i64, places: Iterable[Any], earlier: Iterable[Any], found: Iterable[Any]) -> None:
        """Take a segment's `Landmarks`. `found` has the place in the text before it of each key, or -1."""
        before, outside = vec[i64](earlier), vec[i64](found)
        self.landmarks += len(before)
        explained_to: i64 = 0
        latest = vec[i64]([0] * _LINK_SLOTS)  # By a hash of its link, the number of a hint.
        for index, place in enumerate(vec[i64](places)):
            here = 4 * start + place
            there = 4 * start + before[index] if before[index] >= 0 else outside[~before[index]]
            if 0 <= there < here:
                link = (here - there) >> 2 if (here ^ there) & 1 == 0 else 1 - ((here + there) >> 2)
                number, slot = len(self.links), (link ^ (link >> 8)) & (_LINK_SLOTS - 1)
                self.positions = append(self.positions, here >> 2)
                self.links = append(self.links, link)
                self.confirmed = append(self.confirmed, 0)
                other, latest[slot] = latest[slot], number
                if 0 < number - other <= _NEARBY and self.links[other] == link:
                    if number - other == 1 or link > _VERSION_LINK:
                        self.explained += number - max(other, explained_to)
                        explained_to = number
                    self.confirmed[other] = self.confirmed[number] = 1


def _next_in_text(text: bytes, index: i64, end: i64) -> i64:
    """Return the first place from `index` on that qualifies. It is `end` or more if there is none."""
    while index < end:
        # Each byte of this word mixes the bytes at four offsets from one of eight places.
        mix: u64 = (
            read_u64_le(text, index)
            ^ ((read_u64_le(text, index + 2) & 0x3F3F_3F3F_3F3F_3F3F) << 2)
            ^ ((read_u64_le(text, index + 5) & 0x0F0F_0F0F_0F0F_0F0F) << 4)
            ^ ((read_u64_le(text, index + 9) & 0x1F1F_1F1F_1F1F_1F1F) << 3)
        )
        zeros = _zero_bytes((mix ^ _QUALIFYING) & _MIX_BITS)
        if zeros:
            return index + (lowest_one(zeros) >> 3)
        index += 8
    return index


def _in_bases(text: bytes, size: i64) -> vec[i64]:
    found = vec[i64]()
    last: i64 = -1
    for index in range(_FLANK, size - _FLANK - 8, 8):
        # A byte of this is zero where the middle of a CATG lies.
        differences: u64 = _BASE_BITS & (
            (read_u64_le(text, index - 2) ^ _ALL_C)
            | (read_u64_le(text, index - 1) ^ _ALL_A)
            | (read_u64_le(text, index) ^ _ALL_T)
            | (read_u64_le(text, index + 1) ^ _ALL_G)
        )
        zeros = _zero_bytes(differences)
        if zeros:
            middle = index + (lowest_one(zeros) >> 3)
            if last < 0 or middle - last >= _LEAST_GAP:
                if last >= 0:
                    found = _with_bases(found, text, last, middle)
                    found[len(found) - 2] |= KEEPS_FIRST
                found = _with_bases(found, text, middle - _FLANK, middle + _FLANK)
                last = middle
    return found


def _zero_bytes(word: u64) -> u64:
    """Return a word with the top bit of each byte that is zero."""
    return ((((word | BYTE_TOPS) - BYTE_ONES) | word) & BYTE_TOPS) ^ BYTE_TOPS


def _with_bases(found: vec[i64], text: bytes, start: i64, end: i64) -> vec[i64]:
    """Add the landmark of some bases, read on the strand where they start with the lower word."""
    forward: u64 = read_u64_le(text, start) & _BASE_BITS
    backward: u64 = (read_u64_be(text, end - 8) & _BASE_BITS) ^ _COMPLEMENTING
    if forward <= backward:
        return append(append(found, _key(text, start, end, _BASE_BITS)), 2 * (start + end))
    mixed: u64 = 0
    for index in range(end, start + 8, -8):
        mixed = _mixed(mixed, (read_u64_be(text, index - 8) & _BASE_BITS) ^ _COMPLEMENTING)
    mixed = _mixed(mixed, (read_u64_be(text, start) & _BASE_BITS) ^ _COMPLEMENTING)
    return append(append(found, _finished(mixed)), 2 * (start + end) + 1)


def _key(text: bytes, start: i64, end: i64, bits: u64) -> i64:
    """Hash some `bits` of each word of a range. The last word may overlap the one before it."""
    mixed: u64 = 0
    for index in range(start, end - 8, 8):
        mixed = _mixed(mixed, read_u64_le(text, index) & bits)
    return _finished(_mixed(mixed, read_u64_le(text, end - 8) & bits))


def _mixed(mixed: u64, word: u64) -> u64:
    return ((mixed ^ (mixed >> 29) ^ word ^ 1) * _MIXER) & ALL_BITS


def _finished(mixed: u64) -> i64:
    """Return 62 bits, which are not all zero, without KEEPS_FIRST."""
    return max(2, i64((mixed ^ (mixed >> 31)) >> 3) << 1)
