"""Questions about phrases that need no explicit bytes: which copies lie in a range, and how deep."""

from typing import cast

from librt.vecs import append, vec
from mypy_extensions import i64

from batlz.format.coded_phrases import CodedPage, copy_end
from batlz.format.pages import find
from batlz.resolve.resolver import Resolver, source_of


def copies_in(resolver: Resolver, position: i64, end: i64) -> vec[i64]:
    """Return start, end and distance, one after another, of each copy that meets a range."""
    found = vec[i64]()
    while position < end:
        page = cast(CodedPage, resolver.phrases.page(position))
        for index in range(find(page, position), page.count):
            start, stop = page.starts[index], copy_end(page, index)
            if start >= end:
                break
            if stop > max(start, position):
                found = append(append(append(found, start), stop), page.fields[2 * index])
        position = page.end
    return found


def stretch(resolver: Resolver, position: i64, most: i64) -> tuple[i64, i64]:
    """Return a byte's chain length, and how many bytes from there, up to `most`, are sure to share it."""
    hops: i64 = 0
    settled = False  # In a copy of period 1 all bytes have the same source, whatever lies beside that.
    while True:
        page = cast(CodedPage, resolver.phrases.page(position))
        index = find(page, position)
        stop = copy_end(page, index)
        if position >= stop:
            return hops, most if settled else min(most, page.starts[index + 1] - position)
        if hops == resolver.c:
            raise resolver.too_deep()
        hops += 1
        source = source_of(page, index, position)
        if not settled:
            settled = page.fields[2 * index] == 1
            most = min(most, stop - position)
            if not settled:
                most = min(most, page.starts[index] - source)
        position = source


def stretches(resolver: Resolver, position: i64, end: i64) -> vec[i64]:
    """Return chain length and size, one after another, of stretches that cover a range."""
    found = vec[i64]()
    while position < end:
        hops, size = stretch(resolver, position, end - position)
        found = append(append(found, hops), size)
        position += size
    return found


def parts_of(
    resolver: Resolver, ranges: list[tuple[int, int]], explicit: list[tuple[int, int]]
) -> list[tuple[int, int]]:
    """Return the sources of the copies in some ranges, and add the explicit bytes in them to `explicit`."""
    sources: list[tuple[int, int]] = []
    for first, last in ranges:
        position: i64 = first
        end: i64 = last
        while position < end:
            page = cast(CodedPage, resolver.phrases.page(position))
            index = find(page, position)
            start, run_start = page.starts[index], copy_end(page, index)
            stop = min(end, run_start if position < run_start else page.starts[index + 1])
            if position >= run_start:
                offset = page.fields[2 * index + 1] - run_start
                explicit.append((offset + position, offset + stop))
            else:
                source = source_of(page, index, position)
                overlaps = source + stop - position > start
                sources.append(
                    (start - page.fields[2 * index], start)
                    if overlaps
                    else (source, source + stop - position)
                )
            position = stop
    return sources
