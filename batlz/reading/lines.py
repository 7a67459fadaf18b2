"""The lines of a range of the text, as a sequence."""

from __future__ import annotations

import io
import itertools
import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Final, SupportsIndex, cast, overload

from batlz.errors import CorruptFileError
from batlz.format.codes.packing import Packer
from batlz.format.tables.newlines import NewlineBuilder, NewlinePage, after_newlines, count_newlines
from batlz.format.tree import Tree
from batlz.reading.open_file import OpenFile
from batlz.resolve.scratch import Scratch
from batlz.resolve.text import BATCH, Text

LOOK_BACK: Final = 1024  # Counting the newlines before a position reads back to the start of its block.


class Lines(Sequence[bytes]):
    """A line ends after b"\\n", which is kept, or at the end of the text.

    Without a stored index, the first use of `len` or an index scans the range once. Iteration needs none.
    """

    def __init__(self, stored: OpenFile, start: int, end: int) -> None:
        self._stored = stored
        self._start = start
        self._end = end
        self._built: LineIndex | None = None

    def __len__(self) -> int:
        return self._index().count

    @overload
    def __getitem__(self, key: SupportsIndex) -> bytes: ...
    @overload
    def __getitem__(self, key: slice) -> list[bytes]: ...
    def __getitem__(self, key: SupportsIndex | slice) -> bytes | list[bytes]:
        index = self._index()
        if not isinstance(key, slice):
            return index.line(index.checked(key))
        numbers = index.numbers(key)
        if numbers.step != 1 or not numbers:
            return self.__getitems__(numbers)
        if self._stored.storage.remote:
            self._stored.text.expect(
                [(index.surroundings(numbers[0])[0], index.surroundings(numbers[-1])[1])]
            )
        return self._lines_between(index.offset(numbers.start), index.offset(numbers.stop))

    def __getitems__(self, keys: Iterable[SupportsIndex]) -> list[bytes]:
        """Return a batch of lines. A PyTorch DataLoader calls this."""
        index = self._index()
        numbers = [index.checked(key) for key in keys]
        lines: list[bytes] = []
        for first in range(0, len(numbers), BATCH):
            batch = numbers[first : first + BATCH]
            if self._stored.storage.remote:
                self._stored.text.expect([index.surroundings(number)[:2] for number in batch])
            lines += map(index.line, batch)
        return lines

    def __iter__(self) -> Iterator[bytes]:
        self._stored.text.check_open()
        return lines_of(self._stored.text.chunks(self._start, self._end))

    def span(self, first: int, end: int | None = None) -> tuple[int, int]:
        """Return the offsets at which `lines[first:end]` start and end. Neither number may be negative."""
        first = operator.index(first)
        if first < 0 or (end is not None and end < first):
            raise ValueError(f"the lines must start from 0 up to their end, not {first} to {end}")
        offset = self._index().offset if self._built or self._stored.newlines.span else self._scan_to
        start = offset(first)
        return start - self._start, (self._end if end is None else offset(operator.index(end))) - self._start

    def _lines_between(self, start: int, end: int) -> list[bytes]:
        return io.BytesIO(self._stored.text.read(start, end)).readlines()

    def _scan_to(self, number: int) -> int:
        """Find one line's start without an index, so that the first lines of a large text come at once."""
        position = self._start
        for chunk in self._stored.text.chunks(self._start, self._end):
            count = count_newlines(chunk, 0, len(chunk))
            if count >= number:
                return position + after_newlines(chunk, 0, number)
            number -= count
            position += len(chunk)
        return position

    def __reduce__(self) -> tuple[Any, ...]:
        return Lines, (self._stored, self._start, self._end)

    def __repr__(self) -> str:
        return f"<batlz lines of {self._end - self._start:,} bytes>"

    def _index(self) -> LineIndex:
        stored = self._stored
        stored.text.check_open()
        if self._built is None:
            if stored.newlines.span:
                self._built = self._new_index(stored.newlines, 0)
            else:
                scratch = Scratch(stored.cache)
                tree = scratch.builder()
                builder = NewlineBuilder(tree, Packer(1))
                for chunk in stored.text.chunks(self._start, self._end):
                    builder.add(chunk)
                builder.flush()
                self._built = self._new_index(scratch.open(tree, NewlinePage), self._start)
        return self._built

    def _new_index(self, tree: Tree, base: int) -> LineIndex:
        return LineIndex(self._stored.text, tree, base, self._start, self._end)


def lines_of(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the lines of a text that comes in chunks. An empty chunk ends a line too."""
    unfinished: list[bytes] = []
    for chunk in itertools.chain(chunks, [b""]):
        lines = io.BytesIO(chunk).readlines()
        last = lines.pop() if lines and not chunk.endswith(b"\n") else b""
        if unfinished and (lines or not chunk):
            lines[:1] = [b"".join(unfinished + lines[:1])]
            unfinished.clear()
        yield from lines
        if last:
            unfinished.append(last)


class LineIndex:
    """Finds the lines of start..end-1 by `tree`, which counts newlines from text position `base`."""

    def __init__(self, text: Text, tree: Tree, base: int, start: int, end: int) -> None:
        self._text = text
        self._tree = tree
        self._base = base
        self._start = start
        self._end = end
        if text.prefetch and (start, end) != (base, base + tree.span):
            text.expect([(max(0, edge - LOOK_BACK), edge) for edge in (start, end)])
        self._skipped = self._newlines_before(start)
        self._newlines = self._newlines_before(end) - self._skipped
        if self._newlines < 0:
            raise CorruptFileError("the line index does not agree with the text")

    @cached_property
    def count(self) -> int:
        """This reads the last byte, which in a remote file takes a round trip. So it is put off."""
        end = self._end
        return self._newlines + (self._start < end and self._text.read(end - 1, end) != b"\n")

    def numbers(self, key: slice) -> range:
        ends = (0 if key.start is None else key.start, self.count if key.stop is None else key.stop)
        is_inside = key.step is None and all(0 <= operator.index(end) <= self._newlines for end in ends)
        return range(*key.indices(self._newlines if is_inside else self.count))

    def checked(self, key: SupportsIndex) -> int:
        number = operator.index(key)
        if 0 <= number < self._newlines:
            return number
        if not -self.count <= number < self.count:
            raise IndexError(f"line {number} is outside a text of {self.count} lines")
        return number % self.count

    def line(self, number: int) -> bytes:
        start, end, skip = self.surroundings(number)
        data = self._text.read(start, end)
        first = after_newlines(data, 0, skip)
        return data[first : after_newlines(data, first, 1)] if self._has_newline(number) else data[first:]

    def surroundings(self, number: int) -> tuple[int, int, int]:
        """Return a range that holds a line, and the number of newlines in it before the line."""
        start, _, skip = self._block_of(number - 1) if number else (self._start, 0, 0)
        end = self._block_of(number)[1] if number < self._newlines else self._end
        return start, max(start, min(end, self._end)), skip

    def offset(self, number: int) -> int:
        if not 0 < number <= self._newlines:
            return self._end if number else self._start
        start, end, skip = self._block_of(number - 1)
        return min(self._end, max(self._start, start + after_newlines(self._text.read(start, end), 0, skip)))

    def _has_newline(self, number: int) -> bool:
        return number < self._newlines

    def _block_of(self, newline: int) -> tuple[int, int, int]:
        """Return the block that holds a newline, and the count of newlines in it up to that one."""
        newline += self._skipped
        page = cast(NewlinePage, self._tree.page_by_second(newline))
        index = page.block_of(newline)
        start = page.start + index * page.block
        end = min(page.end, start + page.block)
        return self._base + start, self._base + end, newline + 1 - page.before[index]

    def _newlines_before(self, position: int) -> int:
        offset = position - self._base
        if offset in (0, self._tree.span):
            return self._tree.second if offset else 0
        page = cast(NewlinePage, self._tree.page(offset))
        index, inside = divmod(int(offset - page.start), int(page.block))
        count = page.before[index] + self._text.read(position - inside, position).count(b"\n")
        if count > page.before[index + 1]:
            raise CorruptFileError("the line index does not agree with the text")
        return count
