"""The lines that a pattern selects, found a block of whole lines at a time."""

# compiled: search

from collections.abc import Callable
from typing import Any, final

from librt.vecs import append, vec
from mypy_extensions import i64

from batlz.format.tables.newlines import count_newlines
from batlz.resolve.text import Scanner, Text
from batlz.search.line_edges import NEWLINE, line_end, line_start
from batlz.search.needles import Needles
from batlz.search.patterns import Matcher
from batlz.search.stretches import MARGIN, MOST_READ, Stretches


@final
class Block:
    """data[first:last] are whole lines, and data[0] is at the position `base` of the text.

    `lines` has three numbers for each line that is selected: where it starts in the data, where it ends
    without its newline, and its number from 1, or 0 if lines are not numbered.
    """

    def __init__(self, base: i64, data: bytes, first: i64, last: i64) -> None:
        self.base = base
        self.data = data
        self.first = first
        self.last = last
        self.lines = vec[i64]()

    def holds(self, position: i64) -> bool:
        return self.first <= position - self.base < self.last


@final
class MatchingLines:
    """Goes through one document after another. A document is some ranges of the text, whose ends end lines.

    To number the lines, give `count_lines`. It takes a range of the text that is not empty.
    """

    def __init__(
        self,
        text: Text,
        stretches: Stretches,
        matcher: Matcher,
        invert: bool,
        count_lines: Callable[[int, int], int] | None,
    ) -> None:
        # The range of the latest block, and what turns a position in it into an offset in the document.
        self.start: i64 = 0
        self.end: i64 = 0
        self.shift: i64 = 0
        self._scanner = Scanner(text)
        self._stretches = stretches
        self._needles: Needles | None = matcher.needles
        self._across_lines: Any = None if matcher.across_lines is None else matcher.across_lines.search
        self._is_certain: bool = matcher.is_plain or (matcher.needles is None and bool(self._across_lines))
        self._searches: list[Any] = [expression.search for expression in matcher.expressions]
        self._invert = invert
        self._count_lines = count_lines
        self._ranges: list[tuple[int, int]] = []
        self._next_range: i64 = 0
        self._position: i64 = 0
        self._counted_ranges: i64 = 0
        self._counted: i64 = 0  # The line that starts at this position has the number `_number`.
        self._number: i64 = 1

    def begin(self, ranges: list[tuple[int, int]]) -> None:
        self._ranges = ranges
        self._position = self.start = self.end = self.shift = self._next_range = self._counted_ranges = 0
        self._counted, self._number = ranges[0][0], 1

    def next_block(self) -> Block | None:
        """Return the document's next lines that may be selected, or None at its end."""
        while True:
            if self._position < self.end:
                first, last = self._stretches.first_in(self._position, self.end)
                if first < last:
                    break
            if self._next_range == len(self._ranges):
                return None
            offset = self.end + self.shift
            self.start, self.end = self._ranges[self._next_range]
            self._position, self.shift = self.start, offset - self.start
            self._next_range += 1
        block = self.lines_round(self._position, first, last, self.end)
        self._select(block)
        count_lines = self._count_lines
        if count_lines is not None and (len(block.lines) or self._counted == block.base + block.first):
            self._number_lines(block, count_lines)
        self._position = block.base + block.last
        return block

    def lines_round(self, floor: i64, first: i64, last: i64, ceiling: i64) -> Block:
        """Read the lines that meet first..last-1. A line starts at `floor`, and one ends at `ceiling`."""
        low, high = max(floor, first - MARGIN), min(ceiling, last + MARGIN)
        data = self._scanner.read(low, high)
        start = low + line_start(data, 0, first - low)
        end = low + line_end(data, last - 1 - low, len(data)) + 1
        parts = [data]
        step: i64 = MARGIN
        while start == low > floor:
            step = min(4 * step, i64(MOST_READ))
            part = self._scanner.read(max(floor, low - step), low)
            low -= len(part)
            start = low + line_start(part, 0, len(part))
            parts.append(part)
        parts.reverse()
        step = MARGIN
        while end > high and high < ceiling:
            step = min(4 * step, i64(MOST_READ))
            part = self._scanner.read(high, min(ceiling, high + step))
            end = high + line_end(part, 0, len(part)) + 1
            high += len(part)
            parts.append(part)
        return Block(low, b"".join(parts), start - low, min(end, high) - low)

    def _select(self, block: Block) -> None:
        data, position, last = block.data, block.first, block.last
        lines = vec[i64]()
        while position < last:
            inside = self._next_likely(data, position, last)
            start = last if inside < 0 else line_start(data, position, inside)
            while self._invert and position < start:
                end = line_end(data, position, last)
                lines = append(append(append(lines, position), end), 0)
                position = end + 1
            if inside < 0:
                break
            end = line_end(data, inside, last)
            if (self._is_certain or self._matches(data[start:end])) != self._invert:
                lines = append(append(append(lines, start), end), 0)
            position = end + 1
        block.lines = lines

    def _next_likely(self, data: bytes, position: i64, last: i64) -> i64:
        """Return a place in the next line that may match, or -1."""
        needles = self._needles
        if needles is not None:
            return needles.find(data, position, last)
        if self._across_lines is None:
            return position
        match = self._across_lines(data, position, last - 1 if data[last - 1] == NEWLINE else last)
        return i64(-1) if match is None else i64(match.start())

    def _matches(self, line: bytes) -> bool:
        index: i64 = 0
        while index < len(self._searches) and self._searches[index](line) is None:
            index += 1
        return index < len(self._searches)

    def _number_lines(self, block: Block, count_lines: Callable[[int, int], int]) -> None:
        number = self._number
        while self._counted_ranges < self._next_range - 1:
            if self._counted < self._ranges[self._counted_ranges][1]:
                number += count_lines(self._counted, self._ranges[self._counted_ranges][1])
            self._counted_ranges += 1
            self._counted = self._ranges[self._counted_ranges][0]
        if self._counted < block.base + block.first:
            number += count_lines(self._counted, block.base + block.first)
        lines, position = block.lines, block.first
        for index in range(0, len(lines), 3):
            number += count_newlines(block.data, position, lines[index])
            lines[index + 2], position = number, lines[index + 1]
        self._number = number + count_newlines(block.data, position, block.last - 1) + 1
        self._counted = block.base + block.last
