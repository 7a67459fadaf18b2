"""The explicit pages that a long read needs and the cache lacks.

Neighbours in the file are fetched together, and each is unpacked once, on either of two cores.
"""

# compiled: core

from functools import partial
from typing import Any, Final, cast, final

from mypy_extensions import i64, mypyc_attr

from batlz.format.codes.packing import UNPACKER, ZSTD, ZSTD_WITH_DICTIONARY, Unpacker
from batlz.format.explicit.explicit_pages import DictionaryPage, ExplicitDecoder, ExplicitPage
from batlz.format.pages import Page, Ref
from batlz.format.tree import IndexPage, Tree
from batlz.support.helper import HELPER, Job

_FETCH: Final = 64 << 10
# In unpacked bytes.
_BATCH: Final = 256 << 10
_LEAST_SHARED: Final = 256 << 10
_LARGEST_BATCHED: Final = 4 << 20


@final
@mypyc_attr(acyclic=True)
class Batch:
    """Pages that share a dictionary, and so one call of zstd."""

    def __init__(self, unpacker: Unpacker) -> None:
        self.unpacker = unpacker
        self.size: i64 = 0
        self.frames: list[object] = []
        self.sizes: list[int] = []
        self.job = Job(partial(unpacker.unpack_all, self.frames, self.sizes), True)
        self.contents: Any = None


@final
@mypyc_attr(acyclic=True)
class Wanted:
    """Once fetched, it is a `page`, or else frame `number` of a `batch`."""

    def __init__(self, parent: IndexPage, index: i64) -> None:
        self.parent = parent
        self.index = index
        self.ref: Ref = parent.ref(index)
        self.uses: i64 = 0
        self.page: Page | None = None
        self.batch: Batch | None = None
        self.number: i64 = 0
        self.view: Any = None
        self.worth_keeping = False


@final
class WantedPages:
    def __init__(self, explicit: Tree, decoder: ExplicitDecoder) -> None:
        self.size: i64 = 0
        self._explicit = explicit
        self._dictionaries = decoder.dictionaries
        self._dictionary: DictionaryPage | None = None
        self._pages: dict[int, Wanted] = {}
        self._batch: Batch | None = None
        self._jobs: list[Job[Any]] = []

    def want(self, parent: IndexPage, index: i64) -> Wanted:
        start: int = parent.starts[index]
        wanted = self._pages.get(start)
        if wanted is None:
            wanted = self._pages[start] = Wanted(parent, index)
            self.size += wanted.ref.end - wanted.ref.start
        wanted.uses += 1
        return wanted

    def fetch(self) -> None:
        """Fetch and check them all. The helper then unpacks from the last, and the caller from the first."""
        pages = [self._pages[start] for start in sorted(self._pages)]
        data = b""
        view: Any = None
        first: i64 = 0
        end: i64 = 0
        for index in range(i64(len(pages))):
            ref = pages[index].ref
            if not first <= ref.offset <= end - ref.size:
                first, end = ref.offset, ref.offset + ref.size
                following = index + 1
                while following < len(pages) and pages[following].ref.offset == end < first + _FETCH:
                    end += pages[following].ref.size
                    following += 1
                data = self._explicit.fetch(first, end - first)
                view = memoryview(data)
            start, stop = ref.offset - first, ref.offset - first + ref.size
            self._take_in(pages[index], data[start:stop], view[start + 1 : stop])
        if self.size >= _LEAST_SHARED and len(self._jobs) > 1:
            HELPER.offer(self._jobs)

    def unpack(self, wanted: Wanted, batch: Batch) -> None:
        """Give it a `page` if many moves or later reads will use that, and otherwise only a `view`."""
        explicit = self._explicit
        if batch.contents is None:
            batch.contents = batch.job.result()
        if batch.contents is None:
            # One of its pages is impossible. Taken singly, that one gives the error that names it.
            wanted.page = explicit.load(wanted.ref, 0)
        elif wanted.worth_keeping or wanted.uses > 6:
            wanted.page = page = ExplicitPage(wanted.ref, batch.contents[wanted.number].tobytes())
            if wanted.worth_keeping:
                explicit.cache.keep(wanted.parent.children, wanted.index, page)
        else:
            wanted.view = memoryview(batch.contents[wanted.number])
        wanted.batch = None

    def clear(self) -> None:
        self._jobs.clear()
        self.size, self._pages, self._batch, self._jobs = 0, {}, None, []

    def _take_in(self, wanted: Wanted, stored: bytes, frame: object) -> None:
        explicit, ref = self._explicit, wanted.ref
        explicit.check(stored, ref)
        size = ref.end - ref.start
        if size > _LARGEST_BATCHED or (stored[0] != ZSTD and stored[0] != ZSTD_WITH_DICTIONARY):
            wanted.page = page = explicit.decoded(stored, ref, 0)
            explicit.admit(wanted.parent, wanted.index, page)
            return
        unpacker = UNPACKER if stored[0] == ZSTD else self._unpacker(ref.start)
        batch = self._batch
        if batch is None or batch.size >= min(_BATCH, self.size >> 3) or batch.unpacker is not unpacker:
            batch = self._batch = Batch(unpacker)
            self._jobs.append(batch.job)
        wanted.batch, wanted.number = batch, len(batch.frames)
        wanted.worth_keeping = explicit.missed_lately(wanted.parent, wanted.index)
        batch.frames.append(frame)
        batch.sizes.append(size)
        batch.size += size

    def _unpacker(self, position: i64) -> Unpacker:
        page = self._dictionary
        if page is None or not page.start <= position < page.end:
            page = self._dictionary = cast(DictionaryPage, self._dictionaries.page(position))
        return page.unpacker
