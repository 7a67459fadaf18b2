"""Lets one appender at a time work on a file."""

from __future__ import annotations

import errno
import os
import sys
import threading
from contextlib import suppress
from zlib import crc32

from batlz.support.files import identity

# For each lock that this process holds, its thread and its descriptor.
_held: dict[str, tuple[int, int]] = {}


class AppendLock:
    """An flock on a file beside the target, since the target itself is replaced, or may not exist yet.

    The system releases it if the process dies. On Windows there is no lock, and the later of two appenders
    fails when it sees that the file has changed.
    """

    def __init__(self, path: str) -> None:
        folder, name = os.path.split(os.path.realpath(path))
        self.path = os.path.join(folder, f".batlz-{crc32(os.fsencode(name)):08x}.lock")
        self._entry: tuple[int, int] | None = None
        if self.path in _held and _held[self.path][0] == threading.get_ident():
            raise BlockingIOError(errno.EDEADLK, "this thread is already appending to the file", path)
        try:
            while sys.platform != "win32" and self._entry is None:
                self._try()
        except OSError as error:
            error.filename = path
            raise

    def _try(self) -> None:
        import fcntl

        try:
            descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        except PermissionError as error:
            # It may be another user's. Except on NFS, a file that is open for reading can be locked too.
            try:
                descriptor = os.open(self.path, os.O_RDONLY | os.O_NOFOLLOW)
            except FileNotFoundError:
                raise error from None
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            # The last holder removed its file, so the lock counts only if this is still the one of that name.
            with suppress(FileNotFoundError):
                if identity(os.stat(self.path)) == identity(os.fstat(descriptor)):
                    self._entry = _held[self.path] = threading.get_ident(), descriptor
        finally:
            if self._entry is None:
                os.close(descriptor)

    def release(self) -> None:
        entry, self._entry = self._entry, None
        if entry is not None and _held.get(self.path) is entry:
            import fcntl

            del _held[self.path]
            with suppress(OSError):
                os.unlink(self.path)
            # Closing is not enough if a fork copied the descriptor while this thread waited for the lock.
            with suppress(OSError):
                fcntl.flock(entry[1], fcntl.LOCK_UN)
            os.close(entry[1])


def _drop_inherited() -> None:
    """A forked child that kept these descriptors would hold the locks for as long as it lived."""
    for _, descriptor in _held.values():
        os.close(descriptor)
    _held.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_drop_inherited)
