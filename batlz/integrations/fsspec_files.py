"""What fsspec calls: batlz as a compression, and the members of a file as a read-only file system."""

from __future__ import annotations

import errno
import io
import os
import warnings
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from functools import cached_property
from typing import Any, NoReturn, cast

from fsspec.spec import AbstractBufferedFile, AbstractFileSystem
from fsspec.utils import tokenize

from batlz.api import name_of
from batlz.reading.hierarchy import Folder, Folders, Node
from batlz.reading.member_runs import plain_path
from batlz.reading.members import Member
from batlz.reading.open_file import Access, OpenFile, open_file
from batlz.reading.reader import Reader
from batlz.reading.stream import Stream
from batlz.reading.unnamed import UnnamedText, file_time_ns, text_name
from batlz.storage.local import spool
from batlz.storage.remote import open_buffered, open_link
from batlz.support.locations import naming


def open_compressed(file: Any, mode: str) -> io.BufferedIOBase:
    """Wrap a file that fsspec has opened."""
    if mode[0] in "wx":
        from batlz.integrations.fsspec_upload import open_writer

        return open_writer(file, name_of(file))
    if mode[0] != "r":
        raise ValueError('fsspec cannot append to a batlz file: use batlz.open(path, "a")')
    stored = _open_given(file)
    return Stream(stored.text, 0, stored.text.length, name_of(file), on_close=stored.close)


def _open_given(file: Any) -> OpenFile:
    if isinstance(file, AbstractBufferedFile):
        return OpenFile(open_buffered(file), Access())
    if hasattr(file, "seekable") and not file.seekable():
        return OpenFile(spool(file), Access())
    return open_file(file, Access())


class MemberFileSystem(AbstractFileSystem):  # type: ignore[misc]
    """`fo` is a path, a URL or a binary file object. A member's URL is `batlz://folder/name::file.batlz`.

    Opening a member by name reads a page or two. The first listing reads the names of all members.
    Text that is in no member is one file, named as the batlz file without ".batlz".
    """

    protocol = "batlz"
    root_marker = ""
    cachable = False  # A cached instance would go on showing a file that has been replaced.

    def __init__(
        self,
        fo: Any = "",
        target_protocol: str | None = None,
        target_options: dict[str, Any] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        if isinstance(fo, OpenFile):
            self._stored = fo
        elif isinstance(fo, str | os.PathLike):
            self._stored = _open_target(os.fspath(fo), target_protocol, target_options or {})
        else:
            self._stored = _open_given(fo)
        self._members = Reader(self._stored).members
        self._text_name = text_name(os.fsdecode(name_of(fo) or getattr(fo, "path", "")))
        self._time_ns = file_time_ns(self._stored.storage.location)

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return [cls._strip_protocol(each) for each in path]
        return plain_path(super()._strip_protocol(path))

    def info(self, path: str, **options: Any) -> dict[str, Any]:
        path = self._strip_protocol(path)
        member = self._members.get(path)
        return self._describe(path, self._folders.find(path, follow=False) if member is None else member)

    def ls(self, path: str, detail: bool = True, **options: Any) -> list[Any]:
        path = self._strip_protocol(path)
        node = self._folders.find(path)
        if not isinstance(node, Folder):
            return [self.info(path) if detail else path]
        self._folders.check_whole()
        prefix = f"{path}/" if path else ""
        if not detail:
            return [prefix + name for name in node.names]
        return [self._describe(prefix + name, cast(Node, node.child(name))) for name in node.names]

    def isdir(self, path: str) -> bool:
        try:
            return isinstance(self._folders.find(self._strip_protocol(path)), Folder)
        except OSError:
            return False

    def get(self, *args: Any, **options: Any) -> None:
        """Copy members out. A link is copied as the file or the folder that it leads to."""
        AbstractFileSystem.get(_ThroughLinks(self._stored, self._folders), *args, **options)

    def cat_file(self, path: str, start: int | None = None, end: int | None = None, **options: Any) -> bytes:
        file = self._file(path)
        wanted = range(file.size)[start:end]
        return file.read(wanted.start, len(wanted))

    def modified(self, path: str) -> datetime:
        """What was stored without a time has that of the batlz file."""
        # `fromtimestamp` refuses times before 1970 on Windows.
        return datetime.fromtimestamp(0, timezone.utc) + timedelta(seconds=self.info(path)["mtime"])

    def ukey(self, path: str) -> str:
        return str(tokenize(self._stored.identity, self.info(path)))

    def close(self) -> None:
        self._stored.close()

    def _open(self, path: str, mode: str = "rb", **options: Any) -> Stream:
        if mode != "rb":
            self._refuse(path)
        return self._file(path).stream()

    def _refuse(self, path: Any, *more: Any, **options: Any) -> NoReturn:
        raise OSError(errno.EROFS, "the members of a batlz file are read-only", path)

    # fsspec's own versions of some of these would do nothing, and say nothing.
    mkdir = makedirs = rmdir = rm = rm_file = cp_file = mv = _refuse

    @cached_property
    def _folders(self) -> Folders:
        return Folders(self._stored, self._text_name)

    def _file(self, path: str) -> Member | UnnamedText:
        path = self._strip_protocol(path)
        member = self._members.get(path)
        node = self._folders.find(path) if member is None else member
        if isinstance(node, Folder):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        return node

    def _describe(self, path: str, node: Node) -> dict[str, Any]:
        member = node.member if isinstance(node, Folder) else node
        info = {"name": path, "size": 0, "type": "directory", "islink": False, "mtime": self._time_ns / 1e9}
        if member is not None:
            info["mode"] = member.mode
            if member.mtime_ns is not None:
                info["mtime"] = member.mtime_ns / 1e9
        if not isinstance(node, Folder):
            if node.target is not None:
                # Only a link to a file passes for its target, so that a walk cannot go round in circles.
                info.update(type="link", islink=True, destination=node.target)
                with suppress(OSError):
                    node = self._folders.find(path)
            if not isinstance(node, Folder) and node.kind == "file":
                info.update(type="file", size=node.size)
        return info

    def __dask_tokenize__(self) -> str:
        """fsspec's own token has the process, the thread and the spelling of the arguments in it."""
        return str(tokenize(self._stored.storage.location, self._stored.identity, self._text_name))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MemberFileSystem) and self.__dask_tokenize__() == other.__dask_tokenize__()

    def __hash__(self) -> int:
        return hash(self._stored.identity)

    def __reduce__(self) -> Any:
        """A copy opens the same content from any folder, and has the arguments that `to_json` needs."""
        location = self._stored.storage.location
        if location is None:
            return super().__reduce__()
        args, options = self.storage_args, self.storage_options
        if not isinstance(args[0] if args else options["fo"], str | os.PathLike):
            args, options = (), {"fo": location}
        state = {"storage_args": args, "storage_options": options, "_text_name": self._text_name}
        return type(self), (self._stored,), state


class _ThroughLinks(MemberFileSystem):
    """Lists a link to a folder as a folder, so that a walk enters it, and hides links that have no copy."""

    def __init__(self, stored: OpenFile, folders: Folders) -> None:
        super().__init__(stored)
        self._folders = folders

    def ls(self, path: str, detail: bool = True, **options: Any) -> list[Any]:
        listing = []
        for entry in super().ls(path):
            if entry["type"] == "link":
                name = entry["name"]
                if not self.isdir(name) or self._folders.leads_back(name):
                    where = "back to a folder that holds it" if self.isdir(name) else "to no member"
                    warnings.warn(f"{name!r} was not copied: it is a link {where}", stacklevel=1)
                    continue
                entry["type"] = "directory"
            listing.append(entry if detail else entry["name"])
        return listing


def _open_target(path: str, protocol: str | None, options: dict[str, Any]) -> OpenFile:
    if not path:
        raise ValueError("name the batlz file too, as in batlz://member::file.batlz or fo='file.batlz'")
    if protocol is None or path.startswith(f"{protocol}://"):
        return open_file(path, Access(storage_options=options or None))
    # This is a link in a chain of URLs, which fsspec has taken apart.
    with naming(path):
        return OpenFile(open_link(protocol, options, path), Access())
