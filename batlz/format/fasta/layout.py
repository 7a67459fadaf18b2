"""The `layout` section: the white space taken out of FASTA sequences. Its measures are text and parsed bytes.

    page    count:varint  streams(plain, widths, lines, break sizes, breaks)

An entry stands for `plain` parsed bytes as they are, then `lines` times: `width` parsed bytes and a
break. A wrapped record takes two entries, whatever its length. `record_pages` has the other kind of page.
"""

# compiled: core

from typing import Final, cast, final

from librt.strings import BytesWriter
from librt.vecs import vec
from mypy_extensions import i64, u8

from batlz.errors import CorruptFileError
from batlz.format.codes.limits import MAX_LENGTH, MAX_PAGE_ITEMS
from batlz.format.codes.packing import Packer, unpack_streams
from batlz.format.codes.varints import Cursor, put_varint
from batlz.format.pages import DividedPage, Ref, find
from batlz.format.tree import Tree, TreeBuilder
from batlz.support.copying import copy_into

LONGEST_BREAK: Final = 255

_PAGE_ENTRIES: Final = 2048


class Entries(DividedPage):
    """`fields` has the first parsed byte, plain and width of each entry."""

    def __init__(self, ref: Ref, cost: i64, starts: vec[i64], fields: vec[i64], breaks: list[bytes]) -> None:
        super().__init__(ref, cost, starts)
        self.fields = fields
        self.breaks = breaks


@final
class LayoutPage(Entries):
    def __init__(self, data: bytes, ref: Ref) -> None:
        cursor = Cursor(data)
        count = cursor.varint(MAX_PAGE_ITEMS)
        plains, widths, lines, sizes, spaces = [Cursor(stream) for stream in unpack_streams(cursor, 5)]
        starts = vec[i64]([ref.start] * (count + 1))
        fields = vec[i64]([0] * (3 * count))
        breaks: list[bytes] = []
        known: dict[bytes, bytes] = {}
        parsed = ref.second_start
        cost = 32 * count
        for index in range(count):
            room = ref.end - starts[index]
            plain, width = plains.varint(room), widths.varint(MAX_LENGTH)
            space = spaces.take(sizes.varint(LONGEST_BREAK))
            if not space:
                raise CorruptFileError("a break is empty")
            if space not in known:
                cost += 80 + len(space)
            breaks.append(known.setdefault(space, space))
            repeats = lines.varint((room - plain) // (width + len(space)))
            if plain + repeats == 0:
                raise CorruptFileError("an entry is empty")
            fields[3 * index], fields[3 * index + 1], fields[3 * index + 2] = parsed, plain, width
            parsed += plain + repeats * width
            starts[index + 1] = starts[index] + plain + repeats * (width + len(space))
        for stream in [plains, widths, lines, sizes, spaces]:
            stream.finish()
        if starts[count] != ref.end or parsed != ref.second_end:
            raise CorruptFileError("its entries do not add up to what the index says")
        super().__init__(ref, cost, starts, fields, breaks)


@final
class Layout:
    def __init__(self, tree: Tree) -> None:
        self.tree = tree

    def parsed_before(self, position: i64) -> i64:
        """Return how many parsed bytes come before a text position."""
        if position == self.tree.span:
            return self.tree.second
        page = cast(Entries, self.tree.page(position))
        index = find(page, position)
        parsed, plain, width = page.fields[3 * index], page.fields[3 * index + 1], page.fields[3 * index + 2]
        offset = position - page.starts[index] - plain
        if offset <= 0:
            return parsed + plain + offset
        line: i64 = width + len(page.breaks[index])
        return parsed + plain + offset // line * width + min(width, offset % line)

    def restore(self, parsed: bytes, position: i64, end: i64) -> bytes:
        """Return the text from `position` to `end`, given the parsed bytes in that range."""
        if len(parsed) == end - position:
            return parsed
        out = BytesWriter()
        used: i64 = 0
        while position < end:
            page = cast(Entries, self.tree.page(position))
            index = find(page, position)
            stop = min(end, page.starts[index + 1])
            lines_start = page.starts[index] + page.fields[3 * index + 1]
            if position < lines_start:
                size = min(stop, lines_start) - position
                copy_into(out, parsed, used, used + size)
                used += size
                position += size
            width, space = page.fields[3 * index + 2], page.breaks[index]
            line: i64 = width + len(space)
            column = (position - lines_start) % line
            while position < stop:
                size = min(width - column, stop - position)
                if size > 0:
                    copy_into(out, parsed, used, used + size)
                    used += size
                    position += size
                    column = width
                while column < line and position < stop:
                    out.append(u8(space[column - width]))
                    position += 1
                    column += 1
                column = 0
        return out.getvalue()


@final
class LayoutBuilder:
    """Is told of all the text, in order. If there is never a break, it writes nothing."""

    def __init__(self, tree: TreeBuilder, packer: Packer) -> None:
        self._tree = tree
        self._packer = packer
        self._streams = [BytesWriter() for _ in range(5)]
        self._count: i64 = 0
        self._span: i64 = 0
        self._parsed: i64 = 0
        # The entry being made.
        self._plain: i64 = 0
        self._width: i64 = 0
        self._lines: i64 = 0
        self._break = b"\n"

    def add_plain(self, size: i64) -> None:
        if size and self._lines:
            self._end_entry()
        self._plain += size

    def add_line(self, width: i64, space: bytes) -> None:
        if self._lines and (width != self._width or space != self._break):
            self._end_entry()
        self._width = width
        self._break = space
        self._lines += 1

    def add_stored(self, tree: Tree) -> None:
        """Go on with the layout of another file."""
        self._end_entry()
        self._write_page()
        tree.copy_to(self._tree)

    def add_page(self, page: bytes, span: i64, parsed: i64) -> None:
        self._end_entry()
        self._write_page()
        self._tree.add(page, span, parsed)

    def flush(self) -> None:
        if self._lines or self._count or self._tree.span:
            self._end_entry()
            self._write_page()

    def _end_entry(self) -> None:
        if not self._plain and not self._lines:
            return
        put_varint(self._streams[0], self._plain)
        put_varint(self._streams[1], self._width)
        put_varint(self._streams[2], self._lines)
        put_varint(self._streams[3], len(self._break))
        self._streams[4].write(self._break)
        self._parsed += self._plain + self._lines * self._width
        self._span += self._plain + self._lines * (self._width + len(self._break))
        self._plain = self._lines = 0
        self._count += 1
        if self._count == _PAGE_ENTRIES:
            self._write_page()

    def _write_page(self) -> None:
        if self._count:
            page = BytesWriter()
            put_varint(page, self._count)
            page.write(self._packer.pack_streams([stream.getvalue() for stream in self._streams]))
            self._tree.add(page.getvalue(), self._span, self._parsed)
            self._streams = [BytesWriter() for _ in range(5)]
            self._count = self._span = self._parsed = 0
