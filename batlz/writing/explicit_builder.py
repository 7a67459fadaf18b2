"""Writes `explicit` and `dictionaries`, a group of pages at a time, with zstd on other threads.

Groups are packed apart from one another and written in order, so the threads change no byte.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Final, NamedTuple

from batlz.format.codes.packing import NO_MATCHES, Packer
from batlz.format.explicit.bases import encode_bases
from batlz.format.tree import TreeBuilder
from batlz.support.strands import is_bases
from batlz.writing.explicit_trials import (
    BASES_PAGE,
    Dictionary,
    Packing,
    choose_dictionary,
    choose_packing,
    cut,
)

# The explicit bytes for which a dictionary is chosen.
_SMALLEST_GROUP: Final = 16 << 20
_LARGEST_GROUP: Final = 48 << 20
_LARGE_FILE: Final = 48 << 20
_THREADS: Final = 2
_WEIGHING_LEVEL: Final = 16  # From here on zstd weighs a match against the bytes that it replaces.


class Prepared(NamedTuple):
    contents: list[tuple[bytes, bool]]  # Of each page, and whether it is bases.
    packing: Packing
    dictionary: Dictionary


class Group(NamedTuple):
    dictionary: Dictionary
    pages: list[tuple[bytes, int]]  # With their spans.


class ExplicitBuilder:
    def __init__(
        self,
        tree: TreeBuilder,
        dictionaries: TreeBuilder,
        packings: list[Packing],
        squeeze_bases: bool,
        most_held: int,
    ) -> None:
        """`packings` are those of the levels up to ours. `squeeze_bases` puts size before reading in place.

        A group has at most `most_held` bytes, unless that is less than the smallest.
        """
        self._tree = tree
        self._dictionaries = dictionaries
        self._packings = packings
        self._squeeze_bases = squeeze_bases
        self._largest_group = min(_LARGEST_GROUP, most_held)
        self._rest = b""
        self._waiting: list[bytes] = []
        self._waiting_size = 0
        self._taken = 0
        self._pool: ThreadPoolExecutor | None = None
        self._started: deque[Future[Group]] = deque()
        self._latest: Future[Prepared] | None = None
        # The dictionary of the pages written last, which waits until it is known how far it serves.
        self.serving = Dictionary(b"", Packer(1).pack(b""))

    def add(self, data: bytes) -> None:
        data = self._rest + data
        step = max(self._packings[-1].page_size, BASES_PAGE)
        whole = len(data) - len(data) % step
        for start in range(0, whole, step):
            self._waiting.append(data[start : start + step])
            self._waiting_size += step
            if self._waiting_size >= max(_SMALLEST_GROUP, min(self._largest_group, self._tree.span // 4)):
                self._start_group()
        self._rest = data[whole:]

    def flush(self) -> None:
        stretches = [*self._waiting, self._rest] if self._rest else self._waiting
        self._waiting, self._waiting_size, self._rest = [], 0, b""
        last = _pack_group(self._preparing(stretches)(), self._squeeze_bases, _THREADS) if stretches else None
        while self._started:
            self._write(self._started.popleft().result())
        if last:
            self._write(last)
        self._write_dictionary()
        self.close()

    def close(self) -> None:
        """Let the threads end."""
        pool, self._pool, self._latest = self._pool, None, None
        self._started.clear()
        if pool:
            pool.shutdown(wait=False, cancel_futures=True)

    def _start_group(self) -> None:
        stretches, self._waiting, self._waiting_size = self._waiting, [], 0
        self._pool = self._pool or ThreadPoolExecutor(_THREADS, "batlz")
        squeeze_bases = self._squeeze_bases
        # Tasks start in order, so what one waits for has started already.
        self._latest = prepared = self._pool.submit(self._preparing(stretches))
        self._started.append(self._pool.submit(lambda: _pack_group(prepared.result(), squeeze_bases, 1)))
        if len(self._started) > _THREADS:
            self._write(self._started.popleft().result())

    def _preparing(self, stretches: list[bytes]) -> Callable[[], Prepared]:
        """Return a task that prepares the next group. It may have to wait for the one before."""
        large = max(self._taken, self._tree.span) >= _LARGE_FILE
        packings, latest, serving = self._packings, self._latest, self.serving
        self._taken += sum(map(len, stretches))

        def prepare() -> Prepared:
            packing = choose_packing(stretches, packings, large)
            contents = _pages(stretches, packing.page_size)
            kept = latest.result().dictionary if latest else serving
            others = [content for content, bases in contents if not bases]
            dictionary = choose_dictionary(others, kept, packing)
            if dictionary.content and packing != packings[-1] and not large:
                packing = choose_packing(stretches, packings, large, dictionary.content)
                contents = _pages(stretches, packing.page_size)
            stretches.clear()
            return Prepared(contents, packing, dictionary)

        return prepare

    def _write(self, group: Group) -> None:
        if group.dictionary != self.serving:
            self._write_dictionary()
            self.serving = group.dictionary
        for page, span in group.pages:
            self._tree.add(page, span)

    def _write_dictionary(self) -> None:
        if self._tree.span > self._dictionaries.span:
            self._dictionaries.add(self.serving.packed, self._tree.span - self._dictionaries.span)


def _pages(stretches: list[bytes], size: int) -> list[tuple[bytes, bool]]:
    pages = []
    for stretch in stretches:
        if is_bases(stretch):
            pages.append((stretch, True))
        else:
            pages += [(content, is_bases(content)) for content in cut(stretch, size)]
    return pages


def _pack_group(prepared: Prepared, squeeze_bases: bool, threads: int) -> Group:
    contents, packing, dictionary = prepared
    others = [content for content, bases in contents if not bases]
    threads = threads if len(others) > 32 or packing.page_size > 1 << 16 else 1
    packed = iter(Packer(packing.zstd_level, dictionary.content).pack_all(others, threads))
    packed_bases = iter(
        _pack_bases([content for content, bases in contents if bases], packing.zstd_level, squeeze_bases)
    )
    return Group(
        dictionary, [(next(packed_bases if bases else packed), len(content)) for content, bases in contents]
    )


def _pack_bases(contents: list[bytes], level: int, squeeze: bool) -> list[bytes]:
    """zstd is tried on the bytes themselves only where the bases repeat, or exceptions are many."""
    plain = Packer(level)
    encoded = [encode_bases(content, plain) for content in contents]
    squeezed = Packer(1).pack_all([packed or b"\0" for _, packed in encoded])
    pages = []
    for content, (head, packed), smaller in zip(contents, encoded, squeezed, strict=True):
        repeats = 8 * len(smaller) < 7 * len(packed)
        tried = [head + (smaller if packed and (repeats or squeeze) else b"\0" + packed)] if head else []
        if repeats or not head or 16 * len(head) > len(packed):
            tried.append(plain.pack(content))
            # In DNA, zstd's quick levels take chance matches that cost more than two bits a base.
            if level < _WEIGHING_LEVEL:
                tried.append(Packer(NO_MATCHES).pack(content))
        pages.append(min(tried, key=len))
    return pages
