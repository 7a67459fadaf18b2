"""The chain length of every parsed byte of a stored file, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from batlz.resolve.chain_scan import ChainScan
from batlz.resolve.resolver import Resolver


def chain_type(resolver: Resolver) -> np.dtype[Any]:
    """Return a type that holds any chain length of the file, and one more."""
    return np.min_scalar_type(int(min(resolver.c, resolver.length)) + 1)


def chain_chunks(resolver: Resolver, start: int, end: int) -> Iterator[NDArray[Any]]:
    """Yield the chain lengths of a range, and raise at one above c."""
    kind = np.min_scalar_type(2 * int(min(resolver.c, resolver.length)) + 1)

    def add(chains: bytes, hops: int) -> bytes:
        added: bytes = (np.frombuffer(chains, kind) + kind.type(hops)).tobytes()
        return added

    def reverse(chains: bytes) -> bytes:
        return np.frombuffer(chains, kind)[::-1].tobytes()

    scan = ChainScan(resolver, start, end, kind.itemsize, add, reverse)
    while len(chunk := np.frombuffer(scan.next_chunk(), kind)):
        if int(chunk.max()) > resolver.c:
            raise resolver.too_deep()
        yield chunk


def chain_histogram(resolver: Resolver, length: int) -> list[int]:
    """Return how many bytes of a text of `length` have each chain length. Breaks count as explicit."""
    counts = np.array([length - resolver.length], np.int64)
    for chunk in chain_chunks(resolver, 0, resolver.length):
        found = np.bincount(chunk.astype(np.intp), minlength=len(counts))
        found[: len(counts)] += counts
        counts = found
    return [int(count) for count in counts] if length else []
