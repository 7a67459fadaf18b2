"""The lines of the text, where each edge of a member also ends a line."""

from __future__ import annotations

import io
import itertools
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

from batlz.format.tree import Tree
from batlz.reading.lines import LOOK_BACK, LineIndex, Lines, lines_of
from batlz.reading.open_file import OpenFile
from batlz.resolve.text import BATCH, Text


class MemberLines(Lines):
    """Like the lines of the whole text, but no line goes on from one member into what follows it.

    The first use of `len` or an index reads the last byte of each member.
    """

    def __init__(self, stored: OpenFile) -> None:
        super().__init__(stored, 0, stored.text.length)

    @cached_property
    def _edges(self) -> Sequence[int]:
        return member_edges(self._stored)

    def __iter__(self) -> Iterator[bytes]:
        self._stored.text.check_open()
        return lines_of(_with_breaks(self._stored.text.chunks(0, self._end), self._edges))

    def __reduce__(self) -> tuple[Any, ...]:
        return MemberLines, (self._stored,)

    def _lines_between(self, start: int, end: int) -> list[bytes]:
        edges = self._edges
        inside = edges[bisect_right(edges, start) : bisect_left(edges, end)]
        return split_lines(self._stored.text.read(start, end), start, inside)

    def _scan_to(self, number: int) -> int:
        return sum(map(len, itertools.islice(self, number)))

    def _new_index(self, tree: Tree, base: int) -> LineIndex:
        return _CutIndex(self._stored.text, tree, self._edges)


def member_edges(stored: OpenFile) -> Sequence[int]:
    """Return in order the positions inside the text at which a member with bytes starts or ends."""
    edges: set[int] = set()
    for row in stored.members.rows(0, stored.members.count):
        start, size = row.numbers[:2]
        if size:
            edges.update((start, start + size))
    return array("q", sorted(edges - {0, stored.text.length}))


def split_lines(data: bytes, start: int, edges: Iterable[int]) -> list[bytes]:
    """Return the lines of bytes that lie at `start` in the text, and have these edges inside."""
    bounds = itertools.pairwise([0, *(edge - start for edge in edges), len(data)])
    return [line for first, end in bounds for line in io.BytesIO(data[first:end]).readlines()]


def _with_breaks(chunks: Iterable[bytes], edges: Sequence[int]) -> Iterator[bytes]:
    """Yield the same bytes, with an empty chunk at each edge."""
    start = 0
    for chunk in chunks:
        done = 0
        for edge in edges[bisect_right(edges, start) : bisect_right(edges, start + len(chunk))]:
            yield chunk[done : edge - start]
            yield b""
            done = edge - start
        if done < len(chunk):
            yield chunk[done:]
        start += len(chunk)


class _CutIndex(LineIndex):
    """A cut is an edge with no newline before it, and makes two lines of one."""

    def __init__(self, text: Text, tree: Tree, edges: Sequence[int]) -> None:
        super().__init__(text, tree, 0, 0, text.length)
        self._cuts = array("q")
        self._numbers = array("q")  # Of the line that starts at each cut.
        for first in range(0, len(edges), BATCH):
            batch = edges[first : first + BATCH]
            if text.prefetch:
                text.expect([(max(0, edge - LOOK_BACK), edge) for edge in batch])
            for edge in batch:
                if text.read(edge - 1, edge) != b"\n":
                    self._cuts.append(edge)
                    self._numbers.append(self._newlines_before(edge) + len(self._cuts))
        self.count += len(self._cuts)

    def surroundings(self, number: int) -> tuple[int, int, int]:
        cuts = bisect_right(self._numbers, number)
        start, end, skip = super().surroundings(number - cuts)
        if cuts and self._numbers[cuts - 1] == number:
            start, skip = self._cuts[cuts - 1], 0
        if cuts < len(self._cuts) and self._numbers[cuts] == number + 1:
            end = self._cuts[cuts]
        return start, max(start, end), skip

    def offset(self, number: int) -> int:
        cuts = bisect_right(self._numbers, number)
        if cuts and self._numbers[cuts - 1] == number:
            return self._cuts[cuts - 1]
        return super().offset(number - cuts)

    def _has_newline(self, number: int) -> bool:
        cuts = bisect_right(self._numbers, number)
        ends_at_cut = cuts < len(self._cuts) and self._numbers[cuts] == number + 1
        return not ends_at_cut and super()._has_newline(number - cuts)
