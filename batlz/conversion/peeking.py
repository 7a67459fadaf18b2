"""Looking at the first items of a conversion, to decide how to store them all."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import Any, Final

from batlz.conversion.inputs.item import Item, with_head
from batlz.fasta.unwrap import SAMPLE_SIZE, starts_with_header

_ITEM_SIZE: Final = 512  # Bytes that an item counts for by itself, as a header does in a tar file.


def has_at_least(items: Iterator[Item], size: int) -> tuple[bool, Iterator[Item]]:
    """Tell whether the text has so many bytes, by reading them into memory. Return all the items again."""
    seen: deque[Item] = deque()
    for item in items:
        seen.append(item)
        size -= _ITEM_SIZE
        if item.path and item.size >= size:
            return True, chain(_emptying(seen), items)
        chunks: deque[bytes] = deque()
        rest = iter(item.chunks)
        while size > 0 and (chunk := next(rest, None)) is not None:
            chunks.append(chunk)
            size -= len(chunk)
        item.path = None
        if size <= 0:
            item.chunks = chain(_emptying(chunks), rest)
            return True, chain(_emptying(seen), items)
        item.chunks = tuple(chunks)
    return False, _emptying(seen)


def may_go_on_with_record(items: Iterator[Item], members: bool) -> tuple[bool, Iterator[Item]]:
    """Tell whether the first item could be the rest of a FASTA record. Return all the items again."""
    first = next(items, None)
    if first is None:
        return False, items
    if members and first.entry:
        return False, chain([first], items)
    head, first.chunks = with_head(first.chunks, SAMPLE_SIZE)
    first.path = None
    return not starts_with_header(head), chain([first], items)


def _emptying(queue: deque[Any]) -> Iterator[Any]:
    while queue:
        yield queue.popleft()
