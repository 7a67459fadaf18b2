"""The lines that match a pattern, a document at a time.

A document is a member, or else all the text that is in no member.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

from batlz.format.tables.table import Row
from batlz.reading.member_runs import covered_ranges
from batlz.reading.name_filter import NameFilter
from batlz.reading.open_file import OpenFile
from batlz.reading.searching import source_of
from batlz.reading.unnamed import gaps_among
from batlz.resolve.text import Ranges
from batlz.search.line_counter import LineCounter
from batlz.search.matching_lines import MatchingLines
from batlz.search.occurrences import Occurrences
from batlz.search.patterns import Matcher
from batlz.search.stretches import Stretches
from batlz.support.names import decode_name, encode_name

Pattern = str | bytes | re.Pattern[str] | re.Pattern[bytes]
# A member's name, or None for the text that has none, and its lines, which are good until the next comes.
Document = tuple[bytes | None, MatchingLines]


class LineMatch(NamedTuple):
    member: str | None  # None in text that has no name.
    number: int  # From 1, in the member.
    offset: int  # Of the line's first byte, in the member.
    line: bytes  # With its newline, if it has one.


class Grep:
    def __init__(self, stored: OpenFile, matcher: Matcher, invert: bool, numbered: bool) -> None:
        self._stored = stored
        self._source = source_of(stored)
        self._matcher = matcher
        self._invert = invert
        self._count_lines: Callable[[int, int], int] | None = None
        if numbered:
            indexed = stored.newlines.span
            self._count_lines = (
                partial(_indexed_count, stored) if indexed else LineCounter(self._source).count
            )

    @cached_property
    def _covered(self) -> Ranges:
        table, ranges, number = self._stored.members, [], 0
        while number < table.count:
            page = table.page(number)
            ranges += covered_ranges(page)
            number = page.end
        return ranges

    @cached_property
    def _unnamed(self) -> Ranges:
        return gaps_among(self._covered, self._stored.text.length)

    def is_one_file(self) -> bool:
        """Tell whether this is what `convert` makes of a single file or a stream."""
        return self._stored.members.count + bool(self._unnamed) <= 1 and not self._stored.extras.count

    def documents(self, wanted: NameFilter, with_unnamed: bool) -> Iterator[Document]:
        """Yield the members in their order. Text without a name comes last, unless it starts the text."""
        stored, unnamed = self._stored, self._unnamed
        if not (stored.members.count or stored.extras.count or unnamed):
            unnamed = [(0, 0)]
        is_first = bool(unnamed) and unnamed[0][0] == 0
        if with_unnamed and is_first:
            yield None, self.one(unnamed)
        rows = partial(stored.members.rows, 0, stored.members.count)
        ranges = self._covered
        if wanted:
            ranges = [_range_of(row) for row in rows() if wanted.takes(row.name)]
        lines = self._search(ranges)
        del ranges
        for row in rows():
            if not wanted or wanted.takes(row.name):
                lines.begin([_range_of(row)])
                yield row.name, lines
        del lines
        if with_unnamed and unnamed and not is_first:
            yield None, self.one(unnamed)

    def one(self, ranges: Ranges) -> MatchingLines:
        lines = self._search(ranges)
        lines.begin(ranges)
        return lines

    def _search(self, ranges: Ranges) -> MatchingLines:
        source, matcher = self._source, self._matcher
        start, end = min(ranges, default=(0, 0))[0], max((end for _, end in ranges), default=0)
        size = sum(end - start for start, end in ranges)
        strings = [] if self._invert else matcher.needed
        occurrences = Occurrences(source, strings, matcher.fold, start, end, size=size)
        stretches = Stretches(occurrences, source.text.expect if source.announce else None)
        return MatchingLines(source.text, stretches, matcher, self._invert, self._count_lines)


def matcher_for(
    pattern: Pattern | Iterable[Pattern], fixed: bool, ignore_case: bool, word: bool, whole_line: bool
) -> Matcher:
    patterns: list[tuple[bytes, int]] = []
    for one in _listed(pattern):
        flags = int(re.IGNORECASE) if ignore_case else 0
        if isinstance(one, re.Pattern):
            if fixed:
                raise TypeError("a compiled pattern cannot be a fixed string")
            one, flags = one.pattern, flags | (one.flags & ~int(re.UNICODE | re.ASCII))
        if not isinstance(one, str | bytes | bytearray | memoryview):
            raise TypeError(f"a pattern must be a string, bytes or compiled, not {type(one).__name__}")
        patterns.append((encode_name(one) if isinstance(one, str) else bytes(one), flags))
    return Matcher(patterns, fixed, word, whole_line)


def line_matches(
    stored: OpenFile,
    member: Row | None,
    matcher: Matcher,
    invert: bool,
    include: str | Iterable[str],
    exclude: str | Iterable[str],
) -> Iterator[LineMatch]:
    rules = [(True, glob) for glob in _listed(include)] + [(False, glob) for glob in _listed(exclude)]
    wanted = NameFilter([(includes, encode_name(glob)) for includes, glob in rules])
    grep = Grep(stored, matcher, invert, numbered=True)
    if member is None:
        return _matches(grep.documents(wanted, not (rules and rules[0][0])))
    return _matches([(member.name, grep.one([_range_of(member)]))] if wanted.takes(member.name) else [])


def _matches(documents: Iterable[Document]) -> Iterator[LineMatch]:
    new = tuple.__new__  # Twice as quick as calling the class.
    for name, lines in documents:
        while (block := lines.next_block()) is not None:
            member, data = None if name is None else decode_name(name), block.data
            shift, numbers = block.base + lines.shift, iter(block.lines)
            for start, end, number in zip(numbers, numbers, numbers, strict=True):
                yield new(LineMatch, (member, number, start + shift, data[start : end + 1]))


def _listed(items: Any) -> list[Any]:
    is_one = isinstance(items, str | bytes | bytearray | memoryview) or not isinstance(items, Iterable)
    return [items] if is_one else list(items)


def _range_of(row: Row) -> tuple[int, int]:
    return row.numbers[0], row.numbers[0] + row.numbers[1]


def _indexed_count(stored: OpenFile, start: int, end: int) -> int:
    from batlz.reading.lines import Lines

    return len(Lines(stored, start, end))
