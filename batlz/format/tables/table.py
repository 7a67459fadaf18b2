"""The `members` and `records` sections: named ranges of the text, in order. The measure is rows.

    page    streams(name sizes, names, link sizes, links, one stream for each column of numbers)

Columns come first in pairs, a start and a size, where the start is stored as the gap after the row
before. Any others are stored as differences. Pages are large, so that zstd sees names come again.
"""

# compiled: core

from collections.abc import Iterator
from typing import Final, NamedTuple, cast, final

from librt.strings import BytesWriter
from librt.vecs import vec
from mypy_extensions import i64

from batlz.errors import CorruptFileError
from batlz.format.codes.limits import MAX_LENGTH, MAX_NAME, MAX_PAGE_ITEMS
from batlz.format.codes.packing import Packer, unpack_streams
from batlz.format.codes.varints import Cursor, fold, put_varint, unfold
from batlz.format.pages import Page, Ref
from batlz.format.tables.name_index import BLOCK_ROWS, NameBuilder, candidate_blocks
from batlz.format.tree import Tree, TreeBuilder

_PAGE_BYTES: Final = 1 << 20
_LARGEST_CHANGE: Final = 8 * MAX_LENGTH


class Shape(NamedTuple):
    pairs: int
    columns: int


# Members: start, size, mode, seconds and nanoseconds of the modification time.
MEMBERS: Final = Shape(1, 5)
# Records: start and size in the text, then start and length of the sequence among the parsed bytes.
RECORDS: Final = Shape(2, 4)


class Row(NamedTuple):
    name: bytes
    link: bytes
    numbers: list[int]


class Rows(Page):
    """`numbers` has `width` for each row, after a row of zeros."""

    def __init__(
        self, ref: Ref, cost: i64, names: list[bytes], links: list[bytes], numbers: vec[i64], width: i64
    ) -> None:
        super().__init__(ref, cost)
        self.names = names
        self.links = links
        self.numbers = numbers
        self.width = width
        self._by_name: dict[bytes, int] | None = None

    def row(self, number: i64) -> Row:
        index = number - self.start
        first = self.width * (index + 1)
        numbers: list[int] = [self.numbers[first + column] for column in range(self.width)]
        return Row(self.names[index], self.links[index], numbers)

    def rows_named(self, name: bytes) -> list[int]:
        by_name = self._by_name
        if by_name is None:
            by_name = self._by_name = {other: index for index, other in enumerate(self.names)}
        if name not in by_name:
            return []
        if len(by_name) == len(self.names):
            return [self.start + by_name[name]]
        return [self.start + index for index, other in enumerate(self.names) if other == name]


@final
class TablePage(Rows):
    """`limits` has the end that the ranges of each pair must keep within."""

    def __init__(self, shape: Shape, limits: tuple[int, ...], data: bytes, ref: Ref) -> None:
        count = ref.end - ref.start
        if count > MAX_PAGE_ITEMS:
            raise CorruptFileError("it has too many rows")
        streams = unpack_streams(Cursor(data), 4 + shape.columns)
        cursors = [Cursor(stream) for stream in streams]
        names: list[bytes] = []
        links: list[bytes] = []
        width: i64 = shape.columns
        pairs: i64 = shape.pairs
        numbers = vec[i64]([0] * (width * (count + 1)))
        for row in range(count):
            names.append(cursors[1].take(cursors[0].varint(MAX_NAME)))
            links.append(cursors[3].take(cursors[2].varint(MAX_NAME)))
            above = width * row
            for pair in range(pairs):
                column = 2 * pair
                start = numbers[above + column] + numbers[above + column + 1]
                start += unfold(cursors[4 + column].varint(_LARGEST_CHANGE))
                if not 0 <= start <= limits[pair]:
                    raise CorruptFileError("a row starts outside the text")
                numbers[above + width + column] = start
                numbers[above + width + column + 1] = cursors[5 + column].varint(limits[pair] - start)
            for column in range(2 * pairs, width):
                number = numbers[above + column] + unfold(cursors[4 + column].varint(_LARGEST_CHANGE))
                if abs(number) > MAX_LENGTH:
                    raise CorruptFileError("a number is past its limit")
                numbers[above + width + column] = number
        for cursor in cursors:
            cursor.finish()
        cost = len(streams[1]) + len(streams[3]) + count * (160 + 8 * width)
        super().__init__(ref, cost, names, links, numbers, width)


@final
class Table:
    def __init__(self, rows: Tree, names: Tree) -> None:
        self.count: int = rows.span
        self._rows = rows
        self._names = names

    def page(self, number: int) -> Rows:
        return cast(Rows, self._rows.page(number))

    def row(self, number: int) -> Row:
        return self.page(number).row(number)

    def rows(self, first: int, end: int) -> Iterator[Row]:
        while first < end:
            page = self.page(first)
            for number in range(first, min(end, int(page.end))):
                yield page.row(number)
            first = page.end

    def indexes(self, name: bytes, number: int) -> bool:
        """Tell whether the name index leads to a row."""
        return bool(candidate_blocks(self._names, name, number, number + 1))

    def find(self, name: bytes, first: int, end: int) -> list[Row]:
        """Return the rows among first..end-1 that have this name."""
        found: list[Row] = []
        for block in candidate_blocks(self._names, name, first, end):
            position, stop = max(first, block), min(end, block + BLOCK_ROWS)
            while position < stop:
                page = self.page(position)
                found += [page.row(number) for number in page.rows_named(name) if position <= number < stop]
                position = page.end
        return found


@final
class TableBuilder:
    def __init__(self, shape: Shape, rows: TreeBuilder, names: TreeBuilder, packer: Packer) -> None:
        self.count = 0
        self._shape = shape
        self._paired = 2 * shape.pairs
        self._tree = rows
        self._names = NameBuilder(names, packer)
        self._packer = packer
        self._streams = [BytesWriter() for _ in range(4 + shape.columns)]
        self._above = [0] * shape.columns

    def add(self, row: Row) -> None:
        streams, above, numbers = self._streams, self._above, row.numbers
        put_varint(streams[0], len(row.name))
        streams[1].write(row.name)
        put_varint(streams[2], len(row.link))
        streams[3].write(row.link)
        for column, number in enumerate(numbers):
            if column >= self._paired:
                number = fold(number - above[column])
            elif column % 2 == 0:
                number = fold(number - above[column] - above[column + 1])
            put_varint(streams[4 + column], number)
        self._above = numbers
        self._names.add(row.name)
        self.count += 1
        if self.count % BLOCK_ROWS == 0 or len(streams[1]) + len(streams[3]) >= _PAGE_BYTES:
            self._write_page()

    def add_implied(self, position: int, names: list[bytes]) -> None:
        """Add the rows of the record page at this position of the layout."""
        if self.count > self._tree.span:
            self._write_page()
        page = BytesWriter()
        page.append(0)
        put_varint(page, position)
        self._tree.add(page.getvalue(), len(names))
        self.count += len(names)
        for name in names:
            self._names.add(name)

    def finish(self) -> None:
        if self.count > self._tree.span:
            self._write_page()
        self._names.finish()

    def _write_page(self) -> None:
        page = self._packer.pack_streams([stream.getvalue() for stream in self._streams])
        self._tree.add(page, self.count - self._tree.span)
        self._streams = [BytesWriter() for _ in self._streams]
        self._above = [0] * self._shape.columns
