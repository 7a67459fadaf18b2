"""Packs a group of explicit bytes into pages. Groups are packed apart, on any thread or in any process."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Final, NamedTuple

from batlz.format.codes.packing import NO_MATCHES, Packer
from batlz.format.explicit.bases import encode_bases
from batlz.levels import LEVELS
from batlz.support.strands import is_bases
from batlz.writing.explicit_trials import Dictionary, Packing, choose_dictionary, choose_packing, cut

NO_DICTIONARY: Final = Dictionary(b"", Packer(1).pack(b""))

_BASES_PAGE: Final = 32 << 10  # Bytes. Bases are read in place, so a longer page costs only its checksum.
_WEIGHING_LEVEL: Final = 16  # From here on zstd weighs a match against the bytes that it replaces.
_LEAST_SHARED: Final = 512 << 10  # Bytes. Fewer are packed before a second thread would have started.


class Prepared(NamedTuple):
    contents: list[tuple[bytes, bool]]  # Of each page, and whether it is bases.
    packing: Packing
    dictionary: Dictionary


class Group(NamedTuple):
    dictionary: Dictionary
    pages: list[tuple[bytes, int]]  # With their spans.


class GroupPacker:
    """A group is a list of *stretches*, each of which is either bases or whole pages of other bytes."""

    def __init__(self, level: int) -> None:
        ours = LEVELS[level]
        self.stretch_size = max(ours.page_kib << 10, _BASES_PAGE)
        self._squeeze_bases = ours.entropy_coded  # Those levels put size before reading in place.
        self._packings = [
            Packing(other.zstd, other.page_kib << 10, ours.dictionary_kib << 10)
            for number, other in LEVELS.items()
            if number <= level
        ]

    def stretches(self, parts: Iterable[bytes]) -> Iterator[bytes]:
        """Cut bytes into stretches, of which only the last may be short."""
        size, rest = self.stretch_size, bytearray()
        for part in parts:
            start = min(len(part), -len(rest) % size)
            rest += part[:start]
            if len(rest) == size:
                yield bytes(rest)
                rest.clear()
            end = start + (len(part) - start) // size * size
            yield from (part[at : at + size] for at in range(start, end, size))
            rest += part[end:]
        if rest:
            yield bytes(rest)

    def prepare(self, stretches: list[bytes], latest: Callable[[], Dictionary], may_renew: bool) -> Prepared:
        """Choose how to pack a group. `latest` returns the dictionary of the one before."""
        packings = self._packings
        packing = choose_packing(stretches, packings)
        contents = _pages(stretches, packing.page_size)
        dictionary = latest()
        if may_renew:
            others = [content for content, bases in contents if not bases]
            dictionary = choose_dictionary(others, dictionary, packing)
        if dictionary.content and packing != packings[-1]:
            packing = choose_packing(stretches, packings, dictionary.content)
            contents = _pages(stretches, packing.page_size)
        return Prepared(contents, packing, dictionary)

    def pack(self, prepared: Prepared, threads: int) -> Group:
        contents, (level, _, _), dictionary = prepared
        others = [content for content, bases in contents if not bases]
        threads = threads if sum(map(len, others)) > _LEAST_SHARED else 1
        packed = iter(Packer(level, dictionary.content).pack_all(others, threads))
        of_bases = [content for content, bases in contents if bases]
        packed_bases = iter(_pack_bases(of_bases, level, self._squeeze_bases))
        pages = [(next(packed_bases if bases else packed), len(content)) for content, bases in contents]
        return Group(dictionary, pages)


def _pages(stretches: list[bytes], size: int) -> list[tuple[bytes, bool]]:
    pages = []
    for stretch in stretches:
        if is_bases(stretch):
            pages.append((stretch, True))
        else:
            pages += [(content, is_bases(content)) for content in cut(stretch, size)]
    return pages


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
