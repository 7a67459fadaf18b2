"""The moves that make up a long range, gathered first so that each page is unpacked once, and all together.

Moves are carried out in order into a BytesIO. That lends its buffer as `bytes`, which compiled code reads at
full speed, and can be written in place again once the loan is dropped. So small parts are gathered, and
written many at a time.
"""

# compiled: core

from io import BytesIO
from typing import Any, Final, cast, final

from librt.strings import BytesWriter
from librt.vecs import extend, vec
from mypy_extensions import i64

from batlz.format.explicit.explicit_pages import ExplicitDecoder, ExplicitPage, write_explicit
from batlz.format.pages import Page, find
from batlz.format.tree import IndexPage, Tree
from batlz.resolve.wanted import Wanted, WantedPages
from batlz.support.copying import copy_into
from batlz.support.strands import reverse_complement

# The kinds of move. Each has an offset and a size.
_BYTES: Final = 0
_PAGE: Final = 1
_WANTED: Final = 2  # From a page that is not unpacked yet.
_EARLIER: Final = 3  # From the output, the offset being a distance.
_AHEAD: Final = 4  # From the output, which is a ring, this far after the place that is written.
_REVERSE: Final = 5  # The last bytes of the output become their reverse complement.
_VIEW: Final = 6  # What a wanted page becomes if it is left in zstd's buffer.

_MOST_MOVES: Final = 1 << 16
_MOST_WANTED: Final = 32 << 20
_GATHERED: Final = 1 << 15
_LARGE: Final = 1 << 11


@final
class Plan:
    """The output has its full size already, and is written from its offset `written` on."""

    def __init__(self, explicit: Tree, decoder: ExplicitDecoder, output: BytesIO, written: i64) -> None:
        self._explicit = explicit
        self._parent: IndexPage | None = None
        self._output = output
        self._written = written
        self._moves = vec[i64]([0] * 192)
        self._holders: list[object] = []
        self._wanted = WantedPages(explicit, decoder)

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
            parent = self._parent
            if parent is None or not parent.start <= position < parent.end:
                parent = self._parent = self._explicit.parent(position)
            index = find(parent, position)
            size = min(end, parent.starts[index + 1]) - position
            page = parent.children[index]
            if page is None:
                self._add(_WANTED, self._wanted.want(parent, index), position, size)
            else:
                page.used = True
                self._add(_PAGE, page, position, size)
            position += size

    def carry_out(self) -> None:
        try:
            self._wanted.fetch()
            self._move()
        finally:
            self._wanted.clear()
        self._holders = []

    def _move(self) -> None:
        output, moves, holders = self._output, self._moves, self._holders
        write = output.write
        out = BytesWriter()
        written = self._written
        output.seek(written)
        lent = b""
        for index in range(i64(len(holders))):
            kind, offset, size = moves[3 * index], moves[3 * index + 1], moves[3 * index + 2]
            holder = holders[index]
            if kind == _WANTED:
                wanted = cast(Wanted, holder)
                if wanted.batch is not None:
                    self._wanted.unpack(wanted, wanted.batch)
                if wanted.page is None:
                    kind, holder, offset = _VIEW, wanted.view, offset - wanted.ref.start
                else:
                    kind, holder = _PAGE, wanted.page
            if kind == _PAGE and isinstance(holder, ExplicitPage):
                kind, offset, holder = _BYTES, offset - holder.start, holder.data
            large = size >= _LARGE or kind >= _REVERSE or (kind == _EARLIER and offset < size)
            if large or len(out) >= _GATHERED or (kind == _EARLIER and offset - size < len(out)):
                lent = b""
                if len(out):
                    write(out.getvalue())
                    written += len(out)
                    out.truncate(0)
            if kind == _PAGE:
                write_explicit(out, cast(Page, holder), offset, offset + size)
            elif kind == _REVERSE:
                _reverse(output, written, size)
            elif large:
                if kind == _VIEW:
                    write(cast(Any, holder)[offset : offset + size])
                elif kind == _BYTES:
                    write(cast(bytes, holder)[offset : offset + size])
                else:
                    _repeat(output, written, offset if kind == _EARLIER else -offset, size)
                written += size
            elif kind == _BYTES:
                copy_into(out, cast(bytes, holder), offset, offset + size)
            else:
                if len(lent) == 0:
                    lent = output.getvalue()
                first = written + len(out) + (offset if kind == _AHEAD else -offset)
                copy_into(out, lent, first, first + size)
        lent = b""
        write(out.getvalue())
        self._written = written + len(out)

    def _add(self, kind: i64, holder: object, offset: i64, size: i64) -> None:
        first: i64 = 3 * len(self._holders)
        if first == len(self._moves):
            self._moves = extend(self._moves, vec[i64]([0] * first))
        moves = self._moves
        moves[first], moves[first + 1], moves[first + 2] = kind, offset, size
        self._holders.append(holder)
        if first >= 3 * _MOST_MOVES or self._wanted.size >= _MOST_WANTED:
            self.carry_out()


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
