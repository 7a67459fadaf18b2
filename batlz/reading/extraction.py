"""`extract`: members back to files, and never outside the target folder."""

from __future__ import annotations

import errno
import os
import stat
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Final

from batlz.errors import BatlzError
from batlz.reading.members import Member, Members
from batlz.reading.open_file import OpenFile
from batlz.resolve.text import CHUNK, Scanner
from batlz.support.files import identity
from batlz.support.names import PathName, decode_name, encode_name, parts_of, plain_name
from batlz.support.progress import Progress, Tally

_PERMISSIONS: Final = 0o1777  # Like tar, do not hand out the set-user and set-group bits.
_MOST_NAMED: Final = 5

Parts = tuple[bytes, ...]


def extract(
    stored: OpenFile, folder: PathName, names: Iterable[str] | None, force: bool, progress: Progress | None
) -> None:
    """Check all names first, so that a refusal writes nothing. Then each file appears whole or not at all."""
    selected = _selection(Members(stored), names)
    target = _Target(os.fsencode(folder), force)
    leaves = _Leaves(_parts(member) for member in selected() if member.kind != "folder")
    tally = Tally(progress, 0)
    unsafe = []
    for member in selected():
        parts = _parts(member)
        if _escapes(member, parts) or leaves.lie_above(parts):
            unsafe.append(member.name)
        else:
            target.check(parts, member.kind == "folder")
        tally.total = (tally.total or 0) + member.size
    if unsafe:
        more = f" and {len(unsafe) - _MOST_NAMED} more" if len(unsafe) > _MOST_NAMED else ""
        shown = ", ".join(map(repr, unsafe[:_MOST_NAMED])) + more
        raise BatlzError(
            f"nothing was extracted: these lead outside the target, or under a link or a file: {shown}"
        )

    scanner = Scanner(stored.text)

    def chunks(member: Member) -> Iterator[bytes]:
        for start in range(member.offset, member.offset + member.size, CHUNK):
            chunk = scanner.read(start, min(start + CHUNK, member.offset + member.size))
            tally.advance(len(chunk))
            yield chunk

    os.makedirs(folder, exist_ok=True)
    folders = []
    for member in selected():
        if member.kind != "folder":
            target.write(_parts(member), member, chunks(member))
        elif parts := _parts(member):
            path = target.make_folder(parts)
            if force or path in target.created:
                folders.append((path, member))
    # Last and deepest first, since writing in a folder changes its time, and its mode may forbid writing.
    for path, member in sorted(folders, key=lambda pair: pair[0], reverse=True):
        _restore_status(path, member)


def _selection(members: Members, names: Iterable[str] | None) -> Callable[[], Iterator[Member]]:
    if names is None:
        return members.everything
    wanted = set(map(plain_name, [names] if isinstance(names, str) else names))
    sizes = {len(name) for name in wanted}

    def matches(member: Member) -> set[str]:
        path = plain_name(member.name) + "/"
        return wanted.intersection(path[:size] for size in sizes if path.startswith("/", size))

    for name in sorted(wanted.difference(*filter(None, map(matches, members.everything())))):
        raise KeyError(f"no member or folder is named {name!r}")
    return lambda: filter(matches, members.everything())


def _parts(member: Member) -> Parts:
    """A leading slash is dropped, as tar drops it."""
    return tuple(parts_of(encode_name(member.name)))


def _escapes(member: Member, parts: Parts) -> bool:
    foreign = os.sep != "/" and any(b"\\" in part or b":" in part for part in parts)
    return b".." in parts or foreign or (not parts and member.kind != "folder")


class _Leaves:
    """The files and links, under which nothing may lie. With a set, a name would take quadratic time."""

    def __init__(self, leaves: Iterable[Parts]) -> None:
        self._topmost: list[bytes] = []
        for path in sorted(b"/".join(parts) + b"/" for parts in leaves):
            if not self._topmost or not path.startswith(self._topmost[-1]):
                self._topmost.append(path)

    def lie_above(self, parts: Parts) -> bool:
        path = b"/".join(parts)
        index = bisect_right(self._topmost, path)
        return index > 0 and path.startswith(self._topmost[index - 1])


class _Target:
    """No path is followed through a symbolic link below the top: with `force` the link is replaced."""

    def __init__(self, top: bytes, force: bool) -> None:
        self.created: set[bytes] = set()
        self._top = top
        self._force = force
        self._checked: set[Parts] = set()
        self._made: set[Parts] = set()
        self._written: set[tuple[int, int]] = set()

    def check(self, parts: Parts, is_folder: bool) -> None:
        for size in range(1, len(parts) + 1):
            wants_folder = is_folder or size < len(parts)
            if wants_folder and parts[:size] in self._checked:
                continue
            path = os.path.join(self._top, *parts[:size])
            status = _status(path)
            if status is None:
                return
            if not stat.S_ISDIR(status.st_mode):
                if not self._force:
                    raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), os.fsdecode(path))
                return
            if not wants_folder:
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), os.fsdecode(path))
            self._checked.add(parts[:size])

    def make_folder(self, parts: Parts) -> bytes:
        if parts not in self._made:
            for size in range(1, len(parts) + 1):
                path = os.path.join(self._top, *parts[:size])
                status = _status(path)
                if status is None or not stat.S_ISDIR(status.st_mode):
                    if status:
                        self._check_replaceable(path, status)
                        os.unlink(path)
                    os.mkdir(path)
                    self.created.add(path)
            self._made.add(parts)
        return os.path.join(self._top, *parts)

    def write(self, parts: Parts, member: Member, chunks: Iterator[bytes]) -> None:
        folder = self.make_folder(parts[:-1])
        path = os.path.join(folder, parts[-1])
        temporary = os.path.join(folder, b".batlz-%s.tmp" % os.urandom(8).hex().encode())
        if status := _status(path):
            self._check_replaceable(path, status)
        try:
            if member.target is not None:
                os.symlink(encode_name(member.target), temporary)
            else:
                with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                    file.writelines(chunks)
            _restore_status(temporary, member)
            self._written.add(identity(os.lstat(temporary)))
            os.replace(temporary, path)
        except BaseException as error:
            with suppress(OSError):
                os.unlink(temporary)
            if isinstance(error, OSError) and error.errno:
                raise type(error)(error.errno, error.strerror, os.fsdecode(path)) from None
            raise

    def _check_replaceable(self, path: bytes, status: os.stat_result) -> None:
        # Names can differ and still meet: `a` and `./a`, or `a` and `A` on some file systems.
        if identity(status) in self._written:
            raise BatlzError(f"two members would both be extracted to {decode_name(path)!r}")
        if not self._force:
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), os.fsdecode(path))


def _status(path: bytes) -> os.stat_result | None:
    try:
        return os.lstat(path)
    except FileNotFoundError:
        return None


def _restore_status(path: bytes, member: Member) -> None:
    is_link = member.kind == "link"
    if not is_link:
        os.chmod(path, member.mode & _PERMISSIONS)
    if member.mtime_ns is not None and (not is_link or os.utime in os.supports_follow_symlinks):
        os.utime(path, ns=(member.mtime_ns, member.mtime_ns), follow_symlinks=not is_link)
