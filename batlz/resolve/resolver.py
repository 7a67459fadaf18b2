"""Ranges of the parsed text, from its phrases and explicit bytes.

`read` splits a range where phrases end and follows each part to its source, until it meets explicit
bytes: at most c hops a part. `fill` is for long ranges. It copies from what it has produced already
wherever it can, as an ordinary decompressor does.
"""

from io import BytesIO
from typing import Final, cast, final

from librt.strings import BytesWriter
from librt.vecs import extend, vec
from mypy_extensions import i64

from batlz.errors import CorruptFileError
from batlz.format.coded_phrases import CodedPage, copy_end
from batlz.format.explicit import ExplicitPage
from batlz.format.pages import Cache, find
from batlz.format.tree import Tree
from batlz.resolve.expanded import BLOCK, BLOCK_BITS, Expanded
from batlz.support.copying import copy_into

LONG_READ: Final = 1 << 15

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
        self._reads: i64 = 0
        self._until_expanding: i64 = _BYTES_BEFORE_EXPANDING if expand else 1 << 62

    def read(self, start: i64, end: i64) -> bytes:
        out = BytesWriter()
        self._count_read(end - start)
        self._resolve(out, start, end, True)
        return out.getvalue()

    def fill(self, output: BytesIO, base: i64, floor: i64, position: i64, end: i64) -> None:
        """Write a range into `output`, whose byte 0 stands for position `base`.

        It must have its full size already, and hold the parsed bytes from `floor` to `position`. A BytesIO
        lends its buffer as `bytes`, which compiled code reads at full speed, and can be written in place
        again once that loan is dropped. So small parts are gathered, and written many at a time.
        """
        out = BytesWriter()
        output.seek(position - base)
        written = position
        lent = output.getvalue()
        while position < end:
            page = cast(CodedPage, self.phrases.page(position))
            index = find(page, position)
            while position < min(end, page.end):
                run_start = copy_end(page, index)
                distance = page.fields[2 * index]
                stop = min(end, position + LONG_READ)
                stop = min(stop, run_start if position < run_start else page.starts[index + 1])
                source = position - distance
                from_output = position < run_start and source >= floor
                if len(out) >= LONG_READ or (from_output and stop - distance > written):
                    lent = b""
                    output.write(out.getvalue())
                    out.truncate(0)
                    written = position
                    lent = output.getvalue()
                if position >= run_start:
                    first = page.fields[2 * index + 1] - run_start
                    self._copy_explicit(out, first + position, first + stop)
                elif not from_output:
                    stop = min(stop, floor + distance)
                    self._count_read(stop - position)
                    self._resolve(out, position, stop, True)
                else:
                    size = min(distance, stop - position)
                    copy_into(out, lent, source - base, source - base + size)
                    if size < stop - position:
                        _repeat(out, distance, stop - position - size)
                position = stop
                if position == page.starts[index + 1]:
                    index += 1
        lent = b""
        output.write(out.getvalue())

    def forget(self) -> None:
        self._expanded = None

    def too_deep(self) -> CorruptFileError:
        return CorruptFileError(f"the file is impossible: a chain is longer than its c of {self.c}")

    def _resolve(self, out: BytesWriter, position: i64, end: i64, may_expand: bool) -> None:
        if position == end:
            return
        expanded = self._expanded
        page = cast(CodedPage, self.phrases.page(position))
        stack = vec[i64]([0] * 48)  # Parts still to do: position, end and hops so far.
        top: i64 = 0
        hops: i64 = 0
        while True:
            if position == end:
                if top == 0:
                    return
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
                if may_expand and hops > 0 and expanded.visit(block, self._reads):
                    self._expand(expanded, block)

            if not page.start <= position < page.end:
                page = cast(CodedPage, self.phrases.page(position))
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

    def _count_read(self, size: i64) -> None:
        self._reads += 1
        self._until_expanding -= min(size, 1024) + 128
        if self._until_expanding >= 0:
            return
        self._until_expanding = 1 << 62
        expanded = Expanded(self.length, self._cache.capacity // 3)
        if expanded.mask and self._expanded is None:
            self._expanded = expanded
            self._cache.capacity -= expanded.cost

    def _expand(self, expanded: Expanded, block: i64) -> None:
        start = block << BLOCK_BITS
        out = BytesWriter()
        try:
            self._resolve(out, start, min(self.length, start + BLOCK), False)
        except CorruptFileError:
            return  # The read that came by may not depend on the damage.
        expanded.keep(block, out.getvalue())


def source_of(page: CodedPage, index: i64, position: i64) -> i64:
    """Follow one hop from a position inside a phrase's copy."""
    distance = page.fields[2 * index]
    offset = position - page.starts[index]
    return position - distance if offset < distance else position - offset - distance + offset % distance


def _repeat(out: BytesWriter, period: i64, size: i64) -> None:
    position: i64 = len(out) - period
    if size > 64 + position // 16:
        out.write((out.getvalue()[position:] * (size // period + 1))[:size])
    else:
        for index in range(position, position + size):
            out.append(out[index])
