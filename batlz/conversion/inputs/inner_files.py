"""`--unpack-all`: the compressed files that are met in a folder or an archive."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from typing import Final

from batlz.conversion.inputs import compressed
from batlz.conversion.inputs.item import HEAD_SIZE, Item, warn, with_head
from batlz.support.locations import naming
from batlz.support.names import decode_name

Unpack = Callable[[compressed.Codec, Item], Generator[bytes]]

_MOST_SKIPPED: Final = 64 << 20  # Bytes of skippable frames that are held, to see what follows them.


def codec_of(item: Item) -> compressed.Codec | None:
    """zstd and lz4 have the same skippable frames, so the item's head is made to reach past those."""
    while 0 < (start := compressed.after_skippable(item.head)) <= _MOST_SKIPPED:
        wanted = start + HEAD_SIZE
        if len(item.head) >= wanted:
            break
        item.head, item.chunks = with_head(item.chunks, 2 * wanted)
        if len(item.head) < wanted:
            break
    return compressed.recognise(item.head)


def unpacked_items(
    items: Iterable[Item], unpack: Unpack, folder: tuple[bytes, bytes] | None
) -> Generator[Item]:
    """Unpack each as gunzip would. `folder` is the path and the name of their top, or None for an archive.

    A file stays as it is if another has the name that it would get, or if it is only compressed inside.
    """
    owners: dict[bytes, bytes] = {}  # For each name so far, the name that its member had in the input.
    warned = False
    for item in items:
        entry = item.entry
        codec = codec_of(item)
        if entry is None or codec is None:
            if entry and folder is None:
                owners[entry.name] = entry.name
            yield item
            continue
        name, shown = compressed.unpacked_name(entry.name), decode_name(entry.name)
        if compressed.is_disguised(entry.name):
            if not warned:
                warn(f"{shown} is {codec.name} only inside, so it and others like it are stored as they are")
            warned = True
            yield item
        elif name != entry.name and (
            owners.setdefault(name, entry.name) != entry.name or _lies_in(folder, name)
        ):
            warn(f"{shown} is stored compressed, since there is also {decode_name(name)}")
            yield item
        else:
            with closing(unpack(codec, item)) as content:
                head, chunks = with_head(named_chunks(shown, content))
                unpacked = Item(entry.renamed(name) if folder else entry, chunks, head)
                # In an archive, hard links and later members still mean it by the old name.
                unpacked.unpacked_name, unpacked.origin = name, item.origin
                yield unpacked


def named_chunks(shown: str, chunks: Iterable[bytes]) -> Iterator[bytes]:
    with naming(shown):
        yield from chunks


def _lies_in(folder: tuple[bytes, bytes] | None, name: bytes) -> bool:
    return folder is not None and os.path.lexists(folder[0] + name[len(folder[1]) :])
