"""The items of a folder, which other programs may be changing."""

# compiled: members

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterable, Iterator
from typing import Final

from batlz.conversion.inputs.folders import FILE, GONE, Found
from batlz.conversion.inputs.item import HEAD_SIZE, Item, warn
from batlz.conversion.inputs.shrinking import check_whole
from batlz.format.container import MAGIC
from batlz.support.binary import READ_SIZE
from batlz.support.files import identity
from batlz.support.locations import naming
from batlz.writing.entries import FILE_KIND, KIND, Entry

# A link or a pipe may have taken a file's place since it was listed.
_FLAGS: Final = os.O_RDONLY | sum(getattr(os, name, 0) for name in ("O_NOFOLLOW", "O_NONBLOCK", "O_BINARY"))


class FolderReader:
    """`outputs` has the identities of the output's files. With `by_path`, others will read the files."""

    def __init__(self, outputs: set[tuple[int, int]], advance: Callable[[int], None], by_path: bool) -> None:
        self._outputs = outputs
        self._inodes = {inode for _, inode in outputs}
        self._advance = advance
        self._by_path = by_path
        self._descriptor = -1  # Of the file of the last item.
        self._gone = b""  # The last path that vanished, and a slash.

    def items(self, top: bytes, top_name: bytes, found: Iterable[Found]) -> Iterator[Item]:
        """`top` ends in a slash, and so does `top_name` unless it is empty."""
        status = os.stat(top)
        yield Item(Entry(top_name[:-1], status.st_mode, status.st_mtime_ns))
        for inside, kind, listed_size in found:
            item = self._item(top + inside, top_name + inside, kind, listed_size)
            if item is not None:
                yield item
            self.close()

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)

    def _item(self, path: bytes, name: bytes, kind: int, listed_size: int) -> Item | None:
        if self._gone and path.startswith(self._gone):
            return None
        try:
            if kind == FILE:
                self._descriptor = _open(path)
            if self._descriptor < 0:
                return _without_bytes(path, name, os.lstat(path))
            return self._file_item(path, name, self._descriptor, listed_size)
        except GONE:
            warn_vanished(os.fsdecode(path))
            self._gone = path + b"/"
            return None
        except OSError as error:
            error.filename = os.fsdecode(path)
            raise

    def _file_item(self, path: bytes, name: bytes, descriptor: int, listed_size: int) -> Item | None:
        status = os.fstat(descriptor)
        mode, size = status.st_mode, status.st_size
        if mode & KIND != FILE_KIND:
            return _without_bytes(path, name, status)
        # Asking for a byte more shows the end of a small file in one call.
        head = os.read(descriptor, size + 1 if size < READ_SIZE and not self._by_path else HEAD_SIZE)
        if status.st_ino in self._inodes and identity(status) in self._outputs:
            if MAGIC.startswith(head[: len(MAGIC)]):
                return None
            raise ValueError(f"{os.fsdecode(path)} is in an input folder, and is also the output")
        if size < listed_size:
            warn(f"{os.fsdecode(path)} became shorter before its turn, and is stored as it is now")
        entry = Entry(name, mode, status.st_mtime_ns)
        if len(head) == size != HEAD_SIZE and not self._by_path:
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


def warn_vanished(path: str) -> None:
    warn(f"skipped {path!r}: it vanished before it could be read")


def _open(path: bytes) -> int:
    """Return a descriptor, or -1 if a file is no longer what has this path."""
    try:
        return os.open(path, _FLAGS)
    except OSError:
        if stat.S_ISREG(os.lstat(path).st_mode):
            raise
        return -1


def _without_bytes(path: bytes, name: bytes, status: os.stat_result) -> Item | None:
    mode = status.st_mode
    if stat.S_ISDIR(mode):
        return Item(Entry(name, mode, status.st_mtime_ns))
    if stat.S_ISLNK(mode):
        return Item(Entry(name, mode, status.st_mtime_ns, os.readlink(path)))
    cause = (
        "it was replaced after it was listed" if stat.S_ISREG(mode) else "it is a device, a pipe or a socket"
    )
    warn(f"skipped {os.fsdecode(path)!r}: {cause}")
    return None
