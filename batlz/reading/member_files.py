"""One member as a file or a link on disk, with its holes, mode and time."""

from __future__ import annotations

import errno
import os
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Final

from batlz.format.tables.table import Row
from batlz.reading.setbacks import Setbacks
from batlz.support.binary import chunks_of
from batlz.support.files import CANNOT_REPLACE, NEW_FILE, replace, temporary_in

_PERMISSIONS: Final = 0o1777  # Like tar, do not hand out the set-user and set-group bits.
_BY_DESCRIPTOR: Final = os.chmod in os.supports_fd and os.utime in os.supports_fd
# A hole is made of aligned blocks of this size. Shorter ones would save little, and fragment the file.
_ZEROS: Final = bytes(32 << 10)

Chunks = Iterable[bytes | memoryview]


class MemberFiles:
    """`path` is a member's path, for messages, and `place` is where it is written.

    `closed` has the bits of a mode that it must not get.
    """

    def __init__(self, setbacks: Setbacks) -> None:
        self.renames = True  # Whether the file system can rename.
        self._setbacks = setbacks
        self._makes_holes = sys.platform != "win32"  # There a file is filled with zeros as it is lengthened.

    def put(self, path: bytes, place: bytes, row: Row, chunks: Chunks, closed: int, exists: bool) -> None:
        """Like `create`, but `place` keeps what it has until the member is known to be sound."""
        if not (self.renames or exists):
            self.create(path, place, row, chunks, closed)
            return
        temporary = temporary_in(os.path.dirname(place))
        try:
            self.create(path, temporary, row, chunks, closed)
            if self.renames:
                _move(temporary, place)
            else:
                remove(place)
                self.create(path, place, row, _content_of(temporary), closed)
                remove(temporary)
        except BaseException:
            with suppress(OSError):
                remove(temporary)
            raise

    def create(self, path: bytes, place: bytes, row: Row, chunks: Chunks, closed: int) -> None:
        """Make a new file or link, or leave nothing."""
        try:
            if row.link:
                _make_link(row.link, place)
            else:
                mode = (row.numbers[2] & 0o777 | 0o600) & ~closed
                descriptor = os.open(place, NEW_FILE | os.O_WRONLY, mode)
                try:
                    if self._makes_holes and row.numbers[1] >= len(_ZEROS):
                        self._write_with_holes(descriptor, chunks)
                    else:
                        for chunk in chunks:
                            _write(descriptor, chunk)
                    if _BY_DESCRIPTOR:
                        self.restore_status(path, descriptor, row, closed)
                        return
                finally:
                    os.close(descriptor)
            self.restore_status(path, place, row, closed)
        except FileExistsError:
            raise
        except BaseException:
            with suppress(OSError):
                remove(place)
            raise

    def restore_status(self, path: bytes, place: bytes | int, row: Row, closed: int) -> None:
        """A refusal is noted, and the content is kept."""
        _, _, mode, seconds, nanoseconds = row.numbers
        if nanoseconds >= 0 and (not row.link or os.utime in os.supports_follow_symlinks):
            mtime_ns = seconds * 1_000_000_000 + nanoseconds
            try:
                os.utime(place, ns=(mtime_ns, mtime_ns), follow_symlinks=not row.link)
            except OSError as error:
                self._setbacks.lacks(path, "time", error)
            except OverflowError:
                self._setbacks.lacks(path, "time", OSError(errno.EOVERFLOW, "the system has no such date"))
        if not row.link:
            mode &= _PERMISSIONS & ~closed
            try:
                os.chmod(place, mode)
            except OSError as error:
                if stat.S_IMODE(os.stat(place).st_mode) != mode:
                    self._setbacks.lacks(path, "mode", error)

    def _write_with_holes(self, descriptor: int, chunks: Chunks) -> None:
        position = written = 0  # From `written` to `position` there are only zeros.
        for chunk in chunks:
            view = memoryview(chunk)
            for start, end in _stretches_of_data(view, position):
                self._skip_zeros(descriptor, written, position + start)
                _write(descriptor, view[start:end])
                written = position + end
            position += len(view)
        self._skip_zeros(descriptor, written, position)

    def _skip_zeros(self, descriptor: int, start: int, end: int) -> None:
        if self._makes_holes and end - start >= len(_ZEROS):
            try:
                os.ftruncate(descriptor, end)
            except OSError:  # Mounts of object stores can write only in order.
                self._makes_holes = False
            else:
                start = os.lseek(descriptor, end, os.SEEK_SET)
        for position in range(start, end, len(_ZEROS)):
            _write(descriptor, _ZEROS[: end - position])


def remove(place: bytes) -> None:
    """Remove a file or a link, even one that is read-only on Windows."""
    try:
        os.unlink(place)
    except PermissionError:
        if sys.platform != "win32" or not stat.S_ISREG(os.lstat(place).st_mode):
            raise
        os.chmod(place, stat.S_IWRITE)
        os.unlink(place)


def _move(source: bytes, place: bytes) -> None:
    try:
        os.replace(source, place)
    except OSError as error:
        # Windows replaces neither a read-only file nor a link to a folder.
        if error.errno not in CANNOT_REPLACE and (sys.platform, error.errno) != ("win32", errno.EACCES):
            raise
        with suppress(FileNotFoundError):
            remove(place)
        replace(source, place)


def _content_of(place: bytes) -> Chunks:
    with open(place, "rb") as file:
        yield from chunks_of(file)


def _stretches_of_data(chunk: memoryview, position: int) -> list[tuple[int, int]]:
    """Return the parts of a chunk that are left without its blocks of zeros. It lies at `position`."""
    stretches: list[tuple[int, int]] = []
    for block in range(-(position % len(_ZEROS)), len(chunk), len(_ZEROS)):
        start, end = max(block, 0), min(block + len(_ZEROS), len(chunk))
        if not _ZEROS.startswith(chunk[start:end]):
            if stretches and stretches[-1][1] == start:
                start = stretches.pop()[0]
            stretches.append((start, end))
    return stretches


def _write(descriptor: int, data: bytes | memoryview) -> None:
    while data:
        data = data[os.write(descriptor, data) :]


def _make_link(target: bytes, place: bytes) -> None:
    if sys.platform == "win32":
        try:
            target = target.decode().replace("/", "\\").encode()
        except UnicodeDecodeError:
            raise OSError(errno.EILSEQ, "Windows needs the target of a link in UTF-8") from None
    os.symlink(target, place)
