"""Sections kept in memory, for an index that a file lacks and a reader builds on first use."""

from __future__ import annotations

from batlz.format.pages import Cache
from batlz.format.tree import HEADER_SIZE, Decode, Section, Tree, TreeBuilder


class Scratch:
    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._data = bytearray(HEADER_SIZE)

    def builder(self) -> TreeBuilder:
        return TreeBuilder("index", False, self._append)

    def open(self, builder: TreeBuilder, decode: Decode) -> Tree:
        (section,) = builder.finish() or [Section("index", False, 0, 0, 0, 0, 0, 0)]
        return Tree(section, self._fetch, self._cache, decode)

    def _append(self, page: bytes) -> int:
        self._data += page
        return len(self._data) - len(page)

    def _fetch(self, offset: int, size: int) -> bytes:
        return bytes(self._data[offset : offset + size])
