"""Ranges of the parsed text, from its phrases and explicit bytes.

`read` splits a range where phrases end and follows each part to its source, until it meets explicit
bytes: at most c hops a part. `fill` is for long ranges. It copies from what it has produced already
wherever it can, as an ordinary decompressor does.
"""

from typing import Final, cast, final

from librt.strings import BytesWriter, read_i64_le, write_i64_le
from librt.vecs import extend, vec
from mypy_extensions import i64

from batlz.errors import CorruptFileError
from batlz.format.expanded import BLOCK, BLOCK_BITS, Expanded
from batlz.format.explicit import ExplicitPage
from batlz.format.pages import Cache, find
from batlz.format.phrases import PhrasePage, copy_end
from batlz.format.tree import Tree

LONG_READ: Final = 1 << 16

_REPEAT: Final = -1  # In place of a hop count: go on repeating the last bytes of the output.
_BYTES_BEFORE_EXPANDING: Final = 1 << 18  # Until this much is read, a reader is not taken to be busy.


@final
class Resolver:
    """Callers keep their ranges inside the text."""

    def __init__(self, phrases: Tree, explicit: Tree, c: i64, cache: Cache, expand: bool) -> None:
        self.phrases = phrases
        self.explicit = explicit
        self.length = phrases.span
        self.c = c
        self._cache = cache
        self._expanded: Expanded | None = None
        self._until_expanding: i64 = _BYTES_BEFORE_EXPANDING if expand else 1 << 62

    def read(self, start: i64, end: i64) -> bytes:
        if start == end:
            return b""
        if self._expanded is None:
            self._until_expanding -= min(end - start, 1024) + 128
            if self._until_expanding < 0:
                self._start_expanding()
        return self._resolve(start, end, True)

    def fill(self, view: memoryview, base: i64, position: i64, end: i64) -> None:
        """Write text up to `end` into `view`, which starts at position `base` and is filled to `position`."""
        done = position
        while position < end:
            page = cast(PhrasePage, self.phrases.page(position))
            for index in range(find(page, position), page.count):
                distance = page.fields[2 * index]
                start = max(position, base + distance)
                stop = min(copy_end(page, index), end)
                if start < stop:
                    self._fill_by_reading(view, base, done, start)
                    source = start - distance
                    while start < stop:
                        size = min(start - source, stop - start)
                        view[start - base : start - base + size] = view[source - base : source - base + size]
                        start += size
                    done = stop
                position = page.starts[index + 1]
                if position >= end:
                    break
        self._fill_by_reading(view, base, done, end)

    def forget(self) -> None:
        self._expanded = None

    def too_deep(self) -> CorruptFileError:
        return CorruptFileError(f"the file is impossible: a chain is longer than its c of {self.c}")

    def _fill_by_reading(self, view: memoryview, base: i64, position: i64, end: i64) -> None:
        while position < end:
            stop = min(end, position + LONG_READ)
            view[position - base : stop - base] = self.read(position, stop)
            position = stop

    def _resolve(self, position: i64, end: i64, may_expand: bool) -> bytes:
        out = BytesWriter()
        expanded = self._expanded
        page = cast(PhrasePage, self.phrases.page(position))
        stack = vec[i64]([0] * 48)  # Parts still to do: position, end and hops so far.
        top: i64 = 0
        hops: i64 = 0
        while True:
            if position == end:
                if top == 0:
                    return out.getvalue()
                top -= 3
                position, end, hops = stack[top], stack[top + 1], stack[top + 2]
                if hops == _REPEAT:
                    _repeat(out, position, end)
                    position = end
                    continue

            if expanded is not None:
                block = position >> BLOCK_BITS
                if expanded.slots[2 * (block & expanded.mask)] == block:
                    data = expanded.blocks[block & expanded.mask]
                    base = block << BLOCK_BITS
                    stop = min(end, base + BLOCK)
                    copy_into(out, data, position - base, stop - base)
                    position = stop
                    continue
                if may_expand and hops > 0 and expanded.visit(block):
                    self._expand(expanded, block)

            if not page.start <= position < page.end:
                page = cast(PhrasePage, self.phrases.page(position))
            index = find(page, position)
            stop = copy_end(page, index)
            if position >= stop:
                first = page.fields[2 * index + 1] + position - stop
                stop = min(end, page.starts[index + 1])
                self._copy_explicit(out, first, first + stop - position)
                position = stop
                continue

            if hops == self.c:
                raise self.too_deep()
            if top + 9 > len(stack):
                stack = extend(stack, vec[i64]([0] * len(stack)))
            if stop < end:
                stack[top], stack[top + 1], stack[top + 2] = stop, end, hops
                top += 3
            size = min(stop, end) - position
            hops += 1
            start = page.starts[index]
            position = source_of(page, index, position)
            end = position + size
            if end > start:
                # The copy overlaps its source: read to the source's end, wrap round once, then repeat.
                period = page.fields[2 * index]
                if size > period:
                    stack[top], stack[top + 1], stack[top + 2] = period, size - period, _REPEAT
                    top += 3
                wrapped = min(size, period) - (start - position)
                if wrapped:
                    stack[top], stack[top + 1], stack[top + 2] = (
                        start - period,
                        start - period + wrapped,
                        hops,
                    )
                    top += 3
                end = start

    def _copy_explicit(self, out: BytesWriter, position: i64, end: i64) -> None:
        while position < end:
            page = cast(ExplicitPage, self.explicit.page(position))
            stop = min(end, page.end)
            copy_into(out, page.data, position - page.start, stop - page.start)
            position = stop

    def _start_expanding(self) -> None:
        self._until_expanding = 1 << 62
        expanded = Expanded(self.length, self._cache.capacity // 3)
        if expanded.mask and self._expanded is None:
            self._expanded = expanded
            self._cache.capacity -= expanded.cost

    def _expand(self, expanded: Expanded, block: i64) -> None:
        start = block << BLOCK_BITS
        try:
            expanded.keep(block, self._resolve(start, min(self.length, start + BLOCK), False))
        except CorruptFileError:
            return  # The read that came by may not depend on the damage.


def source_of(page: PhrasePage, index: i64, position: i64) -> i64:
    """Follow one hop from a position inside a phrase's copy."""
    distance = page.fields[2 * index]
    offset = position - page.starts[index]
    return position - distance if offset < distance else position - offset - distance + offset % distance


def copy_into(out: BytesWriter, data: bytes, start: i64, end: i64) -> None:
    if end - start > 64 or end + 8 > len(data):
        out.write(data[start:end])
        return
    # Whole words and a cut are quicker than making a slice.
    size = len(out) + end - start
    while start < end:
        write_i64_le(out, read_i64_le(data, start))
        start += 8
    out.truncate(size)


def _repeat(out: BytesWriter, period: i64, size: i64) -> None:
    position: i64 = len(out) - period
    if size > 64 + position // 16:
        out.write((out.getvalue()[position:] * (size // period + 1))[:size])
    else:
        for index in range(position, position + size):
            out.append(out[index])
