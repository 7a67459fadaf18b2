"""The folder that `extract` writes into.

A file gets its name only when it is whole. Renaming each file would take half as long again as writing it,
so a new folder is filled inside a temporary one instead, and one rename does for all that is in it.
"""

from __future__ import annotations

import errno
import os
import stat
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import TracebackType
from typing import Final

from batlz.errors import BatlzError
from batlz.format.tables.table import Row
from batlz.reading.member_files import Chunks, MemberFiles, remove
from batlz.reading.setbacks import Setbacks
from batlz.support.files import (
    can_rename,
    identity,
    is_real_folder,
    long_path,
    os_error,
    temporary_in,
    windows_objection,
)
from batlz.support.names import decode_name
from batlz.support.permissions import Readers, closed_in

# A folder gets its name when it holds about this many bytes, so that work shows, and a kill leaves little.
_MOST_HIDDEN: Final = 16 << 20
_FILE_COST: Final = 4096  # The bytes that a file counts for, apart from its content.
_WINDOWS: Final = sys.platform == "win32"


class TargetFolder:
    """No path is followed through a link below the top: with `force` the link is replaced.

    Paths are relative to the top, and have no empty parts, `.` or `..`. Writing needs a `with` block.
    Only `readers` get at what is written: whatever is put into a folder that others can enter is closed to
    them, and all below that has its own mode.
    """

    def __init__(self, top: bytes, force: bool, readers: Readers | None, setbacks: Setbacks) -> None:
        self._shown = os.path.join(top, b"")
        self._top = os.path.join(long_path(top or b"."), b"")
        self._force = force
        self._readers = readers
        self._files = MemberFiles(setbacks)
        self._hides = not _WINDOWS  # There a folder cannot be renamed while a virus scanner is in it.
        self._is_ours = {b"": False}  # For each folder that is ready, whether this made it.
        self._closed: dict[bytes, int] = {}  # For folders of others, the bits that nothing in them may have.
        self._made: set[tuple[int, int]] = set()  # The folders, and what was put in folders of others.
        self._hidden: bytes | None = None  # The folder that lies in a temporary one, and a slash.
        self._hidden_as = b""
        self._hidden_size = 0
        self._statuses: dict[bytes, Row] = {}  # For folders, at the end.
        self._unlocked: dict[bytes, int] = {}  # The folders that were read-only, and their modes.

    def shown(self, path: bytes) -> str:
        return decode_name(self._shown + path) if _WINDOWS else os.fsdecode(self._shown + path)

    def check(self, folders: Iterable[bytes], leaves: Iterable[bytes]) -> None:
        """Raise if anything is in the way."""
        exists = {b"": os.path.isdir(self._top)}

        def is_folder(path: bytes) -> bool:
            try:
                _check_name(path)
                status = os.lstat(self._at(path))
            except OSError:  # It is missing, or writing will tell what is wrong.
                return False
            if not is_real_folder(status) and not self._force:
                raise os_error(errno.EEXIST, self.shown(path))
            return is_real_folder(status)

        def folder_exists(path: bytes) -> bool:
            if path not in exists and exists[b""]:
                for above in _down_to(path):
                    if above not in exists:
                        exists[above] = is_folder(above)
                    if not exists[above]:
                        break
            return exists.setdefault(path, False)

        for path in folders:
            folder_exists(path)
        for path in leaves:
            if folder_exists(_parent(path)) and is_folder(path):
                raise os_error(errno.EISDIR, self.shown(path))

    def __enter__(self) -> None:
        top = self._top if _WINDOWS else self._shown.rstrip(b"/") or self._top
        os.makedirs(top, 0o777 & ~closed_in(None, self._readers), exist_ok=True)
        self._closed[b""] = closed_in(os.stat(top), self._readers)
        with suppress(OSError):  # The top may be read-only, and the folders in it not.
            self._files.renames = can_rename(top)
        if not self._files.renames:
            self._hides = False
            message = (
                f"{self.shown(b'')}: the file system cannot rename, so a kill may leave a part of a file"
            )
            warnings.warn(message, stacklevel=1)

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
                        self._files.restore_status(
                            path, self._at(path), statuses[path], self._closed_at(path)
                        )
                    else:
                        os.chmod(self._at(path), self._unlocked[path])

    def turn_to(self, path: bytes) -> None:
        """Call this before `write`. An error here is about earlier members, and not about this one."""
        hidden = self._hidden
        if hidden is not None and (self._hidden_size > _MOST_HIDDEN or not path.startswith(hidden)):
            self._reveal()

    def write(self, path: bytes, row: Row, chunks: Chunks) -> None:
        """After an error nothing is left of this member, and others can still be written."""
        _check_name(path)
        if stat.S_ISDIR(row.numbers[2]):
            if path and (self._make_folder(path, row.numbers[2]) or self._force):
                self._statuses[path] = row
            return
        folder = _parent(path)
        in_ours = self._is_ours.get(folder)
        if in_ours is None:
            in_ours = self._make_folder(folder, 0o777)
        if self._hidden is None:
            self._replace(path, row, chunks, in_ours)
            return
        self._hidden_size += row.numbers[1] + _FILE_COST
        try:
            self._files.create(path, self._at(path), row, chunks, 0)
        except FileExistsError:
            raise self._clash(path) from None

    def _at(self, path: bytes) -> bytes:
        if self._hidden is not None and path.startswith(self._hidden[:-1]):
            return self._hidden_as + path[len(self._hidden) - 1 :]
        return self._top + (path.replace(b"/", b"\\") if _WINDOWS else path)

    def _closed_at(self, path: bytes) -> int:
        return self._closed.get(_parent(path), 0)

    def _make_folder(self, path: bytes, mode: int) -> bool:
        """Make a folder and those above it, and tell whether it is new."""
        for above in _down_to(path):
            if above not in self._is_ours:
                self._is_ours[above] = self._make_one(above, mode if above == path else 0o777)
        return self._is_ours[path]

    def _make_one(self, path: bytes, mode: int) -> bool:
        if self._hidden is None:
            if status := _status(self._at(path)):
                if is_real_folder(status):
                    self._unlock(path, status)
                    self._closed[path] = self._closed_at(path) and closed_in(status, self._readers)
                    return identity(status) in self._made
                self._check_replaceable(path, status, self._is_ours[_parent(path)])
                remove(self._at(path))
            if self._hides:
                self._hide(path)
        place = self._at(path)
        try:
            # To Windows, the mode 700 means a list of rights that the folder's files would inherit.
            os.mkdir(place, 0o777 if _WINDOWS else (mode & 0o777 | 0o700) & ~self._closed_at(path))
        except FileExistsError:  # The file system takes two names for one.
            if not is_real_folder(os.lstat(place)):
                raise self._clash(path) from None
        self._note_made(place)
        return True

    def _hide(self, path: bytes) -> None:
        """The folder has its own name from the start, so a file system that refuses that says so at once."""
        above, name = os.path.split(self._at(path))
        # Noted first, so that Ctrl-C cannot come between the two.
        self._hidden_as = os.path.join(temporary_in(above), name)
        self._hidden, self._hidden_size = path + b"/", 0
        try:
            os.mkdir(os.path.dirname(self._hidden_as))
        except OSError:
            self._hidden = None
            raise

    def _reveal(self) -> None:
        hidden, self._hidden = self._hidden, None
        if hidden is not None:
            try:
                if os.path.lexists(self._hidden_as):
                    self._move_folder(self._hidden_as, self._at(hidden[:-1]))
            finally:
                with suppress(OSError):
                    os.rmdir(os.path.dirname(self._hidden_as))

    def _move_folder(self, source: bytes, place: bytes) -> None:
        """Move its files one by one if another extraction has made the folder, or folders cannot move."""
        with suppress(OSError):
            os.rename(source, place)
            return
        if not ((status := _status(place)) and is_real_folder(status)):
            self._hides = False
            os.mkdir(place, stat.S_IMODE(os.stat(source).st_mode))
        for name in os.listdir(source):
            old, new = os.path.join(source, name), os.path.join(place, name)
            if is_real_folder(os.lstat(old)):
                self._move_folder(old, new)
            elif self._force or not _status(new):
                os.replace(old, new)
            else:
                raise os_error(errno.EEXIST, new)
        os.rmdir(source)

    def _unlock(self, path: bytes, status: os.stat_result) -> None:
        mode = stat.S_IMODE(status.st_mode)
        if self._force and mode & stat.S_IRWXU != stat.S_IRWXU:
            with suppress(OSError):  # It is another user's, and may be writable all the same.
                os.chmod(self._at(path), mode | stat.S_IRWXU)
                self._unlocked[path] = mode

    def _replace(self, path: bytes, row: Row, chunks: Chunks, in_ours: bool) -> None:
        place = self._at(path)
        if status := _status(place):
            self._check_replaceable(path, status, in_ours)
        self._files.put(path, place, row, chunks, self._closed_at(path), exists=status is not None)
        if not in_ours:
            self._note_made(place)

    def _note_made(self, place: bytes) -> None:
        status = os.lstat(place)
        if status.st_ino:  # Some network drives number every file 0.
            self._made.add(identity(status))

    def _check_replaceable(self, path: bytes, status: os.stat_result, in_ours: bool) -> None:
        if in_ours or identity(status) in self._made:
            raise self._clash(path)
        if not self._force:
            raise os_error(errno.EEXIST, self.shown(path))

    def _clash(self, path: bytes) -> BatlzError:
        """Names can differ and still meet: `a` and `./a`, or `a` and `A` on some file systems."""
        return BatlzError(f"two members would both be extracted to {self.shown(path)!r}")


def _check_name(path: bytes) -> None:
    if _WINDOWS and (reason := windows_objection(decode_name(path))):
        raise OSError(errno.EINVAL, reason)


def _parent(path: bytes) -> bytes:
    return path.rpartition(b"/")[0]


def _down_to(path: bytes) -> Iterator[bytes]:
    """Yield b"a", b"a/b" and b"a/b/c" for b"a/b/c"."""
    end = 0
    while (end := path.find(b"/", end + 1)) > 0:
        yield path[:end]
    yield path


def _status(place: bytes) -> os.stat_result | None:
    try:
        return os.lstat(place)
    except FileNotFoundError:
        return None
