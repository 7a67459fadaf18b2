"""Writes `explicit` and `dictionaries`, a group of pages at a time, with zstd on other threads.

Groups are packed apart from one another and written in order, so the threads change no byte.
"""

from __future__ import annotations

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Final, NamedTuple

import zstandard

from batlz.format.bases import encode_bases
from batlz.format.packing import NO_MATCHES, Packer
from batlz.format.tree import TreeBuilder
from batlz.support.strands import is_bases

# The explicit bytes that share a dictionary. A reader of a large file should not need too many of those.
_SMALLEST_GROUP: Final = 16 << 20
_LARGEST_GROUP: Final = 48 << 20
_THREADS: Final = 2
_BASES_PAGE: Final = 32 << 10
_FEWEST_PAGES: Final = 8  # With fewer, a dictionary cannot pay for itself.
_DICTIONARY_SHARE: Final = 32
_SAMPLE_SHARE: Final = 24  # Bytes of training for each byte of dictionary.
_TRIAL_PAGES: Final = 8
_WEIGHING_LEVEL: Final = 16  # From here on zstd weighs a match against the bytes that it replaces.


class Packing(NamedTuple):
    zstd_level: int
    page_size: int
    dictionary_size: int
    squeeze_bases: bool  # Whether size matters more than reading bases in place.


class Group(NamedTuple):
    dictionary: bytes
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
        self._pool: ThreadPoolExecutor | None = None
        self._started: deque[Future[Group]] = deque()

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
        last = _pack_group(stretches, self._packing, _THREADS) if stretches else None
        while self._started:
            self._write(self._started.popleft().result())
        if last:
            self._write(last)
        self.close()

    def close(self) -> None:
        """Let the threads end."""
        pool, self._pool = self._pool, None
        self._started.clear()
        if pool:
            pool.shutdown(wait=False, cancel_futures=True)

    def _start_group(self) -> None:
        stretches, self._waiting, self._waiting_size = self._waiting, [], 0
        self._pool = self._pool or ThreadPoolExecutor(_THREADS, "batlz")
        self._started.append(self._pool.submit(_pack_group, stretches, self._packing, 1))
        if len(self._started) > _THREADS:
            self._write(self._started.popleft().result())

    def _write(self, group: Group) -> None:
        self._dictionaries.add(group.dictionary, sum(span for _, span in group.pages))
        for page, span in group.pages:
            self._tree.add(page, span)


def _pack_group(stretches: list[bytes], packing: Packing, threads: int) -> Group:
    plain, size = Packer(packing.zstd_level), packing.page_size
    contents: list[bytes] = []
    for stretch in stretches:
        contents += (
            [stretch] if is_bases(stretch) else [stretch[i : i + size] for i in range(0, len(stretch), size)]
        )
    of_bases = [is_bases(content) for content in contents]
    others = [content for content, bases in zip(contents, of_bases, strict=True) if not bases]
    bases = [content for content, bases in zip(contents, of_bases, strict=True) if bases]
    packer, dictionary = _choose_dictionary(others, plain, packing)
    packed = iter(packer.pack_all(others, threads if len(others) > 32 or size > 1 << 16 else 1))
    packed_bases = iter(_pack_bases(bases, plain, packing))
    pages = [next(packed_bases if bases else packed) for bases in of_bases]
    return Group(dictionary, [(page, len(content)) for page, content in zip(pages, contents, strict=True)])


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


def _choose_dictionary(pages: list[bytes], plain: Packer, packing: Packing) -> tuple[Packer, bytes]:
    """Return a packer and its packed dictionary, which is empty unless a trial says that it pays."""
    none = plain, plain.pack(b"")
    total = len(pages) * packing.page_size
    size = min(packing.dictionary_size, total // _DICTIONARY_SHARE)
    if len(pages) < _FEWEST_PAGES or size == 0:
        return none
    trial = pages[1 :: max(1, len(pages) // _TRIAL_PAGES)]
    without = sum(map(len, plain.pack_all(trial)))
    if 50 * without > 49 * sum(map(len, trial)):
        return none
    stride = max(1, total // (size * _SAMPLE_SHARE))
    try:
        # Given k and d, and no steps, the trainer makes one pass instead of searching for them.
        trained = zstandard.train_dictionary(
            size, list(pages[::stride]), k=256, d=8, f=18, accel=10, split_point=1.0, steps=1, level=3
        )
    except zstandard.ZstdError:
        return none
    dictionary = trained.as_bytes()
    packer, packed = Packer(packing.zstd_level, dictionary), plain.pack(dictionary)
    saved = without - sum(map(len, packer.pack_all(trial)))
    return (packer, packed) if saved * len(pages) > len(packed) * len(trial) else none
