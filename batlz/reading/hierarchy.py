"""Members as a tree of folders. A file stores only names, and need not list the folders that they imply."""

from __future__ import annotations

import errno
import os
import posixpath
from collections.abc import Iterable
from typing import Final

from batlz.reading.members import Member

_MOST_LINKS: Final = 40  # As on Linux.


class Folder:
    def __init__(self) -> None:
        self.member: Member | None = None
        self.children: dict[str, Node] = {}


# A member here is a file or a link.
Node = Folder | Member


def plain_path(name: str) -> str:
    """Drop empty parts, "." and "..", and any leading slash. The root is ""."""
    return posixpath.normpath(f"/{name}").lstrip("/")


class Folders:
    """Where a name is both a file's and a folder's, the folder is listed."""

    def __init__(self, members: Iterable[Member]) -> None:
        self._root = Folder()
        for member in members:
            path = plain_path(member.name)
            parts = path.split("/") if path else []
            if member.kind == "folder":
                self._make(parts).member = member
            elif parts:
                children = self._make(parts[:-1]).children
                # Of "a" and "./a", show the one that a look-up by name finds.
                if parts[-1] not in children or (
                    member.name == path and isinstance(children[parts[-1]], Member)
                ):
                    children[parts[-1]] = member

    def find(self, path: str, follow: bool = True) -> Node:
        """Look a path up through links, which never lead outside. `follow` is about its last part."""
        trail: list[Node] = [self._root]
        waiting = path.split("/")[::-1]
        links = 0
        while waiting:
            part, folder = waiting.pop(), trail[-1]
            if not isinstance(folder, Folder):
                raise _error(errno.ENOENT, path)
            if part in ("", "."):
                continue
            if part == ".." and len(trail) > 1:
                trail.pop()
                continue
            node = folder.children.get(part)
            if node is None:
                raise _error(errno.ENOENT, path)
            if isinstance(node, Member) and node.target is not None and (waiting or follow):
                links += 1
                if links > _MOST_LINKS or node.target.startswith("/"):
                    raise _error(errno.ELOOP if links > _MOST_LINKS else errno.ENOENT, path)
                waiting += node.target.split("/")[::-1]
            else:
                trail.append(node)
        return trail[-1]

    def leads_back(self, path: str) -> bool:
        """Tell whether a path ends in a folder that it has passed through, so that a walk would not end."""
        end, parts = self.find(path), path.split("/")
        return any(self.find("/".join(parts[:count])) is end for count in range(len(parts)))

    def _make(self, parts: list[str]) -> Folder:
        folder = self._root
        for part in parts:
            child = folder.children.get(part)
            if not isinstance(child, Folder):
                child = folder.children[part] = Folder()
            folder = child
        return folder


def _error(number: int, path: str) -> OSError:
    return OSError(number, os.strerror(number), path)
