"""Two indexes made from the suffix array: the ranks of all suffixes, and their earlier neighbours.

Neither keeps an LCP array. A parse asks for few common lengths, each about as long as a phrase, and
comparing the text eight bytes at a time answers them in less time than the array takes to build.

Each sorts the suffixes itself: mypyc never frees a vec that plain Python passes to compiled code.
"""

# compiled: paper

from typing import Final

from librt.strings import read_i64_le
from librt.vecs import vec
from mypy_extensions import i32, i64

from batlz.parse.paper.sorting import sort_suffixes

# Common lengths up to this are cheaper to measure than to look up.
_SHORT_MATCH: Final = 64
_REMEMBERED_MATCHES: Final = 1 << 12


def common_length(text: bytes, first: i64, second: i64, known: i64, limit: i64) -> i64:
    """Return how many bytes two suffixes share, up to `limit`, given that they share `known`."""
    limit = min(limit, len(text) - max(first, second))
    length = known
    while length + 8 <= limit and read_i64_le(text, first + length) == read_i64_le(text, second + length):
        length += 8
    while length < limit and text[first + length] == text[second + length]:
        length += 1
    return min(length, limit)


class SuffixArray:
    """The suffixes in sorted order: `positions[rank]` (the paper's SA) and `ranks[position]` (ISA).

    8 bytes per text byte. The k suffixes that start with the same m bytes are found in O(m log k).
    """

    def __init__(self, text: bytes) -> None:
        positions = sort_suffixes(text)
        size: i64 = len(text)
        ranks = vec[i32]([0] * size)
        for rank in range(size):
            ranks[i64(positions[rank])] = i32(rank)
        self.text = text
        self.size = size
        self.positions = positions
        self.ranks = ranks
        # Triples (distance, start, end): text[start:end] is known to occur `distance` bytes earlier too.
        self._matches = vec[i64]([0] * (3 * _REMEMBERED_MATCHES))

    def shared(self, position: i64, other: i64, limit: i64) -> i64:
        """Return how many bytes two suffixes share, up to `limit`.

        Long matches are remembered, because a parser that cuts one short meets its rest at the next phrase.
        """
        length = common_length(self.text, position, other, 0, min(limit, _SHORT_MATCH))
        if length < _SHORT_MATCH:
            return length
        matches = self._matches
        distance = position - other
        slot = 3 * ((distance ^ (distance >> 12)) & (_REMEMBERED_MATCHES - 1))
        if matches[slot] == distance and matches[slot + 1] <= position < matches[slot + 2] - length:
            length = matches[slot + 2] - position
            if length >= limit:
                return limit
        length = common_length(self.text, position, other, length, limit)
        matches[slot] = distance
        matches[slot + 1] = position
        matches[slot + 2] = position + length
        return length

    def shared_with_rank(self, position: i64, rank: i64, limit: i64) -> i64:
        """Like `shared`, for the suffix of a given rank. A rank outside the array shares nothing."""
        if rank < 0 or rank >= self.size:
            return 0
        return self.shared(position, i64(self.positions[rank]), limit)

    def last_sharing(self, position: i64, length: i64, inside: i64, direction: i64) -> i64:
        """Return the farthest rank in `direction` (-1 or 1) that shares `length` bytes with `position`.

        The rank `inside` is known to share them.
        """
        stride: i64 = 1
        while self.shared_with_rank(position, inside + direction * stride, length) == length:
            inside += direction * stride
            stride *= 4
        while stride > 1:
            stride >>= 1
            if self.shared_with_rank(position, inside + direction * stride, length) == length:
                inside += direction * stride
        return inside


class EarlierNeighbours:
    """For each suffix, the nearest one on either side in sorted order that starts earlier in the text.

    One of the two is a longest earlier match. 8 bytes per text byte, built in O(n); any series of
    queries from left to right takes O(n) in all, since a match on one side never ends before the last.
    """

    def __init__(self, text: bytes) -> None:
        positions = sort_suffixes(text)
        size: i64 = len(text)
        # Slot 2p is the neighbour below suffix p and slot 2p + 1 the one above, or -1. The links to
        # the neighbours below double as the stack of suffixes that still lack one above.
        neighbours = vec[i32]([-1] * (2 * size))
        top: i64 = -1
        for rank in range(size):
            position = i64(positions[rank])
            while top > position:
                neighbours[2 * top + 1] = i32(position)
                top = i64(neighbours[2 * top])
            neighbours[2 * position] = i32(top)
            top = position
        self.text = text
        self._neighbours = neighbours
        self._match_ends = vec[i64]([0, 0])

    def longest_match(self, position: i64) -> tuple[i64, i64]:
        """Return the source and length of a longest earlier match. Positions must not decrease."""
        best_source: i64 = 0
        best_length: i64 = 0
        for side in range(i64(2)):
            source = i64(self._neighbours[2 * position + side])
            if source >= 0:
                known = max(self._match_ends[side] - position, 0)
                length = common_length(self.text, source, position, known, len(self.text))
                self._match_ends[side] = position + length
                if length > best_length:
                    best_source = source
                    best_length = length
        return best_source, best_length
