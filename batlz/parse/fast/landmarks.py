"""Landmarks: places of the text that their content picks, so that text which comes again has them again.

They are to a parallel parse what anchors are to a serial one. Anchors lie only in new text, which is known
after the parse. Landmarks lie everywhere, about 512 bytes apart, and need no parse, so any range of the
text can be searched for them alone. No file stores them.

A landmark has a *key*, which is a hash of the bytes around it, and a *place*. That is four times the
position of its middle, which may lie between two bytes, plus one if its bases were read backward.
"""

# compiled: fast

from collections.abc import Iterable
from typing import Any, Final, final

from librt.strings import read_u64_be, read_u64_le
from librt.vecs import append, vec
from mypy_extensions import i64, u64

from batlz.parse.fast.hashes import LONG_CONTEXT
from batlz.parse.fast.landmark_index import LandmarkTable
from batlz.support.integers import ALL_BITS, BYTE_ONES, BYTE_TOPS, lowest_one
from batlz.support.strands import is_bases

# After a landmark so many bytes are passed over, and then one word in 256 qualifies. That halves the work.
# After an edit two versions are mostly in step again at the second landmark.
_SKIP: Final = 256
_QUALIFYING: Final = 1 << 56
_MIXER: Final = 0x1E37_79B9_7F4A_7C15

# In DNA a landmark lies in each CATG, which reads alike on both strands and is in all genomes about once in
# 256 bases. One key covers the 32 bases around it, and finds any relative. Another covers all from the last
# CATG to this one, and finds a genome with the same mutations there.
_FLANK: Final = 16
_LEAST_GAP: Final = 32  # Bases. Closer ones are in a tandem repeat, or tell nothing new.
_BASE_BITS: Final = 0x0606_0606_0606_0606  # They tell A, C, G and T apart, in either case.
_COMPLEMENTING: Final = 0x0404_0404_0404_0404
_ALL_A: Final = 0
_ALL_C: Final = 0x0202_0202_0202_0202
_ALL_T: Final = 0x0404_0404_0404_0404
_ALL_G: Final = 0x0606_0606_0606_0606


@final
class Landmarks:
    """Those of one segment, whose start is position 0 here.

    `earlier` has for each the place where its key was last, or ~k if it is the k-th new key.
    """

    def __init__(self) -> None:
        self.places = vec[i64]()
        self.earlier = vec[i64]()
        self._keys = vec[i64]()
        self._table = LandmarkTable(1 << 40)
        self._end: i64 = 0

    def add(self, text: bytes, size: i64) -> None:
        """Take the next `size` bytes of the segment, from `text`. No landmark crosses their end."""
        found = _in_bases(text, size) if is_bases(text) else _in_text(text, size)
        self._table.fetch(found)
        for index in range(0, len(found), 2):
            key, place = found[index], found[index + 1] + 4 * self._end
            earlier = self._table.exchange(key, place)
            if earlier < 0:
                earlier = ~len(self._keys)
                self._keys = append(self._keys, key)
            self.places = append(self.places, place)
            self.earlier = append(self.earlier, earlier)
        self._end += size

    def distinct(self) -> vec[i64]:
        """Return each key and its last place, in the order in which the keys were new."""
        pairs = vec[i64](capacity=2 * len(self._keys))
        for key in self._keys:
            pairs = append(append(pairs, key), self._table.exchange(key, 0))
        return pairs


@final
class Hints:
    """The positions of the landmarks that came before, in order, and the links that lead to there."""

    def __init__(self) -> None:
        self.positions = vec[i64]()
        self.links = vec[i64]()
        self.landmarks: i64 = 0
        self.in_step: i64 = 0  # The hints with the link of the one before, which long copies will explain.

    def add(self, start: i64, places: Iterable[Any], earlier: Iterable[Any], found: Iterable[Any]) -> None:
        """Take a segment's `Landmarks`. `found` has the place in the text before it of each key, or -1."""
        before, outside = vec[i64](earlier), vec[i64](found)
        self.landmarks += len(before)
        last: i64 = 0
        for index, place in enumerate(vec[i64](places)):
            here = 4 * start + place
            there = 4 * start + before[index] if before[index] >= 0 else outside[~before[index]]
            if there >= 0:
                link = (here - there) >> 2 if (here ^ there) & 1 == 0 else 1 - ((here + there) >> 2)
                self.positions = append(self.positions, here >> 2)
                self.links = append(self.links, link)
                self.in_step += i64(link == last)
                last = link

    def is_confirmed(self, index: i64) -> bool:
        """Tell whether a neighbour has the same link, so that the match is likely to be long."""
        links = self.links
        return (index > 0 and links[index - 1] == links[index]) or (
            index + 1 < len(links) and links[index + 1] == links[index]
        )


def _in_text(text: bytes, size: i64) -> vec[i64]:
    """Return the key and the place of each landmark."""
    found = vec[i64]()
    index: i64 = 0
    end: i64 = size - LONG_CONTEXT
    while index < end:
        if ((read_u64_le(text, index) ^ BYTE_TOPS) * _MIXER) & ALL_BITS < _QUALIFYING:
            found = append(append(found, _key(text, index, index + LONG_CONTEXT, ALL_BITS)), 4 * index)
            index += _SKIP
        index += 1
    return found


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
        zeros: u64 = (((differences | BYTE_TOPS) - BYTE_ONES) & BYTE_TOPS) ^ BYTE_TOPS
        if zeros:
            middle = index + (lowest_one(zeros) >> 3)
            if last < 0 or middle - last >= _LEAST_GAP:
                if last >= 0:
                    found = _with_bases(found, text, last, middle)
                found = _with_bases(found, text, middle - _FLANK, middle + _FLANK)
                last = middle
    return found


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
    """Return 62 bits, which are not all zero."""
    return max(1, i64((mixed ^ (mixed >> 31)) >> 2))
