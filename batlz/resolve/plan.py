"""The moves that make up a long range, gathered first so that each page is unpacked once, and all together.

Moves are carried out in order into a BytesIO. That lends its buffer as `bytes`, which compiled code reads at
full speed, and can be written in place again once the loan is dropped. So small parts are gathered, and
written many at a time.
"""

import os
from io import BytesIO
from typing import Final, cast, final

from librt.strings import BytesWriter
from librt.vecs import extend, vec
from mypy_extensions import i64

from batlz.format.explicit import ExplicitDecoder, ExplicitPage, write_explicit
from batlz.format.packing import ZSTD, ZSTD_WITH_DICTIONARY, Unpacker
from batlz.format.pages import Page, Ref, find
from batlz.format.tree import IndexPage, Tree
from batlz.support.copying import copy_into
from batlz.support.strands import reverse_complement

# The kinds of move. Each has an offset and a size.
_BYTES: Final = 0
_PAGE: Final = 1
_WANTED: Final = 2  # From a page that is not unpacked yet.
_EARLIER: Final = 3  # From the output, the offset being a distance.
_AHEAD: Final = 4  # From the output, which is a ring, this far after the place that is written.
_REVERSE: Final = 5  # The last bytes of the output become their reverse complement.

_MOST_MOVES: Final = 1 << 16
_MOST_WANTED: Final = 32 << 20
_GATHERED: Final = 1 << 15
_LARGE: Final = 1 << 11
_FEWEST_TOGETHER: Final = 1 << 18  # Bytes that are worth a second thread.
_THREADS: Final = min(2, os.cpu_count() or 1)


@final
class Wanted:
    def __init__(self, parent: IndexPage, index: i64, ref: Ref, stored: bytes) -> None:
        self.parent = parent
        self.index = index
        self.ref = ref
        self.stored = stored
        self.content = b""


@final
class Plan:
    """The output has its full size already, and is written from its offset `written` on."""

    def __init__(self, explicit: Tree, decoder: ExplicitDecoder, output: BytesIO, written: i64) -> None:
        self._explicit = explicit
        self._decoder = decoder
        self._output = output
        self._written = written
        self._moves = vec[i64]([0] * 192)
        self._holders: list[object] = []
        self._wanted: dict[int, Wanted] = {}
        self._wanted_size: i64 = 0

    def add_bytes(self, data: bytes, offset: i64, size: i64) -> None:
        self._add(_BYTES, data, offset, size)

    def add_earlier(self, distance: i64, size: i64) -> None:
        self._add(_EARLIER, None, distance, size)

    def add_ahead(self, distance: i64, size: i64) -> None:
        self._add(_AHEAD, None, distance, size)

    def add_reverse(self, size: i64) -> None:
        self._add(_REVERSE, None, 0, size)

    def add_explicit(self, position: i64, end: i64) -> None:
        while position < end:
            parent = self._explicit.parent(position)
            index = find(parent, position)
            size = min(end, parent.starts[index + 1]) - position
            page = parent.children[index]
            holder: object = self._want(parent, index) if page is None else page
            if isinstance(holder, Wanted):
                self._add(_WANTED, holder, position - holder.ref.start, size)
            elif isinstance(holder, ExplicitPage):
                holder.used = True
                self._add(_BYTES, holder.data, position - holder.start, size)
            else:
                self._add(_PAGE, holder, position, size)
            position += size

    def carry_out(self) -> None:
        self._unpack_wanted()
        output, moves, holders = self._output, self._moves, self._holders
        out = BytesWriter()
        written = self._written
        output.seek(written)
        lent = output.getvalue()
        for index in range(i64(len(holders))):
            kind, offset, size = moves[3 * index], moves[3 * index + 1], moves[3 * index + 2]
            large = size >= _LARGE or kind == _REVERSE or (kind == _EARLIER and offset < size)
            if len(out) and (
                large or len(out) >= _GATHERED or (kind == _EARLIER and offset - size < len(out))
            ):
                lent = b""
                output.write(out.getvalue())
                written += len(out)
                out.truncate(0)
                lent = output.getvalue()
            if kind == _PAGE:
                write_explicit(out, cast(Page, holders[index]), offset, offset + size)
            elif kind <= _WANTED:
                data = cast(bytes, holders[index]) if kind == _BYTES else cast(Wanted, holders[index]).content
                if large:
                    lent = b""
                    output.write(data if size == len(data) else data[offset : offset + size])
                    written += size
                    lent = output.getvalue()
                else:
                    copy_into(out, data, offset, offset + size)
            elif large:
                lent = b""
                if kind == _REVERSE:
                    _reverse(output, written, size)
                else:
                    _repeat(output, written, offset if kind == _EARLIER else -offset, size)
                    written += size
                lent = output.getvalue()
            else:
                first = written + len(out) + (offset if kind == _AHEAD else -offset)
                copy_into(out, lent, first, first + size)
        lent = b""
        output.write(out.getvalue())
        self._written = written + len(out)
        self._holders, self._wanted, self._wanted_size = [], {}, 0

    def _add(self, kind: i64, holder: object, offset: i64, size: i64) -> None:
        first: i64 = 3 * len(self._holders)
        if first == len(self._moves):
            self._moves = extend(self._moves, vec[i64]([0] * first))
        moves = self._moves
        moves[first], moves[first + 1], moves[first + 2] = kind, offset, size
        self._holders.append(holder)
        if first >= 3 * _MOST_MOVES or self._wanted_size >= _MOST_WANTED:
            self.carry_out()

    def _want(self, parent: IndexPage, index: i64) -> object:
        """Return a page that needs no zstd, or else a note that it is wanted."""
        wanted = self._wanted.get(parent.starts[index])
        if wanted is not None:
            return wanted
        ref = parent.ref(index)
        stored = self._explicit.stored(ref)
        self._wanted_size += ref.end - ref.start
        if stored[0] != ZSTD and stored[0] != ZSTD_WITH_DICTIONARY:
            page = self._explicit.decoded(stored, ref, 0)
            self._explicit.cache.keep(parent.children, index, page)
            return page
        wanted = self._wanted[ref.start] = Wanted(parent, index, ref, stored)
        return wanted

    def _unpack_wanted(self) -> None:
        batches: dict[Unpacker, list[Wanted]] = {}
        for wanted in self._wanted.values():
            batches.setdefault(self._decoder.unpacker(wanted.stored, wanted.ref), []).append(wanted)
        for unpacker, batch in batches.items():
            sizes: list[int] = [wanted.ref.end - wanted.ref.start for wanted in batch]
            contents: list[bytes] = []
            if len(batch) > 1 and _FEWEST_TOGETHER <= sum(sizes) <= 2 * _MOST_WANTED:
                contents = unpacker.unpack_all([wanted.stored for wanted in batch], sizes, _THREADS)
            for index, wanted in enumerate(batch):
                if contents:
                    page = ExplicitPage(wanted.ref, contents[index])
                else:
                    page = cast(ExplicitPage, self._explicit.decoded(wanted.stored, wanted.ref, 0))
                wanted.content = page.data
                self._explicit.cache.keep(wanted.parent.children, wanted.index, page)


def _repeat(output: BytesIO, position: i64, distance: i64, size: i64) -> None:
    """Copy from `distance` before, which may be negative. Pieces stay in the processor's cache."""
    end = position + size
    if distance < 0 or size <= distance:
        if size < _GATHERED // 2:
            output.write(output.getvalue()[position - distance : end - distance])
        else:
            view = output.getbuffer()
            view[position:end] = view[position - distance : end - distance]
            view.release()
            output.seek(end)
        return
    while position < end:
        step = min(end - position, 4 * _GATHERED)
        piece = output.getvalue()[position - distance : position - distance + min(step, distance)]
        output.write(piece if step <= distance else (piece * (step // distance + 1))[:step])
        position += step


def _reverse(output: BytesIO, end: i64, size: i64) -> None:
    piece = reverse_complement(output.getvalue()[end - size : end])
    output.seek(end - size)
    output.write(piece)
