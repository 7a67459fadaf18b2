"""Ranges of the parsed bytes, from the phrases and the explicit bytes.

`read` splits a range where phrases end and follows each part to its source, until it meets explicit
bytes: at most c hops a part. `plan_range` is for long ranges. It walks their phrases in order, copies from
the output wherever it can, and follows chains for the rest.

A hop searches an Elias-Fano page as it is stored. A chain ends early where its text is at hand: in the
`tiers` of a busy reader, or among what a scan has `kept`.
"""

# compiled: core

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
from batlz.resolve.tiers import NEVER, Tiers
from batlz.support.copying import copy_into
from batlz.support.links import source_of
from batlz.support.strands import COMPLEMENTS

LONG_READ: Final = 1 << 15  # Bytes from which a plan pays for itself.

# In place of a hop count, in a part that is still to do.
REPEAT: Final = -1  # Go on repeating the last bytes of the output.
REVERSE: Final = -2  # Turn the last bytes into their reverse complement.
_EXPLICIT: Final = -3  # The range is of explicit bytes.

# The hops after which a block may earn its expansion. A long read passes most blocks only once, so it expands
# only those that lie deep in chains.
_EXPANDING_IN_SHORT_READS: Final = 1
_EXPANDING_IN_LONG_READS: Final = 6

_FIRST_STACK: Final = 48  # Numbers, at three a part. It grows as needed.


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
        self.tiers = Tiers(phrases, explicit, cache, expand)

    def read(self, start: i64, end: i64) -> bytes:
        self.tiers.count_read(end - start)
        expanded = self.tiers.expanded
        if expanded is not None:
            block = start >> expanded.bits
            base = block << expanded.bits
            if (end - base - 1) >> expanded.bits == 0 and expanded.has(block):
                return expanded.blocks[block & expanded.mask][start - base : end - base]
        out = BytesWriter()
        self._resolve(out, None, vec[i64]([0] * _FIRST_STACK), start, end, 0, _EXPANDING_IN_SHORT_READS)
        return out.getvalue()

    def plan_range(self, plan: Plan, floor: i64, position: i64, end: i64) -> None:
        """Add a range to a plan, whose output has the parsed bytes from `floor` up to that range."""
        unused, stack = BytesWriter(), vec[i64]([0] * (4 * _FIRST_STACK))
        while position < end:
            page = plan.phrases
            if page is None or not page.start <= position < page.end:
                page = plan.phrases = listed(self.phrases.page(position))
            for index in range(find(page, position), page.count):
                start, run_start, phrase_end, link, explicit = page.phrase(index)
                stop = min(end, run_start)
                if position < stop:
                    self._plan_copy(unused, plan, stack, floor, start, link, position, stop)
                    position = stop
                stop = min(end, phrase_end)
                plan.add_explicit(explicit + position - run_start, explicit + stop - run_start)
                position = stop
                if position == end:
                    break

    def forget(self) -> None:
        self.tiers.clear()

    def too_deep(self) -> CorruptFileError:
        return CorruptFileError(
            f"the file is impossible: a chain is longer than its c of {self.c}. "
            "`batlz recompress` can write its text again, within c"
        )

    def _plan_copy(
        self,
        unused: BytesWriter,
        plan: Plan,
        stack: vec[i64],
        floor: i64,
        start: i64,
        link: i64,
        position: i64,
        end: i64,
    ) -> None:
        """Plan the part from `position` to `end` of a copy that begins at `start`."""
        if self.c == 0:
            raise self.too_deep()
        if link < 0 and -link - end >= floor:
            plan.add_earlier(position + end - 1 + link, end - position)
            plan.add_reverse(end - position)
            return
        # Up to here its source lies before the output.
        outside = end if link < 0 else max(position, min(end, floor + link))
        size = outside - position
        if size:
            self.tiers.count_read(size)
            source = -link - outside + 1 if link < 0 else position - link
            if source + size <= start and position - start < max(link, -link):
                self._resolve(unused, plan, stack, source, source + size, 1, _EXPANDING_IN_LONG_READS)
                if link < 0:
                    plan.add_reverse(size)
            else:  # It overlaps its source, which `_resolve` deals with.
                self._resolve(unused, plan, stack, position, outside, 0, _EXPANDING_IN_LONG_READS)
        if outside < end:
            plan.add_earlier(link, end - outside)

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
        tiers = self.tiers
        expanded = tiers.expanded
        kept = None if plan is None else plan.kept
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

            if kept is not None and plan is not None:
                data, offset = kept.find(position)
                if len(data):
                    size = min(end - position, len(data) - offset)
                    plan.add_bytes(data, offset, size)
                    position += size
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
                if hops >= expanding_from and expanded.visit(block, tiers.reads) and tiers.spare() > 0:
                    self._expand(expanded, block)

            if page is None or not page.start <= position < page.end:
                page = self.phrases.page(position)
            if isinstance(page, EliasFanoPage):
                start, run_start, stop, link, explicit = page.search(position)
                page.searches += 1
                if page.searches == tiers.searches_to_decode:
                    page = tiers.decoded(page)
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
                top = _push(stack, top, 0, size, REVERSE)
                position += size - 1
            position = source_of(start, link, position)
            end = position + size
            if end > start:
                # The copy overlaps its source: read to the source's end, wrap round once, then repeat.
                if size > link:
                    top = _push(stack, top, link, size - link, REPEAT)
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
        elif kind == REPEAT:
            if plan is None:
                _repeat(out, position, end)
            else:
                plan.add_earlier(position, end)
        elif plan is None:
            _reverse(out, end)
        else:
            plan.add_reverse(end)

    def _expand(self, expanded: Expanded, block: i64) -> None:
        start, end = block << expanded.bits, min(self.length, (block + 1) << expanded.bits)
        out = BytesWriter()
        try:
            self._resolve(out, None, vec[i64]([0] * _FIRST_STACK), start, end, 0, NEVER)
        except CorruptFileError:
            return  # The read that came by may not depend on the damage.
        self.tiers.keep_expanded(expanded, block, out.getvalue())


def _push(stack: vec[i64], top: i64, position: i64, end: i64, hops: i64) -> i64:
    stack[top], stack[top + 1], stack[top + 2] = position, end, hops
    return top + 3


def _repeat(out: BytesWriter, period: i64, size: i64) -> None:
    position: i64 = len(out) - period
    # Slicing needs a copy of all of `out`, at about 16 bytes in the time that appending takes for one.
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
