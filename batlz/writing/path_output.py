"""A file being written to a path. The path gets all of it, synced, or is left as it was."""

from __future__ import annotations

import errno
import io
import os
import re
import stat
import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import IO, Final

from batlz.support.binary import chunks_of, write_all
from batlz.support.files import (
    CANNOT_REPLACE,
    NEW_FILE,
    can_rename,
    identity,
    os_error,
    replace,
    temporary_in,
    windows_objection,
)
from batlz.support.permissions import Permissions, Readers
from batlz.writing.output import DeviceOutput, Output
from batlz.writing.syncing import sync_file, sync_folder

_MOST_MARKS: Final = 24  # Characters, which keeps the name of a trial file within every file system's limit.


def open_output(path: str, exclusive: bool, readers: Readers | None = None) -> Output:
    """`readers` are the only ones who may read the new file."""
    if os.path.isdir(path) or path.endswith(("/", os.sep)):
        raise os_error(errno.EISDIR, path)
    if not path:
        raise os_error(errno.ENOENT, path)
    if os.path.exists(path) and not os.path.isfile(path):
        return DeviceOutput(path)
    return PathOutput(path, exclusive, readers)


class PathOutput(Output):
    """Writes beside the target, and renames when all is on disk. Open readers keep the file they have.

    Where Linux allows it, the new file has no name until then, so even a kill leaves nothing behind.
    Where nothing can be renamed, a new file has its name from the start, and an old one is copied over.
    Each step of the naming is tried first with an empty file, so that a refusal comes before the work.
    """

    def __init__(self, path: str, exclusive: bool, readers: Readers | None) -> None:
        self._shown = path
        self._path = os.path.realpath(path)  # Write through a symbolic link, as `open` does.
        self._exclusive = exclusive
        self._folder, name = os.path.split(self._path)
        self._temporary: str | None = None  # The name to remove if the file is given up.
        self._file = io.BytesIO()
        try:
            exists = self._check_target()
            self._renames = can_rename(self._folder, _marks_of(name))
            self._permissions = Permissions(self._path, readers)
            descriptor = _nameless_file(self._folder, self._permissions.first_mode) if self._renames else None
            if descriptor is None:
                descriptor = self._named_file(is_target=not (self._renames or exists))
            # A forked child would inherit a buffer, and write it to the file again as it exits.
            super().__init__(io.FileIO(descriptor, "r+"))
            self._permissions.give(descriptor)
            if not self._renames:
                message = f"{path}: the file system cannot rename, so a crash may leave a part of the file"
                warnings.warn(message, stacklevel=1)
        except BaseException as error:
            self.abort()
            if isinstance(error, OSError):
                error.filename = path
            raise

    def _check_target(self) -> bool:
        """Raise if the target may not be written, and tell whether it exists."""
        if sys.platform == "win32" and (reason := windows_objection(os.path.basename(self._shown))):
            raise os_error(errno.EINVAL, self._shown, reason)
        if self._exclusive and os.path.lexists(self._shown):
            raise os_error(errno.EEXIST, self._shown)
        try:
            status = os.stat(self._path)  # This also fails for a name that is too long.
        except FileNotFoundError:
            return False
        if not os.access(self._path, os.W_OK):
            raise os_error(errno.EACCES, self._shown)
        folder = os.stat(self._folder)
        if folder.st_mode & stat.S_ISVTX and os.geteuid() not in (0, status.st_uid, folder.st_uid):
            raise os_error(errno.EPERM, self._shown, "only its owner may replace a file in this folder")
        return True

    def _named_file(self, is_target: bool) -> int:
        path = self._path if is_target else temporary_in(self._folder)
        if not is_target:
            self._temporary = path  # Noted first, so that Ctrl-C cannot come between the two.
        descriptor = os.open(path, NEW_FILE | os.O_RDWR, self._permissions.first_mode)
        self._temporary = path
        return descriptor

    def write(self, data: bytes) -> None:
        try:
            super().write(data)
        except OSError as error:
            error.filename = self._shown
            raise

    def commit(self, guard: AbstractContextManager[None] | None = None) -> None:
        try:
            sync_file(self._file.fileno())
            temporary = self._temporary or self._name_the_nameless()
            self._file.close()
            if temporary != self._path:
                with guard or nullcontext():
                    self._move(temporary)
            self._temporary = None
            sync_folder(self._folder)
        except OSError as error:
            raise type(error)(error.errno, error.strerror or str(error), self._shown) from None

    def abort(self) -> None:
        with suppress(OSError):
            self._file.close()
        if self._temporary:
            with suppress(OSError):
                os.unlink(self._temporary)
            self._temporary = None

    def identities(self) -> set[tuple[int, int]]:
        found = super().identities()
        with suppress(OSError):
            found.add(identity(os.stat(self._path)))
        return found

    def fetcher(self) -> Callable[[int, int], bytes] | None:
        if not self._renames:
            return None  # Nor can such mounts, as a rule, read a file that is being written.
        return self._read if hasattr(os, "pread") else partial(self._fetch, 0)

    def _read(self, offset: int, size: int) -> bytes:
        return os.pread(self._file.fileno(), size, offset)

    def _name_the_nameless(self) -> str:
        temporary = self._temporary = temporary_in(self._folder)
        try:
            _give_name(self._file.fileno(), temporary)
        except OSError:  # It worked for the trial file, but all the work is at stake.
            self._file.seek(0)
            self._copy(self._file, temporary, NEW_FILE)
        return temporary

    def _move(self, temporary: str) -> None:
        if self._exclusive:
            try:
                os.link(temporary, self._path)
            except OSError:
                # Either the name was taken meanwhile, or the file system has no hard links.
                if os.path.lexists(self._path):
                    raise os_error(errno.EEXIST, self._shown) from None
            else:
                os.unlink(temporary)
                return
        try:
            replace(temporary, self._path)
        except OSError as error:
            if self._renames and error.errno not in CANNOT_REPLACE:
                raise
            self._copy_over_target(temporary)

    def _copy_over_target(self, temporary: str) -> None:
        """The old file goes first, so the new one is kept under its temporary name until it is copied."""
        self._temporary = None
        try:
            with suppress(OSError):  # A new file is better, since a reader may have the old one mapped.
                os.unlink(self._path)
            with open(temporary, "rb") as source:
                self._copy(source, self._path, NEW_FILE & ~os.O_EXCL | os.O_TRUNC)
        except OSError as error:
            error.strerror = f"{error.strerror}; the whole new file is kept as {temporary}"
            raise
        with suppress(OSError):
            os.unlink(temporary)

    def _copy(self, source: IO[bytes], path: str, flags: int) -> None:
        with io.FileIO(os.open(path, flags | os.O_WRONLY, self._permissions.first_mode), "w") as copy:
            self._permissions.give(copy.fileno())
            for chunk in chunks_of(source):
                write_all(copy, chunk)
            sync_file(copy.fileno())


def _marks_of(name: str) -> str:
    """Return what makes the name of a trial file as odd and as long as this one, and so as likely refused."""
    odd = "".join(dict.fromkeys(re.sub(r"(?a)[\w.]", "", name)))[:_MOST_MARKS]
    return odd.ljust(len(name) - len(temporary_in("")), "_")


def _nameless_file(folder: str, mode: int) -> int | None:
    """Return one only if it can be given a name later. Some sandboxes make such files, and link none."""
    if not hasattr(os, "O_TMPFILE"):
        return None
    name = temporary_in(folder)
    try:
        with io.FileIO(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o600), "r+") as trial:
            _give_name(trial.fileno(), name)
        return os.open(folder, os.O_TMPFILE | os.O_RDWR, mode)
    except OSError:
        return None
    finally:
        with suppress(OSError):
            os.unlink(name)


def _give_name(descriptor: int, path: str) -> None:
    # Only with a folder's descriptor does Python call linkat, which can follow the link in /proc.
    descriptors = os.open("/proc/self/fd", os.O_RDONLY)
    try:
        os.link(str(descriptor), path, src_dir_fd=descriptors, follow_symlinks=True)
    finally:
        os.close(descriptors)
