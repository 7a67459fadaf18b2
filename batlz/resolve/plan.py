"""The moves that make up a long range, gathered first so that each explicit page is unpacked once.

A plan is carried out in two passes. The first goes through the `wanted` pages in the order of the file, and
gives each move its bytes, so that few pages are held at a time. The second goes through the moves in order.

The output is a BytesIO. That lends its buffer as `bytes`, which compiled code reads at full speed, and can be
written in place again once the loan is dropped. So short pieces are gathered, and written many at a time.
"""

# compiled: core

from io import BytesIO
from typing import Any, Final, cast, final

from librt.strings import BytesWriter
from librt.vecs import extend, vec
from mypy_extensions import i64

from batlz.format.explicit.explicit_pages import ExplicitDecoder, ExplicitPage, write_explicit
from batlz.format.pages import Page, find
from batlz.format.phrases.phrase_list import PhraseList
from batlz.format.tree import IndexPage, Tree
from batlz.resolve.kept import KeptText
from batlz.resolve.wanted import Wanted, WantedPages
from batlz.support.copying import copy_into
from batlz.support.strands import reverse_complement

# The kinds of move. Each has an offset and a size, and the first two a holder of their bytes.
_BYTES: Final = 0
_BASES: Final = 1  # From a page of bases, the offset being an explicit position.
_EARLIER: Final = 2  # From the output, the offset being a distance.
_REVERSE: Final = 3  # The last bytes of the output become their reverse complement.
_WRITTEN: Final = 4  # The first pass puts its bytes in place.

# A plan is carried out once it has this many moves, which keeps it in the processor's cache. But while it
# would unpack several times as many bytes as it writes, it grows on, so that more moves share each page.
_ENOUGH_MOVES: Final = 1 << 14
_MOST_MOVES: Final = 1 << 20
_UNPACKED_A_BYTE: Final = 2

# In bytes.
_LONG_PIECE: Final = 1 << 10  # From here on a call of `write` costs less than gathering.
_VIEWED_PIECE: Final = 1 << 13  # From here on a move within the output is quicker through a view.
_MOST_GATHERED: Final = 1 << 15
_MOST_REPEATED: Final = 1 << 17  # At a time, so that it stays in the processor's cache.

_MOST_USES_OF_A_VIEW: Final = 6  # For more moves, a copy of the page as `bytes` is quicker.


@final
class Plan:
    """One plan serves a whole read or scan, since the last pages of one part are the first of the next."""

    def __init__(self, explicit: Tree, decoder: ExplicitDecoder, kept: KeptText | None) -> None:
        self.kept = kept
        self.phrases: PhraseList | None = None  # The page that was planned last.
        self._explicit = explicit
        self._parent: IndexPage | None = None
        self._wanted = WantedPages(explicit, decoder)
        self._output = BytesIO()
        self._written: i64 = 0
        self._planned: i64 = 0
        # Five numbers a move: kind, offset and size. One from a wanted page also has its place in the
        # output, and the number of the move before it from that page, or -1.
        self._moves = vec[i64]([0] * 320)
        self._holders: list[object] = []

    def begin(self, output: BytesIO, offset: i64) -> None:
        """Write from an offset on. The output has its full size already."""
        self._output, self._written, self._planned = output, offset, offset

    def add_bytes(self, data: bytes, offset: i64, size: i64) -> None:
        self._add(_BYTES, data, offset, size)

    def add_earlier(self, distance: i64, size: i64) -> None:
        self._add(_EARLIER, None, distance, size)

    def add_reverse(self, size: i64) -> None:
        self._planned -= size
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
                page = self._wanted.held_over(position)
            if page is None:
                self._add_wanted(self._wanted.want(parent, index), position, size)
            else:
                page.used = True
                if isinstance(page, ExplicitPage):
                    self._add(_BYTES, page.data, position - page.start, size)
                else:
                    self._add(_BASES, page, position, size)
            position += size

    def carry_out(self) -> None:
        try:
            while (wanted := self._wanted.next_unpacked()) is not None:
                self._hand_out(wanted)
        finally:
            self._wanted.clear()
        self._move()
        self._holders = []

    def _add(self, kind: i64, holder: object, offset: i64, size: i64) -> None:
        count: i64 = len(self._holders)
        moves = self._moves
        moves[5 * count], moves[5 * count + 1], moves[5 * count + 2] = kind, offset, size
        self._holders.append(holder)
        self._planned += size
        if 5 * (count + 1) == len(moves):
            self._moves = extend(moves, vec[i64]([0] * len(moves)))
        if count >= _ENOUGH_MOVES and (
            count >= _MOST_MOVES or self._wanted.size <= _UNPACKED_A_BYTE * (self._planned - self._written)
        ):
            self.carry_out()

    def _add_wanted(self, wanted: Wanted, position: i64, size: i64) -> None:
        count: i64 = len(self._holders)
        self._moves[5 * count + 3], self._moves[5 * count + 4] = self._planned, wanted.last_move
        wanted.last_move = count
        wanted.uses += 1
        self._add(_WRITTEN, None, position, size)

    def _hand_out(self, wanted: Wanted) -> None:
        """Write the long pieces of a page into the output, and give the short ones to their moves."""
        moves, output, page = self._moves, self._output, wanted.page
        data = page.data if isinstance(page, ExplicitPage) else b""
        if page is None and wanted.uses > _MOST_USES_OF_A_VIEW:
            data = wanted.buffer.tobytes()
        view: Any = memoryview(data or wanted.buffer or b"")
        move = wanted.last_move
        while move >= 0:
            position, size = moves[5 * move + 1], moves[5 * move + 2]
            offset = position - wanted.ref.start
            if page is not None and not data:
                moves[5 * move], self._holders[move] = _BASES, page
            elif size >= _LONG_PIECE or not data:
                output.seek(moves[5 * move + 3])
                output.write(view[offset : offset + size])
            elif self._wanted.may_all_be_held():
                moves[5 * move], moves[5 * move + 1], self._holders[move] = _BYTES, offset, data
            else:
                moves[5 * move], moves[5 * move + 1] = _BYTES, 0
                self._holders[move] = data[offset : offset + size]
            move = moves[5 * move + 4]

    def _move(self) -> None:
        output, moves, holders = self._output, self._moves, self._holders
        write = output.write
        gathered = BytesWriter()
        written = self._written
        output.seek(written)
        lent = b""
        viewed: object = None
        view: Any = None
        for index in range(i64(len(holders))):
            kind, offset, size = moves[5 * index], moves[5 * index + 1], moves[5 * index + 2]
            alone = size >= _LONG_PIECE or kind >= _REVERSE or (kind == _EARLIER and offset < size)
            if (
                alone
                or len(gathered) >= _MOST_GATHERED
                or (kind == _EARLIER and offset - size < len(gathered))
            ):
                lent = b""
                if len(gathered):
                    write(gathered.getvalue())
                    written += len(gathered)
                    gathered.truncate(0)
            if kind == _BASES:
                write_explicit(gathered, cast(Page, holders[index]), offset, offset + size)
            elif kind == _REVERSE:
                _reverse(output, written, size)
            elif alone:
                if kind == _BYTES:
                    if holders[index] is not viewed:
                        viewed = holders[index]
                        view = memoryview(cast(bytes, viewed))
                    write(view[offset : offset + size])
                elif kind == _EARLIER:
                    repeat_into(output, written, offset, size)
                else:
                    output.seek(written + size)
                written += size
            elif kind == _BYTES:
                copy_into(gathered, cast(bytes, holders[index]), offset, offset + size)
            else:
                if len(lent) == 0:
                    lent = output.getvalue()
                first = written + len(gathered) - offset
                copy_into(gathered, lent, first, first + size)
        lent = b""
        write(gathered.getvalue())
        self._written = written + len(gathered)


def zeros(size: i64) -> BytesIO:
    """The BytesIO takes these bytes over without a copy, and `getvalue` gives them back without one."""
    return BytesIO(bytes(size))


def repeat_into(output: BytesIO, position: i64, distance: i64, size: i64) -> None:
    """Copy from `distance` before. The copy may overlap its source."""
    end = position + size
    if _VIEWED_PIECE <= size <= distance:
        view = output.getbuffer()
        view[position:end] = view[position - distance : end - distance]
        view.release()
        output.seek(end)
        return
    while position < end:
        step = min(end - position, _MOST_REPEATED)
        piece = output.getvalue()[position - distance : position - distance + min(step, distance)]
        output.write(piece if step <= distance else (piece * (step // distance + 1))[:step])
        position += step


def _reverse(output: BytesIO, end: i64, size: i64) -> None:
    piece = reverse_complement(output.getvalue()[end - size : end])
    output.seek(end - size)
    output.write(piece)
