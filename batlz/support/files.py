"""Telling files apart, whatever their names, and finding out what their file system can do."""

from __future__ import annotations

import errno
import os
import re
import stat
import sys
import time
from contextlib import suppress
from typing import Any, AnyStr, Final

NEW_FILE: Final = os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
# What file systems answer to a call that they do not have.
UNSUPPORTED: Final = frozenset({errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL})
# sshfs may not rename onto a file, and no system renames onto one that is mounted into a container.
CANNOT_REPLACE: Final = UNSUPPORTED | {errno.EPERM, errno.EEXIST, errno.EXDEV, errno.EBUSY}

# On Windows a virus scanner or an indexer holds a new file open for a moment. These are the seconds to wait.
_WINDOWS_PAUSES: Final = (0.01, 0.05, 0.2, 0.5, 1.0)
_DEVICES: Final = r"(?:CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(?:COM|LPT)[0-9¹²³])"
_WINDOWS_RULES: Final = {
    r"[\udc80-\udcff]": "Windows needs a name in UTF-8",
    r'[\x00-\x1f<>:"\\|?*]': 'Windows allows no control character in a name, and none of <>:"\\|?*',
    r"[. ](?:/|\Z)": "Windows allows no name that ends in a dot or a space",
    rf"(?i)(?:\A|/){_DEVICES} *(?:[./]|\Z)": "Windows keeps this name for a device",
}


def identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def regular_status(file: Any) -> os.stat_result | None:
    """Return the status of a path or a file object, if it is a regular file."""
    with suppress(OSError, AttributeError, ValueError):
        status = os.stat(file) if isinstance(file, str | bytes | os.PathLike) else os.fstat(file.fileno())
        if stat.S_ISREG(status.st_mode):
            return status
    return None


def is_real_folder(status: os.stat_result) -> bool:
    """A junction of Windows is a link, but `lstat` calls it a folder."""
    if sys.platform == "win32" and status.st_reparse_tag == stat.IO_REPARSE_TAG_MOUNT_POINT:
        return False
    return stat.S_ISDIR(status.st_mode)


def long_path(path: bytes) -> bytes:
    """Return a form of the path that may grow past Windows's limit of 260 characters, by backslashes only."""
    if sys.platform == "win32":
        path = os.path.abspath(path)
        if not path.startswith((b"\\\\?\\", b"\\\\.\\")):
            return b"\\\\?\\" + (b"UNC" + path[1:] if path.startswith(b"\\\\") else path)
    return path


def os_error(number: int, path: str | bytes, reason: str = "") -> OSError:
    return OSError(number, reason or os.strerror(number), os.fsdecode(path))


def temporary_in(folder: AnyStr, mark: str = "") -> AnyStr:
    name = f".batlz-{os.urandom(8).hex()}{mark}.tmp"
    return os.path.join(folder, name if isinstance(folder, str) else os.fsencode(name))


def can_rename(folder: AnyStr, mark: str = "") -> bool:
    """Try it with an empty file that has `mark` in its name. Mounts of object stores often cannot."""
    first, second = temporary_in(folder, mark), temporary_in(folder)
    try:
        os.close(os.open(first, NEW_FILE | os.O_WRONLY, 0o600))
        with suppress(OSError):
            os.rename(first, second)
            return True
        return False
    finally:
        for path in (first, second):
            with suppress(OSError):
                os.unlink(path)


def replace(source: AnyStr, target: AnyStr) -> None:
    if sys.platform != "win32":
        os.replace(source, target)
        return
    for pause in _WINDOWS_PAUSES:
        with suppress(PermissionError):
            os.replace(source, target)
            return
        time.sleep(pause)
    raise os_error(errno.EACCES, target, "Windows cannot replace a file that is open: close its readers")


def windows_objection(name: str) -> str | None:
    """Say why Windows would refuse a relative path with slashes, or would take it for another one."""
    return next((reason for rule, reason in _WINDOWS_RULES.items() if re.search(rule, name)), None)
