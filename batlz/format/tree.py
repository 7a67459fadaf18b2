"""A section: its pages in order, under a tree of index pages.

    index page    count:varint  (span:varint  second:varint  gap:varint  size:varint  crc:u32) x count

An entry says how much of each measure lies under it, so no page depends on its place in the section,
and files are joined by copying pages. Each checksum is kept by the parent, up to the directory. A
look-up reads one index page for each factor of 256 in the number of pages.
"""

# compiled: core

from collections.abc import Callable, Iterator
from typing import Final, NamedTuple, cast, final

from librt.strings import BytesWriter, read_u32_le, write_u32_le
from librt.vecs import vec
from mypy_extensions import i64, u32
from zlib_ng.zlib_ng import crc32

from batlz.errors import CorruptFileError, PageError
from batlz.format.codes.limits import MAX_HEIGHT, MAX_LENGTH, MAX_PAGE, MAX_PAGE_ITEMS
from batlz.format.codes.varints import Cursor, put_varint
from batlz.format.pages import Cache, DividedPage, Page, Ref, describe, find, last_at_most

HEADER_SIZE: Final = 12

_FANOUT: Final = 256
_SMALLEST_ENTRY: Final = 8

Fetch = Callable[[int, int], bytes]
Decode = Callable[[bytes, Ref], Page]


class Section(NamedTuple):
    """A directory entry: the totals of both measures, and where the top index page is."""

    name: str
    required: bool
    height: int
    span: int
    second: int
    offset: int
    size: int
    checksum: int


@final
class Backlog:
    """Counts the bytes of the pages that the builders of one file hold back."""

    def __init__(self, limit: int, relieve: Callable[[], None]) -> None:
        """`relieve` is called once there are more than `limit`, and has some of them released."""
        self.size = 0
        self.limit = limit
        self.relieve = relieve


@final
class TreeBuilder:
    """`write` appends bytes to the file and returns their offset.

    With a backlog, pages from the height `held_from` up wait for `release` or `finish`. The section's own
    pages have height 0. A page gets its index entry only when it is written, since that holds its offset.
    """

    def __init__(
        self,
        name: str,
        required: bool,
        write: Callable[[bytes], int],
        backlog: Backlog | None = None,
        held_from: int = 0,
    ) -> None:
        self.name = name
        self.span = 0
        self.second = 0
        self._required = required
        self._write = write
        self._backlog = backlog
        self._held_from = held_from
        # By height: the pages that wait to be written, and the entries that wait for their index page.
        self._held: list[list[tuple[bytes, int, int]]] = [[] for _ in range(MAX_HEIGHT + 1)]
        self._levels: list[list[tuple[int, int, int, int, int]]] = [[] for _ in range(MAX_HEIGHT + 1)]

    def add(self, page: bytes, span: int, second: int = 0) -> None:
        if self.span + span > MAX_LENGTH:
            raise ValueError(f"a batlz file holds at most 2^55 bytes, and its {self.name} would pass that")
        self.span += span
        self.second += second
        self._enter(0, page, span, second)
        backlog = self._backlog
        if backlog is not None and backlog.size > backlog.limit:
            backlog.relieve()

    def held_size(self, height: int) -> int:
        return sum([len(page) for page, _, _ in self._held[height]])

    def release(self, height: int) -> None:
        """Write the pages of one height that were held back."""
        if self._backlog is not None:
            self._backlog.size -= self.held_size(height)
        pages, self._held[height] = self._held[height], []
        for page, span, second in pages:
            self._place(height, page, span, second)

    def finish(self) -> list[Section]:
        """Write all that is left. A section without pages has no directory entry."""
        if not self.span:
            return []
        level = 0
        self.release(0)
        while level == 0 or self._levels[level][0][0] < self.span:  # Until one entry covers it all.
            self._flush(level)
            level += 1
            self.release(level)
        span, second, offset, size, checksum = self._levels[level][0]
        return [Section(self.name, self._required, level, span, second, offset, size, checksum)]

    def fork(self, write: Callable[[bytes], int]) -> "TreeBuilder":
        """Return a builder with the same pages so far, so that one of the two can be finished early.

        Copies of the pages that are held back go to `write` at once.
        """
        other = TreeBuilder(self.name, self._required, write)
        other.span, other.second = self.span, self.second
        other._levels = [list(level) for level in self._levels]
        other._held = [list(pages) for pages in self._held]
        for height in range(MAX_HEIGHT, -1, -1):  # The higher a page, the earlier the range that it covers.
            other.release(height)
        return other

    def _enter(self, level: int, page: bytes, span: int, second: int) -> None:
        if self._backlog is not None and level >= self._held_from:
            self._held[level].append((page, span, second))
            self._backlog.size += len(page)
        else:
            self._place(level, page, span, second)

    def _place(self, level: int, page: bytes, span: int, second: int) -> None:
        if len(self._levels[level]) == _FANOUT:
            self._flush(level)
        self._levels[level].append((span, second, self._write(page), len(page), crc32(page)))

    def _flush(self, level: int) -> None:
        entries = self._levels[level]
        self._levels[level] = []
        page = BytesWriter()
        put_varint(page, len(entries))
        end = 0
        for span, second, offset, size, checksum in entries:
            for number in (span, second, offset - end, size):
                put_varint(page, number)
            write_u32_le(page, u32(checksum))
            end = offset + size
        span, second = sum([entry[0] for entry in entries]), sum([entry[1] for entry in entries])
        self._enter(level + 1, page.getvalue(), span, second)


@final
class IndexPage(DividedPage):
    def __init__(self, data: bytes, ref: Ref, height: i64) -> None:
        cursor = Cursor(data)
        count = cursor.varint(min(MAX_PAGE_ITEMS, len(data) // _SMALLEST_ENTRY))
        starts = vec[i64]([ref.start] * (count + 1))
        seconds = vec[i64]([ref.second_start] * (count + 1))
        places = vec[i64]([0] * (4 * count))
        end: i64 = 0
        for index in range(count):
            starts[index + 1] = starts[index] + cursor.varint(ref.end - starts[index])
            seconds[index + 1] = seconds[index] + cursor.varint(ref.second_end - seconds[index])
            offset = end + cursor.varint(ref.offset)
            size = cursor.varint(MAX_PAGE)
            end = offset + size
            if offset < HEADER_SIZE or end > ref.offset or size == 0 or starts[index + 1] == starts[index]:
                raise CorruptFileError("an entry is empty, or does not lie between the header and its index")
            places[4 * index] = offset
            places[4 * index + 1] = size
            places[4 * index + 2] = i64(read_u32_le(cursor.take(4), 0))
        cursor.finish()
        if starts[count] != ref.end or seconds[count] != ref.second_end:
            raise CorruptFileError("its entries do not add up to what its parent says")
        super().__init__(ref, 48 * count, starts)
        self.height = height
        self.seconds = seconds
        self.children: list[Page | None] = [None] * count
        self._places = places

    def note_miss(self, index: i64, time: i64) -> i64:
        """Return the time of a child's miss before this one, or 0."""
        before = self._places[4 * index + 3]
        self._places[4 * index + 3] = time
        return before

    def ref(self, index: i64) -> Ref:
        places = self._places
        return Ref(
            places[4 * index],
            places[4 * index + 1],
            places[4 * index + 2],
            self.starts[index],
            self.starts[index + 1],
            self.seconds[index],
            self.seconds[index + 1],
        )


@final
class Tree:
    """Reads a section. `decode` turns a checked page into its form in memory.

    `check_unchanged` is called when a page fails its checksum, and may raise a truer cause than damage.
    """

    def __init__(
        self,
        section: Section,
        fetch: Fetch,
        cache: Cache,
        decode: Decode,
        check_unchanged: Callable[[], None] | None = None,
    ) -> None:
        self.name = section.name
        self.span: i64 = section.span
        self.second: i64 = section.second
        self._height: i64 = section.height
        self._top = Ref(section.offset, section.size, section.checksum, 0, section.span, 0, section.second)
        self._root: IndexPage | None = None
        self.fetch = fetch
        self.cache = cache
        # Is told before `child` loads a page. A remote file then fetches others along with it.
        self.on_miss: Callable[[Tree, IndexPage, int], None] | None = None
        self._read_once = section.name == "explicit"
        self._decode = decode
        self._check_unchanged = check_unchanged

    def page(self, position: i64) -> Page:
        """Return the page that holds a position in the first measure."""
        node = self.parent(position)
        return self.child(node, find(node, position))

    def parent(self, position: i64) -> IndexPage:
        """Return the index page that lists it."""
        if not 0 <= position < self.span:
            raise CorruptFileError(f"position {position} is wanted from {self.name}, which has {self.span}")
        node = self.root()
        while node.height > 1:
            node = cast(IndexPage, self.child(node, find(node, position)))
        return node

    def page_by_second(self, position: i64) -> Page:
        """Return the page that holds a position, below `second`, in the second measure."""
        node = self.root()
        while True:
            child = self.child(node, last_at_most(node.seconds, position, 0, len(node.children) - 1))
            if node.height == 1:
                return child
            node = cast(IndexPage, child)

    def root(self) -> IndexPage:
        root = self._root
        if root is None:
            root = self._root = cast(IndexPage, self.load(self._top, self._height))
        return root

    def child(self, node: IndexPage, index: i64) -> Page:
        child = node.children[index]
        if child is None:
            on_miss = self.on_miss
            if on_miss is not None:
                on_miss(self, node, index)
            child = self.load(node.ref(index), node.height - 1)
            if node.height == 1 and self._read_once:
                self.admit(node, index, child)
            else:
                self.cache.keep(node.children, index, child)
        else:
            child.used = True
        return child

    def admit(self, node: IndexPage, index: i64, page: Page) -> None:
        """Keep a page if all of them fit in the cache, or else once it is seen to be needed again."""
        if self.span <= self.cache.capacity or self.missed_lately(node, index):
            self.cache.keep(node.children, index, page)
        else:
            self.cache.offer(node.children, index, page)

    def missed_lately(self, node: IndexPage, index: i64) -> bool:
        """Count a miss, and tell whether the cache could well have held the page since its last one."""
        cache = self.cache
        cache.missed += node.starts[index + 1] - node.starts[index]
        before = node.note_miss(index, cache.missed)
        return before > 0 and cache.missed - before <= (
            cache.capacity if self.span <= 4 * cache.capacity else cache.capacity >> 2
        )

    def stored(self, ref: Ref) -> bytes:
        """Return a page as it is in the file, checked."""
        data = self.fetch(ref.offset, ref.size)
        self.check(data, ref)
        return data

    def check(self, data: bytes, ref: Ref) -> None:
        if len(data) != ref.size:
            raise PageError(f"{self._describe(ref)} is missing: the file was cut short while open")
        if crc32(data) != ref.checksum:
            if self._check_unchanged is not None:
                self._check_unchanged()
            raise PageError(f"{self._describe(ref)} is damaged: it fails its checksum")

    def load(self, ref: Ref, height: i64) -> Page:
        """Decode a page, past the cache. Index pages have a height from 1 up."""
        return self.decoded(self.stored(ref), ref, height)

    def decoded(self, data: bytes, ref: Ref, height: i64) -> Page:
        try:
            return IndexPage(data, ref, height) if height else self._decode(data, ref)
        except PageError:
            raise
        except CorruptFileError as error:
            raise PageError(f"{self._describe(ref)} is impossible: {error}") from None

    def walk(self, damage: list[str] | None = None) -> Iterator[tuple[Ref, int]]:
        """Yield every page with its height, in order. With `damage`, note bad index pages there and go on."""
        pending: list[tuple[Ref, int]] = [(self._top, self._height)] if self.span else []
        # Entries that share a child could make this walk endless, but true pages fit before the top one.
        room = self._top.offset + self._top.size
        while pending:
            ref, height = pending.pop()
            room -= ref.size
            if room < 0:
                raise CorruptFileError(f"the pages of {self.name} overlap")
            yield ref, height
            if height:
                try:
                    node = cast(IndexPage, self.load(ref, height))
                except CorruptFileError as error:
                    if damage is None:
                        raise
                    damage.append(str(error))
                    continue
                pending += [(node.ref(index), height - 1) for index in range(len(node.children) - 1, -1, -1)]

    def copy_to(self, builder: TreeBuilder) -> None:
        for ref, height in self.walk():
            if not height:
                builder.add(self.stored(ref), ref.end - ref.start, ref.second_end - ref.second_start)

    def _describe(self, ref: Ref) -> str:
        return describe(ref, self.name)
