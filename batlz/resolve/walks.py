"""Questions about phrases that need no explicit bytes: which copies lie in a range, and how deep."""

# compiled: core

from librt.vecs import append, vec
from mypy_extensions import i64

from batlz.format.pages import find
from batlz.format.phrases.phrase_pages import listed, phrase_at
from batlz.resolve.resolver import Resolver
from batlz.support.links import source_of


def copies_in(resolver: Resolver, position: i64, end: i64) -> vec[i64]:
    """Return start, end and link, one after another, of each copy that meets a range."""
    found = vec[i64]()
    while position < end:
        page = listed(resolver.phrases.page(position))
        for index in range(find(page, position), page.count):
            start, stop, _end, link, _explicit = page.phrase(index)
            if start >= end:
                break
            if stop > max(start, position):
                found = append(append(append(found, start), stop), link)
        position = page.end
    return found


def stretch(resolver: Resolver, position: i64, most: i64) -> tuple[i64, i64]:
    """Return a byte's chain length, and how many bytes from there, up to `most`, are sure to share it."""
    hops: i64 = 0
    settled = False  # In a copy of period 1 all bytes have the same source, whatever lies beside that.
    backward = False  # After a reversed copy, the bytes that follow come from those before.
    while True:
        start, stop, end, link, _explicit = phrase_at(resolver.phrases.page(position), position)
        if position >= stop:
            return hops, most if settled else min(most, position - stop + 1 if backward else end - position)
        if hops == resolver.c:
            raise resolver.too_deep()
        hops += 1
        source = source_of(start, link, position)
        if not settled:
            settled = link == 1
            most = min(most, position - start + 1 if backward else stop - position)
            if link > 1:
                most = min(most, source - start + link + 1 if backward else start - source)
        if link < 0:
            backward = not backward
        position = source
