"""The folder that `extract` writes into.

A file gets its name only when it is whole. Renaming each file would take half as long again as writing it,
so a new folder is filled under a temporary name instead, and that one rename does for all that is in it.
"""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from types import TracebackType
from typing import Final

from batlz.errors import BatlzError
from batlz.format.tables.table import Row
from batlz.support.files import identity
from batlz.support.names import decode_name

_PERMISSIONS: Final = 0o1777  # Like tar, do not hand out the set-user and set-group bits.
_NEW_FILE: Final = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
_BY_DESCRIPTOR: Final = os.chmod in os.supports_fd and os.utime in os.supports_fd
# A folder gets its name when it holds about this much, so that work shows, and a kill leaves little behind.
_MOST_HIDDEN: Final = 16 << 20
_FILE_COST: Final = 4096

Chunks = Iterable[bytes | memoryview]


class TargetFolder:
    """No path is followed through a symbolic link below the top: with `force` the link is replaced.

    Paths are relative to the top, and have no empty parts, `.` or `..`. Writing needs a `with` block.
    """

    def __init__(self, top: bytes, force: bool) -> None:
        self._top = os.path.join(top, b"")
        self._force = force
        self._is_ours = {b"": False}  # For each folder that is ready, whether this made it.
        self._made: set[tuple[int, int]] = set()  # The folders, and what was put in folders of others.
        self._hidden: bytes | None = None  # The folder that has a temporary name, and a slash.
        self._hidden_as = b""
        self._hidden_size = 0
        self._statuses: dict[bytes, Row] = {}  # For folders, at the end.
        self._unlocked: dict[bytes, int] = {}  # The folders that were read-only, and their modes.

    def check(self, folders: Iterable[bytes], leaves: Iterable[bytes]) -> None:
        """Raise if anything is in the way."""
        exists = {b"": os.path.isdir(self._top or os.curdir)}

        def is_folder(path: bytes) -> bool:
            status = None
            with suppress(*([PermissionError] if self._force else [])):  # Writing will unlock the folder.
                status = _status(self._top + path)
            if status and not stat.S_ISDIR(status.st_mode) and not self._force:
                raise _error(errno.EEXIST, self._top + path)
            return status is not None and stat.S_ISDIR(status.st_mode)

        def folder_exists(path: bytes) -> bool:
            if path not in exists:
                for above in _unknown_folders(path, exists):
                    exists[above] = exists[above.rpartition(b"/")[0]] and is_folder(above)
            return exists[path]

        for path in folders:
            folder_exists(path)
        for path in leaves:
            if folder_exists(path.rpartition(b"/")[0]) and is_folder(path):
                raise _error(errno.EISDIR, self._top + path)

    def __enter__(self) -> None:
        os.makedirs(self._top[:-1] or self._top, exist_ok=True)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        """After a failure too, the whole files get their names, and read-only folders their modes."""
        statuses = {} if kind else self._statuses
        with suppress(*([OSError] if kind else [])):
            try:
                self._reveal()
            finally:
                # Last and deepest first: writing in a folder changes its time, and its mode may forbid it.
                for path in sorted(statuses.keys() | self._unlocked.keys(), reverse=True):
                    if path in statuses:
                        _restore_status(self._top + path, statuses[path])
                    else:
                        os.chmod(self._top + path, self._unlocked[path])

    def write(self, path: bytes, row: Row, chunks: Chunks) -> None:
        hidden = self._hidden
        if hidden is not None and (self._hidden_size > _MOST_HIDDEN or not path.startswith(hidden)):
            self._reveal()
        try:
            if stat.S_ISDIR(row.numbers[2]):
                if path and (self._make_folder(path) or self._force):
                    self._statuses[path] = row
                return
            folder = path.rpartition(b"/")[0]
            in_ours = self._is_ours.get(folder) or self._make_folder(folder)
            if self._hidden is None:
                self._replace(path, row, chunks, in_ours)
                return
            self._hidden_size += row.numbers[1] + _FILE_COST
            try:
                _create(self._place(path), row, chunks)
            except FileExistsError:
                raise self._clash(path) from None
        except OSError as error:
            if not error.errno:
                raise
            raise type(error)(error.errno, error.strerror, os.fsdecode(self._top + path)) from None

    def _place(self, path: bytes) -> bytes:
        hidden = self._hidden
        return self._top + path if hidden is None else self._hidden_as + path[len(hidden) - 1 :]

    def _make_folder(self, path: bytes) -> bool:
        """Make a folder and those above it, and tell whether it is new."""
        for above in _unknown_folders(path, self._is_ours):
            self._is_ours[above] = self._make_one(above)
        return self._is_ours[path]

    def _make_one(self, path: bytes) -> bool:
        place = self._place(path)
        if self._hidden is None:
            if status := _status(place):
                if stat.S_ISDIR(status.st_mode):
                    self._unlock(path, status)
                    return identity(status) in self._made
                self._check_replaceable(path, status, self._is_ours[path.rpartition(b"/")[0]])
                os.unlink(place)
            # Noted first, so that Ctrl-C cannot come between the two.
            place = self._hidden_as = _temporary(place)
            self._hidden, self._hidden_size = path + b"/", 0
        try:
            os.mkdir(place)
        except FileExistsError:  # The file system takes two names for one.
            if not stat.S_ISDIR(os.lstat(place).st_mode):
                raise self._clash(path) from None
        self._made.add(identity(os.lstat(place)))
        return True

    def _unlock(self, path: bytes, status: os.stat_result) -> None:
        mode = stat.S_IMODE(status.st_mode)
        if self._force and mode & stat.S_IRWXU != stat.S_IRWXU:
            with suppress(PermissionError):  # It is another user's, and may be writable all the same.
                os.chmod(self._top + path, mode | stat.S_IRWXU)
                self._unlocked[path] = mode

    def _reveal(self) -> None:
        if self._hidden is not None:
            if _status(self._hidden_as):
                _move_folder(self._hidden_as, self._top + self._hidden[:-1], self._force)
            self._hidden = None

    def _replace(self, path: bytes, row: Row, chunks: Chunks, in_ours: bool) -> None:
        place = self._top + path
        if status := _status(place):
            self._check_replaceable(path, status, in_ours)
        temporary = _temporary(place)
        try:
            _create(temporary, row, chunks)
            if not in_ours:
                self._made.add(identity(os.lstat(temporary)))
            os.replace(temporary, place)
        except BaseException:
            with suppress(OSError):
                os.unlink(temporary)
            raise

    def _check_replaceable(self, path: bytes, status: os.stat_result, in_ours: bool) -> None:
        if in_ours or identity(status) in self._made:
            raise self._clash(path)
        if not self._force:
            raise _error(errno.EEXIST, self._top + path)

    def _clash(self, path: bytes) -> BatlzError:
        """Names can differ and still meet: `a` and `./a`, or `a` and `A` on some file systems."""
        return BatlzError(f"two members would both be extracted to {decode_name(self._top + path)!r}")


def _unknown_folders(path: bytes, known: dict[bytes, bool]) -> list[bytes]:
    """Return a folder and those above it, from the top down, as far as they are not known."""
    unknown = []
    while path not in known:
        unknown.append(path)
        path = path.rpartition(b"/")[0]
    return unknown[::-1]


def _create(place: bytes, row: Row, chunks: Chunks) -> None:
    """Make a new file or link, or leave nothing."""
    try:
        if row.link:
            os.symlink(row.link, place)
        else:
            descriptor = os.open(place, _NEW_FILE, 0o600)
            try:
                for chunk in chunks:
                    while chunk:
                        chunk = chunk[os.write(descriptor, chunk) :]
                if _BY_DESCRIPTOR:
                    _restore_status(descriptor, row)
                    return
            finally:
                os.close(descriptor)
        _restore_status(place, row)
    except FileExistsError:
        raise
    except BaseException:
        with suppress(OSError):
            os.unlink(place)
        raise


def _restore_status(place: bytes | int, row: Row) -> None:
    _, _, mode, seconds, nanoseconds = row.numbers
    if not row.link:
        os.chmod(place, mode & _PERMISSIONS)
    if nanoseconds >= 0 and (not row.link or os.utime in os.supports_follow_symlinks):
        mtime_ns = seconds * 1_000_000_000 + nanoseconds
        os.utime(place, ns=(mtime_ns, mtime_ns), follow_symlinks=not row.link)


def _move_folder(source: bytes, place: bytes, force: bool) -> None:
    """Another extraction into the same target may have made the folder meanwhile. Then the two are merged."""
    try:
        os.rename(source, place)
        return
    except OSError as error:
        if not ((status := _status(place)) and stat.S_ISDIR(status.st_mode)):
            raise _error(error.errno or errno.EIO, place) from None
    for name in os.listdir(source):
        old, new = os.path.join(source, name), os.path.join(place, name)
        if stat.S_ISDIR(os.lstat(old).st_mode):
            _move_folder(old, new, force)
        elif force or not _status(new):
            os.replace(old, new)
        else:
            raise _error(errno.EEXIST, new)
    os.rmdir(source)


def _temporary(place: bytes) -> bytes:
    return os.path.join(os.path.dirname(place), b".batlz-%s.tmp" % os.urandom(8).hex().encode())


def _status(place: bytes) -> os.stat_result | None:
    try:
        return os.lstat(place)
    except FileNotFoundError:
        return None


def _error(number: int, place: bytes) -> OSError:
    return OSError(number, os.strerror(number), os.fsdecode(place))
