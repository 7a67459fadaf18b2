"""The explicit pages that a long read needs and the cache lacks.

They come in the order of the file. Neighbours are fetched together, and each is unpacked once, on either of
two cores: the helper works from the last batch backward, and the caller from the first.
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

_MOST_FETCHED: Final = 64 << 10  # Stored bytes in one fetch, unless one page has more.

# In unpacked bytes.
_MOST_AT_ONCE: Final = 12 << 20  # Pages are fetched and unpacked in rounds of this size, to bound memory.
_LARGEST_BATCH: Final = 256 << 10  # A longer one would leave one core idle while the other ends it.
_LEAST_SHARED: Final = 256 << 10  # Less is unpacked before another thread has woken.
_LARGEST_BATCHED_PAGE: Final = 4 << 20

_LEAST_BATCHES: Final = 8  # So that two cores get about the same share.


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
        self.is_unpacked = False


@final
@mypyc_attr(acyclic=True)
class Wanted:
    """Once fetched, it is a `page` or frame `number` of a `batch`, and once unpacked a `page` or `buffer`."""

    def __init__(self, parent: IndexPage, index: i64) -> None:
        self.parent = parent
        self.index = index
        self.ref: Ref = parent.ref(index)
        self.uses: i64 = 0
        self.last_move: i64 = -1
        self.page: Page | None = None
        self.batch: Batch | None = None
        self.number: i64 = 0
        self.buffer: Any = None
        self.worth_keeping = False


@final
class WantedPages:
    def __init__(self, explicit: Tree, decoder: ExplicitDecoder) -> None:
        self.size: i64 = 0  # Unpacked bytes.
        self._explicit = explicit
        self._dictionaries = decoder.dictionaries
        self._dictionary: DictionaryPage | None = None
        self._by_start: dict[int, Wanted] = {}
        self._latest: Wanted | None = None
        self._furthest: Page | None = None
        self._round: list[Wanted] = []  # Fetched, and the next to be given out is the last.
        self._later: list[Wanted] = []  # Not fetched, in the same order.
        self._batch: Batch | None = None
        self._jobs: list[Job[Any]] = []

    def held_over(self, position: i64) -> Page | None:
        """Return the furthest page so far if it holds a position. The next runs go on in it."""
        page = self._furthest
        return page if page is not None and page.start <= position < page.end else None

    def want(self, parent: IndexPage, index: i64) -> Wanted:
        start = parent.starts[index]
        wanted = self._latest
        if wanted is None or wanted.ref.start != start:
            wanted = self._by_start.get(start)
            if wanted is None:
                wanted = self._by_start[start] = Wanted(parent, index)
                self.size += wanted.ref.end - start
            self._latest = wanted
        return wanted

    def may_all_be_held(self) -> bool:
        return self.size <= _MOST_AT_ONCE

    def next_unpacked(self) -> Wanted | None:
        """Give out each page that was wanted, and hold on to none but the furthest."""
        if self._by_start:
            self._later = [self._by_start[start] for start in sorted(self._by_start, reverse=True)]
            self._by_start, self._latest = {}, None
        if not self._round:
            if not self._later:
                return None
            self._fetch_round()
        wanted = self._round.pop()
        furthest = self._furthest
        is_furthest = not (self._round or self._later) and (
            furthest is None or furthest.end <= wanted.ref.start
        )
        if wanted.batch is not None:
            self._unpack(wanted, wanted.batch, is_furthest)
        if is_furthest:
            self._furthest = wanted.page
        return wanted

    def clear(self) -> None:
        self._jobs.clear()
        self.size, self._round, self._later, self._batch, self._jobs = 0, [], [], None, []

    def _fetch_round(self) -> None:
        later = self._later
        self._batch, self._jobs = None, []
        data = b""
        view: Any = None
        first: i64 = 0
        end: i64 = 0
        size: i64 = 0
        while later and size < _MOST_AT_ONCE:
            wanted = later.pop()
            ref = wanted.ref
            if not first <= ref.offset <= end - ref.size:
                first, end = ref.offset, ref.offset + ref.size
                following: i64 = len(later) - 1
                while following >= 0 and later[following].ref.offset == end < first + _MOST_FETCHED:
                    end += later[following].ref.size
                    following -= 1
                data = self._explicit.fetch(first, end - first)
                view = memoryview(data)
            start, stop = ref.offset - first, ref.offset - first + ref.size
            self._take_in(wanted, data[start:stop], view[start + 1 : stop])
            self._round.append(wanted)
            size += ref.end - ref.start
        self._round.reverse()
        if size >= _LEAST_SHARED and len(self._jobs) > 1:
            HELPER.offer(self._jobs)

    def _take_in(self, wanted: Wanted, stored: bytes, frame: object) -> None:
        explicit, ref = self._explicit, wanted.ref
        explicit.check(stored, ref)
        size = ref.end - ref.start
        if size > _LARGEST_BATCHED_PAGE or (stored[0] != ZSTD and stored[0] != ZSTD_WITH_DICTIONARY):
            wanted.page = page = explicit.decoded(stored, ref, 0)
            explicit.admit(wanted.parent, wanted.index, page)
            return
        unpacker = UNPACKER if stored[0] == ZSTD else self._unpacker(ref.start)
        batch, most = self._batch, min(_LARGEST_BATCH, self.size // _LEAST_BATCHES)
        if batch is None or batch.size >= most or batch.unpacker is not unpacker:
            batch = self._batch = Batch(unpacker)
            self._jobs.append(batch.job)
        wanted.batch, wanted.number = batch, len(batch.frames)
        wanted.worth_keeping = explicit.missed_lately(wanted.parent, wanted.index)
        batch.frames.append(frame)
        batch.sizes.append(size)
        batch.size += size

    def _unpack(self, wanted: Wanted, batch: Batch, as_page: bool) -> None:
        explicit = self._explicit
        if not batch.is_unpacked:
            batch.contents, batch.is_unpacked = batch.job.pop_result(), True
        if batch.contents is None:
            # One of its pages is impossible. Taken singly, that one gives the error that names it.
            wanted.page = explicit.load(wanted.ref, 0)
        elif wanted.worth_keeping or as_page:
            wanted.page = page = ExplicitPage(wanted.ref, batch.contents[wanted.number].tobytes())
            if wanted.worth_keeping:
                explicit.cache.keep(wanted.parent.children, wanted.index, page)
        else:
            wanted.buffer = batch.contents[wanted.number]
        wanted.batch = None

    def _unpacker(self, position: i64) -> Unpacker:
        page = self._dictionary
        if page is None or not page.start <= position < page.end:
            page = self._dictionary = cast(DictionaryPage, self._dictionaries.page(position))
        return page.unpacker
