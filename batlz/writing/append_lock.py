"""Lets one appender at a time work on a file."""

from __future__ import annotations

import errno
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Final
from zlib import crc32

from batlz.support.files import NEW_FILE, UNSUPPORTED, identity

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

_NO_LOCKS: Final = UNSUPPORTED | {errno.ENOLCK}  # Lustre without `-o flock`, and NFS without its lock daemon.
_POLL_SECONDS: Final = 0.02
# A turn lasts for one rename. A mark that stays the same for this many polls was left by a kill.
_MOST_POLLS: Final = 500
_WINDOWS_OPENINGS: Final = 10  # Opening fails while the last holder is removing the file.

# For each lock that this process holds, its thread and its descriptor.
_held: dict[str, tuple[int, int]] = {}


class AppendLock:
    """A lock on a file beside the target, since the target itself is replaced, or may not exist yet.

    The system releases it if the process dies. Where the file system has no locks, appenders work side by
    side and take turns only to replace the target, so that the later one sees the change and fails.
    """

    def __init__(self, path: str) -> None:
        folder, name = os.path.split(os.path.realpath(path))
        self.path = os.path.join(folder, f".batlz-{crc32(os.fsencode(os.path.normcase(name))):08x}.lock")
        self._entry: tuple[int, int] | None = None
        if self.path in _held and _held[self.path][0] == threading.get_ident():
            raise BlockingIOError(errno.EDEADLK, "this thread is already appending to the file", path)
        try:
            while self._entry is None:
                self._try()
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                error.filename = path
                raise
            with suppress(OSError):
                os.unlink(self.path)
            message = f"{path}: the file system has no locks, so of two appends at a time one will fail"
            warnings.warn(message, stacklevel=1)

    def _try(self) -> None:
        descriptor = _open(self.path)
        try:
            _lock(descriptor)
            # The last holder removed its file, so the lock counts only if this is still the one of that name.
            with suppress(FileNotFoundError):
                if identity(os.stat(self.path)) == identity(os.fstat(descriptor)):
                    self._entry = _held[self.path] = threading.get_ident(), descriptor
        finally:
            if self._entry is None:
                os.close(descriptor)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Keep others out for a moment, even without a lock: only one can make a file of a given name."""
        if self._entry is not None:
            yield
            return
        mark = self.path.removesuffix(".lock") + "-turn.lock"
        _make_mark(mark)
        try:
            yield
        finally:
            with suppress(OSError):
                os.unlink(mark)

    def release(self) -> None:
        entry, self._entry = self._entry, None
        if entry is not None and _held.get(self.path) is entry:
            del _held[self.path]
            _unlock_and_remove(entry[1], self.path)


def _make_mark(path: str) -> None:
    """The clocks of a cluster differ, so the age of another's mark is counted here."""
    seen, polls = None, 0
    while polls < _MOST_POLLS:
        with suppress(FileExistsError):
            os.close(os.open(path, NEW_FILE | os.O_WRONLY, 0o666))
            return
        time.sleep(_POLL_SECONDS)
        with suppress(FileNotFoundError):
            status = os.lstat(path)
            found = identity(status), status.st_mtime_ns
            seen, polls = found, polls + 1 if found == seen else 0
    with suppress(OSError):
        os.utime(path)  # It is ours now, and others who wait start to count again.


if sys.platform == "win32":

    def _open(path: str) -> int:
        for _ in range(_WINDOWS_OPENINGS):
            with suppress(PermissionError):
                return os.open(path, os.O_RDWR | os.O_CREAT)
            time.sleep(_POLL_SECONDS)
        return os.open(path, os.O_RDWR | os.O_CREAT)

    def _lock(descriptor: int) -> None:
        while True:
            with suppress(PermissionError):
                return msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            time.sleep(_POLL_SECONDS)

    def _unlock_and_remove(descriptor: int, path: str) -> None:
        with suppress(OSError):
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        os.close(descriptor)
        with suppress(OSError):  # It fails if another appender has the file open, who then removes it.
            os.unlink(path)

else:

    def _open(path: str) -> int:
        try:
            return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        except PermissionError as error:
            # It may be another user's. Except on NFS, a file that is open for reading can be locked too.
            try:
                return os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
            except FileNotFoundError:
                raise error from None

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX)

    def _unlock_and_remove(descriptor: int, path: str) -> None:
        with suppress(OSError):
            os.unlink(path)
        # Closing is not enough if a fork copied the descriptor while this thread waited for the lock.
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_UN)
        os.close(descriptor)

    def _drop_inherited() -> None:
        """A forked child that kept these descriptors would hold the locks for as long as it lived."""
        for _, descriptor in _held.values():
            os.close(descriptor)
        _held.clear()

    os.register_at_fork(after_in_child=_drop_inherited)
