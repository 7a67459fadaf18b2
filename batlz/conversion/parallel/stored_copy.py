"""Text that workers read from batlz pages: of the file that is appended to, or of the output so far.

Staged text cannot all stay on disk. Before the oldest is deleted, the pages that have been written are
copied to the work folder, since the output itself may be a pipe, or have no name yet.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Final, NamedTuple

from batlz.conversion.parallel.work_folder import delete, get, naming_folder, new_name, put
from batlz.errors import BatlzError
from batlz.format.codes.limits import MAX_C
from batlz.format.explicit.explicit_pages import DictionaryPage, ExplicitDecoder
from batlz.format.pages import Cache, find
from batlz.format.phrases.phrase_pages import decode_phrases
from batlz.format.tree import HEADER_SIZE, Section, Tree, TreeBuilder
from batlz.reading.open_file import Access, OpenFile, open_file
from batlz.resolve.resolver import Resolver
from batlz.resolve.text import Text
from batlz.support.binary import READ_SIZE
from batlz.support.locations import is_url

_PAGES: Final = "pages"
_TOPS: Final = "tops-"  # With the length of the text, the name of a file that locates its three sections.
_CACHE_SIZE: Final = 64 << 20


class StoredFile(NamedTuple):
    """A batlz file as a worker can find it."""

    path: str
    identity: tuple[int, int, int]
    length: int  # In parsed bytes.

    def open(self, cache_size: int = _CACHE_SIZE) -> OpenFile:
        stored = open_file(self.path, Access(cache_size, mmap=False))
        if stored.identity != self.identity:
            stored.close()
            raise BatlzError(f"{self.path}: it was replaced while it was being read")
        return stored


def shared_file(stored: OpenFile, folder: str) -> StoredFile:
    """A file that is no local path is copied to the work folder."""
    storage, path = stored.storage, stored.storage.location
    if path is None or is_url(path) or path.startswith(("/dev/", "/proc/")):
        path = os.path.join(folder, new_name())
        with open(path, "xb") as file:
            for start in range(0, storage.size, 16 * READ_SIZE):
                data = storage.fetch(start, min(16 * READ_SIZE, storage.size - start))
                with naming_folder(folder):
                    file.write(data)
                    file.flush()
    return StoredFile(os.path.abspath(path), stored.identity, stored.text.resolver.length)


class StoredCopy:
    """The caller's side: a file of pages that only grows."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._pages = bytearray(HEADER_SIZE)  # Those that are not in the file yet.
        self._size = HEADER_SIZE
        names = ("dictionaries", "explicit", "phrases.2")
        self._builders = [TreeBuilder(name, True, self._append) for name in names]
        self._tops: list[str] = []

    def catch_up(self, resolver: Resolver, dictionaries: Tree) -> None:
        """Copy the pages that are new since the last call."""
        trees = dictionaries, resolver.explicit, resolver.phrases
        for tree, builder in zip(trees, self._builders, strict=True):
            while builder.span < tree.span:
                node = tree.parent(builder.span)
                ref = node.ref(find(node, builder.span))
                # A dictionary may have come to serve further since it was copied.
                builder.add(tree.stored(ref), ref.end - builder.span, ref.second_end - ref.second_start)
        tops = [builder.fork(self._append).finish()[0] for builder in self._builders]
        self._write()
        with naming_folder(self._folder):
            self._tops.append(f"{_TOPS}{resolver.length:020}")
            whole = os.path.join(self._folder, put(self._folder, tops))
            os.replace(whole, os.path.join(self._folder, self._tops[-1]))
        delete(self._folder, *set(self._tops[:-1]) - {self._tops[-1]})
        del self._tops[:-1]

    def _append(self, page: bytes) -> int:
        self._pages += page
        self._size += len(page)
        if len(self._pages) >= READ_SIZE:
            self._write()
        return self._size - len(page)

    def _write(self) -> None:
        with naming_folder(self._folder), open(os.path.join(self._folder, _PAGES), "ab") as file:
            file.write(self._pages)
        self._pages.clear()


class OpenCopy(NamedTuple):
    read: Callable[[int, int], bytes]
    length: int
    close: Callable[[], None]


def open_stored_copy(folder: str) -> OpenCopy | None:
    """A worker's side: return all the text that has been copied so far."""
    tops: list[Section] = []
    while not tops:
        names = [name for name in os.listdir(folder) if name.startswith(_TOPS)]
        if not names:
            return None
        try:
            tops = get(folder, max(names))
        except FileNotFoundError:  # There is a newer one.
            continue
    file = open(os.path.join(folder, _PAGES), "rb", buffering=0)  # noqa: SIM115 (the caller closes it)
    cache = Cache(_CACHE_SIZE)

    def fetch(offset: int, size: int) -> bytes:
        file.seek(offset)
        return file.read(size)

    decoder = ExplicitDecoder(Tree(tops[0], fetch, cache, DictionaryPage), True)
    explicit, phrases = (
        Tree(tops[1], fetch, cache, decoder.decode),
        Tree(tops[2], fetch, cache, decode_phrases),
    )
    text = Text(Resolver(phrases, explicit, decoder, MAX_C, cache, False), None, None, None)
    return OpenCopy(text.read_resolved, phrases.span, file.close)
