"""Ranges of the parsed bytes, from the phrases and the explicit bytes.

`read` splits a range where phrases end and follows each part to its source, until it meets explicit
bytes: at most c hops a part. `fill` is for long ranges. It walks their phrases in order, copies from what
it has produced already wherever it can, and makes a `plan` of the rest.

A hop searches an Elias-Fano page as it is stored. Two bounded tiers lie above that, for what is read all
the time: decoded pages, and `expanded` blocks of text.
"""

# compiled: core

from io import BytesIO
from typing import Final, cast, final

from librt.strings import BytesWriter
from librt.vecs import extend, vec
from mypy_extensions import i64, u8

from batlz.errors import CorruptFileError
from batlz.format.explicit.explicit_pages import ExplicitDecoder, write_explicit
from batlz.format.pages import Cache, Page, find
from batlz.format.phrases.elias_fano_pages import EliasFanoPage
from batlz.format.phrases.phrase_list import PhraseList
from batlz.format.phrases.phrase_pages import listed
from batlz.format.tree import Tree
from batlz.resolve.expanded import Expanded
from batlz.resolve.plan import Plan
from batlz.support.copying import copy_into
from batlz.support.links import source_of
from batlz.support.strands import COMPLEMENTS

LONG_READ: Final = 1 << 15

# In place of a hop count, in a part that is still to do.
_REPEAT: Final = -1  # Go on repeating the last bytes of the output.
_REVERSE: Final = -2  # Turn the last bytes into their reverse complement.
_EXPLICIT: Final = -3  # The range is of explicit bytes.

_BYTES_BEFORE_EXPANDING: Final = 1 << 18  # Until this much is read, a reader is not taken to be busy.
_SEARCHES_TO_DECODE: Final = (
    16  # Decoding costs as much as a few dozen, and a page with this many has more to come.
)
_DEEP: Final = 6  # A long read passes most blocks only once, so it expands only those that end long chains.
_NEVER: Final = 1 << 62
_MOST_DECODED: Final = 16 << 20
_LARGE_FILE: Final = 256 << 20


@final
class Resolver:
    """Callers keep their ranges inside the text."""

    def __init__(
        self, phrases: Tree, explicit: Tree, decoder: ExplicitDecoder, c: i64, cache: Cache, expand: bool
    ) -> None:
        self.phrases = phrases
        self.explicit = explicit
        self.decoder = decoder
        self.length = phrases.span
        self.c = c
        self._cache = cache
        self._decoded = Cache(min(_MOST_DECODED, cache.capacity // 16))
        cache.capacity -= self._decoded.capacity
        # Where most reads unpack explicit pages, decoded phrases gain little and crowd the processor's cache.
        large = explicit.span > max(_LARGE_FILE, cache.capacity)
        self._searches_to_decode: i64 = 32 * _SEARCHES_TO_DECODE if large else _SEARCHES_TO_DECODE
        self._expanded: Expanded | None = None
        self._reads: i64 = 0
        self._until_expanding: i64 = _BYTES_BEFORE_EXPANDING if expand else 1 << 62

    def read(self, start: i64, end: i64) -> bytes:
        self._count_read(end - start)
        expanded = self._expanded
        if expanded is not None:
            block = start >> expanded.bits
            base = block << expanded.bits
            if (end - base - 1) >> expanded.bits == 0 and expanded.has(block):
                return expanded.blocks[block & expanded.mask][start - base : end - base]
        out = BytesWriter()
        self._resolve(out, None, vec[i64]([0] * 48), start, end, 0, 1)
        return out.getvalue()

    def fill(self, output: BytesIO, base: i64, floor: i64, position: i64, end: i64, lap: i64) -> None:
        """Write a range into `output`, whose byte 0 stands for position `base`.

        It must have its full size already, and hold the parsed bytes from `floor` to `position`. Any that are
        before `base` lie `lap` bytes further on, past the end of the range.
        """
        plan = Plan(self.explicit, self.decoder, output, position - base)
        unused, stack = BytesWriter(), vec[i64]([0] * 192)
        while position < end:
            page = listed(self.phrases.page(position))
            for index in range(find(page, position), page.count):
                start, run_start, phrase_end, link, explicit = page.phrase(index)
                stop = min(end, run_start)
                if position < stop and self.c == 0:
                    raise self.too_deep()
                if position < stop and link < 0 and -link - stop >= max(floor, base):
                    plan.add_earlier(position + stop - 1 + link, stop - position)
                    plan.add_reverse(stop - position)
                elif position < stop:
                    outside = stop if link < 0 else max(position, min(stop, floor + link))
                    if position < outside:
                        self._count_read(outside - position)
                        source = -link - outside + 1 if link < 0 else position - link
                        if source + outside - position <= start and position - start < max(link, -link):
                            self._resolve(unused, plan, stack, source, source + outside - position, 1, _DEEP)
                            if link < 0:
                                plan.add_reverse(outside - position)
                        else:
                            self._resolve(unused, plan, stack, position, outside, 0, _DEEP)
                    if outside < min(stop, base + link):
                        plan.add_ahead(lap - link, min(stop, base + link) - outside)
                        outside = base + link
                    if outside < stop:
                        plan.add_earlier(link, stop - outside)
                position = max(position, stop)
                stop = min(end, phrase_end)
                plan.add_explicit(explicit + position - run_start, explicit + stop - run_start)
                position = stop
                if position == end:
                    break
        plan.carry_out()

    def forget(self) -> None:
        self._expanded = None
        self._decoded.clear()

    def too_deep(self) -> CorruptFileError:
        return CorruptFileError(
            f"the file is impossible: a chain is longer than its c of {self.c}. "
            "`batlz recompress` can write its text again, within c"
        )

    def _resolve(
        self,
        out: BytesWriter,
        plan: Plan | None,
        stack: vec[i64],
        position: i64,
        end: i64,
        hops: i64,
        expanding_from: i64,
    ) -> None:
        """Write a range to `out`, or else add it to a plan. The stack has each part's range and hops.

        A block that is met after `expanding_from` hops or more may earn its expansion.
        """
        expanded = self._expanded
        page: Page | None = None
        top: i64 = 0
        while True:
            if position == end:
                if top == 0:
                    return
                top -= 3
                position, end, hops = stack[top], stack[top + 1], stack[top + 2]
                if hops < 0:
                    self._finish(out, plan, position, end, hops)
                    position = end
                    continue

            if expanded is not None:
                block = position >> expanded.bits
                if expanded.has(block):
                    data = expanded.blocks[block & expanded.mask]
                    base = block << expanded.bits
                    stop = min(end, base + (i64(1) << expanded.bits))
                    if plan is None:
                        copy_into(out, data, position - base, stop - base)
                    else:
                        plan.add_bytes(data, position - base, stop - position)
                    position = stop
                    continue
                if hops >= expanding_from and expanded.visit(block, self._reads):
                    self._expand(expanded, block)

            if page is None or not page.start <= position < page.end:
                page = self.phrases.page(position)
            if isinstance(page, EliasFanoPage):
                start, run_start, stop, link, explicit = page.search(position)
                page.searches += 1
                if page.searches == self._searches_to_decode:
                    page = self._decode(page)
            else:
                start, run_start, stop, link, explicit = cast(PhraseList, page).search(position)
            stop = min(end, stop)
            explicit -= run_start
            if position >= run_start:
                self._finish(out, plan, explicit + position, explicit + stop, _EXPLICIT)
                position = stop
                continue

            if hops == self.c:
                raise self.too_deep()
            if top + 12 > len(stack):
                stack = extend(stack, vec[i64]([0] * len(stack)))
            if stop < end:
                top = _push(stack, top, stop, end, hops)
            if run_start < stop:
                top = _push(stack, top, explicit + run_start, explicit + stop, _EXPLICIT)
            size = min(run_start, end) - position
            hops += 1
            if link < 0:
                top = _push(stack, top, 0, size, _REVERSE)
                position += size - 1
            position = source_of(start, link, position)
            end = position + size
            if end > start:
                # The copy overlaps its source: read to the source's end, wrap round once, then repeat.
                if size > link:
                    top = _push(stack, top, link, size - link, _REPEAT)
                wrapped = min(size, link) - (start - position)
                if wrapped:
                    top = _push(stack, top, start - link, start - link + wrapped, hops)
                end = start

    def _finish(self, out: BytesWriter, plan: Plan | None, position: i64, end: i64, kind: i64) -> None:
        """Do a part that needs no more hops."""
        if kind == _EXPLICIT:
            if plan is not None:
                plan.add_explicit(position, end)
                return
            while position < end:
                page = self.explicit.page(position)
                stop = min(end, page.end)
                write_explicit(out, page, position, stop)
                position = stop
        elif kind == _REPEAT:
            if plan is None:
                _repeat(out, position, end)
            else:
                plan.add_earlier(position, end)
        elif plan is None:
            _reverse(out, end)
        else:
            plan.add_reverse(end)

    def _decode(self, page: EliasFanoPage) -> Page:
        """Let a decoded page stand in for one that is searched often, if the tier can hold many such."""
        if self._decoded.capacity < 4096 * page.count:
            return page
        parent = self.phrases.parent(page.start)
        decoded = page.listed()
        self._decoded.keep(parent.children, find(parent, page.start), decoded)
        return decoded

    def _count_read(self, size: i64) -> None:
        self._reads += 1
        self._until_expanding -= min(size, 1024) + 128
        if self._until_expanding >= 0:
            return
        self._until_expanding = 1 << 62
        expanded = Expanded(self.length, self._cache.capacity * 3 // 8)
        if expanded.mask and self._expanded is None:
            self._expanded = expanded
            self._cache.capacity -= expanded.empty_cost

    def _expand(self, expanded: Expanded, block: i64) -> None:
        start, end = block << expanded.bits, min(self.length, (block + 1) << expanded.bits)
        out = BytesWriter()
        try:
            self._resolve(out, None, vec[i64]([0] * 48), start, end, 0, _NEVER)
        except CorruptFileError:
            return  # The read that came by may not depend on the damage.
        if expanded.keep(block, out.getvalue()):
            self._cache.capacity -= expanded.block_cost


def _push(stack: vec[i64], top: i64, position: i64, end: i64, hops: i64) -> i64:
    stack[top], stack[top + 1], stack[top + 2] = position, end, hops
    return top + 3


def _repeat(out: BytesWriter, period: i64, size: i64) -> None:
    position: i64 = len(out) - period
    if size > 64 + position // 16:
        out.write((out.getvalue()[position:] * (size // period + 1))[:size])
    else:
        for index in range(position, position + size):
            out.append(out[index])


def _reverse(out: BytesWriter, size: i64) -> None:
    left, right = len(out) - size, i64(len(out) - 1)
    while left <= right:
        out[left], out[right] = u8(COMPLEMENTS[i64(out[right])]), u8(COMPLEMENTS[i64(out[left])])
        left += 1
        right -= 1
