"""Who may read a new file: those who could read the one that it replaces, and the one it is made from."""

from __future__ import annotations

import os
import stat
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Final, NamedTuple

from batlz.support.files import NEW_FILE, regular_status, temporary_in

_ALL_READ: Final = stat.S_IRGRP | stat.S_IROTH
_ALL_ENTER: Final = stat.S_IXGRP | stat.S_IXOTH


class Readers(NamedTuple):
    """The owner, group and mode of a file."""

    user: int
    group: int
    mode: int


def readers_of_input(inputs: Sequence[Any]) -> Readers | None:
    """Return who may read the input, if it is one regular file and not everyone may."""
    if len(inputs) != 1 or sys.platform == "win32":  # There a new file gets the rights of its folder.
        return None
    file = getattr(sys.stdin, "buffer", None) if inputs[0] == "-" else inputs[0]
    if (status := regular_status(file)) is None:
        return None
    mode = stat.S_IMODE(status.st_mode)
    if not mode & stat.S_IROTH and _has_access_list(file):
        mode &= ~stat.S_IRWXG  # These bits are then the list's mask, and not the rights of the group.
    return None if mode & _ALL_READ == _ALL_READ else Readers(status.st_uid, status.st_gid, mode)


class Permissions:
    """A file is made with `first_mode`, and `give` opens it to others once it has the right group."""

    def __init__(self, path: str, source: Readers | None) -> None:
        self._path = path
        self._source = source
        old = regular_status(path)
        self._old = Readers(old.st_uid, old.st_gid, stat.S_IMODE(old.st_mode)) if old else None
        self.first_mode = 0o600 if source or old else 0o666

    def give(self, descriptor: int) -> None:
        model = self._source or self._old
        if model is None or sys.platform == "win32":
            return
        with suppress(OSError):
            os.fchown(descriptor, model.user if os.geteuid() == 0 else -1, model.group)
        group = os.fstat(descriptor).st_gid
        mode = self._old.mode if self._old else 0o600
        if not self._old and model.mode & _ALL_READ:
            mode = _usual_mode(os.path.dirname(self._path))
        if self._old and self._old.group != group:
            mode &= ~_closed_to(self._old, group)
        closed = _closed_to(self._source, group) if self._source else 0
        with suppress(OSError):
            os.fchmod(descriptor, mode & ~closed)
        if os.fstat(descriptor).st_mode & closed & _ALL_READ:
            message = f"{self._path} is more readable than its input: the file system does not keep modes"
            warnings.warn(message, stacklevel=1)


def closed_in(folder: os.stat_result | None, source: Readers | None) -> int:
    """Return the bits that a new file in a folder must lack, to have no reader that `source` has not."""
    if source is None or sys.platform == "win32":
        return 0
    if folder is None:
        return _closed_to(source, os.getegid())
    if not folder.st_mode & _closed_to(source, folder.st_gid) & _ALL_ENTER:  # The folder keeps them out.
        return 0
    inherits_group = folder.st_mode & stat.S_ISGID or sys.platform != "linux"
    return _closed_to(source, folder.st_gid if inherits_group else os.getegid())


def _closed_to(model: Readers, group: int) -> int:
    """Return the bits that a file of this group must lack, to have no reader that the model has not."""
    if group != model.group:  # Either class may then hold users of both of the model's classes.
        return 0 if model.mode & _ALL_READ == _ALL_READ else stat.S_IRWXG | stat.S_IRWXO
    classes = {stat.S_IRGRP: stat.S_IRWXG, stat.S_IROTH: stat.S_IRWXO}
    return sum(bits for read, bits in classes.items() if not model.mode & read)


def _usual_mode(folder: str) -> int:
    """Return the mode that a new file gets. Asking for the umask would change it for other threads."""
    path = temporary_in(folder)
    try:
        os.close(os.open(path, NEW_FILE | os.O_WRONLY, 0o666))
        return os.stat(path).st_mode & 0o666
    finally:
        with suppress(OSError):
            os.unlink(path)


def _has_access_list(file: Any) -> bool:
    if sys.platform == "linux":
        with suppress(OSError):
            place = file if isinstance(file, str | bytes | os.PathLike) else file.fileno()
            return "system.posix_acl_access" in os.listxattr(place)
    return False
