"""Where a file being written goes. A path gets all of it, synced, or is left as it was."""

from __future__ import annotations

import errno
import io
import os
import stat
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import IO

from batlz.support.binary import check_binary
from batlz.support.files import identity
from batlz.support.names import PathName

if sys.platform != "win32":
    import fcntl


class Output:
    """A file object of the caller's. After an abort it lacks a trailer, so no reader accepts it.

    `commit` and `abort` let go of it, whatever still refers to this object. `fs.open(compression=...)` of
    fsspec keeps no reference to its file, which is closed, and so uploaded, only when the last one goes.
    """

    def __init__(self, file: IO[bytes]) -> None:
        check_binary(file)
        self._file = file

    def write(self, data: bytes) -> None:
        written: int | None = self._file.write(data)
        while isinstance(self._file, io.RawIOBase) and written != len(data):
            if not written:
                raise BlockingIOError(errno.EAGAIN, "the output takes no more bytes")
            data = data[written:]
            written = self._file.write(data)

    def commit(self) -> None:
        if hasattr(self._file, "flush"):
            self._file.flush()
        self._let_go()

    def abort(self) -> None:
        self._let_go()

    def fetcher(self) -> Callable[[int, int], bytes] | None:
        """Return a function of offset and size that reads what is written from now on, if there is one."""
        return partial(self._fetch, self._file.tell()) if type(self._file) is io.BytesIO else None

    def _fetch(self, start: int, offset: int, size: int) -> bytes:
        end = self._file.tell()
        try:
            self._file.seek(start + offset)
            return self._file.read(size)
        finally:
            self._file.seek(end)

    def _let_go(self) -> None:
        self._file = io.BytesIO()
        self._file.close()  # So that a late write fails.

    def identities(self) -> set[tuple[int, int]]:
        """Return the device and inode of each file involved, so that none is taken as an input."""
        with suppress(OSError, AttributeError):
            return {identity(os.fstat(self._file.fileno()))}
        return set()


class DeviceOutput(Output):
    """A pipe or a device, which cannot be replaced."""

    def __init__(self, path: str) -> None:
        super().__init__(open(path, "wb", buffering=0))  # noqa: SIM115 (closed by commit or abort)

    def commit(self) -> None:
        self._file.close()

    def abort(self) -> None:
        with suppress(OSError):
            self._file.close()


class PathOutput(Output):
    """Writes beside the target, and renames when all is on disk. Open readers keep the file they have.

    Where Linux allows it, the new file has no name until then, so even a kill leaves nothing behind.
    """

    def __init__(self, path: str, exclusive: bool) -> None:
        self._shown = path
        self._path = os.path.realpath(path)  # Write through a symbolic link, as `open` does.
        self._exclusive = exclusive
        self._folder = os.path.dirname(self._path)
        self._temporary = os.path.join(self._folder, f".batlz-{os.urandom(8).hex()}.tmp")
        if exclusive and os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), path)
        if os.path.exists(self._path) and not os.access(self._path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
        try:
            descriptor = _nameless_file(self._folder)
            self._nameless = descriptor is not None
            # A forked child would inherit a buffer, and write it to the file again as it exits.
            super().__init__(io.FileIO(self._temporary if descriptor is None else descriptor, "x+"))
        except OSError as error:
            error.filename = path
            raise
        self._take_permissions()

    def write(self, data: bytes) -> None:
        try:
            super().write(data)
        except OSError as error:
            error.filename = self._shown
            raise

    def commit(self) -> None:
        try:
            _sync(self._file.fileno())
            if self._nameless:
                _give_name(self._file.fileno(), self._temporary)
            self._file.close()
            if self._exclusive:
                self._rename_if_free()
            else:
                os.replace(self._temporary, self._path)
            _sync_folder(self._folder)
        except OSError as error:
            raise type(error)(error.errno, error.strerror or str(error), self._shown) from None

    def abort(self) -> None:
        with suppress(OSError):
            self._file.close()
        with suppress(OSError):
            os.unlink(self._temporary)

    def identities(self) -> set[tuple[int, int]]:
        found = super().identities()
        with suppress(OSError):
            found.add(identity(os.stat(self._path)))
        return found

    def fetcher(self) -> Callable[[int, int], bytes]:
        return self._read if hasattr(os, "pread") else partial(self._fetch, 0)

    def _read(self, offset: int, size: int) -> bytes:
        return os.pread(self._file.fileno(), size, offset)

    def _take_permissions(self) -> None:
        if hasattr(os, "fchown"):
            with suppress(OSError):
                old = os.stat(self._path)
                with suppress(OSError):
                    os.fchown(self._file.fileno(), old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
                os.fchmod(self._file.fileno(), stat.S_IMODE(old.st_mode))

    def _rename_if_free(self) -> None:
        try:
            os.link(self._temporary, self._path)
        except OSError:
            # Either the name was taken meanwhile, or the file system has no hard links.
            if os.path.lexists(self._path):
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST)) from None
            os.rename(self._temporary, self._path)
        else:
            os.unlink(self._temporary)


def open_output(path: str, exclusive: bool) -> Output:
    if os.path.isdir(path) or path.endswith(os.sep):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
    if not path:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
    if os.path.exists(path) and not os.path.isfile(path):
        return DeviceOutput(path)
    return PathOutput(path, exclusive)


def _nameless_file(folder: str) -> int | None:
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    return None


def _give_name(descriptor: int, path: str) -> None:
    # Only with a folder's descriptor does Python call linkat, which can follow the link in /proc.
    descriptors = os.open("/proc/self/fd", os.O_RDONLY)
    try:
        os.link(str(descriptor), path, src_dir_fd=descriptors, follow_symlinks=True)
    finally:
        os.close(descriptors)


def _sync(descriptor: int) -> None:
    """On macOS fsync leaves the bytes in the drive's own cache, where a power cut loses them."""
    if sys.platform != "win32" and hasattr(fcntl, "F_FULLFSYNC"):
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            # Some file systems, such as SMB, lack it. Any other failure may have lost bytes.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY):
                raise
    os.fsync(descriptor)


def _sync_folder(folder: str) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows cannot open a folder, nor can anyone one that is write-only.
        if hasattr(os, "sync"):
            os.sync()
        return
    try:
        _sync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def standard_output(output: PathName | IO[bytes]) -> PathName | IO[bytes]:
    return sys.stdout.buffer if output in ("-", "/dev/stdout") else output
