"""An open file: its sections and their cache. Readers and all their views share one."""

from __future__ import annotations

import os
from functools import cached_property, partial
from typing import IO, TYPE_CHECKING, Any, Final, NamedTuple, cast

from batlz.errors import BatlzError
from batlz.format.codes.limits import MAX_PAGE_ITEMS
from batlz.format.container import read_directory
from batlz.format.explicit.explicit_pages import DictionaryPage, ExplicitDecoder
from batlz.format.fasta.layout import Layout, LayoutPage
from batlz.format.fasta.letter_case import CasePage, LetterCase
from batlz.format.fasta.record_pages import decode_layout, decode_records
from batlz.format.pages import Cache, Page, Ref
from batlz.format.phrases.anchors import AnchorPage
from batlz.format.phrases.phrase_pages import decode_old_phrases, decode_phrases
from batlz.format.tables.name_index import NamePage
from batlz.format.tables.newlines import NewlinePage
from batlz.format.tables.table import MEMBERS, RECORDS, Table, TablePage
from batlz.format.tree import Decode, Tree
from batlz.resolve.resolver import Resolver
from batlz.resolve.text import Text
from batlz.storage.local import Buffer, FileObject, open_path
from batlz.storage.source import Storage
from batlz.support.helper import HELPER
from batlz.support.locations import is_url, shown
from batlz.support.locations import naming as naming
from batlz.support.names import PathName

if TYPE_CHECKING:
    from batlz.resolve.prefetch import Prefetcher

DEFAULT_CACHE_SIZE: Final = 256 << 20

# For the sections whose pages need nothing else to be decoded.
_DECODERS: Final[dict[str, Decode]] = {
    "phrases": decode_old_phrases,
    "phrases.2": decode_phrases,
    "case": CasePage,
    "anchors": AnchorPage,
    "dictionaries": DictionaryPage,
    "lines": NewlinePage,
    "members.names": NamePage,
    "extras.names": NamePage,
    "records.names": NamePage,
}


class Access(NamedTuple):
    cache_size: int = DEFAULT_CACHE_SIZE
    mmap: bool = True
    storage_options: dict[str, Any] | None = None
    trip_bytes: int | None = None


class OpenFile:
    def __init__(self, storage: Storage, access: Access) -> None:
        self.storage = storage
        self._access = access
        self._prefetcher: Prefetcher | None = None
        try:
            self.directory = read_directory(storage.fetch, storage.size)
        except BaseException:
            storage.close()
            raise
        self.summary = self.directory.summary
        self.cache = Cache(min(access.cache_size, 1 << 62))
        self.dictionaries = self.section("dictionaries")
        self._explicit = ExplicitDecoder(self.dictionaries, "phrases.2" in self.directory.sections)
        phrases, explicit = self.section(self.directory.phrases), self.section("explicit")
        # Each hop leads to an earlier phrase, so this ends a chain through shared pages even if c is vast.
        hops = min(self.summary.c, self.directory.most(MAX_PAGE_ITEMS))
        # Expanding a block would fetch pages that no read has asked for.
        resolver = Resolver(phrases, explicit, self._explicit, hops, self.cache, not storage.remote)
        layout = Layout(self.section("layout")) if "layout" in self.directory.sections else None
        case = LetterCase(self.section("case")) if "case" in self.directory.sections else None
        self.text = Text(resolver, layout, case, None)
        if storage.remote:
            self._start_prefetching([phrases, explicit, *(part.tree for part in (layout, case) if part)])

    def _start_prefetching(self, trees: list[Tree]) -> None:
        """`trees` are those that any read of the text goes through."""
        from batlz.resolve.prefetch import Prefetcher
        from batlz.storage.remote.blocks import Blocks
        from batlz.storage.remote.lookahead import Lookahead

        lookahead = Lookahead(cast(Blocks, self.storage), trees, self.section)
        self._prefetcher = prefetcher = Prefetcher(self.text.resolver, self.dictionaries, lookahead)
        self.text.prefetch, self.text.note_read = prefetcher.prefetch, prefetcher.note_read
        self.text.prefetch_phrases = prefetcher.phrases
        for tree in [*trees, self.dictionaries]:
            tree.on_miss = prefetcher.on_miss

    @cached_property
    def members(self) -> Table:
        return Table(self.section("members"), self.section("members.names"))

    @cached_property
    def extras(self) -> Table:
        """Folders and symbolic links."""
        return Table(self.section("extras"), self.section("extras.names"))

    @cached_property
    def records(self) -> Table:
        return Table(self.section("records"), self.section("records.names"))

    @cached_property
    def newlines(self) -> Tree:
        return self.section("lines")

    def section(self, name: str) -> Tree:
        """Return any section. Pages of one that this version does not know are checked but not decoded."""
        storage, decode = self.storage, self._decoder(name)
        tree = Tree(self.directory.section(name), storage.fetch, self.cache, decode, storage.check_unchanged)
        if self._prefetcher:
            tree.on_miss = self._prefetcher.on_miss
        return tree

    def allow_long_chains(self) -> None:
        """Let reads follow chains above c, which an earlier release could write. This is for `recompress`."""
        self.text.resolver.c = self.directory.most(MAX_PAGE_ITEMS)

    def close(self) -> None:
        self.text.closed = True
        self.text.resolver.forget()
        self.cache.clear()
        self.storage.close()
        HELPER.dismiss()

    def __reduce__(self) -> tuple[Any, ...]:
        self.text.check_open()
        if self.storage.location is None:
            raise TypeError("only a reader opened by path or URL can be pickled, not one on a file object")
        return _reopen, (self.storage.location, tuple(self._access), self.identity)

    @property
    def identity(self) -> tuple[int, int, int]:
        """The directory's checksum covers those of all pages."""
        return self.storage.size, self.summary.checksum, self.directory.checksum

    def _decoder(self, name: str) -> Decode:
        if name == "explicit":
            return self._explicit.decode
        if name == "metadata":
            from batlz.format.tables.metadata import decode_metadata

            return decode_metadata
        if name in ("members", "extras"):
            return partial(TablePage, MEMBERS, (self.text.length,))
        is_extended = "phrases.2" in self.directory.sections
        if name == "layout":
            return decode_layout if is_extended else LayoutPage
        if name == "records":
            layout, limits = self.text.layout, (self.text.length, self.text.resolver.length)
            if layout and is_extended:
                return partial(decode_records, layout.tree, limits)
            return partial(TablePage, RECORDS, limits)
        return _DECODERS.get(name, _opaque)


def open_file(file: PathName | IO[bytes], access: Access) -> OpenFile:
    if not isinstance(file, str | bytes | os.PathLike):
        if not (hasattr(file, "read") and hasattr(file, "seek")):
            raise TypeError(f"expected a path, a URL or a binary file object, not {type(file).__name__}")
        return OpenFile(FileObject(file), access)
    name = os.fsdecode(file)
    with naming(name):
        if is_url(name):
            from batlz.storage.remote import open_url

            return OpenFile(open_url(name, access.storage_options or {}, access.trip_bytes), access)
        return OpenFile(open_path(name, access.mmap), access)


def open_blob(blob: bytes) -> OpenFile:
    return OpenFile(Buffer(blob), Access())


def _reopen(location: str, access: tuple[Any, ...], identity: tuple[int, int, int]) -> OpenFile:
    stored = open_file(location, Access(*access))
    if stored.identity != identity:
        stored.close()
        raise BatlzError(
            f"{shown(location)}: the file was replaced by different content after it was pickled"
        )
    return stored


def _opaque(data: bytes, ref: Ref) -> Page:
    return Page(ref, 0)
