"""The explicit bytes, unpacked ahead of their use on other threads, and past the reader's cache."""

# compiled: search

from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Any, Final, cast, final

from librt.strings import BytesWriter
from mypy_extensions import i64

from batlz.format.codes.packing import UNPACKER, ZSTD, ZSTD_WITH_DICTIONARY, Unpacker
from batlz.format.explicit.explicit_pages import DictionaryPage, write_explicit
from batlz.format.pages import Ref
from batlz.search.source import Source
from batlz.support.helper import HELPER, Job

# In unpacked bytes.
_BATCH: Final = 1 << 20  # One call of zstd. It is long beside a thread's wait for the GIL.
_MOST_AHEAD: Final = 6 << 20  # Enough to keep a few threads busy.
_MOST_ANNOUNCED: Final = 32 << 20  # Stored, these pages fit in a remote file's cache.


@final
class PageQueue:
    """Gives the content of explicit pages in order. The more it has given, the further it looks ahead."""

    def __init__(self, source: Source, refs: Iterator[Ref]) -> None:
        self._source = source
        self._tree = source.text.resolver.explicit
        self._dictionaries = source.text.resolver.decoder.dictionaries
        self._dictionary: DictionaryPage | None = None
        self._refs = refs
        self._announced: deque[Ref] = deque()
        self._batches: deque[tuple[list[Ref], Job[Any] | None]] = deque()
        self._ready: list[object] = []  # The next is the last.
        self._started: i64 = 0
        self._given: i64 = 0

    def take(self) -> Any:
        """Return the next page as a bytes-like object."""
        if not self._ready:
            while self._started - self._given <= min(self._given, i64(_MOST_AHEAD)) and self._start_batch():
                pass
            refs, job = self._batches.popleft()
            contents = None if job is None else job.result()
            # If zstd refuses a batch, its pages are taken singly, and one gives the error that names it.
            for index in range(len(refs) - 1, -1, -1):
                self._ready.append(self._content(refs[index]) if contents is None else contents[index])
                self._given += refs[index].end - refs[index].start
        return self._ready.pop()

    def _start_batch(self) -> bool:
        """A batch has pages of one dictionary, or a single page that is no zstd frame."""
        refs: list[Ref] = []
        frames: list[object] = []
        unpacker: Unpacker | None = None
        full = self._started + _BATCH
        while self._started < full and (self._announced or self._announce()):
            ref = self._announced[0]
            stored = self._tree.stored(ref)
            needed = self._unpacker(stored[0], ref)
            if refs and (needed is None or needed is not unpacker):
                break
            unpacker = needed
            refs.append(self._announced.popleft())
            frames.append(stored[1:])
            self._started += ref.end - ref.start
        if not refs:
            return False
        job: Job[Any] | None = None
        if unpacker is not None:
            work = partial(unpacker.unpack_all, frames, [ref.end - ref.start for ref in refs])
            job = HELPER.start(work, True) if self._given else Job(work, True)
        self._batches.append((refs, job))
        return True

    def _announce(self) -> bool:
        size: i64 = 0
        while size <= min(self._started + _BATCH, i64(_MOST_ANNOUNCED)):
            ref = next(self._refs, None)
            if ref is None:
                break
            self._announced.append(ref)
            size += ref.end - ref.start
        announce = self._source.announce
        if size and announce is not None:
            announce(sorted([(ref.offset, ref.offset + ref.size) for ref in self._announced]))
        return size > 0

    def _unpacker(self, codec: i64, ref: Ref) -> Unpacker | None:
        if ref.end - ref.start > 4 * _BATCH:  # Only the decoder checks a page's size against the limit.
            return None
        if codec == ZSTD_WITH_DICTIONARY:
            page = self._dictionary
            if page is None or not page.start <= ref.start < page.end:
                page = self._dictionary = cast(DictionaryPage, self._dictionaries.page(ref.start))
            return page.unpacker
        return UNPACKER if codec == ZSTD else None

    def _content(self, ref: Ref) -> bytes:
        out = BytesWriter()
        write_explicit(out, self._tree.load(ref, 0), ref.start, ref.end)
        return out.getvalue()


@final
class ExplicitBytes:
    """Loads all explicit bytes in order, in blocks of 2^bits, and holds the latest `memory` of them."""

    def __init__(self, source: Source, bits: i64, memory: i64) -> None:
        tree = source.text.resolver.explicit
        self.length = tree.span
        self.loaded: i64 = 0
        self.bits = bits
        self.mask = (i64(1) << bits) - 1
        self._pages = PageQueue(source, _own_pages(tree.walk()))
        self._rest: Any = b""  # Of the page in which the last block ended.
        self._blocks: list[bytes] = []
        self._most_held = max(i64(1), memory >> bits)

    def load(self) -> bytes:
        """Return the next block."""
        missing = min(self.mask + 1, self.length - self.loaded)
        parts: list[Any] = []
        part = self._rest
        while len(part) < missing:
            parts.append(part)
            missing -= len(part)
            part = self._pages.take()
        view = memoryview(part)
        parts.append(view[:missing])
        self._rest = view[missing:]
        block = b"".join(parts)
        self.loaded += len(block)
        self._blocks.append(block)
        if len(self._blocks) > self._most_held:
            self._blocks[len(self._blocks) - self._most_held - 1] = b""
        return block

    def block_at(self, position: i64) -> bytes:
        """Return the block that has a position, or nothing if it is not held."""
        return self._blocks[position >> self.bits] if position < self.loaded else b""


def _own_pages(pages: Iterator[tuple[Ref, int]]) -> Iterator[Ref]:
    for ref, height in pages:
        if not height:
            yield ref
