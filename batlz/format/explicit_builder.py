"""Writes `explicit` and `dictionaries`, a group of pages at a time, with zstd on other threads.

Groups are packed apart from one another and written in order, so the threads change no byte.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Final, NamedTuple

import zstandard

from batlz.format.bases import encode_bases
from batlz.format.packing import GREEDY, NO_MATCHES, Packer
from batlz.format.tree import TreeBuilder
from batlz.support.strands import is_bases

# The explicit bytes for which a dictionary is chosen.
_SMALLEST_GROUP: Final = 16 << 20
_LARGEST_GROUP: Final = 48 << 20
_LARGE_FILE: Final = 64 << 20  # Most reads will miss the cache.
_THREADS: Final = 2
_SHORT_PAGE: Final = 16 << 10  # A level with longer pages puts size first.
_SLOW_PAGE: Final = 2 << 10  # When packed.
_BASES_PAGE: Final = 32 << 10
_QUICK_PAGE: Final = -(-_BASES_PAGE // 5)
_FEWEST_PAGES: Final = 8  # With fewer, a dictionary cannot pay for itself.
_DICTIONARY_SHARE: Final = 32
_SAMPLE_SHARE: Final = 24  # Bytes of training for each byte of dictionary.
_TRIAL_PAGES: Final = 16
# Random reads slow down once the dictionaries outgrow the processor's cache. So a new one must save this
# much more than it takes for each one before it.
_RENEWAL_PERCENT: Final = 2
_MOST_RENEWAL_PERCENT: Final = 14
_WEIGHING_LEVEL: Final = 16  # From here on zstd weighs a match against the bytes that it replaces.


class Packing(NamedTuple):
    zstd_level: int
    page_size: int
    dictionary_size: int
    squeeze_bases: bool  # Whether size matters more than reading bases in place.


class Dictionary(NamedTuple):
    content: bytes
    packed: bytes
    number: int = 0


class Group(NamedTuple):
    dictionary: Dictionary
    pages: list[tuple[bytes, int]]  # With their spans.


class ExplicitBuilder:
    def __init__(
        self, tree: TreeBuilder, dictionaries: TreeBuilder, packing: Packing, most_held: int
    ) -> None:
        """A group has at most `most_held` bytes, unless that is less than the smallest."""
        self._tree = tree
        self._dictionaries = dictionaries
        self._packing = packing
        self._largest_group = min(_LARGEST_GROUP, most_held)
        self._rest = b""
        self._waiting: list[bytes] = []
        self._waiting_size = 0
        self._taken = 0
        self._pool: ThreadPoolExecutor | None = None
        self._started: deque[Future[Group]] = deque()
        self._latest: Future[Dictionary] | None = None
        # The dictionary of the pages written last, which waits until it is known how far it serves.
        self._serving = Dictionary(b"", Packer(packing.zstd_level).pack(b""))

    def add(self, data: bytes) -> None:
        data = self._rest + data
        step = max(self._packing.page_size, _BASES_PAGE)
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
        last = None
        if stretches:
            packing = self._packing_for(stretches)
            pages = _cut(stretches, packing.page_size)
            self._taken += sum(map(len, stretches))
            last = _pack_group(pages, _choose_dictionary(pages, self._kept(), packing), packing, _THREADS)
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
        packing = self._packing_for(stretches)
        pages = _cut(stretches, packing.page_size)
        self._taken += sum(map(len, stretches))
        # Tasks start in order, so what one waits for has started already.
        self._latest = chosen = self._pool.submit(_choose_dictionary, pages, self._kept(), packing)
        self._started.append(self._pool.submit(lambda: _pack_group(pages, chosen.result(), packing, 1)))
        if len(self._started) > _THREADS:
            self._write(self._started.popleft().result())

    def _kept(self) -> Callable[[], Dictionary]:
        """Return what gives the dictionary of the latest group, which may still be under way."""
        serving = self._serving
        return self._latest.result if self._latest else lambda: serving

    def _packing_for(self, stretches: list[bytes]) -> Packing:
        """Where a large file is slow to pack and unpack, take a quicker level and shorter pages."""
        packing, size = self._packing, self._packing.page_size
        if size > _SHORT_PAGE or max(self._taken, self._tree.span) < _LARGE_FILE:
            return packing
        trial = [stretch[:size] for stretch in stretches[:: len(stretches) // _TRIAL_PAGES + 1]]
        if sum(map(len, Packer(1).pack_all(trial))) <= _SLOW_PAGE * len(trial):
            return packing
        return packing._replace(zstd_level=min(GREEDY, packing.zstd_level), page_size=_QUICK_PAGE)

    def _write(self, group: Group) -> None:
        if group.dictionary != self._serving:
            self._write_dictionary()
            self._serving = group.dictionary
        for page, span in group.pages:
            self._tree.add(page, span)

    def _write_dictionary(self) -> None:
        if self._tree.span > self._dictionaries.span:
            self._dictionaries.add(self._serving.packed, self._tree.span - self._dictionaries.span)


def _cut(stretches: list[bytes], size: int) -> list[tuple[bytes, bool]]:
    """Return the content of each page, and whether it is bases."""
    pages = []
    for stretch in stretches:
        if is_bases(stretch):
            pages.append((stretch, True))
        else:
            contents = [stretch[start : start + size] for start in range(0, len(stretch), size)]
            pages += [(content, is_bases(content)) for content in contents]
    return pages


def _pack_group(
    contents: list[tuple[bytes, bool]], dictionary: Dictionary, packing: Packing, threads: int
) -> Group:
    others = [content for content, bases in contents if not bases]
    threads = threads if len(others) > 32 or packing.page_size > 1 << 16 else 1
    packed = iter(Packer(packing.zstd_level, dictionary.content).pack_all(others, threads))
    packed_bases = iter(
        _pack_bases([content for content, bases in contents if bases], Packer(packing.zstd_level), packing)
    )
    return Group(
        dictionary, [(next(packed_bases if bases else packed), len(content)) for content, bases in contents]
    )


def _pack_bases(contents: list[bytes], plain: Packer, packing: Packing) -> list[bytes]:
    """zstd is tried on the bytes themselves only where the bases repeat, or exceptions are many."""
    encoded = [encode_bases(content, plain) for content in contents]
    squeezed = Packer(1).pack_all([packed or b"\0" for _, packed in encoded])
    pages = []
    for content, (head, packed), smaller in zip(contents, encoded, squeezed, strict=True):
        repeats = 8 * len(smaller) < 7 * len(packed)
        tried = (
            [head + (smaller if packed and (repeats or packing.squeeze_bases) else b"\0" + packed)]
            if head
            else []
        )
        if repeats or not head or 16 * len(head) > len(packed):
            tried.append(plain.pack(content))
            # In DNA, zstd's quick levels take chance matches that cost more than two bits a base.
            if packing.zstd_level < _WEIGHING_LEVEL:
                tried.append(Packer(NO_MATCHES).pack(content))
        pages.append(min(tried, key=len))
    return pages


def _choose_dictionary(
    contents: list[tuple[bytes, bool]], latest: Callable[[], Dictionary], packing: Packing
) -> Dictionary:
    """Keep the latest dictionary, which at first is empty, unless a trial says that a new one pays."""
    plain = Packer(packing.zstd_level)
    kept = latest()
    pages = [content for content, bases in contents if not bases]
    total = sum(map(len, pages))
    size = min(packing.dictionary_size, total // _DICTIONARY_SHARE)
    if len(pages) < _FEWEST_PAGES or size == 0:
        return kept
    trial = pages[1 :: max(1, len(pages) // max(_TRIAL_PAGES, len(pages) // 64))]
    before = sum(map(len, Packer(packing.zstd_level, kept.content).pack_all(trial)))
    if 50 * before > 49 * sum(map(len, trial)):
        return kept
    stride = max(1, total // (size * _SAMPLE_SHARE))
    try:
        # Given k and d, and no steps, the trainer makes one pass instead of searching for them.
        content = zstandard.train_dictionary(
            size, list(pages[::stride]), k=256, d=8, f=18, accel=10, split_point=1.0, steps=1, level=3
        ).as_bytes()
    except zstandard.ZstdError:
        return kept
    trained = Dictionary(content, plain.pack(content), kept.number + 1)
    saved = before - sum(map(len, Packer(packing.zstd_level, content).pack_all(trial)))
    saved -= before * min(_MOST_RENEWAL_PERCENT, _RENEWAL_PERCENT * kept.number) // 100
    return trained if saved * len(pages) > len(trained.packed) * len(trial) else kept
