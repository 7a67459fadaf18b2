"""The chain length of every parsed byte of a stored file, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from batlz.resolve.resolver import Resolver
from batlz.resolve.walks import copies_in, stretches

_CHUNK: Final = 1 << 18
_BUFFER_BYTES: Final = 48 << 20


def chain_type(resolver: Resolver) -> np.dtype[Any]:
    """Return a type that holds c + 1, so that a chain above c shows before it could wrap round."""
    return np.min_scalar_type(int(min(resolver.c, resolver.length)) + 1)


def copy_array(resolver: Resolver, start: int, end: int) -> NDArray[np.int64]:
    return np.array(copies_in(resolver, start, end), np.int64).reshape(-1, 3)


def chain_chunks(resolver: Resolver, start: int, end: int) -> Iterator[NDArray[Any]]:
    """Yield the chain lengths of a range. Each array is good only until the next is asked for.

    A copy adds one to the chain lengths of its source. Those of the latest text are kept for that, and
    older ones are found again by following their chains.
    """
    kind = chain_type(resolver)
    buffer = np.empty(min(end - start, _BUFFER_BYTES // kind.itemsize), kind)
    base = start
    for position in range(start, end, _CHUNK):
        stop = min(end, position + _CHUNK)
        if stop - base > len(buffer):
            kept = len(buffer) // 2
            buffer[:kept] = buffer[position - base - kept : position - base]
            base = position - kept
        chunk = buffer[position - base : stop - base]
        chunk.fill(0)
        for first, last, link in (copy_array(resolver, position, stop) - (base, base, 0)).tolist():
            at, until = max(first, position - base), min(last, stop - base)
            if link > 0:
                _copy(resolver, buffer, base, first, at, until, link)
            elif (lowest := -link - 2 * base - until + 1) >= 0:
                np.add(buffer[lowest : lowest + until - at][::-1], 1, out=buffer[at:until])
            else:
                _follow(resolver, buffer[at:until], base + at)
        if int(chunk.max()) > resolver.c:
            raise resolver.too_deep()
        yield chunk


def _copy(
    resolver: Resolver, buffer: NDArray[Any], base: int, first: int, at: int, end: int, distance: int
) -> None:
    """Fill at..end-1 of a copy that starts at `first`. These count from `base`, as the buffer does."""
    if at < distance:
        stop = min(end, distance)
        _follow(resolver, buffer[at:stop], base + at)
        at = stop
    stop = min(end, first + distance)
    if at < stop:
        np.add(buffer[at - distance : stop - distance], 1, out=buffer[at:stop])
        at = stop
    # Past its first period, a copy repeats its own chain lengths.
    source = at - distance
    while at < end:
        size = min(at - source, end - at)
        buffer[at : at + size] = buffer[source : source + size]
        at += size


def _follow(resolver: Resolver, chains: NDArray[Any], start: int) -> None:
    """Fill in the chain lengths from position `start` by following the chains."""
    found = stretches(resolver, start, start + len(chains))
    if len(found) == 2:
        chains.fill(found[0])
    else:
        pairs = np.array(found, np.int64)
        chains[:] = np.repeat(pairs[::2].astype(chains.dtype), pairs[1::2])


def chain_histogram(resolver: Resolver, length: int) -> list[int]:
    """Return how many bytes of a text of `length` have each chain length. Breaks count as explicit."""
    counts = np.array([length - resolver.length], np.int64)
    for chunk in chain_chunks(resolver, 0, resolver.length):
        found = np.bincount(chunk.astype(np.intp), minlength=len(counts))
        found[: len(counts)] += counts
        counts = found
    return [int(count) for count in counts] if length else []
