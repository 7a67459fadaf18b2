"""What FUSE calls, through mfusepy: the members of a file as a read-only file system."""

from __future__ import annotations

import errno
import os
import signal
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import Any, Final

from batlz.errors import BatlzError
from batlz.reading.hierarchy import Folder, Folders, Node
from batlz.reading.members import Member
from batlz.reading.open_file import OpenFile
from batlz.reading.scanner_pool import ScannerPool
from batlz.reading.unnamed import UnnamedText, file_time_ns, text_name
from batlz.resolve.text import Ranges
from batlz.support.locations import shown
from batlz.support.names import encode_name

_KIND_BITS: Final = {"file": stat.S_IFREG, "folder": stat.S_IFDIR, "link": stat.S_IFLNK}
_FOR_EVER: Final = 10**8  # Seconds for which the kernel may keep an answer. Nothing here ever changes.
_BLOCK: Final = 1 << 17  # Bytes that programs are told to read at a time: one request of the kernel's.
_LONGEST_NAME: Final = 1024  # Bytes. The kernel refuses a whole listing that has a longer name.
_NO_OPEN_SUPPORT: Final = 1 << 17  # FUSE_CAP_NO_OPEN_SUPPORT of libfuse 3, the only one to pass a `config`.
_FEW_ROWS: Final = 100_000  # The tree of so few is made before mounting, so that no look-up waits for it.
_NODES: Final = 4096  # Paths whose members are remembered between a look-up and its reads.


def load_fuse() -> Any:
    """Return mfusepy, or say which part of FUSE is missing."""
    try:
        import mfusepy
    except ImportError as error:
        advice = "install the extra batlz[mount], or run pip install mfusepy"
        raise ImportError(f"mounting needs mfusepy: {advice}", name=error.name) from error
    except (OSError, AttributeError) as error:
        advice = "install the package fuse3 on Linux, or macFUSE on macOS"
        raise OSError(f"mounting needs the FUSE library ({error}): {advice}") from error
    if sys.platform == "linux" and not os.path.exists("/dev/fuse"):
        advice = "run `modprobe fuse`, or give a container that device"
        raise OSError(f"mounting needs FUSE, and there is no /dev/fuse: {advice}")
    return mfusepy


def serve(
    stored: OpenFile,
    name: str,
    folder: str,
    on_ready: Callable[[], None],
    on_failure: Callable[[Exception], None],
) -> None:
    """Mount the file called `name`, and return when it is unmounted, or at a signal that ends a program."""
    operations = Operations(stored, text_name(name), on_ready, on_failure)
    if threading.current_thread() is threading.main_thread():
        for ending in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
            if callable(signal.getsignal(ending)):
                signal.signal(ending, signal.SIG_DFL)  # Only then does libfuse unmount at this signal.
    source = shown(stored.storage.location or name).replace("\\", "\\\\").replace(",", "\\,")
    try:
        load_fuse().FUSE(
            operations,
            os.fsencode(os.path.abspath(folder)).decode("utf-8", "surrogateescape"),
            foreground=True,
            nothreads=not stored.storage.remote,  # Threads help only while a read waits for the network.
            ro=True,
            default_permissions=True,  # Without it, `test -x` is true of every file.
            fsname=source,
            subtype="batlz",
            kernel_cache=True,
            entry_timeout=_FOR_EVER,
            attr_timeout=_FOR_EVER,
            negative_timeout=_FOR_EVER,
        )
    except RuntimeError as error:
        if not operations.started:  # libfuse also counts an end by a signal as a failure.
            advice = "it needs fusermount, the use of /dev/fuse and a folder that you may write to"
            raise OSError(f"FUSE could not mount on {folder}: {advice}") from error


class Operations:
    """It keeps nothing for an open file, so the kernel is told not to ask at each `open` and `close`."""

    use_ns = True

    def __init__(
        self,
        stored: OpenFile,
        unnamed: str,
        on_ready: Callable[[], None],
        on_failure: Callable[[Exception], None],
    ) -> None:
        self.started = False
        self._kernel_opens = False
        self._stored = stored
        self._unnamed = unnamed
        self._on_ready = on_ready
        self._on_failure = on_failure
        self._time_ns = file_time_ns(stored.storage.location)
        self._owner = {"st_uid": os.getuid(), "st_gid": os.getgid()} if hasattr(os, "getuid") else {}
        self._scanners = ScannerPool(stored.text)
        self._node = lru_cache(_NODES)(self._look_up)
        if stored.members.count + stored.extras.count <= _FEW_ROWS:
            self._folders = Folders(stored, unnamed)

    def init_with_config(self, connection: Any, config: Any) -> None:
        self._kernel_opens = config is not None and bool(connection.capable & _NO_OPEN_SUPPORT)
        self.started = True
        self._on_ready()

    def open(self, path: str, flags: int) -> int:
        if self._kernel_opens:
            raise OSError(errno.ENOSYS, "the kernel takes this as success, and does not ask again")
        return 0

    def getattr(self, path: str, handle: int | None = None) -> dict[str, int]:
        # The root is known without the tables, so that a large file's mount is ready at once.
        node = Folder(self._stored) if path == "/" else self._node(path)
        member = node.member if isinstance(node, Folder) else node
        mode, size, time_ns = stat.S_IFDIR | 0o755, 0, self._time_ns
        if member is not None:
            mode = _KIND_BITS[member.kind] | member.mode
            size = member.size if member.target is None else len(encode_name(member.target))
            time_ns = time_ns if member.mtime_ns is None else member.mtime_ns
        return {
            "st_mode": mode,
            "st_nlink": 1,  # To `find`, this means that a folder does not count the folders in it.
            "st_size": size,
            "st_blocks": -(-size // 512),
            "st_blksize": _BLOCK,
            "st_atime": time_ns,
            "st_mtime": time_ns,
            "st_ctime": time_ns,
            **self._owner,
        }

    def readlink(self, path: str) -> str:
        node = self._node(path)
        if isinstance(node, Folder) or node.target is None:
            raise OSError(errno.EINVAL, "not a link")
        return node.target

    def readdir_with_offset(self, path: str, offset: int, handle: int) -> Iterator[tuple[str, int, int]]:
        """Yield each name, its kind and the offset of the next. The kernel takes as many as it wants."""
        folder = self._node(path)
        if not isinstance(folder, Folder):
            raise OSError(errno.ENOTDIR, "not a folder")
        try:
            names = folder.names
            if offset >= len(names) + 2:
                self._folders.check_whole()  # The sound names have been listed, and now the loss is told.
        except (BatlzError, OSError, MemoryError) as error:
            raise self._failed(error) from error
        for place in range(offset, len(names) + 2):
            if place < 2:
                yield "." * (place + 1), stat.S_IFDIR, place + 1
            elif len(encode_name(name := names[place - 2])) <= _LONGEST_NAME:
                yield name, _KIND_BITS[folder.kind_of(name)], place + 1

    def read(self, path: str, size: int, offset: int, handle: int) -> bytes:
        node = self._node(path)
        if isinstance(node, Folder):
            raise OSError(errno.EISDIR, "a folder")
        try:
            return b"".join([self._scanners.read(*piece) for piece in _pieces(node, offset, size)])
        except (BatlzError, OSError, MemoryError) as error:
            raise self._failed(error) from error

    def statfs(self, path: str) -> dict[str, int]:
        return {
            "f_bsize": _BLOCK,
            "f_frsize": 512,
            "f_blocks": -(-self._stored.text.length // 512),
            "f_files": self._stored.members.count + self._stored.extras.count,
            "f_namemax": 255,
        }

    @cached_property
    def _folders(self) -> Folders:
        return Folders(self._stored, self._unnamed)

    def _look_up(self, path: str) -> Node:
        """The kernel follows links itself, so every part of a path but the last is a folder."""
        try:
            node: Node | None = self._folders.root
            for part in filter(None, path.split("/")):
                node = node.child(part) if isinstance(node, Folder) else None
            if node is None:
                self._folders.check_whole()
        except (BatlzError, OSError, MemoryError) as error:
            raise self._failed(error) from error
        if node is None:
            raise OSError(errno.ENOENT, "no such member")
        return node

    def _failed(self, error: Exception) -> OSError:
        """A server's "not found" or "forbidden" is about the batlz file, so to a program it too is EIO."""
        self._on_failure(error)
        return OSError(errno.ENOMEM if isinstance(error, MemoryError) else errno.EIO, str(error))


def _pieces(file: Member | UnnamedText, offset: int, size: int) -> Ranges:
    """Return the ranges of the text that a read asks for."""
    end = min(offset + size, file.size)
    if isinstance(file, UnnamedText):
        return list(file.pieces(offset, end))
    return [(file.offset + offset, file.offset + end)] if offset < end else []
