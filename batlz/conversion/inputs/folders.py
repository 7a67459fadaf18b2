"""The content of a folder, in an order that keeps versions in sequence."""

from __future__ import annotations

import itertools
import os
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any, Final

from batlz.support.names import parts_of

FILE: Final = 0
FOLDER: Final = 1
OTHER: Final = 2
# What the system says of a path that is gone, also when a file has taken the place of a folder above it.
GONE: Final = (FileNotFoundError, NotADirectoryError)

_EXTENSION: Final = re.compile(rb"(?<=.)(?:\.[A-Za-z][A-Za-z0-9]*)+\Z", re.DOTALL)
_DIGITS: Final = re.compile(rb"(\d+)")
_BLOCK: Final = 4096

# A path inside the folder, its kind, and the size of a file if that was asked for, or else 0.
Found = tuple[bytes, int, int]


def walk(top: bytes, skips: Callable[[bytes], object] | None, sizes: bool = False) -> Iterator[Found]:
    """Yield all that is under `top`, which ends in a slash. Links are not followed.

    A folder is listed only when its turn comes. `skips` is asked about each path inside.
    """
    order = lru_cache(maxsize=1 << 14)(version_order)  # Versions of a tree have the same names.

    def children(inside: bytes) -> list[Found]:
        with os.scandir(top + inside) as scan:
            entries = {entry.name: entry for entry in scan}
        found = []
        for name in sorted(entries, key=order, reverse=True):
            entry, path = entries[name], inside + name
            if skips and skips(path):
                continue
            if entry.is_file(follow_symlinks=False):
                found.append((path, FILE, _size(entry) if sizes else 0))
            else:
                found.append((path, FOLDER if entry.is_dir(follow_symlinks=False) else OTHER, 0))
        return found

    pending = children(b"")
    while pending:
        found = pending.pop()
        if found[1] == FOLDER:
            with suppress(*GONE):  # Whoever takes it will find that too.
                pending += children(found[0] + b"/")
        yield found


def _size(entry: os.DirEntry[bytes]) -> int:
    try:
        return entry.stat(follow_symlinks=False).st_size
    except GONE:
        return 0


class Listing:
    """A walk that was made early, to know its total. It takes 10 bytes and the path for each thing found."""

    def __init__(self, found: Iterable[Found]) -> None:
        self._blocks: list[tuple[bytes, bytes, array[int]]] = []
        rest = iter(found)
        while block := list(itertools.islice(rest, _BLOCK)):
            paths, kinds, sizes = zip(*block, strict=True)
            self._blocks.append((b"\0".join(paths), bytes(kinds), array("q", sizes)))
        self.total = sum(sum(sizes) for _, _, sizes in self._blocks)

    def __iter__(self) -> Iterator[Found]:
        for paths, kinds, sizes in self._blocks:
            yield from zip(paths.split(b"\0"), kinds, sizes, strict=True)


def version_order(name: bytes) -> tuple[list[Any], bytes]:
    """Numbers compare by value, and extensions last: 4.0.txt, 4.0.2.txt, 4.0.10.txt."""
    parts: list[Any] = _DIGITS.split(_EXTENSION.sub(b"", name))
    parts[1::2] = map(int, parts[1::2])
    return parts, name


def member_name(path: bytes) -> bytes:
    """Name a path as tar does: without a leading slash, and without anything up to its last `..`."""
    parts = parts_of(os.path.splitdrive(path)[1].replace(os.sep.encode(), b"/"))
    return b"/".join(parts[len(parts) - parts[::-1].index(b"..") :] if b".." in parts else parts)
