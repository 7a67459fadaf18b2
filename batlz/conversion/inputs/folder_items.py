"""The items of a folder, which other programs may be changing."""

# compiled: members

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Final

from batlz.conversion.inputs.compressed import SUFFIXES
from batlz.conversion.inputs.folders import FILE, FOLDER, GONE, LOOP, Found, Walk, warn_unreadable
from batlz.conversion.inputs.item import HEAD_SIZE, Item, Origin, warn
from batlz.conversion.inputs.shrinking import check_whole
from batlz.conversion.inputs.unpacking import WORTH_A_THREAD
from batlz.format.container import MAGIC
from batlz.support.binary import READ_SIZE
from batlz.support.files import identity
from batlz.support.locations import naming
from batlz.writing.entries import FILE_KIND, KIND, Entry

# A link or a pipe may have taken a file's place since it was listed.
_FLAGS: Final[int] = os.O_RDONLY | sum(getattr(os, name, 0) for name in ("O_NONBLOCK", "O_BINARY"))
_NO_LINK: Final[int] = getattr(os, "O_NOFOLLOW", 0)
# Windows makes up execute bits from a file's name, but not for an open file.
_FILE_BITS: Final[int] = ~0o111 if sys.platform == "win32" else ~0
_ENCODING: Final = sys.getfilesystemencoding()
_ERRORS: Final = sys.getfilesystemencodeerrors()
_PACKED_ENDS: Final = tuple(SUFFIXES)
_WORTH_A_LOOK: Final = 1 << 20  # In bytes. No one worker may see the whole of such a file.


class FolderReader:
    """`outputs` has the identities of the output's files.

    With `by_path`, others will read the files. A small one is then not opened unless its chunks are asked
    for, and so has no head, unless it is named like a compressed file or the caller `needs_heads`.
    """

    def __init__(
        self, origin: Origin, walk: Walk, outputs: set[tuple[int, int]], advance: Callable[[int], None]
    ) -> None:
        self.by_path = False
        self.needs_heads = False
        self._origin = origin
        self._walk = walk
        self._flags = _FLAGS if walk.follows_links else _FLAGS | _NO_LINK
        self._status: Callable[[bytes], os.stat_result] = os.stat if walk.follows_links else os.lstat
        self._outputs = outputs
        self._inodes = {inode for _, inode in outputs}
        self._advance = advance
        self._descriptor = -1  # Of the file of the last item.
        self._gone = b""  # The last path that vanished, and a slash.
        self._links = 0
        self._has_bytes = False

    def items(self, top: bytes, top_name: bytes, found: Iterable[Found]) -> Iterator[Item]:
        """`top` ends in a slash, and so does `top_name` unless it is empty."""
        status = os.stat(top)
        first = Item(Entry(top_name[:-1], status.st_mode, status.st_mtime_ns))
        first.origin = self._origin
        yield first
        for inside, kind, listed_size in found:
            item = self._item(top + inside, top_name + inside, kind, listed_size)
            if item is not None:
                item.origin = self._origin
                yield item
            self.close()
        if self._links and not self._has_bytes and not self._walk.follows_links:
            warn(
                f"{self._origin.shown} holds symbolic links and no bytes, so only the links are stored: "
                "-L (dereference=True) stores what they lead to"
            )

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)

    def _item(self, path: bytes, name: bytes, kind: int, listed_size: int) -> Item | None:
        if self._gone and path.startswith(self._gone):
            return None
        try:
            if kind == FILE:
                item = self._unopened_item(path, name, listed_size) if self.by_path else None
                if item is not None:
                    return item
                self._descriptor = self._open(path)
            if self._descriptor >= 0:
                return self._file_item(path, name, self._descriptor, listed_size)
            return self._without_bytes(path, name, self._unopened_status(path, kind))
        except GONE:
            warn_vanished(os.fsdecode(path))
            self._gone = path + b"/"
            return None
        except OSError as error:
            error.filename = os.fsdecode(path)
            if not self._walk.skips_unreadable:
                raise
            warn_unreadable(os.fsdecode(path), error)
            return None

    def _unopened_item(self, path: bytes, name: bytes, listed_size: int) -> Item | None:
        """Make an item with one call to the system, or return None if the file must be looked into."""
        if self.needs_heads or self._walk.skips_unreadable or name.endswith(_PACKED_ENDS):
            return None
        status = self._status(path)
        mode: int = status.st_mode
        size: int = status.st_size
        if mode & KIND != FILE_KIND or size < listed_size or not 0 < size < _WORTH_A_LOOK:
            return None
        if status.st_ino in self._inodes:
            return None
        self._has_bytes = True
        item = Item(Entry(name, mode & _FILE_BITS, status.st_mtime_ns), self._late_chunks(path))
        item.path, item.size = path.decode(_ENCODING, _ERRORS), size
        return item

    def _late_chunks(self, path: bytes) -> Iterator[bytes]:
        shown = os.fsdecode(path)
        descriptor = self._descriptor = os.open(shown, self._flags)
        yield from self._chunks(shown, descriptor, os.fstat(descriptor), os.read(descriptor, READ_SIZE))

    def _open(self, path: bytes) -> int:
        """Return a descriptor, or -1 if a file is no longer what has this path."""
        try:
            return os.open(path, self._flags)
        except OSError:
            if stat.S_ISREG(self._status(path).st_mode):
                raise
            return -1

    def _file_item(self, path: bytes, name: bytes, descriptor: int, listed_size: int) -> Item | None:
        status = os.fstat(descriptor)
        mode, size = status.st_mode, status.st_size
        if mode & KIND != FILE_KIND:
            return self._without_bytes(path, name, status)
        # Work that was begun on a compressed file is found by the item's path.
        needs_path = self.by_path or (self.needs_heads and size >= WORTH_A_THREAD)
        # Asking for a byte more shows the end of a small file in one call.
        head = os.read(descriptor, size + 1 if size < READ_SIZE and not needs_path else HEAD_SIZE)
        if status.st_ino in self._inodes and identity(status) in self._outputs:
            if MAGIC.startswith(head[: len(MAGIC)]):
                return None
            raise ValueError(f"{os.fsdecode(path)} is in an input folder, and is also the output")
        if size < listed_size:
            warn(f"{os.fsdecode(path)} became shorter before its turn, and is stored as it is now")
        self._has_bytes = self._has_bytes or len(head) > 0
        entry = Entry(name, mode, status.st_mtime_ns)
        if len(head) == size != HEAD_SIZE and not needs_path:
            self._advance(size)
            return Item(entry, (head,), head)
        item = Item(entry, self._chunks(os.fsdecode(path), descriptor, status, head), head)
        item.path, item.size = os.fsdecode(path), size
        return item

    def _chunks(self, path: str, descriptor: int, status: os.stat_result, chunk: bytes) -> Iterator[bytes]:
        count = 0
        while chunk:
            count += len(chunk)
            self._advance(len(chunk))
            yield chunk
            try:
                chunk = os.read(descriptor, READ_SIZE)
            except OSError as error:
                error.filename = path
                raise
        with naming(path):
            check_whole(descriptor, status, count)

    def _unopened_status(self, path: bytes, kind: int) -> os.stat_result:
        """Return the status of what a path leads to, or its own if it is a link that is not followed."""
        if kind == FOLDER:
            return self._status(path)
        own = os.lstat(path)
        if kind == LOOP:
            warn(f"{os.fsdecode(path)!r} is not followed, since it leads to a folder that it lies in")
        elif self._walk.follows_links:
            try:
                return os.stat(path)
            except PermissionError:
                raise
            except OSError as error:
                warn(f"{os.fsdecode(path)!r} is stored as a link, since it leads nowhere: {error.strerror}")
        return own

    def _without_bytes(self, path: bytes, name: bytes, status: os.stat_result) -> Item | None:
        mode = status.st_mode
        if stat.S_ISDIR(mode):
            return Item(Entry(name, mode, status.st_mtime_ns))
        if stat.S_ISLNK(mode):
            self._links += 1
            target = os.readlink(path).replace(os.sep.encode(), b"/")
            return Item(Entry(name, mode, status.st_mtime_ns, target))
        replaced = stat.S_ISREG(mode)
        cause = "it was replaced after it was listed" if replaced else "it is a device, a pipe or a socket"
        warn(f"skipped {os.fsdecode(path)!r}: {cause}")
        return None


def warn_vanished(path: str) -> None:
    warn(f"skipped {path!r}: it vanished before it could be read")
