"""The content of a folder, in an order that keeps versions in sequence."""

# compiled: members

from __future__ import annotations

import itertools
import os
import sys
from array import array
from collections.abc import Callable, Iterable, Iterator
from typing import Final

from librt.strings import BytesWriter
from mypy_extensions import i64, u8

from batlz.conversion.inputs.item import warn
from batlz.support.files import identity
from batlz.support.names import parts_of

FILE: Final = 0
FOLDER: Final = 1
OTHER: Final = 2
LOOP: Final = 3  # A folder that is met again inside itself.
# What the system says of a path that is gone, also when a file has taken the place of a folder above it.
GONE: Final = (FileNotFoundError, NotADirectoryError)

_DOT: Final = 46
_ZERO: Final = 48
_BLOCK: Final = 4096

# A path inside the folder, its kind, and the size of a file if that was asked for, or else 0.
Found = tuple[bytes, int, int]


class Walk:
    """How folders are gone through. With `skips_unreadable`, a failure inside one is only a warning."""

    def __init__(self, follows_links: bool, skips_unreadable: bool, work_tag: bytes) -> None:
        self.follows_links = follows_links
        self.skips_unreadable = skips_unreadable
        self._work_tag = work_tag  # Ends the name of the conversion's own work folder, if it may have one.

    def under(self, top: bytes, skips: Callable[[bytes], object] | None, sizes: bool) -> Iterator[Found]:
        """Return all that is under `top`, which ends in a slash. `skips` is asked about each path inside.

        `top` is listed at once, and any other folder only when its turn comes.
        """
        return self._descend(top, self._children(top, b"", skips, sizes), skips, sizes)

    def _descend(
        self, top: bytes, pending: list[Found], skips: Callable[[bytes], object] | None, sizes: bool
    ) -> Iterator[Found]:
        may_loop = self.follows_links or sys.platform == "win32"  # A junction looks like a folder.
        above = [identity(os.stat(top))] if may_loop else []
        while pending:
            found = pending.pop()
            if found[1] == FOLDER:
                inside = found[0] + b"/"
                try:
                    if may_loop and _is_loop(above, inside.count(b"/"), os.stat(top + inside)):
                        found = found[0], LOOP, 0
                    else:
                        pending += self._children(top, inside, skips, sizes)
                except GONE:  # Whoever takes it will find that too.
                    pass
                except OSError as error:
                    error.filename = os.fsdecode(top + found[0])
                    if not self.skips_unreadable:
                        raise
                    warn_unreadable(os.fsdecode(top + found[0]), error)
                    continue
            yield found

    def _children(
        self, top: bytes, inside: bytes, skips: Callable[[bytes], object] | None, sizes: bool
    ) -> list[Found]:
        """The last comes first."""
        found: dict[bytes, Found] = {}
        for entry in list(os.scandir(top + inside)):
            name: bytes = entry.name
            path = inside + name
            if skips is not None and skips(path):
                continue
            kind = self._kind(entry)
            if kind == FOLDER and self._work_tag and name.endswith(self._work_tag):
                continue
            found[version_order(name)] = path, kind, _size(entry) if sizes and kind == FILE else 0
        order = sorted(found)
        order.reverse()
        return [found[key] for key in order]

    def _kind(self, entry: os.DirEntry[bytes]) -> int:
        try:
            if entry.is_symlink() and not self.follows_links:
                return OTHER
            return FILE if entry.is_file() else FOLDER if entry.is_dir() else OTHER
        except OSError:  # Whoever takes it will find that too.
            return OTHER


def _is_loop(above: list[tuple[int, int]], depth: int, folder: os.stat_result) -> bool:
    """`above` holds the folders on the way from the top to the last one, and is made to lead to this one."""
    above[depth:] = [identity(folder)]
    return folder.st_ino != 0 and above.count(above[-1]) > 1  # Some file systems number nothing.


def _size(entry: os.DirEntry[bytes]) -> int:
    try:
        return entry.stat().st_size
    except OSError:
        return 0


def warn_unreadable(path: str, error: OSError) -> None:
    warn(f"skipped {path!r}, which cannot be read: {error.strerror or error}")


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
    key = BytesWriter()
    at: i64 = 0
    end = _stem_size(name)
    while at < end:
        stop = at
        while stop < end and _is_digit(name[stop]):
            stop += 1
        if stop == at:
            key.append(name[at])
            at += 1
            continue
        while at < stop and name[at] == _ZERO:
            at += 1
        # The NUL puts a number before any other byte, and the length puts a long one after a short one.
        key.append(0)
        key.append(u8((stop - at + 1) >> 8 & 0xFF))
        key.append(u8((stop - at + 1) & 0xFF))
        key.write(name[at:stop])
        at = stop
    key.write(b"\0\0\0")
    key.write(name)
    return key.getvalue()


def _stem_size(name: bytes) -> i64:
    """An extension is a dot that does not start the name, a letter, and then any letters and digits."""
    end: i64 = len(name)
    while True:
        start = end
        while start > 0 and (_is_letter(name[start - 1]) or _is_digit(name[start - 1])):
            start -= 1
        if start < 2 or start == end or name[start - 1] != _DOT or not _is_letter(name[start]):
            return end
        end = start - 1


def _is_digit(byte: i64) -> bool:
    return _ZERO <= byte <= _ZERO + 9


def _is_letter(byte: i64) -> bool:
    return 65 <= byte <= 90 or 97 <= byte <= 122


def member_name(path: bytes) -> bytes:
    """Name a path as tar does: without a leading slash, and without anything up to its last `..`."""
    parts = parts_of(os.path.splitdrive(path)[1].replace(os.sep.encode(), b"/"))
    return b"/".join(parts[len(parts) - parts[::-1].index(b"..") :] if b".." in parts else parts)
