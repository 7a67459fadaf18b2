"""The content of a folder, in an order that keeps versions in sequence."""

# compiled: members

from __future__ import annotations

import itertools
import os
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Final

from batlz.support.names import parts_of

FILE: Final = 0
FOLDER: Final = 1
OTHER: Final = 2
# What the system says of a path that is gone, also when a file has taken the place of a folder above it.
GONE: Final = (FileNotFoundError, NotADirectoryError)

_EXTENSION: Final = re.compile(rb"(?<=.)(?:\.[A-Za-z][A-Za-z0-9]*)+\Z", re.DOTALL)
_NUMBER: Final = re.compile(rb"\d+")
_MOST_KEYS: Final = 1 << 17
_BLOCK: Final = 4096

# A path inside the folder, its kind, and the size of a file if that was asked for, or else 0.
Found = tuple[bytes, int, int]


def walk(top: bytes, skips: Callable[[bytes], object] | None, sizes: bool = False) -> Iterator[Found]:
    """Yield all that is under `top`, which ends in a slash. Links are not followed.

    A folder is listed only when its turn comes. `skips` is asked about each path inside.
    """
    keys: dict[bytes, bytes] = {}  # Versions of a tree have the same names.
    pending = _children(top, b"", keys, skips, sizes)
    while pending:
        found = pending.pop()
        if found[1] == FOLDER:
            with suppress(*GONE):  # Whoever takes it will find that too.
                pending += _children(top, found[0] + b"/", keys, skips, sizes)
        yield found


def _children(
    top: bytes, inside: bytes, keys: dict[bytes, bytes], skips: Callable[[bytes], object] | None, sizes: bool
) -> list[Found]:
    """The last comes first."""
    if len(keys) > _MOST_KEYS:
        keys.clear()
    found: dict[bytes, Found] = {}
    for entry in list(os.scandir(top + inside)):
        name: bytes = entry.name
        path = inside + name
        if skips is not None and skips(path):
            continue
        key = keys.get(name)
        if key is None:
            key = keys[name] = version_order(name)
        if entry.is_symlink():
            found[key] = path, OTHER, 0
        elif entry.is_file():
            found[key] = path, FILE, _size(entry) if sizes else 0
        else:
            found[key] = path, FOLDER if entry.is_dir() else OTHER, 0
    order = sorted(found)
    order.reverse()
    return [found[key] for key in order]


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


def version_order(name: bytes) -> bytes:
    """Return a key by which numbers compare by value, and extensions last: 4.0.txt, 4.0.2.txt, 4.0.10.txt."""
    return _NUMBER.sub(_number_key, _EXTENSION.sub(b"", name)) + b"\0\0\0" + name


def _number_key(number: re.Match[bytes]) -> bytes:
    """The NUL puts a number before any other byte, and the length puts a long one after a short one."""
    digits = number[0].lstrip(b"0")
    return b"\0" + (len(digits) + 1).to_bytes(2, "big") + digits


def member_name(path: bytes) -> bytes:
    """Name a path as tar does: without a leading slash, and without anything up to its last `..`."""
    parts = parts_of(os.path.splitdrive(path)[1].replace(os.sep.encode(), b"/"))
    return b"/".join(parts[len(parts) - parts[::-1].index(b"..") :] if b".." in parts else parts)
