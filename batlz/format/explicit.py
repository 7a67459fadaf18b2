"""The `explicit` section, which holds all runs joined, and the `dictionaries` that its pages share.

Both are measured in explicit bytes, and a page of either is one packed string. A read unpacks a whole
page for a few bytes, so pages are small, and a dictionary wins back most of what that costs zstd.
"""

from typing import Final, cast, final

import zstandard
from mypy_extensions import i64

from batlz.errors import CorruptFileError
from batlz.format.limits import MAX_PAGE
from batlz.format.packing import NO_MATCHES, UNPACKER, ZSTD_WITH_DICTIONARY, Packer, Unpacker
from batlz.format.pages import Page, Ref
from batlz.format.tree import Tree, TreeBuilder

_GROUP: Final = 16 << 20  # The explicit bytes that share a dictionary.
_FEWEST_PAGES: Final = 8  # With fewer, a dictionary cannot pay for itself.
_DICTIONARY_SHARE: Final = 32
_SAMPLE_SHARE: Final = 24  # Bytes of training for each byte of dictionary.
_TRIAL_PAGES: Final = 8
_WEIGHING_LEVEL: Final = 16  # From here on zstd weighs a match against the bytes that it replaces.
_CONTEXT_COST: Final = 200_000  # The memory of a zstd context with a dictionary, apart from that.


@final
class ExplicitPage(Page):
    def __init__(self, ref: Ref, data: bytes) -> None:
        super().__init__(ref, len(data))
        self.data = data


@final
class DictionaryPage(Page):
    def __init__(self, data: bytes, ref: Ref) -> None:
        dictionary = UNPACKER.unpack(data, MAX_PAGE)
        super().__init__(ref, 2 * len(dictionary) + _CONTEXT_COST)
        self.unpacker = Unpacker(dictionary)


@final
class ExplicitDecoder:
    def __init__(self, dictionaries: Tree) -> None:
        self._dictionaries = dictionaries

    def decode(self, data: bytes, ref: Ref) -> Page:
        unpacker = UNPACKER
        if data[0] == ZSTD_WITH_DICTIONARY:
            unpacker = cast(DictionaryPage, self._dictionaries.page(ref.start)).unpacker
        content = unpacker.unpack(data, min(ref.end - ref.start, MAX_PAGE))
        if len(content) != ref.end - ref.start:
            raise CorruptFileError("it is shorter than the index says")
        return ExplicitPage(ref, content)


@final
class ExplicitBuilder:
    def __init__(
        self, tree: TreeBuilder, dictionaries: TreeBuilder, level: int, page_size: i64, dictionary_size: i64
    ) -> None:
        self._tree = tree
        self._dictionaries = dictionaries
        self._level = level
        self._page_size = page_size
        self._dictionary_size = dictionary_size
        self._plain = Packer(level)
        self._for_bases = Packer(NO_MATCHES) if level < _WEIGHING_LEVEL else self._plain
        self._waiting: list[bytes] = []
        self._rest = b""

    def add(self, data: bytes) -> None:
        data = self._rest + data
        whole: i64 = len(data) - len(data) % self._page_size
        position: i64 = 0
        while position < whole:
            self._waiting.append(data[position : position + self._page_size])
            position += self._page_size
            if len(self._waiting) * self._page_size >= _GROUP:
                self._write_group()
        self._rest = data[whole:]

    def flush(self) -> None:
        if self._rest:
            self._waiting.append(self._rest)
            self._rest = b""
        if self._waiting:
            self._write_group()

    def _write_group(self) -> None:
        pages, self._waiting = self._waiting, []
        packer, dictionary = self._choose_dictionary([page for page in pages if not _is_bases(page)])
        self._dictionaries.add(dictionary, sum([len(page) for page in pages]))
        for page in pages:
            self._tree.add((self._for_bases if _is_bases(page) else packer).pack(page), len(page))

    def _choose_dictionary(self, pages: list[bytes]) -> tuple[Packer, bytes]:
        """Return a packer and its packed dictionary, which is empty unless a trial says that it pays."""
        none = self._plain, self._plain.pack(b"")
        size = min(self._dictionary_size, len(pages) * self._page_size // _DICTIONARY_SHARE)
        if len(pages) < _FEWEST_PAGES or size == 0:
            return none
        trial = pages[1 :: max(1, len(pages) // _TRIAL_PAGES)]
        without = sum([len(self._plain.pack(page)) for page in trial])
        if 50 * without > 49 * sum([len(page) for page in trial]):
            return none
        stride = max(1, len(pages) * self._page_size // (size * _SAMPLE_SHARE))
        try:
            # Given k and d, and no steps, the trainer makes one pass instead of searching for them.
            trained = zstandard.train_dictionary(
                size, list(pages[::stride]), k=256, d=8, f=18, accel=10, split_point=1.0, steps=1, level=3
            )
        except zstandard.ZstdError:
            return none
        dictionary = trained.as_bytes()
        packer, packed = Packer(self._level, dictionary), self._plain.pack(dictionary)
        saved = without - sum([len(packer.pack(page)) for page in trial])
        return (packer, packed) if saved * len(pages) > len(packed) * len(trial) else none


def _is_bases(page: bytes) -> bool:
    """In DNA, zstd's quick levels take chance matches that cost more than two bits a base."""
    sample = page[:: len(page) // 256 + 1]
    return 16 * len(sample.translate(None, b"ACGTUNacgtun")) < len(sample)
